"""Nyquist's noise on the transmission line of one mode. Fields vary as exp(−iωt).

A medium has curl H = y·E and curl E = −z·H, with y = κ + ε(σ − iω) and z = μ(σ − iω).

Cut the line. A solution that meets the end of one side has V and I at the cut, and sends the
power P = Re(V·I*) into that side. Let W be the sum of that power's parts, each times the kT of the
body that takes it. With D = V₁I₂ + V₂I₁, the one-sided densities at the cut are

    of V:  4 (W₁|V₂|² + W₂|V₁|²) / |D|²
    of I:  4 (W₁|I₂|² + W₂|I₁|²) / |D|²
    of the power from side 1 to side 2:  4 (W₁P₂ − W₂P₁) / |D|²

Units are those of a case: SI if there is a ``unit``, with lengths in that unit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import constants

METRES = {None: 1, "m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}


def energy(temperature, unit):
    return temperature * (constants.k if unit else 1)


@dataclass(frozen=True)
class Medium:
    permittivity: float = 1
    conductivity: float = 0
    temperature: float = 0
    permeability: float = 1
    damping: float = 0

    @property
    def table(self):
        return {key: value for key, value in vars(self).items() if key != "temperature"}

    def absolute(self, unit):
        """ε and μ."""
        vacuum = (constants.epsilon_0, constants.mu_0) if unit else (1, 1)
        return self.permittivity * vacuum[0], self.permeability * vacuum[1]

    def y_and_z(self, frequencies, unit=None):
        epsilon, mu = self.absolute(unit)
        rate = self.damping - 2j * np.pi * np.asarray(frequencies, float)
        return self.conductivity + epsilon * rate, mu * rate

    def wavelength(self, frequency, unit=None):
        """In mesh units. A conductor shortens it."""
        y, z = self.y_and_z(frequency, unit)
        return 2 * np.pi / np.sqrt(abs(y * z)) / METRES[unit]


class Side(NamedTuple):
    V: np.ndarray
    I: np.ndarray  # noqa: E741
    P: np.ndarray
    W: np.ndarray

    def normalised(self):
        size = abs(self.V) + abs(self.I)
        return Side(self.V / size, self.I / size, self.P / size / size, self.W / size / size)


@dataclass(frozen=True)
class Wall:
    kind: str = "pec"
    resistance: float = 0
    temperature: float = 0

    def side(self, medium, unit=None):
        epsilon, mu = medium.absolute(unit)
        if self.kind == "pmc":
            return Side(1, 0, 0, 0)
        R = {"pec": 0, "absorbing": np.sqrt(mu / epsilon), "resistive": self.resistance}[self.kind]
        return Side(R, 1, R, R * energy(self.temperature, unit))


def densities(one, two):
    """Of V, of I, and of the power from the first side to the second."""
    scale = 4 / abs(one.V * two.I + two.V * one.I) ** 2
    return (
        scale * (one.W * abs(two.V) ** 2 + two.W * abs(one.V) ** 2),
        scale * (one.W * abs(two.I) ** 2 + two.W * abs(one.I) ** 2),
        scale * (one.W * two.P - two.W * one.P),
    )


def tables_of(media, walls):
    """A case's regions, boundaries and thermal noise, from both by their names in the mesh."""
    boundaries = {}
    for name, wall in walls.items():
        if wall.kind == "resistive":
            boundaries.setdefault("resistive", {})[name] = wall.resistance
        elif wall.kind != "pec":
            boundaries.setdefault(wall.kind, []).append(name)
    thermal = {
        key: {name: body.temperature for name, body in bodies.items() if body.temperature}
        for key, bodies in (("regions", media), ("walls", walls))
    }
    regions = {name: medium.table for name, medium in media.items()}
    return {"regions": regions, "boundaries": boundaries, "noise": {"thermal": thermal}}
