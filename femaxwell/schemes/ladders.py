"""The circuit behind each mode of an open wall, which has the impedance of all that lies outside.

It is a ladder of capacitors in series and inductors across, ended by the wall's own impedance.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

# A TM mode's ladder starts with a capacitor, and a TE mode's with an inductor.
TM, TE = 1, -1
# The rates of a circle's tail lie this far apart in their logarithm, which leaves an error of 1e-5.
SPACING = 0.7


@dataclass(frozen=True)
class Ladder:
    """Each element has a rate 1/ZC or Z/L, and the sign TM or TE. Without any, the end is matched.

    An element may leak through a resistor of its own, at a further rate.
    """

    rates: np.ndarray = field(default_factory=lambda: np.empty(0))
    signs: np.ndarray = field(default_factory=lambda: np.empty(0))
    leaks: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, rates: np.ndarray, first: int) -> "Ladder":
        return cls(rates, first * (-1.0) ** np.arange(len(rates)), np.zeros(len(rates)))

    def matrix(self) -> np.ndarray:
        """x′ = matrix · x + √rates · b, for the outgoing wave b."""
        roots, places = np.sqrt(self.rates), np.arange(len(self.rates))
        is_alike = self.signs[:, None] == self.signs
        coupling = np.where(is_alike, -1, np.sign(places - places[:, None])) / 2
        return np.outer(roots, roots) * coupling - np.diag(self.leaks)


def of_sphere(degree: int, sign: int, rate: float) -> Ladder:
    """Chu's circuit, which is exact. ``rate`` is the speed of light over the radius."""
    return Ladder.of(rate * np.r_[degree, np.arange(2 * degree - 1, 0, -2)], sign)


def of_circle(order: int, sign: int, rate: float, lowest: float) -> Ladder:
    """Hankel's recurrence gives the like of Chu's circuit, but ends in K₁/K₀ and not in a resistor.

    That is 1 + ∫ d(ln t)/((x + t)(K₀(t)² + π²I₀(t)²)), at x = s/rate. The trapezoidal rule turns it
    into leaking elements. One more stands for those far below the ``lowest`` frequency.
    """
    head = Ladder.of(rate * np.r_[order, 2 * np.arange(order - 1, 0, -1)][:order], sign)
    t = 6 * np.exp(-SPACING * np.arange(60))
    weights = SPACING / (special.k0(t) ** 2 + (np.pi * special.i0(t)) ** 2)
    is_kept = t > min(math.tau * lowest / rate, 1) / 30
    # The weights add up to ½.
    rest = 0.5 - weights[is_kept].sum()
    leaks = np.r_[t[is_kept], weights[~is_kept] @ t[~is_kept] / rest]
    return Ladder(
        np.r_[head.rates, rate * weights[is_kept], rate * rest],
        np.r_[head.signs, np.full(len(leaks), sign * (-1.0) ** order)],
        np.r_[head.leaks, rate * leaks],
    )


def of_guide(cutoff: float, sign: int, frequencies: np.ndarray, neglect: float) -> Ladder:
    """The shortest that reflects less than ``neglect`` at these frequencies, or else the longest.

    A uniform one serves below the cutoff. Above it, the rates must taper to meet the resistor.
    """
    a = cutoff / (1j * frequencies)
    # The root is that of a wave which leaves, or decays, on the way out.
    exact = np.sqrt((cutoff**2 - frequencies**2).astype(complex)) / (1j * frequencies)
    longest = round(-36 * math.log10(neglect))
    for count in [
        *(n for n in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96) if n < longest),
        longest,
    ]:
        for taper in (np.ones(count - 1), (1 - (np.arange(1, count) / count) ** 6) ** 2):
            rates, impedance = np.r_[1, 2 * taper], np.ones(len(a), dtype=complex)
            for rate in rates[::-1]:
                impedance = rate * a + 1 / impedance
            if (abs(impedance - exact) <= neglect * abs(impedance + exact)).all():
                return Ladder.of(math.tau * cutoff * rates, sign)
    return Ladder.of(math.tau * cutoff * rates, sign)
