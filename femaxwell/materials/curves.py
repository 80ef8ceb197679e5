"""n or k against the wavelength in µm: checked, interpolated, and joined into optical constants."""

import math
import re
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from femaxwell.case.materials import Poles
from femaxwell.materials.constants import MICRON_HERTZ, OpticalConstants, digest_of
from femaxwell.runtime.errors import CaseError

_NUMBER = re.compile(
    r"[-+−]?(([0-9]+(\.[0-9]*|,[0-9]+)?|[.,][0-9]+)([ed][-+−]?[0-9]+)?|nan|inf)", re.IGNORECASE
)
# No wavelength in µm, n or k comes near this, or its inverse.
_LARGEST = 1e12


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def number(text: str, line: int) -> float:
    """With a decimal point or comma, and perhaps Fortran's D for the exponent."""
    value = float(text.translate(str.maketrans(",−dD", ".-ee"))) if is_number(text) else math.nan
    if not math.isfinite(value):
        found = repr(text[:30]) if text else "nothing"
        raise CaseError(f"line {line} has {found} for a number; correct it, or delete the line")
    return value


class Curve(Protocol):
    @property
    def span(self) -> tuple[float, float]:
        """The shortest and the longest wavelength."""

    @property
    def wavelengths(self) -> np.ndarray:
        """Those that are tabulated."""

    def at(self, wavelengths: np.ndarray, smooth: bool) -> np.ndarray: ...

    def numbers(self) -> list[float]:
        """All that define it."""


@dataclass(frozen=True)
class Tabulated:
    wavelengths: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, name: str, lines: np.ndarray, given: np.ndarray, values: np.ndarray) -> "Tabulated":
        """Of n or k, from rows in any order. The values at one wavelength are averaged."""
        gain = "is a gain; if the table is of n − ik, negate every k, and if it is noise, write 0"
        for what, column, is_bad, problem in (
            ("the wavelength", given, given < 1 / _LARGEST, "must be above 0; correct it"),
            ("the wavelength", given, given > _LARGEST, "is too large; correct it"),
            (name, values, (values <= 0) & (name == "n"), "must be above 0; correct it"),
            (name, values, values < 0, gain),
            (name, values, values > _LARGEST, "is too large; correct it"),
        ):
            if is_bad.any():
                row = is_bad.argmax()
                raise CaseError(f"line {lines[row]}: {what} = {column[row]:g} {problem}")
        wavelengths, places = np.unique(given, return_inverse=True)
        return cls(wavelengths, np.bincount(places, values) / np.bincount(places))

    @property
    def span(self) -> tuple[float, float]:
        return float(self.wavelengths[0]), float(self.wavelengths[-1])

    def at(self, wavelengths: np.ndarray, smooth: bool) -> np.ndarray:
        """Beyond the ends, the last values hold."""
        if not smooth or len(self.values) < 3:
            return np.interp(wavelengths, self.wavelengths, self.values)
        from scipy.interpolate import PchipInterpolator

        cubic = PchipInterpolator(self.wavelengths, self.values)
        return np.maximum(cubic(np.clip(wavelengths, *self.span)), 0)

    def numbers(self) -> list[float]:
        return [len(self.values), *self.wavelengths, *self.values]


def joined(
    name: str, source: str, n: Curve, k: Tabulated | None, exact: Poles | None = None
) -> OpticalConstants:
    """Where both n and k are known. Without a k there is no loss."""
    curves = [n, k] if k else [n]
    shortest, longest = max(c.span[0] for c in curves), min(c.span[1] for c in curves)
    if k and shortest > longest:
        raise CaseError(
            "has n from {:g} to {:g} µm, but k from {:g} to {:g} µm; ".format(*n.span, *k.span)
            + "give both at the same wavelengths"
        )
    points = np.unique(np.concatenate([curve.wavelengths for curve in curves]))

    def evaluate(frequencies: np.ndarray, smooth: bool) -> np.ndarray:
        wavelengths = MICRON_HERTZ / frequencies
        return (n.at(wavelengths, smooth) + 1j * (k.at(wavelengths, smooth) if k else 0)) ** 2

    return OpticalConstants(
        name=name,
        source=source,
        lowest=MICRON_HERTZ / longest,
        highest=MICRON_HERTZ / shortest,
        digest=digest_of(value for curve in curves for value in curve.numbers()),
        points=MICRON_HERTZ / points[(points >= shortest) & (points <= longest)][::-1],
        exact=exact,
        evaluate=evaluate,
    )
