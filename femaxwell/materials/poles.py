"""The permittivity that some poles make. Time goes as e^(−iωt), so a loss is a positive Im ε."""

import numpy as np

from femaxwell.case.materials import Poles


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
