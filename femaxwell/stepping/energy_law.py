"""The equation's own mean energy, which a run is held against."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from femaxwell.case.units import Units
from femaxwell.noise.wiener import WienerProcess


def noise_power(
    noises: Mapping[str, WienerProcess], amplitudes: Mapping[str, np.ndarray], units: Units
) -> float:
    """P = ½ Σ η_m ∫ (ε|a_E|² + μ|a_H|²) q_m², the mean power of the additive noises."""
    power = 0.0
    for name, amplitude in amplitudes.items():
        weights = units.vacuum * (amplitude.reshape(2, 3) ** 2).sum(axis=1)
        power += float(weights @ noises[name].modes.squares[1:] @ noises[name].eigenvalues) / 2
    return power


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
