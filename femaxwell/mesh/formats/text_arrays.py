"""Arrays from the numbers in a text. ``where`` names the part of the file, for messages."""

import re
from contextlib import suppress

import numpy as np

from femaxwell.mesh.formats.faults import MEND
from femaxwell.runtime.errors import CaseError

# Beyond this, a double no longer holds every whole number.
LARGEST_WHOLE = 2**53


def reals(text: str, where: str) -> np.ndarray:
    with suppress(ValueError):
        return np.array(text.replace("D", "E").replace("d", "e").split(), dtype=float)
    # In fields of a fixed width, a sign may touch the number before it.
    words = re.sub(r"(?<=\d)-(?=\d*\.)", " -", text).split()
    return np.array([_real(word, where) for word in words])


def _real(word: str, where: str) -> float:
    try:
        return float(word.upper().replace("D", "E"))
    except ValueError:
        raise CaseError(f"has {word[:30]!r} in {where}, where a number should be; {MEND}") from None


def is_whole(values: np.ndarray) -> np.ndarray:
    return (values == np.rint(values)) & (np.abs(values) < LARGEST_WHOLE)


def whole(values: np.ndarray, where: str) -> np.ndarray:
    if values.dtype.kind == "f" and len(others := values[~is_whole(values)]):
        raise CaseError(f"has {others[0]:g} in {where}, where a whole number should be; {MEND}")
    return values.astype(np.int64)


def integers(text: str, where: str) -> np.ndarray:
    return whole(reals(text, where), where)
