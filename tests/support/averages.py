"""Time averages of given paths, as a run takes them of the energy."""

import numpy as np

from femaxwell.statistics.series import Series
from femaxwell.statistics.stationary import Stationary


def summarise(paths, step=1.0):
    stationary = Stationary(len(paths), oscillates=np.array([False]), energy=0)
    series = Series(paths.shape[1], 1)
    for values in paths.T:
        stationary.add(values[None])
        series.add(values[None])
    (average,) = stationary.averages(series.means, series.variances)
    figures = {f"energy_{key}": value for key, value in average.summarise().items()}
    return figures | {"energy": average.mean} | stationary.describe_energy(average, step)
