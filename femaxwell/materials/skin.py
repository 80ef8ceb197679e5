"""A metal's surface impedance √(sμ/κ), as a chain of resistors that each have an inductor beside.

It is the integral of √(rμ/κ)/π · s/(s + r) over ln r, by the trapezoidal rule.
"""

import math
from dataclasses import dataclass

import numpy as np

# The rates lie a factor e apart, and reach so many such steps beyond the band.
MARGIN = 2


@dataclass(frozen=True)
class Skin:
    """Z(s) = √(μ/κ) Σ roots · s/(s + rates). Within its band, it is right to about 1e-4."""

    rates: np.ndarray
    roots: np.ndarray

    @classmethod
    def over(cls, band: tuple[float, float]) -> "Skin":
        steps = np.arange(-MARGIN, math.ceil(math.log(band[1] / band[0]) - 1e-9) + MARGIN + 1)
        rates = math.tau * band[0] * np.exp(steps)
        # One section stands for all that lie beyond each end, and has their first two moments.
        first, second = math.expm1(0.5), math.expm1(1.5)
        below, above = rates[0] * first / second, rates[-1] * second / first
        ends = math.sqrt(rates[0]) / first, above / math.sqrt(rates[-1]) / first
        return cls(np.r_[below, rates, above], np.r_[ends[0], np.sqrt(rates), ends[1]] / math.pi)

    @property
    def weights(self) -> np.ndarray:
        """Each resistor's share of their sum."""
        return self.roots / self.roots.sum()

    def greatest(self, conductivity: float) -> float:
        """The resistance for a sudden current, given κ/μ."""
        return float(self.roots.sum()) / math.sqrt(conductivity)

    def share(self, s: complex) -> complex:
        """Z(s), over that resistance."""
        return self.weights @ (s / (s + self.rates))
