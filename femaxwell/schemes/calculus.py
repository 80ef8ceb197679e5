"""What the studies need of a scheme beyond stepping: derivatives, and distances between meshes."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

# ‖coarse − fine‖² in the energy norm, given one sample of each. Collective over the group.
SquaredDistance = Callable[[np.ndarray, np.ndarray], float]


class Calculus(Protocol):
    # The mesh width h, in mesh units.
    width: float

    def derivative_squares(self, state: np.ndarray) -> np.ndarray:
        """‖curl u‖² and ‖div u‖² of each lane, of shape (2, lanes). Collective over the group."""

    def distance_from(self, coarse: Any) -> SquaredDistance:
        """Compares with the same scheme's Calculus on a coarser mesh and the same ranks."""


def curl_and_divergence_squares(gradient: np.ndarray) -> np.ndarray:
    """From ∂u/∂x of shape (3, ..., 6, lanes) to |curl u|² and |div u|²: (2, ..., lanes)."""
    by_field = gradient.reshape(*gradient.shape[:-2], 2, 3, gradient.shape[-1])
    x, y, z = np.moveaxis(by_field, -2, 1)
    curl = np.array([y[2] - z[1], z[0] - x[2], x[1] - y[0]])
    squares = np.array([(np.abs(curl) ** 2).sum(axis=0), np.abs(x[0] + y[1] + z[2]) ** 2])
    return squares.sum(axis=-2)
