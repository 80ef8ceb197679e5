"""The ``[noise]`` tables of a case, and ``[initial.random]``."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from femaxwell.case import values
from femaxwell.case.formula import Formula
from femaxwell.case.objects import PythonObject, array_of_normals
from femaxwell.case.values import (
    Choice,
    GroupName,
    Named,
    NonNegative,
    Number,
    OfField,
    Positive,
    Table,
    Vector,
)
from femaxwell.runtime.errors import CaseError, suggest

MAX_MODES = 32768

# The named bases, with eigenvalues that are 1 for the lowest mode and decay like |k|⁻⁶.
_FROM_ONE = "(3 / (i^2 + j^2 + k^2))^3"
_FROM_ZERO = "1 / (1 + i^2 + j^2 + k^2)^3"
DEFAULT_EIGENVALUES = {
    "sine": _FROM_ONE,
    "periodic-sine": _FROM_ONE,
    "cosine": _FROM_ZERO,
    "fourier": _FROM_ZERO,
}


def _basis(value: Any) -> str | tuple[Formula, ...]:
    if values.is_list(value):
        if not 1 <= len(value) <= MAX_MODES:
            raise CaseError(f"must list between 1 and {MAX_MODES} formulas")
        return values.formulas(value, "xyz")
    name = values.choice(value)
    if not isinstance(name, str) or name not in DEFAULT_EIGENVALUES:
        cure = suggest(name if isinstance(name, str) else "", DEFAULT_EIGENVALUES)
        raise CaseError(f"{values.shown(value)} is neither a basis nor a list of formulas; {cure}")
    return name


def _modes(value: Any) -> tuple[int, ...]:
    given = values.by_axis(value) if values.is_list(value) else [value] * 3
    counts = tuple(map(values.whole, given))
    if min(counts) < 1 or max(counts) > MAX_MODES:
        raise CaseError(f"must be at least 1 an axis and at most {MAX_MODES} in all")
    return counts


def _eigenvalues(value: Any) -> Formula | tuple[float, ...]:
    if not values.is_list(value):
        formula = Formula(value, "ijk")
        if formula.is_constant:
            _eigenvalues([float(formula(1, 1, 1))])
        return formula
    numbers = tuple(map(values.number, value))
    if any(number < 0 for number in numbers):
        raise CaseError(f"are variances and cannot be negative; correct {min(numbers):g}")
    return numbers


def _truncation(value: Any) -> float | bool:
    if value is False:
        return False
    if isinstance(value, bool | str) or values.number(value) <= 0:
        raise CaseError("must be a positive number, such as 4, or false for no clipping")
    return float(value)


def _normals(value: Any) -> Path | PythonObject:
    if isinstance(value, list | tuple):
        raise CaseError("must be a file's path in quotes or, from Python, a NumPy array")
    return array_of_normals(value) if isinstance(value, np.ndarray) else values.path_of(value)


_ZERO: Any = (0, 0, 0)
_Eigenvalues = Annotated[Formula | tuple[float, ...], PlainValidator(_eigenvalues)]


class Process(Table):
    """A scalar Q-Wiener process: W = Σ √η q β, or one with a correlation length."""

    basis: Annotated[str | tuple[Formula, ...], PlainValidator(_basis)] | None = Field(
        "sine",
        description="The functions q: `sine`, `periodic-sine`, `cosine`, `fourier`, or a list of "
        "formulas, used as written. See [Bases](noise.md#bases).",
    )
    modes: Annotated[tuple[int, ...], PlainValidator(_modes)] | None = Field(
        None,
        description="Modes per axis of a named basis: one number, or one for each axis of the "
        "mesh. Default 3.",
    )
    eigenvalues: _Eigenvalues | None = Field(
        None,
        description="The variances η: a list, or a formula in the mode numbers i, j, k. For a list "
        f"of formulas, i counts from 1 and j = k = 0. Default `{_FROM_ONE}` for the two sine "
        f"bases, `{_FROM_ZERO}` for the other two, and 1 for formulas.",
    )
    correlation_length: Positive | None = Field(
        None,
        description="ℓ in mesh units, in place of `basis`, `modes` and `eigenvalues`. W(1) then "
        "has the covariance exp(−r²/2ℓ²). See [A correlation "
        "length](noise.md#a-correlation-length).",
    )
    region: GroupName | None = Field(
        None, description="A physical volume. The noise is zero outside it."
    )
    normals: Annotated[Path | PythonObject, PlainValidator(_normals)] | None = Field(
        None,
        description="A `.npy` file of standard normals to replay, of shape (samples, steps, "
        "modes). From Python, also such an array.",
    )

    @classmethod
    def _with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        if "correlation_length" in table:
            for key in ("basis", "modes", "eigenvalues", "normals"):
                if key in table:
                    raise CaseError(
                        "is for a noise made of modes, and correlation_length takes their place; "
                        "remove one of the two keys",
                        key,
                    )
            return {"basis": None} | table
        basis = values.choice(table.get("basis", "sine"))
        if isinstance(basis, str):
            return {"modes": 3, "eigenvalues": DEFAULT_EIGENVALUES.get(basis, 1)} | table
        return {"eigenvalues": 1} | table

    @model_validator(mode="after")
    def _modes_need_a_name(self) -> Self:
        if isinstance(self.basis, tuple) and self.modes is not None:
            raise CaseError("has no meaning for a list of formulas; remove it", "modes")
        return self


def mode_count(process: Process, dimension: int) -> int:
    """A process with a correlation length has none."""
    return math.prod(process.modes[:dimension]) if process.modes else len(process.basis or ())


class Multiplicative(Process):
    """The noise λ₁ R u ∘ dW₁, which turns E into H and changes no energy."""

    strength: Number = Field(1.0, description="The noise's strength λ₁.")
    truncation: Annotated[float | bool, PlainValidator(_truncation)] = Field(
        4.0,
        description="b in the bound √(2b·max(|ln Δt|, 1)) on the normals. `false` turns clipping "
        "off.",
    )


class _Driving(Process):
    @classmethod
    def _with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        if "E" not in table and "H" not in table:
            raise CaseError("drives no field; add an amplitude, such as E = [1, 1, 1]")
        return super()._with_defaults(table)


class Additive(_Driving):
    """The noise (a_E, a_H) dW₂. Write `[noise.additive.NAME]` for each of several."""

    E: Vector = Field((0, 0, 0), description="The amplitude a_E: three numbers.")
    H: Vector = Field((0, 0, 0), description="The amplitude a_H: three numbers.")

    @classmethod
    def _with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        for key in "EH":
            if cls is Additive and any(name in str(table.get(key)) for name in values.COMPONENTS):
                raise CaseError(
                    "must be numbers; for a noise that takes the field, use [noise.ito]", key
                )
        return super()._with_defaults(table)


class Ito(_Driving):
    """The noise G dW₃ in Itô's sense. Write `[noise.ito.NAME]` for each of several.

    It has the keys of `[noise.additive]`, but `E` and `H` are formulas as in `[drift]`.
    """

    E: OfField = _ZERO
    H: OfField = _ZERO


class RandomStartTable(Additive):
    """Adds (a_E, a_H) W(1) to each sample's start. It has the keys of `[noise.additive]`.

    A `normals` file needs only one step. See [A random start](noise.md#a-random-start).
    """


class Thermal(Table):
    """The noise that balances each loss. Temperatures are in kelvin in SI, and else kT itself."""

    temperature: NonNegative = Field(0.0, description="Of every loss that is not named below.")
    regions: Annotated[dict[str, NonNegative], Named] = Field(
        {},
        description="Of the losses in physical volumes, as in `{ slab = 300 }`.",
    )
    walls: Annotated[dict[str, NonNegative], Named] = Field(
        {}, description="Of lossy walls and films, as in `{ outlet = 77 }`."
    )
    law: Annotated[Literal["classical", "planck"], Choice] = Field(
        "classical",
        description="`classical` is white noise, which holds where hf is far below kT. A run "
        "cannot sample `planck`, and refuses it.",
    )

    @property
    def is_warm(self) -> bool:
        return any([self.temperature, *self.regions.values(), *self.walls.values()])


def _by_name(kind: str) -> BeforeValidator:
    """Files a lone table, such as ``[noise.additive]``, under the empty name."""

    def by_name(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return {"": value}
        named = [isinstance(item, Mapping | Process) for item in value.values()]
        if any(named) and not all(named):
            raise CaseError(f"mixes keys with named processes; put each in [noise.{kind}.NAME]")
        return values.named(value) if all(named) else {"": value}

    return BeforeValidator(by_name)


class Noise(Table):
    """The noises. Each is optional."""

    multiplicative: Multiplicative | None = None
    additive: Annotated[dict[str, Additive], _by_name("additive")] = {}
    ito: Annotated[dict[str, Ito], _by_name("ito")] = {}
    thermal: Thermal | None = None

    @property
    def has_additive(self) -> bool:
        """Whether some noise puts energy in, as all but the multiplicative one do."""
        others = (table for key, table in self if key not in ("multiplicative", "thermal"))
        return any(others) or (self.thermal is not None and self.thermal.is_warm)


def processes(noise: Noise) -> dict[str, Process]:
    """The Q-Wiener processes by name, which keys the normals and follows ``noise.`` in messages."""
    named: dict[str, Process] = {}
    if noise.multiplicative:
        named["multiplicative"] = noise.multiplicative
    for kind, tables in (("additive", noise.additive), ("ito", noise.ito)):
        named |= {f"{kind}.{name}" if name else kind: table for name, table in tables.items()}
    return named


def processes_of_kind(noise: Noise, kind: str) -> list[str]:
    return [name for name in processes(noise) if name.partition(".")[0] == kind]
