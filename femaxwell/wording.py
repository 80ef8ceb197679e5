"""Numbers and lists as messages give them."""

import math
from collections.abc import Sequence


def share(part: float, whole: float) -> str:
    """As in "the run takes 62% of the current"."""
    if part > 9.99 * whole:
        return "over 1000%"
    return f"{part / whole:.0%}" if part else "none"


def listed(names: Sequence[object], most: int = 6) -> str:
    """As in "a, b and c", or "a, b and 7 more"."""
    words = list(map(str, names[:most])) + [f"{len(names) - most} more"] * (len(names) > most)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def rounded_down(value: float) -> float:
    """To two digits."""
    unit = _second_digit(value)
    return float(f"{math.floor(value / unit) * unit:.2g}")


def rounded_up(value: float) -> float:
    """To two digits."""
    unit = _second_digit(value)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")


def _second_digit(value: float) -> float:
    return 10.0 ** (math.floor(math.log10(value)) - 1) if value > 0 else 1
