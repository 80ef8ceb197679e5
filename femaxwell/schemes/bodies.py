"""The warm bodies of a case as a scheme finds them, and the band in which it resolves waves."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Gap:
    """The way from a body to the absorbing wall that disturbs it most."""

    distance: float
    # Below this frequency the way is shorter than half a wavelength.
    frequency: float


@dataclass(frozen=True)
class Volume:
    """Cells of one temperature that have conductivity or damping."""

    name: str
    temperature: float
    # This rank's, ascending.
    cells: np.ndarray
    # κ/ε on each of them, per unit time.
    rates: np.ndarray
    gap: Gap | None = None


@dataclass(frozen=True)
class Surface:
    """Faces of absorbing or resistive walls, of one temperature. Arrays have a row for each."""

    name: str
    temperature: float
    # The cell of each of this rank's faces, ascending.
    cells: np.ndarray
    # Numbers that do not depend on the partition.
    ids: np.ndarray
    # A wave that the wall sends in with the amplitudes b, and so the power |b|², changes the
    # cell's coefficients at the rate 2·coupling·b. Of shape (faces, 6 × functions, channels).
    coupling: np.ndarray
    # Whether a point lies on one of this rank's faces.
    holds: Callable[[np.ndarray], bool]


Body = Volume | Surface


def frequency_of(wavenumber: np.ndarray, epsilon: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """Where a wave has |k| = ``wavenumber``, if c = μ = 1. It solves k⁴ = ω²(ω²ε² + κ²)."""
    loss = (kappa / wavenumber) ** 2
    return wavenumber * np.sqrt(2 / (loss + np.hypot(loss, 2 * epsilon))) / (2 * math.pi)
