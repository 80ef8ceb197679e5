"""The distribution of a positive quantity, in bins that are fixed before its range is known."""

from collections import Counter

import numpy as np

BINS_PER_OCTAVE = 512
# Smaller values, and zero, count as this one.
SMALLEST = 2.0**-500


class LogHistogram:
    """Counts in narrow bins of the logarithm. Only the bins that are hit take memory."""

    def __init__(self, table: np.ndarray | None = None) -> None:
        self._counts = Counter(dict(table.tolist()) if table is not None else {})

    def add(self, values: np.ndarray) -> None:
        octaves = np.log2(np.maximum(values, SMALLEST))
        self._counts.update(np.floor(BINS_PER_OCTAVE * octaves).astype(int).tolist())

    def table(self) -> np.ndarray:
        """Rows of bin and count, in order."""
        return np.array(sorted(self._counts.items()), dtype=np.int64).reshape(-1, 2)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        values, below = self._cumulative()
        return np.interp(shares, below, values)

    def rebinned(self, bins: int = 40) -> tuple[np.ndarray, np.ndarray]:
        """Equally spaced edges that hold all but the top thousandth, and each bin's share."""
        values, below = self._cumulative()
        edges = np.linspace(values[0], self.quantiles(np.array(0.999)), bins + 1)
        return edges, np.diff(np.interp(edges, values, below))

    def _cumulative(self) -> tuple[np.ndarray, np.ndarray]:
        """The distribution function at both edges of each bin."""
        bins, counts = self.table().T
        above = np.cumsum(counts)
        edges = np.exp2(np.c_[bins, bins + 1].ravel() / BINS_PER_OCTAVE)
        return edges, np.c_[above - counts, above].ravel() / above[-1]
