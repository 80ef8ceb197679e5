"""The nine formulas for n of refractiveindex.info. Wavelengths are in µm."""

from dataclasses import dataclass

import numpy as np

from femaxwell.case.materials import Lorentz, Poles
from femaxwell.materials.constants import MICRON_HERTZ

MOST_COEFFICIENTS = {1: 17, 2: 17, 3: 17, 4: 17, 5: 11, 6: 11, 7: 6, 8: 4, 9: 6}


@dataclass(frozen=True)
class Dispersion:
    formula: int
    coefficients: tuple[float, ...]
    span: tuple[float, float]

    @property
    def wavelengths(self) -> np.ndarray:
        return np.empty(0)

    def numbers(self) -> list[float]:
        return [self.formula, *self.span, *self._padded()]

    def _padded(self) -> np.ndarray:
        """Files leave out the last coefficients if they are 0."""
        return np.pad(self.coefficients, (0, 17 - len(self.coefficients)))

    def _pairs(self, first: int = 1) -> list[np.ndarray]:
        return [pair for pair in self._padded()[first:].reshape(-1, 2) if pair[0]]

    def _resonances(self) -> list[tuple[float, float]]:
        """Sellmeier's strengths, and the squares of their wavelengths."""
        return [(a, b**2 if self.formula == 1 else b) for a, b in self._pairs()]

    def at(self, wavelengths: np.ndarray, smooth: bool = False) -> np.ndarray:
        w, square, c = wavelengths, wavelengths**2, self._padded()
        first = np.full(w.shape, c[0])
        match self.formula:
            case 1 | 2:
                terms = (a * square / (square - b) for a, b in self._resonances())
                return np.sqrt(1 + first + sum(terms))
            case 3 | 5:
                total = first + sum(a * w**b for a, b in self._pairs())
                return np.sqrt(total) if self.formula == 3 else total
            case 4:
                terms = (a * w**b / (square - d**e) for a, b, d, e in (c[1:5], c[5:9]) if a)
                return np.sqrt(first + sum(terms) + sum(a * w**b for a, b in self._pairs(9)))
            case 6:
                return 1 + first + sum(a / (b - 1 / square) for a, b in self._pairs())
            case 7:
                pole = 1 / (square - 0.028)
                return first + pole * (c[1] + c[2] * pole) + np.polyval([*c[5:2:-1], 0], square)
            case 8:
                ratio = first + c[1] * square / (square - c[2]) + c[3] * square
                return np.sqrt((1 + 2 * ratio) / (1 - ratio))
        line = c[3] * (w - c[4]) / ((w - c[4]) ** 2 + c[5])
        return np.sqrt(first + c[1] / (square - c[2]) + line)

    def poles(self) -> Poles | None:
        """Sellmeier's formula is a sum of lossless poles. They are passive if none is negative."""
        terms = self._resonances()
        if self.formula > 2 or any(min(term) < 0 for term in terms):
            return None
        background = 1 + self.coefficients[0] + sum(a for a, b in terms if not b)
        lorentz = tuple(
            Lorentz(strength=a, frequency=MICRON_HERTZ / b**0.5, width=0) for a, b in terms if b
        )
        return Poles(permittivity=background, lorentz=lorentz) if background > 0.5 else None
