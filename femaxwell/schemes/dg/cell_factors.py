"""LU factors of the step's whole matrix, for where those on the faces cannot serve."""

import math

from petsc4py import PETSc

import numpy as np

from femaxwell.schemes.dg.assembled import AssembledSystem, most_cells_a_rank
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.dg.step_matrix import StepMatrix

# Under nested dissection, the factors of N cells that fill a cube have about FILL·N^(4/3) blocks.
# Those of a square have about FILL·N·log₂N/2, and those of a line FILL·N.
FILL = 4.2
# The matrix, its assembly and MUMPS's copy take about so many blocks for each face of a cell.
OF_MATRIX = 10


def is_possible(space: DGSpace) -> bool:
    """Collective."""
    most = most_cells_a_rank(space.functions, space.dimension)
    return max(space.comm.allgather(space.cells)) <= most and PETSc.Sys.hasExternalPackage("mumps")


def size_of(space: DGSpace) -> tuple[float, float, float]:
    """About the factors' entries, the multiplications that make them, and the bytes in all."""
    cells, size = space.global_cells, 6 * space.functions
    per_cell = FILL * (1, math.log2(cells + 1) / 2, cells ** (1 / 3))[space.dimension - 1]
    entries = cells * per_cell * size**2
    matrix = OF_MATRIX * space.cell.faces * cells * size**2
    return entries, entries * per_cell * size / 2, 8 * (entries + matrix)


class CellFactors:
    """MUMPS's factors. PETSc's own LU inverts each cell's block, which loses too many digits."""

    def __init__(self, A: StepMatrix) -> None:
        self._comm = A.space.comm
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix("femaxwell_factors_")
        self._ksp.setOperators(AssembledSystem(A).matrix)
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("lu")
        self._ksp.getPC().setFactorSolverType("mumps")
        self._ksp.setUp()

    def __call__(self, b: np.ndarray, sizes: np.ndarray, v: np.ndarray) -> None:
        lanes = np.flatnonzero(np.any(self._comm.allgather(b.any(axis=(0, 1, 2))), axis=0))
        v[:], rows = 0, math.prod(b.shape[:-1])
        if not len(lanes):
            return
        # All lanes at once, so that the factors are read only once.
        shape = (rows, PETSc.DETERMINE), (PETSc.DECIDE, len(lanes))
        given, found = (PETSc.Mat().createDense(shape, comm=self._comm).setUp() for _ in range(2))
        given.getDenseArray()[:] = b[..., lanes].reshape(rows, len(lanes))
        for matrix in (given, found):
            matrix.assemble()
        self._ksp.matSolve(given, found)
        v[..., lanes] = found.getDenseArray().reshape(*b.shape[:-1], len(lanes))
        for matrix in (given, found):
            matrix.destroy()
