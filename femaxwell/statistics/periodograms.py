"""The mean of periodograms over segments and samples, with its standard error."""

import numpy as np

from femaxwell.statistics.correlation import widened_stderr
from femaxwell.statistics.moments import Moments

# The correlation of two periodograms of a smooth spectrum, under Hann windows that overlap by half.
OVERLAP = 1 / 36
# So many independent values give a useful spread.
ENOUGH = 8


class Periodograms:
    """Takes one segment at a time, as an array of shape (frequencies, columns, samples)."""

    def __init__(self, frequencies: int, columns: int, samples: int) -> None:
        self.segments = 0
        # Over the segments: sums of the samples' mean value, of its square, and of its product with
        # the segment before; and each sample's own sum.
        self._sum, self._squares, self._products = np.zeros((3, frequencies, columns))
        self._by_sample, self._last = np.zeros((2, frequencies, columns, samples))

    def add(self, densities: np.ndarray) -> None:
        self._sum += densities.mean(axis=-1)
        with np.errstate(over="ignore"):
            self._squares += (densities**2).mean(axis=-1)
            self._products += (densities * self._last).mean(axis=-1)
        self._by_sample += densities
        self._last[:] = densities
        self.segments += 1

    @property
    def mean(self) -> np.ndarray:
        return self._sum / self.segments

    @property
    def by_sample(self) -> np.ndarray:
        return self._by_sample / self.segments

    @property
    def stderr(self) -> np.ndarray:
        """Widened by Student's t, as for time averages. Not a number for a single periodogram."""
        samples, segments = self._last.shape[-1], self.segments
        count = samples * segments
        if count == 1:
            return self.mean * np.nan
        with np.errstate(over="ignore", invalid="ignore"):
            if np.isnan(self._squares).all():
                # Nothing is known of the scatter, but a Gaussian signal's equals its mean.
                variance, freedom = self.mean**2 * (1 + 2 * OVERLAP) / count, 2 * count
            elif samples >= ENOUGH or (samples > 1 and segments < ENOUGH):
                variance = Moments.of(self.by_sample).variance / samples
                freedom = samples - 1
            else:
                variance, freedom = self._pooled_variance() / (count - 1), count - 1
            return widened_stderr(variance, freedom)

    def _pooled_variance(self) -> np.ndarray:
        """One periodogram's variance, raised for the correlation of each segment with the next."""
        scatter = np.maximum(self._squares / self.segments - self.mean**2, 0)
        covariance = self._products / (self.segments - 1) - self.mean**2
        correlation = np.clip(
            np.nan_to_num(covariance / np.where(scatter, scatter, 1)), OVERLAP, 0.9
        )
        return scatter * (1 + correlation) / (1 - correlation)

    def save(self) -> dict[str, np.ndarray]:
        return {
            "segments": np.array(self.segments),
            "sum": self._sum,
            "squares": self._squares,
            "products": self._products,
            "by_sample": self._by_sample,
            "last": self._last,
        }

    def load(self, saved: dict[str, np.ndarray]) -> None:
        self.segments, self._sum = int(saved["segments"]), saved["sum"]
        if "squares" in saved:
            self._squares, self._products = saved["squares"], saved["products"]
            self._by_sample, self._last = saved["by_sample"], saved["last"]
        elif self.segments:
            # The first checkpoints hold only the mean.
            self._squares[:] = np.nan
