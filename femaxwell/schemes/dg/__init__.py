"""The upwind dG scheme on simplices. Only this package imports DOLFINx."""

from mpi4py import MPI  # noqa: F401  (the DOLFINx wheel finds libmpi only once this has loaded it)
