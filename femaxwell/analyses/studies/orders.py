"""Orders of convergence, with their errors. Samples run along the last axis of every array."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from femaxwell.analyses.studies.estimates import jackknife, root_mean

# From the levels' samples to their errors: the mean, or the root of the mean.
Errors = Callable[[np.ndarray], np.ndarray]
# For the terms of an error beyond its first two.
MARGIN = 1.2


def successive_orders(
    sizes: np.ndarray, values: np.ndarray, errors: Errors, prefix: str = ""
) -> dict[str, np.ndarray]:
    """The columns ``order`` and ``order_stderr``. Each level's is against the one before it."""

    def slopes(some: np.ndarray) -> np.ndarray:
        found = errors(some)
        return np.r_[np.nan, np.log(found[1:] / found[:-1]) / np.diff(np.log(sizes))]

    columns = (np.where(np.isfinite(each), each, np.nan) for each in jackknife(slopes, values))
    return dict(zip((f"{prefix}order", f"{prefix}order_stderr"), columns, strict=True))


def fit_order(sizes: np.ndarray, squares: np.ndarray) -> tuple[float, float]:
    """The slope of the log of the root-mean-square error against the log of the size.

    Its standard error joins that of the sampling and the levels' scatter about the line.
    """
    if not (squares > 0).all():
        return np.nan, np.nan

    def line(some: np.ndarray) -> Any:
        return stats.linregress(np.log(sizes), np.log(root_mean(some)))

    order, sampling = jackknife(lambda some: line(some).slope, squares)
    return float(order), _joined(sampling, line(squares).stderr if len(sizes) > 2 else np.nan)


def limiting_order(
    sizes: np.ndarray, values: np.ndarray, errors: Errors, reference: float = 0.0
) -> tuple[float, float]:
    """The p of C·(size^p − reference^p), and how far it may be from that of very fine levels.

    A second fit has the further factor e^(b·size), for the next term of the error. The gap between
    the two measures the first one's bias, and the stated error joins that with its scatter.
    """
    if not (np.abs(errors(values)) > 0).all():
        return np.nan, np.nan

    def power(some: np.ndarray, terms: int = 1) -> float:
        return _power(sizes, np.log(np.abs(errors(some))), reference, terms)

    order, sampling = jackknife(power, values)
    gap = order - power(values, 2) if len(sizes) > 2 else np.nan
    return float(order), _joined(sampling, MARGIN * gap)


def _power(sizes: np.ndarray, logs: np.ndarray, reference: float, terms: int) -> float:
    """By least squares, beside a polynomial in the size with so many terms."""
    spans = np.log(sizes / (reference or sizes[0]))
    others = np.linalg.qr(np.vander(sizes / sizes[0], terms))[0]

    def misfit(p: np.ndarray) -> np.ndarray:
        left = logs - (np.log(spans * special.exprel(p * spans)) if reference else p * spans)
        return left - others @ (others.T @ left)

    return optimize.least_squares(misfit, [1.0], method="lm", xtol=1e-12, ftol=1e-14).x[0]


def _joined(*stderrs: float) -> float:
    known = [stderr for stderr in stderrs if np.isfinite(stderr)]
    return float(np.linalg.norm(known)) if known else np.nan
