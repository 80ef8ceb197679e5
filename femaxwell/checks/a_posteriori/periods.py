"""The error of an average that covers no whole number of a source's periods."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.statistics.peaks import combined_density


@dataclass(frozen=True)
class PeriodBias:
    name: str
    # By which the average lies above that over whole periods.
    share: float
    # The most that this share can be, times the length of the averages.
    bound: float


def period(values: np.ndarray) -> int:
    """The lag, from a quarter to two thirds of the length, at which they best repeat themselves.

    Means over such a time are free of a source's oscillation, and keep only the drift.
    """
    count, x = len(values), values - values.mean()
    if count == 1:
        return 1
    x /= abs(x).max() or 1
    lags = np.arange(max(count // 4, 1), max(2 * count // 3, 1) + 1)
    size = fft.next_fast_len(2 * count, real=True)
    products = fft.irfft(np.abs(fft.rfft(x, size)) ** 2, size)[lags]
    sums, squares = (np.r_[0, np.cumsum(terms)] for terms in (x, x**2))
    pairs = count - lags
    change = (sums[-1] - sums[lags] - sums[pairs]) / pairs
    scatter = (squares[-1] - squares[lags] + squares[pairs] - 2 * products) / pairs - change**2
    return int(lags[scatter.argmin()])


def period_bias(values: np.ndarray) -> float:
    """The mean of some values over time, less the mean of all their means over whole periods.

    It is the trapezoidal rule's, as what the two end points add is an error of the step.
    """
    between = (values[1:] + values[:-1]) / 2
    lag, sums = period(between), np.r_[0, np.cumsum(between - between.mean())]
    return -float((sums[lag:] - sums[:-lag]).mean()) / lag


def period_biases_of(run: Evidence, name: str) -> tuple[float, float]:
    """The ``period_bias`` of a column's mean and variance. Noise hides both in its own error."""
    if run.problem.is_random or not run.rates.driven:
        return 0.0, 0.0
    values = run.means[name][run.first :]
    of_mean = period_bias(values)
    return of_mean, period_bias((values - values.mean() + of_mean) ** 2) - of_mean**2


def leading_period_biases(run: Evidence) -> Iterator[PeriodBias]:
    """The period biases of the energy, the monitors, and the strongest component at any probe."""
    if run.problem.is_random or not (run.rates.driven and run.has_averages):
        return
    windows = {column.name: run.means[column.name][run.first :] for column in run.problem.columns}
    chosen = {"the stationary energy": windows["energy"]}
    if probes := [column.name for column in run.problem.columns if column.section == "probes"]:
        squares = np.diag([(windows[name] ** 2).mean() for name in probes])
        name = probes[combined_density(squares, run.problem.space.units).argmax()]
        chosen[f"the mean square of {name}"] = windows[name] ** 2
    for column in run.problem.columns:
        if column.section == "monitors":
            chosen[f"the mean of {column.name}"] = windows[column.name]
    for name, values in chosen.items():
        # A power that oscillates about zero is judged beside its size.
        if size := abs(values).mean():
            error, t = period_bias(values), np.linspace(-1, 1, len(values))
            rest = values - np.polyval(np.polyfit(t, values, 1), t)
            yield PeriodBias(name, error / size, float(np.ptp(np.cumsum(rest))) * run.dt / size)
