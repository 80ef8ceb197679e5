"""The tables of a case, but for the noises. The case reference is generated from them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, create_model, model_validator

from femaxwell.case import values
from femaxwell.case.materials import DebyePoles, DrudePoles, LorentzPoles, Material
from femaxwell.case.monitors import Frequencies
from femaxwell.case.noise import RandomStartTable
from femaxwell.case.values import (
    ByAxis,
    Choice,
    Count,
    Current,
    Damping,
    File,
    GroupName,
    Listed,
    Named,
    NonNegative,
    Number,
    OfField,
    OfPaths,
    Positive,
    Switch,
    Table,
    VectorField,
    Whole,
)
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import counted

MAX_SAMPLES = 10**6
# That of the mesh which a result keeps.
KEPT_SUFFIX = ".npz"
MESH_SUFFIXES = (
    ".msh", ".xdmf", ".vtu", ".vtk", ".med", ".unv", ".inp", ".bdf", ".nas", ".mesh", KEPT_SUFFIX
)  # fmt: skip
CAD_SUFFIXES = (".step", ".stp", ".iges", ".igs", ".brep")
SURFACE_SUFFIXES = (".stl", ".obj", ".ply", ".off", ".vtp", ".wrl", ".3mf", ".glb", ".gltf")
_ZERO: Any = (0, 0, 0)


class Mesh(Table):
    """The domain: `box` with `size` or `cells`, or `file`."""

    box: Annotated[tuple[Positive, ...], ByAxis] | None = Field(
        None,
        description="One, two or three edge lengths from the origin, for a line, a rectangle or a "
        "block. The faces are `xmin`, `xmax`, … `zmax`, on the axes that it has.",
    )
    size: Positive | None = Field(
        None, description="gmsh's target cell size, for `box`, `.geo` and CAD files."
    )
    cells: Annotated[tuple[Count, ...], ByAxis] | None = Field(
        None,
        description="A regular grid on `box`, with a count for each length. dG cuts a square into "
        "two triangles, and a cube into six tetrahedra.",
    )
    file: File | None = Field(
        None,
        description="A mesh (`.msh`, `.xdmf`, `.vtu`, `.vtk`, `.med`, `.unv`, `.inp`, `.bdf`, "
        "`.nas`, `.mesh`), a `.geo` script, a STEP, IGES or BREP file, or a result's "
        "`case.mesh.npz`. See [Meshes](devices.md#meshes).",
    )
    order: Annotated[Whole, Field(ge=1, le=2)] | None = Field(
        None,
        description="2 meshes a `.geo` or CAD file with curved cells. Default 1, or the `.geo` "
        "file's own `Mesh.ElementOrder`.",
    )
    unit: Annotated[Literal["m", "cm", "mm", "um", "nm"], Choice] | None = Field(
        None, description="The length of one mesh unit: `m`, `cm`, `mm`, `um` or `nm`. Selects SI."
    )
    parameters: Annotated[dict[str, Number], Named] | None = Field(
        None,
        description="Numbers for a `.geo` file, as in `{ gap = 0.2 }`. Their names keep their "
        "letter case. See [Parameters](devices.md#parameters).",
    )

    @classmethod
    def _with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        # No parameters are the same as no key, for a kept mesh and for resuming.
        is_empty = isinstance(table.get("parameters"), Mapping) and not table["parameters"]
        return table | {"parameters": None} if is_empty else table

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        suffix = self.file.suffix.lower() if self.file else None
        if self.box and self.file:
            raise CaseError("has both box and file; keep one")
        if self.box and (self.size is None) == (self.cells is None):
            raise CaseError("a box needs either size or cells; give exactly one")
        if self.cells and not self.box:
            raise CaseError("is for a box; add box = [1, 1, 1] or remove it", "cells")
        if self.cells and self.box and len(self.cells) != len(self.box):
            raise CaseError(
                f"has {counted(len(self.cells), 'count')}, and box has "
                f"{counted(len(self.box), 'length')}; give one count for each length",
                "cells",
            )
        if self.file and suffix in SURFACE_SUFFIXES:
            raise CaseError(_only_a_surface(self.file), "file")
        if suffix not in (None, *(known := (*MESH_SUFFIXES, ".geo", *CAD_SUFFIXES))):
            raise CaseError(f"must end in {', '.join(known[:-1])} or {known[-1]}", "file")
        if suffix in CAD_SUFFIXES and self.size is None:
            raise CaseError("is needed to mesh a CAD file; add a target cell size", "size")
        if self.size and not self.box and suffix in (None, *MESH_SUFFIXES):
            raise CaseError("is for a box, .geo or CAD file; remove it", "size")
        if self.order and suffix in (None, *MESH_SUFFIXES):
            raise CaseError("is for a .geo or CAD file; remove it", "order")
        if self.parameters and suffix != ".geo":
            raise CaseError("is for a .geo file, as only a script has any; remove it", "parameters")
        for name in self.parameters or ():
            if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                raise CaseError(
                    f"{values.shown(name)} cannot be a variable of a script; use letters, digits "
                    "and _, and no digit first",
                    "parameters",
                )
        return self


def _only_a_surface(file: Path) -> str:
    stl = file.name if file.suffix.lower() == ".stl" else f"{file.stem}.stl"
    return (
        f"{file.name} holds only a surface, and femaxwell needs a volume. Export the solid as STEP "
        f"or, if the surface is closed, {'save it as STL and ' * (stl != file.name)}name a .geo "
        f'file with the line: Merge "{stl}"; Surface Loop(1) = Surface{{:}}; Volume(1) = {{1}};'
    )


class Scheme(Table):
    """The discretisation in space."""

    method: Annotated[Literal["dg", "fd"], Choice] = Field(
        "dg", description="`dg`, upwind dG on any mesh, or `fd`, the periodic box scheme."
    )
    degree: Annotated[Whole, Field(ge=1, le=4)] | None = Field(
        None, description="dG's polynomial degree, 1 to 4. Default 1."
    )
    upwind: Annotated[Number, Field(ge=0, le=1)] | None = Field(
        None, description="dG's upwind weight α, from 0 (central) to 1. Default 1."
    )

    @classmethod
    def _with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        is_dg = values.choice(table.get("method", "dg")) == "dg"
        return {"degree": 1, "upwind": 1.0} | table if is_dg else table


class Medium(Table):
    """The material, wherever no region overrides it."""

    damping: Damping = Field(_ZERO[0], description="σ ≥ 0, a formula. It damps E and H alike.")
    permittivity: Positive = Field(1.0, description="Relative permittivity ε.")
    permeability: Positive = Field(1.0, description="Relative permeability μ.")
    conductivity: NonNegative = Field(0.0, description="Electric conductivity κ.")
    lorentz: LorentzPoles = ()
    drude: DrudePoles = ()
    debye: DebyePoles = ()
    material: Material | None = Field(
        None,
        description="A built-in name, or a `.yml` or `.csv` table of µm, n and k. It takes the "
        "place of the permittivity, the conductivity and the poles, and needs `mesh.unit`. See "
        "[Materials](materials.md).",
    )

    def beyond_vacuum(self) -> dict[str, Any]:
        """The keys that are not at their defaults, but for the damping."""
        fields = type(self).model_fields
        return {k: value for k, value in self if k != "damping" and value != fields[k].default}


# A region may override any key of the medium.
_OVERRIDES: dict[str, Any] = {
    key: (field.rebuild_annotation() | None, Field(None, description=field.description))
    for key, field in Medium.model_fields.items()
}
Region: Any = create_model(
    "Region",
    __base__=Table,
    __module__=__name__,
    __doc__="The material of a physical volume, by name or number. Keys left out follow "
    "`[medium]`.",
    **_OVERRIDES,
)


class Boundaries(Table):
    """Walls, as lists of physical surfaces by name or number. Other outer faces are `pec`."""

    pec: Annotated[tuple[GroupName, ...], Listed] = Field(
        (), description="Perfect electric conductors. Needed only for sheets inside the mesh."
    )
    pmc: Annotated[tuple[GroupName, ...], Listed] = Field(
        (), description="Perfect magnetic conductors, outside or inside the mesh."
    )
    absorbing: Annotated[tuple[GroupName, ...], Listed] = Field(
        (), description="Silver–Müller walls, on the outside of the mesh."
    )
    open: Annotated[tuple[GroupName, ...], Listed] = Field(
        (),
        description="Spheres or circles with open space beyond, or flat ends of guides. They are "
        "exact however near they stand. See [Open walls](open-walls.md).",
    )
    resistive: Annotated[dict[str, Positive], Named] = Field(
        {},
        description="Walls with a constant surface resistance, as in `{ lid = 0.014 }`. "
        "That is in ohms in SI, and else a share of the impedance of vacuum.",
    )
    metal: Annotated[dict[str, Positive], Named] = Field(
        {},
        description="Metal walls with a skin, each with its conductivity, as in "
        "`{ copper = 5.8e7 }`. See [Metal walls](materials.md#metal-walls).",
    )
    films: Annotated[dict[str, Positive], Named] = Field(
        {},
        description="Inner surfaces that the field crosses, each with its sheet resistance, as in "
        "`{ sheet = 377 }`. See [Films](materials.md#films).",
    )
    periodic: Annotated[tuple[Annotated[Literal["x", "y", "z"], Choice], ...], Listed] | None = (
        Field(
            None,
            description='The axes along which the mesh repeats, as in `["x", "y"]`. See [Periodic '
            "walls](dimensions.md#periodic-walls). `fd` takes all of its axes, and so by default.",
        )
    )


class Initial(Table):
    """The fields at t = 0, which are projected in L²."""

    E: VectorField = Field(_ZERO, description="Three formulas.")
    H: VectorField = Field(_ZERO, description="Three formulas.")
    random: RandomStartTable | None = None


class Source(Table):
    """An impressed current."""

    J: Current = Field(description="The current density: three formulas in x, y, z and t.")
    region: GroupName | None = Field(
        None, description="A physical volume. The current is zero outside it."
    )


class _TwoFields(Table):
    @classmethod
    def _with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        if not table:
            raise CaseError("is empty; give E or H, or remove the table")
        return table


class Drift(_TwoFields):
    """The term F of [the general equation](general-equation.md), which may be nonlinear."""

    E: OfField = Field(
        _ZERO, description="What dE/dt gains: three formulas in x, y, z, t and Ex … Hz."
    )
    H: OfField = Field(_ZERO, description="The same for dH/dt.")


class Exact(_TwoFields):
    """[A known solution](general-equation.md#a-known-solution), to measure errors against."""

    E: OfPaths = Field(
        _ZERO,
        description="Three formulas in x, y, z, t and the processes' values W1, W2 and W3.",
    )
    H: OfPaths = Field(_ZERO, description="The same for H.")


def _groups(value: Any) -> int | str:
    if isinstance(value, str) and values.choice(value) == "auto":
        return "auto"
    if isinstance(value, str) or values.whole(value) < 1:
        raise CaseError(f'must be "auto" or a number from 1, not {values.shown(value)}')
    return int(value)


class EnsembleTable(Table):
    """The samples."""

    samples: Annotated[Count, Field(le=MAX_SAMPLES)] = Field(1, description="How many paths.")
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = Field(
        0, description="Selects the noise of every path."
    )
    groups: Annotated[int | str, PlainValidator(_groups)] = Field(
        "auto",
        description="How many groups of ranks share out the samples. Each group splits the mesh.",
    )


def _petsc_value(value: Any) -> Any:
    if isinstance(value, str | bool):
        return value
    number = values.number(value)
    return int(value) if number.is_integer() else number


def _petsc_names(options: Any) -> Any:
    """PETSc ignores letter case, and people copy options with their dash."""
    if not isinstance(options, Mapping):
        return options
    named = {str(key).strip().lstrip("-").lower(): value for key, value in options.items()}
    if len(named) < len(options):
        raise CaseError("gives one option twice, in different spellings; keep one")
    return named


_PetscValue = Annotated[Any, PlainValidator(_petsc_value)]


class Solver(Table):
    """The linear solver of each step."""

    operator: Annotated[Literal["auto", "matrix-free", "assembled"], Choice] = Field(
        "auto",
        description="`matrix-free` or `assembled`. `auto` is matrix-free, unless `petsc` has "
        "options that may need a matrix.",
    )
    method: Annotated[Literal["auto", "sweeps", "direct"], Choice] = Field(
        "auto",
        description="How dG's matrix-free operator is solved. `auto` takes whichever should be "
        "faster. See [Solving a step](../method/method.md#solving-a-step).",
    )
    tolerance: Annotated[Positive, Field(lt=1)] = Field(
        1e-8,
        description="The bound on every sample's true residual over its right-hand side, both in "
        "the energy norm.",
    )
    petsc: Annotated[Annotated[dict[str, _PetscValue], BeforeValidator(_petsc_names)], Named] = (
        Field({}, description='PETSc options, such as `{ ksp_type = "bcgs" }`.')
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.method != "auto" and (self.operator == "assembled" or self.petsc):
            other = "petsc" if self.petsc else "operator"
            raise CaseError(f"does not go with solver.{other}; remove one of the two", "method")
        return self


class Statistics(Table):
    """Long-time statistics. σ₀ is the least damping on the mesh."""

    burn_in: NonNegative | None = Field(
        None,
        description="Time averages and spectra start here. Default 4/σ₀; where σ₀ = 0 there are "
        "none unless this is set.",
    )
    segment: Positive | None = Field(
        None,
        description="The length in time of a spectrum's segments. Default: the least of 32/σ₀, "
        "4096 steps and half the time after `burn_in`. Kept when a run is extended.",
    )
    frequencies: Frequencies | None = Field(
        None,
        description="The rows of `spectrum.csv`, in cycles per unit time: a list, or "
        "`{ from = 0.1, to = 0.6, count = 51 }`. Monitors have spectra only with this. Without "
        "additive noise they are [those of a pulse](monitors.md#the-spectrum-of-a-pulse), and "
        "`burn_in` has no default.",
    )


class OutputTable(Table):
    """What is written, and how often."""

    fields_every: Annotated[Whole, Field(ge=0)] | None = Field(
        None, description="Steps between field files; 0 for none. The default gives about 50."
    )
    checkpoint_seconds: NonNegative = Field(
        300.0, description="Wall-clock time between checkpoints; 0 writes one after every step."
    )
    paths: Switch = Field(
        False, description="Keep every sample's value of each column of the series, in `paths.npz`."
    )
