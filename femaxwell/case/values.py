"""The kinds of value that a case holds, and how a bad one is explained."""

import math
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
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
from femaxwell.runtime.errors import CaseError, blame, suggest

# The folder that relative paths start from, while a case file is being read.
base_folder: ContextVar[Path] = ContextVar("base_folder", default=Path())

# Beyond this, the squares and products that a run forms would overflow.
LARGEST = 1e100
COMPONENTS = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz")
# The processes of the multiplicative, the additive and Itô's noise, as ``[exact]`` names them.
PROCESSES = {"W1": "multiplicative", "W2": "additive", "W3": "ito"}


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
    try:
        text = repr(value)
    except ValueError:
        return "a number of thousands of digits"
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


def _switch(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise CaseError(f"must be true or false, without quotes, not {shown(value)}")
    return bool(value)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def choice(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # The micro sign folds to the Greek letter.
    return value.strip().casefold().replace("μ", "u")


def formulas(values: Any, variables: Sequence[str]) -> tuple[Formula, ...]:
    parsed = []
    for place, value in enumerate(values):
        with blame(f"[{place}]"):
            parsed.append(Formula(value, variables))
    return tuple(parsed)


def triple(value: Any) -> tuple[Any, ...]:
    if not is_list(value) or len(value) != 3:
        raise CaseError(f"must be a list of three values, for x, y and z, not {shown(value)}")
    return tuple(value)


def by_axis(value: Any) -> tuple[Any, ...]:
    if not is_list(value) or not 1 <= len(value) <= 3:
        raise CaseError(
            f"must be a list of one, two or three values, for x, y and z, not {shown(value)}"
        )
    return tuple(value)


def path_of(value: Any) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip():
        raise CaseError(f"must be a file's path in quotes, not {shown(value)}")
    if len(str(value)) > 4096:
        raise CaseError("is longer than any path; correct it")
    # In double quotes, TOML reads the \t of meshes\tube.msh as a tab.
    if re.search("[\x00-\x1f]", str(value)):
        raise CaseError(f"{shown(value)} holds an escape; write paths with / or in single quotes")
    try:
        path = base_folder.get()
        for name in Path(str(value).replace("\\", "/")).expanduser().parts:
            path = _child(path, name)
        # A link keeps its own name, whose suffix tells the format.
        path = path.resolve() if path.name == ".." else path.parent.resolve() / path.name
        str(path).encode()
    except (OSError, RuntimeError, ValueError):
        raise CaseError(
            f"{shown(value)} is not a usable path; correct it, and name its folders in UTF-8"
        ) from None
    return path


def _child(folder: Path, name: str) -> Path:
    """macOS and other systems encode the accents of one name differently."""
    spellings = [name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))]
    paths = [folder / spelling for spelling in spellings]
    return next(filter(os.path.exists, paths), paths[0])


def group(value: Any) -> str | int:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise CaseError(f"must be a physical group's name or number, not {shown(value)}")
    return whole(value)


def _listed(value: Any) -> Any:
    return tuple(value) if is_list(value) else (value,)


def named(value: Any) -> Any:
    """A table whose keys the user chooses. Python callers may write a region's as a number."""
    if not isinstance(value, Mapping):
        return value
    table = {str(key) if isinstance(key, Integral) else key: item for key, item in value.items()}
    for name in table:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise CaseError(f"{shown(name)} cannot be a name; use visible characters")
    return table


def _damping(value: Any) -> Formula:
    """A constant is refused here, and any other formula once there is a mesh to try it on."""
    sigma = Formula(value)
    if sigma.is_constant and sigma(0, 0, 0) < 0:
        raise CaseError(f"is {sigma(0, 0, 0):.6g}; damping must be 0 or more everywhere")
    return sigma


def _three_formulas(variables: Sequence[str]) -> PlainValidator:
    return PlainValidator(lambda given: formulas(triple(given), variables))


Number = Annotated[float, BeforeValidator(number)]
Whole = Annotated[int, BeforeValidator(whole)]
Positive = Annotated[Number, Field(gt=1 / LARGEST)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Switch = Annotated[bool, PlainValidator(_switch)]
ByAxis = BeforeValidator(by_axis)
Choice = BeforeValidator(choice)
Listed = BeforeValidator(_listed)
Named = BeforeValidator(named)
Vector = Annotated[tuple[Number, ...], BeforeValidator(triple)]
Coordinates = Annotated[tuple[Number, ...], ByAxis]
File = Annotated[Path, PlainValidator(path_of)]
GroupName = Annotated[str | int, PlainValidator(group)]
Damping = Annotated[Formula, PlainValidator(_damping)]
VectorField = Annotated[tuple[Formula, ...], _three_formulas("xyz")]
Current = Annotated[tuple[Formula, ...], _three_formulas("xyzt")]
OfField = Annotated[tuple[Formula, ...], _three_formulas((*"xyzt", *COMPONENTS))]
OfPaths = Annotated[tuple[Formula, ...], _three_formulas((*"xyzt", *PROCESSES))]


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
        least = context["gt"] if error["input"] > 0 else 0
        problem = f"must be greater than {least:g}, not {shown(error['input'])}"
    else:
        problem = f"{error['msg'].replace('Input should', 'must')}, not {shown(error['input'])}"
    return CaseError(problem, ".".join(filter(None, place)).replace(".[", "["))
