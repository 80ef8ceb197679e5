"""What the names above a table's columns mean."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from femaxwell.materials.constants import ELECTRONVOLT, MICRON_HERTZ, WAVENUMBER

_MICRONS = {"um": 1.0, "nm": 1e-3, "å": 1e-4, "mm": 1e3, "cm": 1e4, "m": 1e6}
_HERTZ = {"ev": ELECTRONVOLT, "mev": ELECTRONVOLT / 1e3, "percm": WAVENUMBER}
_HERTZ |= {"hz": 1.0, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_SPELLINGS = (
    (r"1 ?/ ?cm|cm[\^{( ]*-1", " percm "),
    (r"micro(ns?|met(er|re)s?)", "um"),
    (r"nanomet(er|re)s?", "nm"),
    (r"[aå]ngstr[oö]ms?", "å"),
    (r"epsilon|permittivity|dielectric (function|constant)|ε", "eps"),
    (r"\breal\b", "re"),
    (r"\bimag(inary)?\b", "im"),
)
_FILLERS = {"in", "of", "columns", "vacuum", "photon", "refractive", "refraction", "coefficient"}
_FILLERS |= {"part", "unit", "units", "unitless", "dimensionless"}
_MEANINGS = {
    "wavelength": "(wl|wvl|wavelengths?|lambda|lam|λ|wellenlänge){1,2}",
    "frequency": "energy|e|freq|frequency|f|wavenumbers?",
    "n": "n|n?index|indexn|re(n|index)|nre|n'",
    "k": "k|κ|kappa|k?extinction|extinction[kκ]|im(n|index)|nim|n''",
    "ε₁": "e(ps)?(1|'|re)|reeps",
    "ε₂": "e(ps)?(2|''|im)|imeps",
}


@dataclass(frozen=True)
class Column:
    # A key of _MEANINGS, or empty if the name is not known.
    meaning: str
    unit: str = ""

    @classmethod
    def named(cls, name: str) -> "Column":
        words = _words(name)
        units = [word for word in words if word in _MICRONS | _HERTZ]
        rest = "".join(word for word in words if word not in {*units, *_FILLERS})
        meaning = next((key for key, names in _MEANINGS.items() if re.fullmatch(names, rest)), "")
        if not units:
            return cls(meaning)
        fitting = "wavelength" if units[0] in _MICRONS else "frequency"
        # So "k (1/cm)", which is an absorption or a wavenumber, is not taken for k.
        is_known = len(units) == 1 and (meaning == fitting or not rest)
        return cls(fitting, units[0]) if is_known else cls("")

    @property
    def is_axis(self) -> bool:
        return self.meaning == "wavelength" or bool(self.unit)

    def in_microns(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            if self.unit in _HERTZ:
                return MICRON_HERTZ / (values * _HERTZ[self.unit])
            return values * _MICRONS[self.unit or "um"]


def _words(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text[:500]).casefold()
    text = text.translate(str.maketrans({"μ": "u", "−": "-", "′": "'", '"': "''", "_": " "}))
    for spelling, plain in _SPELLINGS:
        text = re.sub(spelling, plain, text)
    # Digits and powers stay as words, so that 1/µm is not taken for µm.
    return re.findall(r"-\d|\w+|'+|\ufffd", text)


def casts_doubt(note: str, has_header: bool) -> bool:
    """Whether a title or a comment suggests that the columns are not µm, n and k."""
    words = " ".join(_words(note))
    # A length after a number is likely a film's thickness.
    signs = r"(?<!\d )\b(nm|å|mm)\b"
    if not has_header:
        signs += rf"|(\b|\d)({'|'.join(_HERTZ)})\b|(?<!\d )\bk (and )?n\b"
        signs += r"|\b(eps|e1|energ|freq|omega|ω|wavenumber|alpha|α|absorption)"
    return bool(re.search(signs, words))
