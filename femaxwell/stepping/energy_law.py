"""The equation's own mean energy, which a run is held against."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class EnergyLaw:
    """It holds where σ is uniform, and there is no other loss and no source."""

    power: float
    sigma: float

    def mean(self, start: float, t: np.ndarray) -> np.ndarray:
        """e^(−2σt)·start + P·(1 − e^(−2σt))/(2σ)."""
        rate = 2 * self.sigma
        gain = -np.expm1(-rate * t) / rate if rate else t
        return np.exp(-rate * t) * start + self.power * gain

    @property
    def stationary(self) -> float | None:
        return self.power / (2 * self.sigma) if self.sigma > 0 else None


@dataclass(frozen=True)
class Equipartition:
    """In equilibrium each unknown holds kT/2. The way there follows no simple law."""

    stationary: float

    def mean(self, start: float, t: np.ndarray) -> np.ndarray:
        return t * np.nan
