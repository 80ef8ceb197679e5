"""Poles while they are being fitted, and where they may lie.

Frequencies are in units of the band's centre. Every pole is A/(f₀² − mf² − ifw), with the
amplitude A ≥ 0. A Drude pole has the centre f₀ = 0. A Debye pole has f₀ = 1 and the inertia m = 0,
which is otherwise 1.
"""

from dataclasses import dataclass

import numpy as np

from femaxwell.case.materials import Debye, Drude, Lorentz, Poles
from femaxwell.materials.target import LEAST_SIZE, Target

POLE = np.dtype([(name, float) for name in ("amplitude", "centre", "width", "inertia")])
# No pole is further from the band than this factor.
REACH = 100.0


@dataclass(frozen=True)
class Trial:
    background: float
    poles: np.ndarray

    def permittivity(self, frequencies: np.ndarray) -> np.ndarray:
        return self.background + shapes(self.poles, frequencies) @ self.poles["amplitude"]

    def errors(self, target: Target) -> np.ndarray:
        """The largest at each frequency."""
        return np.abs(target.errors(self.permittivity(target.frequencies))).max(axis=0)

    def in_hertz(self, unit: float) -> Poles:
        lorentz, drude, debye = [], [], []
        for amplitude, centre, width, inertia in np.sort(self.poles, order="centre").tolist():
            if not inertia:
                debye.append(Debye(strength=amplitude, time=width / (2 * np.pi * unit)))
            elif not centre:
                drude.append(Drude(frequency=amplitude**0.5 * unit, width=width * unit))
            else:
                strength = amplitude / centre**2
                lorentz.append(
                    Lorentz(strength=strength, frequency=centre * unit, width=width * unit)
                )
        return Poles(
            permittivity=self.background,
            lorentz=tuple(lorentz),
            drude=tuple(drude),
            debye=tuple(debye),
        )


def shapes(poles: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Each pole's ε at unit amplitude, as a column."""
    f = frequencies[:, None]
    return 1 / (poles["centre"] ** 2 - poles["inertia"] * f**2 - 1j * f * poles["width"])


def is_resonant(poles: np.ndarray) -> np.ndarray:
    return poles["centre"] * poles["inertia"] > 0


def edges(target: Target) -> np.ndarray:
    """Between these, a pole must be wide enough not to hide between the target's frequencies."""
    return target.frequencies[[0, -1]] * np.exp(target.spacing[[0, -1]] * [-2, 2])


def least_background(target: Target) -> float:
    """ε∞ is 1 or more, unless Re ε stays between 0 and 1, which that could rule out."""
    real = target.permittivity.real
    return float(np.clip(real.max(), LEAST_SIZE, 1)) if real.min() > 0 else 1.0


def candidates(target: Target) -> np.ndarray:
    """Poles of every kind, place and width, to choose the next one from."""
    low, high = edges(target)
    span = np.log(high / low)
    gaps = np.exp(np.geomspace(span / 50, np.log(REACH) / 2, 10))
    outside = np.concatenate([low / gaps, high * gaps])
    # For a lossless table this is 0, and a width of 0 stays so.
    slight = 1e-3 * (target.permittivity.imag / target.size).max()
    rows = [(0.0, centre, slight * (centre or low), 1.0) for centre in (0.0, *outside)]
    if slight:
        rates = np.geomspace(low / REACH, high * REACH, 25)
        rows += [(0.0, 0.0, rate, 1.0) for rate in rates]
        rows += [(0.0, 1.0, 1 / rate, 0.0) for rate in rates]
        rows += [(0.0, f, f * share, 1.0) for f in outside for share in (span / 20, span / 4)]
        for stride in (2, 4, 8, 16, 32, 64):
            centres = target.frequencies[stride // 2 :: stride]
            widths = 1.5 * stride * target.spacing_at(centres) * centres
            rows += [(0.0, *pair, 1.0) for pair in zip(centres, widths, strict=True)]
    return np.array(rows, dtype=POLE)
