"""Finds the cells of higher order that are straight but for the rounding of a file's digits."""

import numpy as np

# A double holds this many digits for certain.
MOST_DIGITS = 15
# Fewer digits than this are taken for exact, unless many different values need them all.
FEW_DIGITS, MANY_VALUES = 6, 10
# Shares of a cell's size. Offsets below the first are always noise, and above the second never.
NOISE, BEND = 1e-9, 0.05


def straighten(
    points: np.ndarray, cells: np.ndarray, nodes: np.ndarray, rounding: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The points with the straight cells' nodes exactly in place, and which cells those are.

    ``rounding`` bounds the coordinates' errors, where a format says more than their digits do.
    """
    errors, corners = np.maximum(rounding_errors(points), rounding), nodes.shape[1] + 1
    weights = np.c_[1 - nodes.sum(axis=1), nodes][corners:]
    vertices, extra = cells[:, :corners], cells[:, corners:]
    origin = points[cells[:, :1]]
    edges = points[vertices] - origin
    places = origin + weights @ edges
    size = np.abs(edges).max(axis=(1, 2), keepdims=True)
    allowed = np.clip(errors[extra] + weights @ errors[vertices], 0, BEND * size) + NOISE * size
    is_straight = (np.abs(points[extra] - places) <= allowed).all(axis=(1, 2))
    moved = points.copy()
    moved[extra[is_straight]] = places[is_straight]
    return moved, is_straight


def rounding_errors(points: np.ndarray) -> np.ndarray:
    """A bound on each coordinate's error, from the precision that all of them have in common."""
    values, inverse = np.unique(np.abs(points), return_inverse=True)
    is_known = np.isfinite(values) & (values > 1e-30) & (values < 1e30)
    values = np.where(is_known, values, 1.0)
    exponents = np.floor(np.log10(values))
    singles = values.astype(np.float32)
    # Text that was read in single precision is no longer exactly what was written.
    slack = np.spacing(singles) / 2 if (singles == values).all() else 6e-16 * values
    digits = np.full(len(values), MOST_DIGITS)
    for count in range(MOST_DIGITS - 1, 0, -1):
        unit = 10 ** (exponents + 1 - count)
        digits[np.abs(values - np.rint(values / unit) * unit) <= slack] = count
    most, decimals = digits.max(), (digits - 1 - exponents).max()
    if most < FEW_DIGITS and np.count_nonzero(digits >= most - 1) < MANY_VALUES:
        return np.zeros_like(points)
    # A file has either a fixed number of digits or a fixed number of decimals.
    errors = np.maximum(is_known * 10 ** (exponents + 1 - most), 10**-decimals) / 2
    # Up to nine digits may be the print of a single-precision number.
    if most <= 9 or (np.abs(singles - values) <= 2 * errors).all():
        errors += is_known * np.spacing(singles) / 2
    return errors[inverse].reshape(points.shape)
