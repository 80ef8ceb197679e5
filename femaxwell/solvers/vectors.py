"""States as vectors: their inner product, and PETSc's view of them."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401  (loads libmpi for petsc4py)
from petsc4py import PETSc

import numpy as np

from femaxwell.runtime.parallel import Comm, total

# S, on the six components. Negating H reverses time, and turns an operator into its transpose.
TIME_REVERSAL = np.array([1.0, 1, 1, -1, -1, -1])


def inner(comm: Comm, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """⟨u, v⟩ for each sample of two states."""
    lanes = u.shape[-1]
    # Long rows let NumPy's inner loop run at the speed of memory.
    width = u.shape[1] * u.shape[2] * lanes
    sums = np.einsum("ij,ij->j", u.reshape(-1, width), v.reshape(-1, width))
    return total(comm, sums.reshape(-1, lanes).sum(axis=0))


def reverse_time(field: np.ndarray) -> None:
    """Apply S, in place."""
    field *= TIME_REVERSAL.reshape(6, *[1] * (field.ndim - 3))


def as_vector(comm: Comm, state: np.ndarray) -> PETSc.Vec:
    """A PETSc vector that shares a state's memory."""
    return PETSc.Vec().createWithArray(state.reshape(-1), comm=comm)


def call_with_vectors(
    function: Callable[[PETSc.Vec, PETSc.Vec], None], comm: Comm, x: np.ndarray, y: np.ndarray
) -> None:
    """A parallel vector that is merely dropped waits in PETSc's garbage, with its memory."""
    vectors = as_vector(comm, x), as_vector(comm, y)
    try:
        function(*vectors)
    finally:
        for vector in vectors:
            vector.destroy()


def shell_matrix(comm: Comm, size: int, context: Any) -> PETSc.Mat:
    """A square matrix with ``size`` rows on this rank, whose product is ``context.mult``."""
    rows = (size, PETSc.DETERMINE)
    return PETSc.Mat().createPython((rows, rows), context, comm=comm).setUp()
