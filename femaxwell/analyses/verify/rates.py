"""How fast an error falls as the space is refined, as the reruns show it.

The error is taken to fall like a power of the resolution, (degree + 1)/h. Rough data do so. Smooth
data gain more from each further degree, so for them the power errs on the safe side.
"""

import math

import numpy as np

from femaxwell.analyses.verify.estimates import stderr_of
from femaxwell.stepping.problem import Problem

# The field's own order at a jump. An error that falls more slowly shows no convergence yet.
SLOWEST = 0.5
_ORDERS = np.geomspace(40, SLOWEST, 200)


def resolution(problem: Problem) -> float:
    return (problem.space.degree + 1) / problem.scheme.calculus.width


def order_of_two(own: float, finer: float, gain: float) -> float | None:
    """From two errors that are known themselves. The resolution grows by the factor ``gain``."""
    if not (min(own, finer) > 0 and gain > 1):
        return None
    return max(math.log(own / finer) / math.log(gain), SLOWEST)


def order_of_three(values: list[np.ndarray], resolutions: list[float]) -> float | None:
    """From a number in three spaces, coarse to fine. None if scatter may be all of its change."""
    first, second = values[0] - values[1], values[1] - values[2]
    # Scatter must not pass for slow convergence.
    before = float((abs(first.mean(axis=-1)) + stderr_of(first)).max())
    after = float((abs(second.mean(axis=-1)) - 2 * stderr_of(second)).max())
    if not (min(before, after) > 0 and resolutions[0] < resolutions[1] < resolutions[2]):
        return None
    coarse, fine = ((resolutions[1] / each) ** _ORDERS for each in resolutions[::2])
    ratios = (1 - fine) / (coarse - 1)
    return float(np.interp(math.log(after / before), np.log(ratios), _ORDERS))
