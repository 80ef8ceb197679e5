"""States as vectors: their norms, and PETSc's view of them."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401  (loads libmpi for petsc4py)
from petsc4py import PETSc

import numpy as np

from femaxwell.runtime.native import library_for_batches
from femaxwell.runtime.parallel import Comm, total

_SOURCE = Path(__file__).with_name("squares.c")
_DECLARATIONS = "void add_squares(int64_t, int64_t, void *, void *);"

# S, on the six components. Negating H reverses time, and turns an operator into its transpose.
TIME_REVERSAL = np.array([1.0, 1, 1, -1, -1, -1])


def squared_norms(comm: Comm, u: np.ndarray) -> np.ndarray:
    """‖u‖² for each lane of a state, a field or a block."""
    lanes = u.shape[-1]
    if library := library_for_batches(_SOURCE, _DECLARATIONS, u):
        sums = np.zeros(lanes)
        library.add_squares(u.size // lanes, lanes, u, sums)
        return total(comm, sums)
    # NumPy's inner loop is quickest on long rows.
    rows = u.reshape(-1, math.prod(u.shape[1:]))
    return total(comm, np.einsum("ij,ij->j", rows, rows).reshape(-1, lanes).sum(axis=0))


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
