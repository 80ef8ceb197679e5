"""The reference cells, as far as code that samples formulas has to know them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

# The origin and the three unit vectors. Their images give a part of a cell.
FRAME = np.vstack([np.zeros(3), np.eye(3)])


@dataclass(frozen=True)
class ReferenceCell:
    # The frames of the eight parts that halving its edges gives: shape (8, 4, 3).
    eighths: np.ndarray
    # Takes points that are uniform in the unit cube to points that are uniform in the cell.
    from_cube: Callable[[np.ndarray], np.ndarray]
    # A row for each way in which such cells can be refined, with 1 for the axes that it shrinks.
    refinements: np.ndarray


def _eighths_of_tetrahedron() -> np.ndarray:
    """Bey's rule, whose parts keep their shapes. Each corner is the middle of two vertices."""
    parts = "00 01 02 03,01 11 12 13,02 12 22 23,03 13 23 33,01 02 03 13,01 02 12 13,"
    parts += "02 03 13 23,02 12 13 23"
    ends = np.array([[list(pair) for pair in part.split()] for part in parts.split(",")], int)
    return FRAME[ends].mean(axis=2)


TETRAHEDRON = ReferenceCell(
    _eighths_of_tetrahedron(), lambda x: np.diff(np.sort(x), prepend=0), np.ones((1, 3))
)
CUBE = ReferenceCell(
    (np.array(list(product((0, 1), repeat=3)))[:, None] + FRAME) / 2, lambda x: x, np.eye(3)
)
