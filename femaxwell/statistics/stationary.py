"""Time averages after the burn-in, with error bars that allow for autocorrelation."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from femaxwell.statistics import correlation
from femaxwell.statistics.histogram import LogHistogram

# From this many samples on, their spread gives the error bar with no model of the correlation.
MANY_SAMPLES = 32
# With fewer independent values than this, the error bar is itself too uncertain.
FEW_EFFECTIVE_SAMPLES = 40
QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


class Stationary:
    """Takes the observables of every sample, at each step from the burn-in on."""

    def __init__(self, steps: int, samples: int, observables: int) -> None:
        self.count = 0
        self._sums = np.zeros((observables, samples))
        self._energies = np.empty((steps, samples if samples < MANY_SAMPLES else 0))
        self._histogram = LogHistogram()

    def add(self, values: np.ndarray) -> None:
        self._sums += values
        self._energies[self.count] = values[0, : self._energies.shape[1]]
        self._histogram.add(values[0])
        self.count += 1

    def summarise(
        self, means: np.ndarray, variances: np.ndarray, step: float, columns: list[str]
    ) -> dict[str, Any]:
        """Needs the series' rows for the same steps, and the names of the probes' columns."""
        samples = self._sums.shape[1]
        averages = self._sums / self.count
        pooled = means.var(axis=0)
        if samples > 1:
            pooled += variances.mean(axis=0) * (samples - 1) / samples

        if samples >= MANY_SAMPLES:
            errors = [correlation.from_independent_paths(row) for row in averages]
        else:
            errors = [correlation.from_initial_sequence(self._energies[: self.count].T)]
            errors += [correlation.from_lag_window(column[None]) for column in means.T[1:]]

        energy, stderr = float(averages[0].mean()), errors[0].stderr
        reach = float(stdtrit(errors[0].freedom, 0.975)) * stderr
        effective = float(pooled[0]) / stderr**2 if stderr > 1e-14 * energy else None
        edges, density = self._histogram.density()
        quantiles = self._histogram.quantiles(np.array(QUANTILES))
        return {
            "energy": energy,
            "energy_stderr": stderr,
            "energy_interval": [energy - reach, energy + reach],
            "energy_variance": float(pooled[0]),
            "correlation_time": effective and samples * self.count * step / (2 * effective),
            "effective_samples": effective,
            "energy_quantiles": dict(zip(map(str, QUANTILES), quantiles.tolist(), strict=True)),
            "energy_distribution": {"edges": edges.tolist(), "density": density.tolist()},
            "probes": {
                name: {"mean": float(row.mean()), "stderr": error.stderr, "variance": float(spread)}
                for name, row, error, spread in zip(
                    columns, averages[1:], errors[1:], pooled[1:], strict=True
                )
            },
        }

    def save(self) -> dict[str, np.ndarray]:
        return {
            "sums": self._sums,
            "energies": self._energies[: self.count],
            "histogram": self._histogram.table(),
        }

    def load(self, saved: dict[str, np.ndarray]) -> None:
        self.count = len(saved["energies"])
        self._sums = saved["sums"]
        self._energies[: self.count] = saved["energies"]
        self._histogram = LogHistogram(saved["histogram"])
