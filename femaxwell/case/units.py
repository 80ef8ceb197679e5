"""What ``mesh.unit`` means for the numbers of a run.

Time stays in the case's unit and lengths in mesh units. States are scaled so that half their
squared norm is the energy in the case's unit. Only the constants below tell SI from c = 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from femaxwell.runtime.scales import quantity

# CODATA 2022, written out so that results do not move with SciPy's version.
SPEED_OF_LIGHT = 299_792_458.0
MU_0 = 1.25663706127e-6
EPSILON_0 = 1 / (MU_0 * SPEED_OF_LIGHT**2)
# In J/K and J·s. Both are exact in SI.
BOLTZMANN, PLANCK = 1.380649e-23, 6.62607015e-34

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_SI_LABELS = {"time": "s", "frequency": "Hz", "energy": "J", "power": "W", "E": "V/m", "H": "A/m"}
_SI_LABELS["intensity"] = "W/sr"
_PER = {1: "/m²", 2: "/m", 3: ""}


@dataclass(frozen=True)
class Units:
    """The constants of vacuum, and the length of one mesh unit."""

    name: str | None = None
    length: float = 1.0
    epsilon_0: float = 1.0
    mu_0: float = 1.0
    # Of the mesh. Energies and powers are per unit length of each axis that it lacks.
    dimension: int = 3

    @classmethod
    def of(cls, name: str | None, dimension: int = 3) -> "Units":
        if name is None:
            return cls(dimension=dimension)
        return cls(name, _METRES[name], EPSILON_0, MU_0, dimension)

    @property
    def speed(self) -> float:
        """The speed of light, in mesh units per unit time."""
        return 1 / (math.sqrt(self.epsilon_0 * self.mu_0) * self.length)

    @property
    def boltzmann(self) -> float:
        """Without SI, a temperature is the energy kT itself."""
        return BOLTZMANN if self.name else 1.0

    @property
    def vacuum(self) -> np.ndarray:
        """ε₀ and μ₀ times the measure of a unit cell: the weights of E² and H² in an energy."""
        return np.array([self.epsilon_0, self.mu_0]) * self.length**self.dimension

    def label(self, kind: str) -> str:
        """The unit of time, frequency, energy, power, intensity, E or H; empty if there is none."""
        if not (self.name and kind):
            return ""
        return _SI_LABELS[kind] + _PER[self.dimension] * (kind in ("energy", "power"))

    def per_unit(self, is_thermal: bool) -> str:
        """What the numbers mean on a mesh of fewer dimensions."""
        axes = " or ".join("xyz"[self.dimension :])
        names = ("square metre", "metre") if self.name else ("unit area", "unit length")
        per = names[self.dimension - 1]
        text = f"nothing varies along {axes}, and energies and powers are per {per}"
        return text + "; thermal noise is that of such waves alone" * is_thermal

    def show(self, value: float, kind: str, digits: int = 3) -> str:
        """A value with its unit, as in "1.25 GHz"."""
        return quantity(value, self.label(kind), digits=digits)
