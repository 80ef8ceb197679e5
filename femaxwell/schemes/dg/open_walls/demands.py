"""What an open wall's modes must be good for."""

import math
from dataclasses import dataclass

import numpy as np

# A wall takes at most so many modes for each digit of ``neglect``.
MODES_PER_DIGIT = 60


@dataclass(frozen=True)
class Demands:
    # In the wall's material, in mesh units per unit time.
    speed: float
    lowest: float
    highest: float
    # The case's own frequencies.
    asked: np.ndarray
    # The vertices of all that may scatter or make a wave: bodies, walls and sources.
    obstacles: np.ndarray
    # The share of a wave, or of a near field's power, that the wall may get wrong.
    neglect: float

    @property
    def wavenumber(self) -> float:
        return math.tau * self.highest / self.speed

    @property
    def most_modes(self) -> int:
        return round(-MODES_PER_DIGIT * math.log10(self.neglect))


def nearest_orthonormal(columns: np.ndarray) -> np.ndarray:
    """Löwdin's, which leaves each column as near to itself as it can."""
    squares, vectors = np.linalg.eigh(columns.T @ columns)
    return columns @ (vectors / np.sqrt(squares)) @ vectors.T
