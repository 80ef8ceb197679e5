"""Standard errors of time averages, which allow for autocorrelation."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import stdtrit

# Standard errors on either side of a mean that make its 95% interval.
Z_95 = 1.96


def widened_stderr(variance: np.ndarray | float, freedom: float) -> np.ndarray:
    """Widened by Student's t for its own error, so that ±1.96 of it is a 95% interval."""
    return np.sqrt(variance) * stdtrit(freedom, 0.975) / Z_95


@dataclass(frozen=True)
class Uncertainty:
    """The estimated variance of an average, and the degrees of freedom of that estimate."""

    variance: float
    freedom: float

    @property
    def stderr(self) -> float:
        return float(widened_stderr(self.variance, self.freedom))


def autocovariance(paths: np.ndarray) -> np.ndarray:
    """The autocovariance at every lag, pooled over the rows and about their common mean."""
    length = paths.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    mean = paths.mean()
    power = sum(np.abs(fft.rfft(path - mean, size)) ** 2 for path in paths)
    return fft.irfft(power, size)[:length] / paths.size


def from_independent_paths(averages: np.ndarray) -> Uncertainty:
    """The paths' own time averages are independent, whatever happens within each."""
    return Uncertainty(float(averages.var(ddof=1) / len(averages)), len(averages) - 1)


def from_initial_sequence(paths: np.ndarray) -> Uncertainty:
    """Sums the autocovariance until it first turns negative (Geyer's initial positive sequence).

    That suits a quantity whose correlation decays without oscillating, such as the energy.
    """
    gamma = autocovariance(paths)
    length = len(gamma)
    pairs = gamma[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    negative = np.flatnonzero(pairs <= 0)
    width = max(1, 2 * negative[0]) if len(negative) else length
    return _windowed(gamma, np.arange(length) < width, paths.size)


def from_lag_window(path: np.ndarray) -> Uncertainty:
    """Bartlett's window over a twelfth of the run, for quantities that oscillate, as fields do."""
    width = max(1.0, len(path) / 12)
    window = np.maximum(0, 1 - np.arange(len(path)) / width)
    return _windowed(autocovariance(path[None]), window, len(path))


def _windowed(gamma: np.ndarray, window: np.ndarray, count: int) -> Uncertainty:
    overlap = 1 - np.arange(len(gamma)) / len(gamma)

    def both_ways(terms: np.ndarray) -> float:
        return float(2 * terms.sum() - terms[0])

    # Subtracting the sample mean takes this share out of the sum.
    lost = min(both_ways(window * overlap) / count, 0.9)
    variance = max(both_ways(window * gamma), 0) / count / (1 - lost)
    freedom = count * (1 - lost) / both_ways(window**2.0 * overlap)
    return Uncertainty(variance, max(1.0, freedom))
