"""The reference cells, as far as code that samples formulas has to know them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

# The parts of a simplex whose edges are halved, by Bey's rule, in which they keep their shapes.
# Each corner is the middle of two vertices.
_HALVED = {
    1: "00 01,01 11",
    2: "00 01 02,01 11 12,02 12 22,01 02 12",
    3: "00 01 02 03,01 11 12 13,02 12 22 23,03 13 23 33,01 02 03 13,01 02 12 13,02 03 13 23,"
    "02 12 13 23",
}


@dataclass(frozen=True)
class ReferenceCell:
    # The frames of the parts that halving its edges gives: shape (parts, dimension + 1, dimension).
    parts: np.ndarray
    # Takes points that are uniform in the unit cube to points that are uniform in the cell.
    from_cube: Callable[[np.ndarray], np.ndarray]
    # A row for each way in which such cells can be refined, with 1 for the axes that it shrinks.
    refinements: np.ndarray


def frame(dimension: int) -> np.ndarray:
    """The origin and the unit vectors. Their images give a part of a cell."""
    return np.vstack([np.zeros(dimension), np.eye(dimension)])


def simplex(dimension: int) -> ReferenceCell:
    ends = [[list(pair) for pair in part.split()] for part in _HALVED[dimension].split(",")]
    parts = frame(dimension)[np.array(ends, int)].mean(axis=2)
    return ReferenceCell(parts, lambda x: np.diff(np.sort(x), prepend=0), np.ones((1, dimension)))


def cube(dimension: int) -> ReferenceCell:
    origins = np.array(list(product((0, 1), repeat=dimension)))
    return ReferenceCell((origins[:, None] + frame(dimension)) / 2, lambda x: x, np.eye(dimension))


def barycentric(places: np.ndarray) -> np.ndarray:
    return np.concatenate([1 - places.sum(axis=-1, keepdims=True), places], axis=-1)
