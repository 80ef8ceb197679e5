"""The equation's own mean energy, which a run is held against."""

from dataclasses import dataclass

import numpy as np

from femaxwell.equation.equation import Equation


@dataclass(frozen=True)
class EnergyLaw:
    """The exact mean energy, where σ is uniform and there is no other loss and no source."""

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


def energy_law(equation: Equation) -> EnergyLaw | Equipartition | None:
    """The law that this equation has, if it has one. Collective over the group."""
    damping, space, thermal = equation.damping, equation.space, equation.thermal_noises
    # The upwind flux drains most of a white noise.
    if equation.is_driven or equation.formulas or (thermal and equation.case.scheme.upwind):
        return None
    if damping.lowest == damping.highest and not (equation.is_lossy or equation.has_memory):
        return EnergyLaw(equation.noise_power, damping.lowest)
    loses_at_walls = any(term.is_lossy and not term.field for term in equation.terms)
    if loses_at_walls or thermal != equation.forcings or not damping.lowest:
        return None
    warm_cells = sum(noise.rows for noise in thermal if noise.joins_damping)
    if warm_cells < space.global_cells or len({noise.kT for noise in thermal}) > 1:
        return None
    return Equipartition(thermal[0].kT / 2 * space.comm.allreduce(equation.size))
