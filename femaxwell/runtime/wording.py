"""Numbers, lists and options as messages give them."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

_is_command_line = ContextVar("is_command_line", default=False)


@contextmanager
def on_the_command_line() -> Iterator[None]:
    """Within this, messages advise flags and commands in place of arguments and functions."""
    token = _is_command_line.set(True)
    try:
        yield
    finally:
        _is_command_line.reset(token)


def option(name: str) -> str:
    """An option as the user would give it: "resume" is --resume or resume=True.

    Not for the warnings that a result keeps, which must not depend on how it was started.
    """
    if _is_command_line.get():
        return "-o" if name == "output" else f"--{name}"
    if name in ("output", "accuracy", "levels", "refine", "observables"):
        return f"the argument {name}"
    return f"{name.removeprefix('no-')}={not name.startswith('no-')}"


def command(name: str) -> str:
    """An analysis as the user would start it: "run" is `femaxwell run` or `fm.run`."""
    return f"`femaxwell {name}`" if _is_command_line.get() else f"`fm.{name}`"


def share(part: float, whole: float) -> str:
    """As in "the run takes 62% of the current"."""
    if part > 9.99 * whole:
        return "over 1000%"
    return f"{part / whole:.0%}" if part else "none"


def percent(share: float) -> str:
    """An error, to two digits."""
    if share < 1e-4:
        return f"{share:.1g}"
    return f"{100 * share:.2g}%" if share < 0.995 else "100% or more"


def counted(count: int, noun: str) -> str:
    """As in "1 cell", or "1,204 cells"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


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


def cleaned(coordinates: np.ndarray) -> np.ndarray:
    """With zero where round-off would show as 1e-17 or as -0."""
    return np.where(np.abs(coordinates) <= 1e-9 * np.abs(coordinates).max(), 0.0, coordinates)
