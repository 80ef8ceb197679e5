"""Numbers as the warnings give them."""

import math
from collections.abc import Sequence

from femaxwell.case import tables


def share(part: float, whole: float) -> str:
    """As in "the run takes 62% of the current"."""
    if part > 9.99 * whole:
        return "over 1000%"
    return f"about {part / whole:.0%}" if part else "none"


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def rounded_down(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1) if value > 0 else 1
    return math.floor(value / unit) * unit


def step_at_most(time: tables.Time, longest: float) -> str:
    """A shorter step that divides the present one, and so the run, with few digits."""
    needed = max(time.step / longest, 2)
    decade = 10 ** math.floor(math.log10(needed))
    parts = next(n * decade for n in (1, 2, 4, 5, 8, 10) if n * decade >= needed)
    is_too_many = time.steps * parts > tables.MAX_STEPS
    return f"time.step = {time.step / parts:.12g}" + " and a shorter run" * is_too_many
