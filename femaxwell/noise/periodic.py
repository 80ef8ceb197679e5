"""A process with a correlation length ℓ on the box scheme's periodic grid.

Its bumps are those of ``product_lattice.py``, and are summed axis by axis.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from femaxwell.noise.process import BrownianSteps, WienerProcess
from femaxwell.noise.product_lattice import MOST_LENGTHS, Axis, ids_of
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import Comm
from femaxwell.runtime.wording import rounded_up
from femaxwell.schemes.space import Space

# Over ℓ.
WIDEST_CELL = 4


class PeriodicBumps:
    """The bumps that reach the centres of the cells."""

    def __init__(self, length: float, box: Sequence[float], cells: Sequence[int]) -> None:
        self.length = length
        # Nothing can vary along an axis of one cell, so there is nothing to resolve.
        self.widths = [side / count for side, count in zip(box, cells, strict=True) if count > 1]
        self.resolved_length = rounded_up(max([*self.widths, max(box) / MOST_LENGTHS]))
        if length < max(max(self.widths, default=0) / WIDEST_CELL, max(box) / MOST_LENGTHS):
            raise CaseError(
                f"is {length:g}, far below the size of the cells; use "
                f"{self.resolved_length:.2g} or more, or refine the grid"
            )
        axes = [_axis(side / length, count) for side, count in zip(box, cells, strict=True)]
        self.factors = [factor for _, factor in axes]
        self.ids = ids_of([points for points, _ in axes])


def _axis(side: float, cells: int) -> tuple[np.ndarray, csr_array]:
    """The lattice's points in reach, and their factors at each centre. ``side`` is over ℓ."""
    axis = Axis.around(side)
    points, values = axis.factors((np.arange(cells)[:, None] + 0.5) * axis.count / cells)
    reached, columns = np.unique(points.ravel(), return_inverse=True)
    return reached, csr_array((values.ravel(), (np.arange(cells).repeat(points.shape[1]), columns)))


def _along_each_axis(factors: Sequence[csr_array], values: np.ndarray) -> np.ndarray:
    """The Kronecker product of the factors, times values of shape (points, lanes)."""
    lanes = values.shape[-1]
    for factor in factors:
        # The axis that is done moves behind the others.
        product = factor @ values.reshape(factor.shape[1], -1)
        values = product.reshape(len(product), -1, lanes).swapaxes(0, 1)
    return values.reshape(-1, lanes)


class PeriodicProcess(WienerProcess):
    def __init__(self, key: str, bumps: PeriodicBumps, steps: BrownianSteps, space: Space) -> None:
        self._bumps, self.steps, self._cells = bumps, steps, space.cells
        self._scale = math.sqrt(space.volume / space.global_cells)
        self.traces = self.held_traces = np.full(3, space.volume)
        self.description = f"correlation length {bumps.length:g}, tr Q = {self.trace:.6g}"
        # The spectrum is a Gaussian of width 1/ℓ, and a grid ends at the wave number π/Δx.
        held = math.prod(math.erf(math.pi * bumps.length / w / math.sqrt(2)) for w in bumps.widths)
        self._judge(
            held,
            f"The grid resolves only {held:.0%} of the variance of {key}, and takes the rest for "
            f"longer waves, as its cells are large beside correlation_length = {bumps.length:g}. "
            f"Use {bumps.resolved_length:.2g} or more, or refine the grid.",
        )

    def memory(self, lanes: int) -> float:
        return 32.0 * lanes * len(self._bumps.ids) * bool(self._cells)

    def increment(self, amplitudes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty((self._cells, 1, amplitudes.shape[1])) if out is None else out
        if self._cells:
            np.multiply(_along_each_axis(self._bumps.factors, amplitudes), self._scale, out[:, 0])
        return out

    def covariances(self, cells: np.ndarray) -> np.ndarray:
        return np.full((len(cells), 1, 1), self._scale**2)

    def transposed(self, g: np.ndarray, comm: Comm) -> np.ndarray:
        if not self._cells:
            return np.empty((0, g.shape[-1]))
        overlaps = _along_each_axis([factor.T for factor in self._bumps.factors], g[:, 0])
        return math.sqrt(self.steps.dt) * self._scale * overlaps
