"""The poles of a dispersive material, and those that femaxwell has fitted to a table."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from femaxwell.case import values
from femaxwell.case.values import Listed, Named, NonNegative, Positive, Table
from femaxwell.runtime.errors import CaseError

# The keys that make ε(f), and that a material takes the place of.
OF_PERMITTIVITY = ("permittivity", "conductivity", "lorentz", "drude", "debye")
NEGLECT = 3e-4


class Lorentz(Table):
    """A resonance: Δε f₀²/(f₀² − f² − ifw)."""

    strength: NonNegative
    frequency: Positive
    width: NonNegative


class Drude(Table):
    """Free charges: −f_p²/(f² + ifw)."""

    frequency: Positive
    width: NonNegative


class Debye(Table):
    """A relaxation: Δε/(1 − 2πifT)."""

    strength: NonNegative
    time: Positive


LorentzPoles = Annotated[
    tuple[Lorentz, ...],
    Listed,
    Field(
        description="Resonances, each as `{ strength = 3.3, frequency = 23.8e12, width = "
        "0.143e12 }`. With any poles, `permittivity` is ε∞. See [Materials](materials.md)."
    ),
]
DrudePoles = Annotated[
    tuple[Drude, ...],
    Listed,
    Field(description="Free charges, each as `{ frequency = 2.18e15, width = 6.45e12 }`."),
]
DebyePoles = Annotated[
    tuple[Debye, ...],
    Listed,
    Field(description="Relaxations, each as `{ strength = 74, time = 8.3e-12 }`."),
]


class Poles(Table):
    """A permittivity ε(f): its value at high frequencies, and its poles."""

    permittivity: Positive = 1.0
    lorentz: LorentzPoles = ()
    drude: DrudePoles = ()
    debye: DebyePoles = ()


class Fit(Poles):
    # A digest of the optical constants that were fitted.
    source: str


class Fitted(Table):
    """femaxwell writes this into a result's case, so that it repeats and resumes with the same
    poles. It is made anew if the frequencies or a table change. Leave it out of your own cases."""

    band: Annotated[tuple[Positive, Positive], Listed] = Field(
        description="The band in which each `material`, `metal` and `open` wall is made right."
    )
    neglect: Annotated[Positive, Field(le=0.1)] = Field(
        NEGLECT, description="The share of a wave that an open wall may get wrong."
    )
    materials: Annotated[dict[str, Fit], Named] = {}


def _material(value: Any) -> str | Path:
    """A built-in name has no suffix and no folder."""
    if not isinstance(value, str | Path):
        raise CaseError(
            f"must be a built-in name or a table's file, in quotes, not {values.shown(value)}"
        )
    is_name = isinstance(value, str) and value.strip() and not set(value) & set("./\\")
    return values.choice(value) if is_name else values.path_of(value)


Material = Annotated[str | Path, PlainValidator(_material)]


def refuse_mixed(key: str, table: Any, unit: str | None) -> None:
    """``table`` is the medium or a region."""
    if table.material is None:
        return
    if not unit:
        raise CaseError(
            "is given by wavelengths in µm, so it needs SI; set mesh.unit", f"{key}.material"
        )
    for name in OF_PERMITTIVITY:
        value, default = getattr(table, name), type(table).model_fields[name].default
        if value != default:
            raise CaseError("does not go with material, which sets it; remove one", f"{key}.{name}")
