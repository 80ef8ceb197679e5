"""What a table or a published model says of a material, whatever form it came in."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from femaxwell.case.materials import Poles
from femaxwell.case.units import PLANCK, SPEED_OF_LIGHT

# A wavelength in µm times its frequency in Hz.
MICRON_HERTZ = SPEED_OF_LIGHT * 1e6
# 1 eV and 1 cm⁻¹, in Hz. The elementary charge is exact in SI.
ELECTRONVOLT, WAVENUMBER = 1.602176634e-19 / PLANCK, SPEED_OF_LIGHT * 100
# Below this frequency, people speak of hertz and not of wavelengths.
_RADIO = 1e11


@dataclass(frozen=True, eq=False)
class OpticalConstants:
    name: str
    source: str
    # The range, in Hz.
    lowest: float
    highest: float
    digest: str
    # The tabulated frequencies within the range, ascending. A formula has none.
    points: np.ndarray
    # The model itself, if it is made of passive poles.
    exact: Poles | None
    evaluate: Callable[[np.ndarray, bool], np.ndarray]
    # Whether the file gave no unit, so that µm was assumed.
    assumes_microns: bool = False

    def permittivity(self, frequencies: np.ndarray, smooth: bool = False) -> np.ndarray:
        """(n + ik)². Between a table's points, n and k are linear in the wavelength, or with
        `smooth` follow a shape-preserving cubic."""
        return self.evaluate(np.asarray(frequencies, dtype=float), smooth)

    def describe_range(self) -> str:
        if self.lowest < _RADIO:
            return f"{self.lowest / 1e9:.4g} to {self.highest / 1e9:.4g} GHz"
        return in_microns(self.lowest, self.highest)


def in_microns(lowest: float, highest: float) -> str:
    """Two frequencies as wavelengths, as in "0.21 to 6.7 µm"."""
    ends = (f"{float(f'{MICRON_HERTZ / end:.4g}'):g}" for end in (highest, lowest))
    return " to ".join(dict.fromkeys(ends)) + " µm"


def digest_of(numbers: Iterable[float]) -> str:
    """To ten digits, so that a change of unit leaves it alone."""
    text = " ".join(f"{number + 0.0:.9e}" for number in numbers)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
