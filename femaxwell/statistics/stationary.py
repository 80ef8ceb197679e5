"""Time averages after the burn-in, with error bars that allow for autocorrelation."""

from typing import Any

import numpy as np

from femaxwell.statistics import correlation
from femaxwell.statistics.blocks import BlockMeans
from femaxwell.statistics.histogram import LogHistogram

# From this many samples on, their spread gives the error bar with no model of the correlation.
MANY_SAMPLES = 32
# With fewer independent values than this, the error bar is itself too uncertain.
FEW_EFFECTIVE_SAMPLES = 50
QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


class Stationary:
    """Takes the observables of every sample, at each step from the burn-in on."""

    def __init__(self, samples: int, observables: int) -> None:
        self.count = 0
        self._sums = np.zeros((observables, samples))
        self._paths = samples if samples < MANY_SAMPLES else 0
        self._energies = BlockMeans(self._paths)
        self._histogram = LogHistogram()

    def add(self, values: np.ndarray) -> None:
        """Take one step's values, of shape (observables, samples), with the energy first."""
        self._sums += values
        self._energies.add(values[0, : self._paths])
        self._histogram.add(values[0])
        self.count += 1

    def summarise(
        self, means: np.ndarray, variances: np.ndarray, step: float, columns: list[str]
    ) -> dict[str, Any]:
        """Needs the series' rows for the same steps, and the names of the probes' columns."""
        samples = self._sums.shape[1]
        averages = self._sums / self.count
        # The variance over all samples and steps: between the steps, and within them.
        pooled = means.var(axis=0)
        if samples > 1:
            pooled += variances.mean(axis=0) * (samples - 1) / samples

        if self._paths:
            errors = [correlation.from_initial_sequence(self._energies.means())]
            errors += map(correlation.from_lag_window, means.T[1:])
        else:
            errors = [correlation.from_independent_paths(row) for row in averages]

        energy, error = float(averages[0].mean()), errors[0]
        effective = correlation_time = None
        if pooled[0] > 0 and np.sqrt(error.variance) > 1e-13 * energy:
            effective = float(pooled[0]) / error.variance
            correlation_time = samples * self.count * step / (2 * effective)
        edges, shares = self._histogram.rebinned()
        quantiles = self._histogram.quantiles(np.array(QUANTILES))
        return {
            "energy": energy,
            "energy_stderr": error.stderr,
            "energy_variance": float(pooled[0]),
            "correlation_time": correlation_time,
            "effective_samples": effective,
            "energy_quantiles": dict(zip(map(str, QUANTILES), quantiles.tolist(), strict=True)),
            "energy_distribution": {"edges": edges.tolist(), "shares": shares.tolist()},
            "probes": {
                name: {"mean": float(row.mean()), "stderr": error.stderr, "variance": float(spread)}
                for name, row, error, spread in zip(
                    columns, averages[1:], errors[1:], pooled[1:], strict=True
                )
            },
        }

    def save(self) -> dict[str, np.ndarray]:
        return {"sums": self._sums, "histogram": self._histogram.table(), **self._energies.save()}

    def load(self, saved: dict[str, np.ndarray]) -> None:
        self.count = int(saved["steps"])
        self._sums = saved["sums"]
        self._energies.load(saved)
        self._histogram = LogHistogram(saved["histogram"])
