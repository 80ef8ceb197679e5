"""From each cell's share of some errors to the number of cells that should take its place."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

# A coarse mesh tells only roughly where its errors are. So one round makes a cell at most so many
# times smaller, and the mesh at most so many times larger, unless it gains only a few cells.
SMALLER, LARGER, FEW_CELLS = 3.0, 3.0, 500
# Nor does it aim at more than this gain.
MOST_GAIN = 30.0


@dataclass(frozen=True)
class Demand:
    """Errors that are to fall, each by some factor."""

    # Of shape (cells, errors). Each column adds up to 1.
    shares: np.ndarray
    gains: np.ndarray
    dimension: int
    # A cell's error falls as this power of its size.
    order: float

    def children(self, smaller: float = np.inf) -> np.ndarray:
        """How many cells should take the place of each, for the fewest in all."""
        each = (
            self._children(*pair, smaller) for pair in zip(self.shares.T, self.gains, strict=True)
        )
        return np.max([np.ones(len(self.shares)), *each], axis=0)

    def in_one_round(self) -> np.ndarray:
        cells, demand = len(self.shares), replace(self, gains=np.minimum(self.gains, MOST_GAIN))
        while (children := demand.children(SMALLER)).sum() > max(LARGER * cells, cells + FEW_CELLS):
            demand = replace(demand, gains=demand.gains**0.9)
        return children

    def _children(self, shares: np.ndarray, gain: float, smaller: float) -> np.ndarray:
        """The new cells then have equal errors."""
        power, most = self.order / self.dimension, min(smaller, 1e6) ** self.dimension
        if gain <= 1 or not shares.any():
            return np.ones(len(shares))
        wishes = (shares / shares.max()) ** (1 / (1 + power))

        def excess(log_scale: float) -> float:
            return float(shares @ np.maximum(np.exp(log_scale) * wishes, 1) ** -power - 1 / gain)

        # What the limit holds back is left to the next round, and not made up for elsewhere.
        return np.clip(np.exp(brentq(excess, -1, 100)) * wishes, 1, most)
