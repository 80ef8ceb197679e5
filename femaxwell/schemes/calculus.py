"""What studies and checks need of a scheme: derivatives, distances, and measures of its error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

# ‖coarse − fine‖² in the energy norm, given one sample of each. Collective over the group.
SquaredDistance = Callable[[np.ndarray, np.ndarray], float]
# For each lane of a field: the largest ⟨u, ∇φ⟩/‖∇φ‖ over a basis of potentials φ. Collective.
Charges = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Waves:
    """How a field varies in space, and what the mesh does to waves that vary as it does."""

    # c‖curl E‖/‖E‖ and c‖curl H‖/‖H‖. For a single mode, both are its angular frequency.
    rates: tuple[float, float]
    # For an angular frequency on the mesh: the share by which it lies above the equation's.
    shift: Callable[[float], float]
    # Whether the shift is exact. If not, it is a typical size, and may have either sign.
    is_exact: bool
    # For an angular frequency: the rate at which the flux damps such a wave's amplitude.
    damping: Callable[[float], float]
    # The shift falls like this power of the mesh width.
    order: int


class Calculus(Protocol):
    # The mesh width h, in mesh units.
    width: float
    # The axes along which the fields can vary.
    dimension: int
    # For an order: the fewest cells that show it, and how much finer a reference should be.
    fewest_cells: int
    reference_factor: int

    def waves(self, sample: np.ndarray) -> Waves:
        """The waves in one sample's field. Collective over the group; right on its first rank."""

    def recover(self, point: tuple[float, ...], cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A value of higher order at a point, from the neighbours of the cells that touch it.

        Returns this rank's cells, and weights of shape (cells, functions). Collective.
        """

    def misfit(self, point: tuple[float, ...], cells: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """Two mean squares around a point: of what no smooth field has, and of all. Collective."""

    def derivative_squares(self, state: np.ndarray) -> np.ndarray:
        """‖curl u‖² and ‖div u‖² of each lane, of shape (2, lanes). Collective over the group."""

    def full_derivative_squares(self, state: np.ndarray) -> np.ndarray:
        """The same, in a form that is fit to compare between meshes."""

    def charges(self, is_free: np.ndarray) -> Charges | None:
        """For the potentials that M_h cannot charge, if there are any. Collective.

        Those of E and of H are zero on the cells that are not free for them: shape (cells, 2).
        """

    def distance_from(self, coarse: Any) -> SquaredDistance:
        """Compares with the same scheme's Calculus on a coarser mesh and the same ranks."""


def curl_and_divergence_squares(gradient: np.ndarray) -> np.ndarray:
    """From ∂u/∂x of shape (3, ..., 6, lanes) to |curl u|² and |div u|²: (2, ..., lanes)."""
    by_field = gradient.reshape(*gradient.shape[:-2], 2, 3, gradient.shape[-1])
    x, y, z = np.moveaxis(by_field, -2, 1)
    curl = np.array([y[2] - z[1], z[0] - x[2], x[1] - y[0]])
    squares = np.array([(np.abs(curl) ** 2).sum(axis=0), np.abs(x[0] + y[1] + z[2]) ** 2])
    return squares.sum(axis=-2)
