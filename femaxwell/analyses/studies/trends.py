"""Whether a moment converges or grows as the mesh is refined."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from femaxwell.analyses.studies.estimates import jackknife, mean

# A second moment that goes like h^(−exponent) has settled below the first, and grows above the
# second. A jump at rest gives 1. One that travels gives less, as the scheme smears it.
SETTLED, GROWING = 0.2, 0.3


@dataclass(frozen=True)
class Trend:
    verdict: Literal["converges", "grows", "unsettled"]
    # On each mesh, from the coarsest.
    means: np.ndarray
    means_stderr: np.ndarray
    # Between the two finest meshes, the mean goes like h^(−exponent).
    exponent: float
    exponent_stderr: float


def trend_of(
    sizes: np.ndarray, values: np.ndarray, power: int, floor: float, is_rough: bool
) -> Trend:
    """``values`` are those of a moment of this power, by mesh and sample; ``floor`` counts as 0.

    A smooth field that the meshes do not resolve yet looks just like a rough one. So a moment
    "grows" only if the data are rough for it, and "converges" only if they are not.
    """
    means, stderrs = jackknife(mean, values)
    if means[-1] <= floor:
        return Trend("converges", means, stderrs, np.nan, np.nan)

    def exponents(some: np.ndarray) -> np.ndarray:
        """Over all the meshes, and over the last two."""
        logs, widths = np.log(mean(some)), np.log(sizes)
        return (logs[-1] - logs[[0, -2]]) / (widths[[0, -2]] - widths[-1])

    exponent, stderr = jackknife(exponents, values)
    (overall, last), margin = exponent * 2 / power, 2 * np.nan_to_num(stderr) * 2 / power
    changes = np.diff(means ** (2 / power))
    verdict: Literal["converges", "grows", "unsettled"] = "unsettled"
    if is_rough:
        # A small jump on a large smooth field shows as gains that do not fall off.
        gains = changes / -np.diff(np.log(sizes))
        is_gaining = len(gains) > 1 and gains[-1] > gains[-2] > 0 and last > margin[1]
        if overall - margin[0] > GROWING or is_gaining:
            verdict = "grows"
    else:
        # Changes that shrink at least in proportion to h add up to a finite limit.
        slopes = np.abs(changes / np.diff(sizes))
        is_slowing = len(slopes) > 1 and slopes[-1] < slopes[-2]
        tends_to_zero = max(overall, last) < -1
        limit = (2 if is_slowing else 1) * SETTLED + min(margin[1], SETTLED / 2)
        if abs(last) < limit or tends_to_zero:
            verdict = "converges"
    return Trend(verdict, means, stderrs, exponent[1], stderr[1])
