"""Peaceman and Rachford's iteration for the box scheme's A = P − iθ, on small grids.

P is diagonal in Fourier space, θ is diagonal on the grid, and P − I is skew. Each is taken in turn:

    w = P⁻¹(b + iθv),   v ← (2w − iθv) / (2 − iθ)

The error shrinks by θ/√(4 + θ²) or more, whatever the step is. The residual of w is iθ(w − v).
"""

import math
from pathlib import Path

from petsc4py import PETSc

import numpy as np

from femaxwell.runtime.native import Library, optional_library
from femaxwell.schemes.space import aligned_zeros

# Beyond so many cells its arrays leave the cache, and beyond such sides the FFT is faster.
MOST_CELLS, MOST_SIDES = 4096, 256
# A noise that needs more iterations than this is left to GMRES.
PATIENCE = 1000

_SOURCE = Path(__file__).with_suffix(".c")
_FLAGS = ("-O2", "-fno-tree-vectorize", "-ffp-contract=fast", "-fno-math-errno", "-fPIC")
_DECLARATIONS = """int64_t solve(
    void *, void *, void *, int64_t, void *, void *, void *, double, int64_t, void *, void *, void *
);"""
Reason = PETSc.KSP.ConvergedReason


def library_for(shape: tuple[int, ...]) -> Library | None:
    """None for a large grid, or without a compiler."""
    is_small = math.prod(shape) <= MOST_CELLS and sum(shape) <= MOST_SIDES
    return optional_library(_SOURCE, _DECLARATIONS, _FLAGS) if is_small else None


class AlternatingKSP:
    """The context of a Python KSP. ``inverse`` is P⁻¹'s symbol, of shape (3, 3, cells).

    ``theta`` has the shape (cells, lanes), and is read anew in each solve.
    """

    def __init__(
        self, library: Library, shape: tuple[int, ...], inverse: np.ndarray, theta: np.ndarray
    ) -> None:
        self._library, (cells, lanes) = library, theta.shape
        counts = [np.arange(1, n // 2 + 1) for n in shape]
        turns = [np.outer(j, j).ravel() % n / n for j, n in zip(counts, shape, strict=True)]
        sides, waves = np.array([*shape, 1, 1][:3]), np.exp(2j * np.pi * np.concatenate(turns))
        self._grid = sides, waves, np.moveaxis(inverse / max(cells, 1), -1, 0).copy(), lanes, theta
        self._residuals, self._work = np.zeros(lanes), aligned_zeros((5 * cells, 6, 8))

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        tolerance, done = ksp.getTolerances()[0], 0
        # A group's first rank holds all of the cells.
        if b.local_size:
            given = b.array_r, ksp.getAttr("sizes"), tolerance, PATIENCE
            done = self._library.solve(*self._grid, *given, x.array_w, self._residuals, self._work)
        done, residual = ksp.comm.tompi4py().bcast((done, self._residuals.max()))
        ksp.setIterationNumber(done)
        ksp.setResidualNorm(residual)
        ksp.setConvergedReason(
            Reason.CONVERGED_RTOL if residual <= tolerance else Reason.DIVERGED_MAX_IT
        )
