"""Estimates with standard errors. Samples run along the last axis of every array."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

# The jackknife leaves out at most this many blocks of samples in turn.
BLOCKS = 32
# How often chance alone may take an estimate beyond its allowance, on one side.
FALSE_ALARMS = 1e-4


def jackknife(statistic: Callable[[np.ndarray], Any], values: np.ndarray) -> tuple[Any, Any]:
    """A statistic and its standard error, which is not a number for a single sample.

    Whole paths are left out, so values that share a path may be correlated in any way.
    """
    estimate = statistic(values)
    count = values.shape[-1]
    if count == 1:
        return estimate, estimate * np.nan
    blocks = np.array_split(np.arange(count), min(count, BLOCKS))
    others = np.array([statistic(np.delete(values, block, axis=-1)) for block in blocks])
    return estimate, np.sqrt(len(blocks) - 1) * others.std(axis=0)


def allowance(stderr: float, samples: int) -> float:
    """How far chance may move an estimate, by Student's t, given its jackknife error."""
    return float(stderr * stats.t.isf(FALSE_ALARMS, min(samples, BLOCKS) - 1))


def mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=-1)


def root_mean(squares: np.ndarray) -> np.ndarray:
    return np.sqrt(squares.mean(axis=-1))


def wasserstein(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """W₂ between two sets of equally many numbers. On a line, sorting couples them best."""
    return root_mean((np.sort(first) - np.sort(second)) ** 2)
