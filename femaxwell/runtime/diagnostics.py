"""Warnings as data. Code reads a warning's cause, size and cure; only people read its sentence."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any


class Cause(Enum):
    # A file or a value looks unintended.
    INPUT = auto()
    # The quadrature or the step misses a part of a formula, and a finer run may miss it too.
    FORMULA = auto()
    MESH = auto()
    STEP = auto()
    # The run, its burn-in or its segments are too short.
    LENGTH = auto()
    # The equation itself does not describe the physics here, or has no stationary state.
    MODEL = auto()
    # An iteration or a sample has not reached its tolerance.
    SOLVER = auto()
    # Ranks are idle, or memory is short.
    RESOURCES = auto()


@dataclass(frozen=True)
class Cure:
    """Changes to a case by dotted key, as ``revise`` takes them. In a sentence it is ``words``."""

    settings: Mapping[str, Any]
    words: str

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Cure":
        return cls(settings, " and ".join(setting(*item) for item in settings.items()))

    def __str__(self) -> str:
        return self.words


@dataclass(frozen=True)
class Diagnostic:
    cause: Cause
    sentence: str
    # The share by which a result may be off, if that is known.
    size: float | None = None
    # None if no value of a key is known to cure it. The sentence then says what to do.
    cure: Cure | None = None


def setting(key: str, value: Any) -> str:
    return f"{key} = {value:.12g}" if isinstance(value, float) else f"{key} = {value}"
