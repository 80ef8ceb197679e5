"""Finds the FEniCSx stack, or says how to get it."""

from importlib import import_module

from femaxwell.errors import CaseError


def require_fenicsx() -> None:
    try:
        # The DOLFINx wheel finds libmpi only once mpi4py has loaded it.
        for module in ("mpi4py.MPI", "petsc4py.PETSc", "dolfinx"):
            import_module(module)
    except (ImportError, RuntimeError) as error:
        raise CaseError(
            f"femaxwell needs DOLFINx 0.9 or later with petsc4py, and cannot load it ({error}). "
            "On Linux x86-64 with Python 3.12 or later, install the extra femaxwell[fenicsx]: in "
            'a clone, `pip install ".[fenicsx]"`. Elsewhere use conda-forge\'s fenics-dolfinx, '
            "Debian 13's python3-dolfinx, or the Dockerfile"
        ) from None
