"""The tables of the monitors, and the frequencies of their spectra."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from femaxwell.case import values
from femaxwell.case.values import COMPONENTS, Coordinates, GroupName, Listed, Table, Vector
from femaxwell.runtime.errors import CaseError, blame, suggest

MAX_FREQUENCIES = 10_000
# Columns that the tables of every run may have.
_RESERVED = ("t", "frequency", "energy", "energy_stderr", "energy_exact")


def _two_bodies(given: Any) -> tuple[str | int, ...]:
    if not values.is_list(given) or len(given) != 2:
        raise CaseError(f'must name two bodies, as in ["hot", "cold"], not {values.shown(given)}')
    return tuple(map(values.group, given))


class MonitorTable(Table):
    """A number that is recorded at every step. Give one key, and `direction` where it is needed."""

    power_through: Annotated[tuple[GroupName, ...], Listed, Field(min_length=1)] | None = Field(
        None,
        description="The power through a physical surface, or a list of them, out of the mesh.",
    )
    direction: Coordinates | None = Field(
        None,
        description="For `power_through`: the power counts as positive where it crosses the "
        "surface this way. A surface inside the mesh needs it.",
    )
    power_out_of: GroupName | None = Field(
        None, description="The power that leaves a physical volume through its whole surface."
    )
    energy_in: GroupName | None = Field(None, description="The energy in a physical volume.")
    heat_between: Annotated[tuple[GroupName, ...], PlainValidator(_two_bodies)] | None = Field(
        None,
        description="The net heat from the first of two volumes or walls to the second. Only "
        "[spectra without sampling](spectrum.md) give it.",
    )
    intensity_towards: Vector | None = Field(
        None, description="The power in a steradian, far outside an open sphere in this direction."
    )

    @property
    def kind(self) -> str:
        """The key that was given, which is also the name of its module in ``monitors``."""
        return self._given()[0]

    def _given(self) -> list[str]:
        return [key for key, value in self if value is not None and key != "direction"]

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self._given()) != 1:
            kinds = ", ".join(key for key, _ in self if key != "direction")
            raise CaseError(f"needs exactly one of the keys {kinds}")
        if self.direction is not None and self.power_through is None:
            raise CaseError("is only for power_through; remove it", "direction")
        if self.direction is not None and not any(self.direction):
            raise CaseError("is zero; give a vector that crosses the surface", "direction")
        if self.intensity_towards is not None and not any(self.intensity_towards):
            raise CaseError("is zero; give a direction", "intensity_towards")
        return self


def owner_of(column: str) -> str:
    """The name of the probe or the monitor that a column belongs to."""
    return re.sub(r"\.[EH][xyz]$", "", column)


def probe_columns(probes: Mapping[str, Any] | list[str]) -> list[str]:
    return [f"{probe}.{component}" for probe in probes for component in COMPONENTS]


def refuse_taken(names: Mapping[str, Any], taken: list[str], table: str) -> None:
    """Each name becomes a column, beside the reserved ones and those that are ``taken``."""
    for name in names:
        if name in (*_RESERVED, *taken):
            raise CaseError("is the name of another column; choose another", f"{table}.{name}")


def _frequency(value: Any) -> float:
    if values.number(value) < 0:
        raise CaseError(f"must be 0 or more, not {values.shown(value)}")
    return float(value)


def _evenly_spaced(given: Mapping[Any, Any]) -> list[float]:
    keys = {"from": _frequency, "to": _frequency, "count": values.whole}
    numbers = {}
    for key, value in given.items():
        with blame(str(key)):
            if (name := str(key).strip().lower()) not in keys:
                raise CaseError(f"unknown key; {suggest(str(key), keys)}")
            if name in numbers:
                raise CaseError("is given twice, in different letter case; keep one")
            numbers[name] = keys[name](value)
    if missing := [key for key in keys if key not in numbers]:
        raise CaseError("is missing; write { from = 0.1, to = 0.6, count = 51 }", missing[0])
    if not numbers["to"] > numbers["from"]:
        raise CaseError(f"must be above from = {numbers['from']:g}", "to")
    if not 2 <= numbers["count"] <= MAX_FREQUENCIES:
        raise CaseError(f"must be between 2 and {MAX_FREQUENCIES:,}", "count")
    spaced = np.linspace(numbers["from"], numbers["to"], int(numbers["count"]))
    return [float(f"{frequency:.15g}") for frequency in spaced]


def _frequencies(given: Any) -> tuple[float, ...]:
    if isinstance(given, Mapping):
        return tuple(_evenly_spaced(given))
    listed = list(given) if values.is_list(given) else [given]
    if not 1 <= len(listed) <= MAX_FREQUENCIES:
        raise CaseError(f"must list between 1 and {MAX_FREQUENCIES:,} frequencies")
    return tuple(map(_frequency, listed))


Frequencies = Annotated[tuple[float, ...], PlainValidator(_frequencies)]
