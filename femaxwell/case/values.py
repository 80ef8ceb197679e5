"""The kinds of value that a case holds, and how a bad one is explained."""

import math
from collections.abc import Mapping
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from femaxwell.case.formula import Formula
from femaxwell.errors import CaseError, blame, suggest

# The folder that relative paths start from, while a case file is being read.
base_folder: ContextVar[Path] = ContextVar("base_folder", default=Path())

# Beyond this, the squares and products that a run forms would overflow.
LARGEST = 1e100


class Table(BaseModel):
    """A TOML table. Its keys may come in any letter case, and an unknown one is an error."""

    model_config = ConfigDict(frozen=True, validate_default=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        known = {name.lower(): name for name in cls.model_fields}
        table = {}
        for key, value in given.items():
            name = known.get(str(key).strip().lower())
            if name is None:
                raise CaseError(f"unknown key; {suggest(str(key), known.values())}", str(key))
            if name in table:
                raise CaseError("is given twice, in different letter case; keep one", name)
            table[name] = value
        return cls._with_defaults({key: value for key, value in table.items() if value is not None})

    @classmethod
    def _with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Fill in the defaults that depend on other keys."""
        return table


def shown(value: Any) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and abs(value) > 1e30:
        return "a number this large"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        quotes = " (without quotes)" if isinstance(value, str) else ""
        raise CaseError(f"must be a number{quotes}, not {shown(value)}")
    if not -LARGEST < value < LARGEST:  # type: ignore[operator]
        raise CaseError(f"must be finite and below {LARGEST:g} in size, not {shown(value)}")
    return float(value)


def whole(value: Any) -> int:
    if number(value) != math.floor(number(value)):
        raise CaseError(f"must be a whole number, not {shown(value)}")
    return int(value)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def choice(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def formulas(values: Any, variables: str) -> tuple[Formula, ...]:
    parsed = []
    for place, value in enumerate(values):
        with blame(f"[{place}]"):
            parsed.append(Formula(value, variables))
    return tuple(parsed)


def triple(value: Any) -> tuple[Any, ...]:
    if not is_list(value) or len(value) != 3:
        raise CaseError(f"must be a list of three values, for x, y and z, not {shown(value)}")
    return tuple(value)


def _path(value: Any) -> Path:
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise CaseError(f"must be a file's path in quotes, not {shown(value)}")
    try:
        path = base_folder.get() / Path(str(value).replace("\\", "/")).expanduser()
        return path.resolve()
    except (OSError, RuntimeError, ValueError):
        raise CaseError(f"{shown(value)} is not a usable path; correct it") from None


def _group(value: Any) -> str | int:
    return value if isinstance(value, str) else whole(value)


def _listed(value: Any) -> Any:
    return tuple(value) if is_list(value) else (value,)


def _named(value: Any) -> Any:
    """Let Python callers write a region's number as a number."""
    if not isinstance(value, Mapping):
        return value
    return {str(key) if isinstance(key, Integral) else key: item for key, item in value.items()}


Number = Annotated[float, BeforeValidator(number)]
Whole = Annotated[int, BeforeValidator(whole)]
Positive = Annotated[Number, Field(gt=1 / LARGEST)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Triple = BeforeValidator(triple)
Choice = BeforeValidator(choice)
Listed = BeforeValidator(_listed)
Named = BeforeValidator(_named)
Vector = Annotated[tuple[Number, ...], Triple]
File = Annotated[Path, PlainValidator(_path)]
Group = Annotated[str | int, PlainValidator(_group)]
ScalarField = Annotated[Formula, PlainValidator(lambda value: Formula(value))]
VectorField = Annotated[tuple[Formula, ...], PlainValidator(lambda v: formulas(triple(v), "xyz"))]
Current = Annotated[tuple[Formula, ...], PlainValidator(lambda v: formulas(triple(v), "xyzt"))]


def explain(failure: ValidationError) -> CaseError:
    """The first of pydantic's complaints, in the words of a case file."""
    error = failure.errors()[0]
    context = error.get("ctx", {})
    place = [f"[{part}]" if isinstance(part, int) else part for part in error["loc"]]
    cause = context.get("error")
    if isinstance(cause, CaseError):
        problem = cause.problem
        place.append(cause.key)
    elif error["type"] == "missing":
        problem = "is missing; add it (`femaxwell init` writes an example)"
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"must be a table of keys, not {shown(error['input'])}"
    elif error["type"] == "greater_than":
        problem = f"must be greater than 0, not {shown(error['input'])}"
    else:
        problem = f"{error['msg'].replace('Input should', 'must')}, not {shown(error['input'])}"
    return CaseError(problem, ".".join(filter(None, place)).replace(".[", "["))
