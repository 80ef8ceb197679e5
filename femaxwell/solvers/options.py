"""The PETSc options of ``solver.petsc``."""

import ctypes
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI  # noqa: F401  (loads libmpi for petsc4py)
from petsc4py import PETSc

from femaxwell.case import tables
from femaxwell.runtime.errors import CaseError

_RESERVED = ("ksp_rtol", "ksp_atol", "ksp_initial_guess_nonzero")


def chooses_method(settings: tables.Solver) -> bool:
    """Whether the user's options name a method, which is then the only one tried."""
    return not {"ksp_type", "pc_type"}.isdisjoint(settings.petsc)


def was_read(option: str) -> bool:
    """Asks PETSc directly, as petsc4py 3.22 has no ``Options.used``."""
    answer = ctypes.c_int(0)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, option.encode(), ctypes.byref(answer))
    return bool(answer.value)


def read_options(given: Mapping[str, Any]) -> dict[str, Any]:
    options = {}
    for name, value in given.items():
        if name in _RESERVED:
            raise CaseError("is set by femaxwell; use solver.tolerance", f"solver.petsc.{name}")
        if not (name.isascii() and name.isidentifier() and len(name) < 200):
            raise CaseError("is not a PETSc option's name; correct it", f"solver.petsc.{name}")
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        is_type = isinstance(value, str) and name.endswith("_type")
        # An option that takes no value is switched on by having none.
        options[name] = None if value is True else value.lower() if is_type else value
    return options
