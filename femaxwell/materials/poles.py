"""The permittivity that some poles make. Time goes as e^(−iωt), so a loss is a positive Im ε."""

import numpy as np

from femaxwell.case.materials import Poles
from femaxwell.case.tables import Medium
from femaxwell.runtime.wording import listed

KINDS = ("lorentz", "drude", "debye")


def permittivity(poles: Poles, frequencies: np.ndarray) -> np.ndarray:
    f = np.asarray(frequencies, dtype=float)
    total = np.full(f.shape, poles.permittivity, dtype=complex)
    for each in poles.lorentz:
        total += each.strength * each.frequency**2 / (each.frequency**2 - f * (f + 1j * each.width))
    for free in poles.drude:
        total -= free.frequency**2 / (f * (f + 1j * free.width))
    for slow in poles.debye:
        total += slow.strength / (1 - 2j * np.pi * f * slow.time)
    return total


def describe_poles(poles: Poles | Medium) -> str:
    """As in "2 Lorentz and 1 Drude poles", or empty."""
    counts = {kind: len(getattr(poles, kind)) for kind in KINDS}
    parts = [f"{count} {kind.title()}" for kind, count in counts.items() if count]
    return f"{listed(parts)} pole{'s' * (sum(counts.values()) > 1)}" if parts else ""
