"""Single numbers in the fields of a deck, as Fortran programs write them."""

import re

from femaxwell.mesh.formats.deck import DeckLine

# The E of an exponent may be a D, or be left out as in 1.5-3.
_REAL = re.compile(r"([-+]?(?=\.?\d)\d*(?:\.(\d*))?)(?:(?:[ED]|(?=[-+]))([-+]?\d{1,4}))?", re.I)
# The cube of a length must not overflow.
LARGEST = 1e100


def whole(word: str, line: DeckLine) -> int:
    try:
        if abs(value := int(word)) < LARGEST:
            return value
    except ValueError:
        pass
    raise line.fault(f"has {word.strip()[:40]!r} where a whole number should be")


def real(word: str, line: DeckLine) -> float:
    """A field's real number. A blank field is zero."""
    try:
        if abs(value := float(word)) < LARGEST:
            return value
    except ValueError:
        pass
    return real_and_unit(word.strip(), line)[0]


def real_and_unit(word: str, line: DeckLine) -> tuple[float, float]:
    """A number, and what its last digit is worth."""
    if parts := _REAL.fullmatch(word or "0"):
        exponent = int(parts[3] or 0)
        if abs(value := float(f"{parts[1]}e{exponent}")) < LARGEST:
            return value, float(f"1e{exponent - len(parts[2] or '')}")
    raise line.fault(f"has {word[:40]!r} where a number should be")
