"""Time averages after the burn-in, with error bars that allow for autocorrelation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from femaxwell.statistics import correlation
from femaxwell.statistics.blocks import BlockMeans
from femaxwell.statistics.correlation import Uncertainty
from femaxwell.statistics.histogram import LogHistogram

# From this many samples on, their spread gives the error bar with no model of the correlation.
MANY_SAMPLES = 32
# The same for a variance, whose correlation in time is harder to model.
SOME_SAMPLES = 4
# With fewer independent values than this, the error bar is itself too uncertain.
FEW_EFFECTIVE_SAMPLES = 50
QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


@dataclass(frozen=True)
class Average:
    """A column's mean and variance over all samples and steps, with their errors."""

    mean: float
    error: Uncertainty
    variance: float
    variance_stderr: float

    def summarise(self) -> dict[str, float]:
        return {
            "mean": self.mean,
            "stderr": self.error.stderr,
            "variance": self.variance,
            "variance_stderr": self.variance_stderr,
        }


class Stationary:
    """Takes every sample's columns, at each step from the burn-in on."""

    def __init__(self, samples: int, oscillates: np.ndarray, energy: int) -> None:
        """``oscillates`` marks the columns that do so, as fields do. ``energy`` is a column."""
        self.count = 0
        self._energy = energy
        # For each column and sample: the sum over time, and that of the squared deviations.
        self._sums, self._squares = np.zeros((2, len(oscillates), samples))
        self._paths = samples if samples < MANY_SAMPLES else 0
        self._decaying = np.flatnonzero(~oscillates)
        self._blocks = BlockMeans(len(self._decaying) * self._paths)
        self._histogram = LogHistogram()

    def add(self, values: np.ndarray) -> None:
        """Take one step's values, of shape (columns, samples)."""
        if self.count:
            deviations = values - self._sums / self.count
            self._squares += self.count / (self.count + 1) * deviations**2
        self._sums += values
        self._blocks.add(values[self._decaying, : self._paths].ravel())
        self._histogram.add(values[self._energy])
        self.count += 1

    def by_sample(self) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's share of the means and of the variances, of shape (columns, samples)."""
        means = self._sums / self.count
        return means, self._squares / self.count + (means - means.mean(axis=1, keepdims=True)) ** 2

    def averages(
        self, means: np.ndarray, variances: np.ndarray, is_random: bool = True
    ) -> list[Average]:
        """One for each column. Needs the series' rows for the same steps."""
        samples = self._sums.shape[1]
        # At each step, the samples' mean squared deviation from the average of all.
        deviations = (means - means.mean(axis=0)) ** 2
        if samples > 1:
            deviations += variances * (samples - 1) / samples
        pieces = np.split(self._blocks.means(), len(self._decaying))
        blocks = dict(zip(self._decaying, pieces, strict=True))

        found = []
        for column, (own, squares) in enumerate(zip(*self.by_sample(), strict=True)):
            variance = float(deviations[:, column].mean())
            if not is_random:
                found.append(Average(float(own.mean()), Uncertainty(0.0, 1.0), variance, 0.0))
                continue
            if not self._paths:
                error = correlation.from_independent_paths(own)
            elif column in blocks:
                error = correlation.from_initial_sequence(blocks[column])
            else:
                error = correlation.from_lag_window(means[:, column])
            # Fourth powers could overflow, so they are taken in units of the variance.
            unit = variance or 1.0
            by_sample = squares / unit
            if samples >= SOME_SAMPLES and np.isfinite(by_sample).all():
                relative = correlation.from_independent_paths(by_sample)
            else:
                relative = correlation.from_lag_window(deviations[:, column] / unit)
            found.append(Average(float(own.mean()), error, variance, variance * relative.stderr))
        return found

    def describe_energy(self, energy: Average, dt: float) -> dict[str, Any]:
        """The keys of summary.json that only the energy has."""
        effective = correlation_time = None
        if energy.variance > 0 and np.sqrt(energy.error.variance) > 1e-13 * energy.mean:
            effective = energy.variance / energy.error.variance
            correlation_time = self._sums.shape[1] * self.count * dt / (2 * effective)
        edges, shares = self._histogram.rebinned()
        quantiles = self._histogram.quantiles(np.array(QUANTILES))
        return {
            "correlation_time": correlation_time,
            "effective_samples": effective,
            "energy_quantiles": dict(zip(map(str, QUANTILES), quantiles.tolist(), strict=True)),
            "energy_distribution": {"edges": edges.tolist(), "shares": shares.tolist()},
        }

    def save(self) -> dict[str, np.ndarray]:
        own = {"sums": self._sums, "squares": self._squares, "histogram": self._histogram.table()}
        return own | self._blocks.save()

    def load(self, saved: dict[str, np.ndarray]) -> None:
        self.count = int(saved["steps"])
        self._sums = saved["sums"]
        # The first checkpoints have no squares.
        self._squares = saved.get("squares", self._squares + (np.nan if self.count else 0))
        self._blocks.load(saved)
        self._histogram = LogHistogram(saved["histogram"])
