"""Finds the FEniCSx stack, or says how to get it."""

import os
import signal
import sys
import threading
from importlib import import_module

from femaxwell.errors import CaseError

_CURE = (
    "On Linux x86-64 with Python 3.12 or later, install the extra femaxwell[fenicsx]: in a clone, "
    "`pip install \".[fenicsx]\"`. Elsewhere use conda-forge's fenics-dolfinx, Debian 13's "
    "python3-dolfinx, or the Dockerfile"
)


def require_fenicsx() -> None:
    on_broken_pipe = signal.getsignal(signal.SIGPIPE)
    try:
        if "OMPI_COMM_WORLD_SIZE" in os.environ and "mpi4py.MPI" not in sys.modules:
            _start_under_open_mpi()
        # The DOLFINx wheel finds libmpi only once mpi4py has loaded it.
        _, petsc, dolfinx = map(import_module, ("mpi4py.MPI", "petsc4py.PETSc", "dolfinx"))
    except (ImportError, OSError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise CaseError(
            f"femaxwell needs DOLFINx 0.9 or later with petsc4py, and cannot load it ({reason}). "
            f"{_CURE}"
        ) from None
    # PETSc would take output that is piped to `head` for a crash.
    if on_broken_pipe is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, on_broken_pipe)
    if [int(part) for part in dolfinx.__version__.split(".")[:2]] < [0, 9]:
        raise CaseError(f"femaxwell needs DOLFINx 0.9 or later, not {dolfinx.__version__}. {_CURE}")
    if (scalar := petsc.ScalarType.__name__) != "float64":
        raise CaseError(
            f"femaxwell needs PETSc built for real float64 numbers, not {scalar}; select that "
            "build, with the variable PETSC_DIR or PETSC_ARCH, or conda's petsc=*=real*"
        )


def _start_under_open_mpi() -> None:
    """MPICH aborts under Open MPI's mpirun. Started alone, it lives to name the cure."""
    rc = import_module("mpi4py").rc
    rc.initialize, rc.finalize = False, True
    mpi = import_module("mpi4py.MPI")
    if mpi.get_vendor()[0] != "Open MPI":
        for name in [name for name in os.environ if name.startswith(("PMIX_", "PRTE_"))]:
            del os.environ[name]
    if not mpi.Is_initialized():
        mpi.Init_thread()
