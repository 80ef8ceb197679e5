"""The step's matrix as LU factors, for steps so long that no iteration converges."""

import math
from collections.abc import Callable

from petsc4py import PETSc

import numpy as np

from femaxwell.runtime import memory
from femaxwell.schemes.dg.assembled import AssembledSystem, most_cells_a_rank
from femaxwell.schemes.dg.step_matrix import StepMatrix
from femaxwell.solvers.vectors import call_with_vectors, inner

# Under nested dissection, the factors of N cells that fill a cube have about FILL·N^(4/3) blocks.
# Those of a flat mesh have fewer than FILL·N·log₂N.
FILL = 4.2
# The matrix, its assembly and MUMPS's copy take about so many blocks a cell.
OF_MATRIX = 40


def plan_factors(A: StepMatrix) -> Callable[[], "LUFactors"] | None:
    """A call that makes them, if PETSc has MUMPS and they fit in memory. Collective."""
    space = A.space
    cells = space.global_cells
    fill = FILL * cells * (cells ** (1 / 3) if space.dimension == 3 else math.log2(cells + 1))
    blocks = fill + OF_MATRIX * cells
    need = 8 * blocks * (6 * space.functions) ** 2
    most = most_cells_a_rank(space.functions, space.dimension)
    is_countable = max(space.comm.allgather(space.cells)) <= most
    if (
        need <= memory.available(space.comm)
        and is_countable
        and PETSc.Sys.hasExternalPackage("mumps")
    ):
        return lambda: LUFactors(A)
    return None


class LUFactors:
    """MUMPS's factors. PETSc's own LU inverts each cell's block, which loses too many digits."""

    def __init__(self, A: StepMatrix) -> None:
        self._comm, self._matrix = A.space.comm, AssembledSystem(A).matrix
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix("femaxwell_factors_")
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("lu")
        self._ksp.getPC().setFactorSolverType("mumps")

    def solve(self, b: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
        v, worst = np.zeros_like(b), 0.0
        for lane in np.flatnonzero(inner(self._comm, b, b)):
            v[..., [lane]], residual = self._refine(b[..., [lane]].copy(), tolerance)
            worst = max(worst, residual)
        return v, worst

    def _refine(self, b: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
        """Iterative refinement of one sample, for as long as it helps."""
        v, residual, correction = np.zeros_like(b), b.copy(), np.empty_like(b)
        size, before = inner(self._comm, b, b)[0], math.inf
        while True:
            call_with_vectors(self._ksp.solve, self._comm, residual, correction)
            v += correction
            call_with_vectors(self._matrix.mult, self._comm, v, residual)
            np.subtract(b, residual, out=residual)
            reached = math.sqrt(inner(self._comm, residual, residual)[0] / size)
            if not tolerance < reached < before / 2:
                return v, reached
            before = reached
