"""The case: everything that defines a run."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, cast

import tomli_w
from pydantic import Field, PrivateAttr, ValidationError, model_validator

from femaxwell.case import dimensions, reading, tables, values
from femaxwell.case.formula import Formula
from femaxwell.case.materials import Fitted, refuse_mixed
from femaxwell.case.monitors import MonitorTable, probe_columns, refuse_taken
from femaxwell.case.noise import Noise, Process, processes, processes_of_kind
from femaxwell.case.objects import PythonObject
from femaxwell.case.time import MAX_STEPS, Time
from femaxwell.case.values import PROCESSES, Coordinates, Named, Table
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.wording import command


class Case(Table):
    """A validated, immutable case, whose attributes mirror the tables of a case file.

    ``Case(mesh={...}, time={...})`` takes each table as a dict. A Python callable may stand
    wherever a formula may. Bad input raises CaseError.
    """

    mesh: tables.Mesh = tables.Mesh.model_validate({})
    scheme: tables.Scheme = tables.Scheme.model_validate({})
    # Only `spectrum` does without it, and then it is None. ``set_up`` refuses that for all others.
    time: Time = Field(cast(Time, None), validate_default=False)
    medium: tables.Medium = tables.Medium.model_validate({})
    regions: Annotated[dict[str, tables.Region], Named] = {}
    boundaries: tables.Boundaries = tables.Boundaries.model_validate({})
    initial: tables.Initial = tables.Initial.model_validate({})
    source: tables.Source | None = None
    drift: tables.Drift | None = None
    noise: Noise = Noise()
    exact: tables.Exact | None = None
    ensemble: tables.EnsembleTable = tables.EnsembleTable.model_validate({})
    solver: tables.Solver = tables.Solver.model_validate({})
    probes: Annotated[dict[str, Coordinates], Named] = Field(
        {},
        description="Each key names a point, as in `centre = [0.5, 0.5, 0.5]`, with a coordinate "
        "for each axis of the mesh. E and H are recorded there at every step. On a face, edge or "
        "vertex, the value is the mean over the cells that touch it.",
    )
    monitors: Annotated[dict[str, MonitorTable], Named] = {}
    statistics: tables.Statistics = tables.Statistics.model_validate({})
    output: tables.OutputTable = tables.OutputTable.model_validate({})
    fitted: Fitted | None = None

    _file: Path | None = PrivateAttr(None)
    # The dotted keys of ``overrides``, in lower case. A study leaves them as they are.
    _overridden: frozenset[str] = PrivateAttr(frozenset())

    def __init__(self, /, **case_tables: Any) -> None:
        try:
            super().__init__(**case_tables)
        except ValidationError as failure:
            raise values.explain(failure) from None

    @classmethod
    def from_file(cls, path: str | Path, overrides: Mapping[str, Any] | None = None) -> "Case":
        """Read a TOML case. ``overrides`` maps dotted keys to values, as ``--set`` does."""
        path = Path(path)
        with blame(file=path):
            given = reading.read_toml(path)
            for key, value in (overrides or {}).items():
                reading.assign(given, key, value)
            token = values.base_folder.set(path.parent)
            try:
                case = cls(**given)
            finally:
                values.base_folder.reset(token)
        case._file, case._overridden = path, frozenset(_dotted_keys(overrides or {}))
        return case

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.mesh.box:
            require_dimension(self, len(self.mesh.box))
        if self.scheme.method == "fd":
            _check_box_scheme(self)
        for key, table in material_tables(self).items():
            refuse_mixed(key, table, self.mesh.unit)
        refuse_taken(self.monitors, own_columns(self), "monitors")
        _check_exact(self)
        segment = self.statistics.segment
        if segment and has_time(self) and not 7.5 <= segment / self.time.step <= MAX_STEPS:
            raise CaseError(
                f"must span between 8 and {MAX_STEPS:.0e} steps of {self.time.step:g}",
                "statistics.segment",
            )
        return self


def _dotted_keys(overrides: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in overrides.items():
        yield (dotted := f"{prefix}{key}".replace(" ", "").lower())
        if isinstance(value, Mapping):
            yield from _dotted_keys(value, f"{dotted}.")


def _check_exact(case: Case) -> None:
    for key, formula in formulas_of(case.exact, "exact"):
        for symbol in sorted(formula.uses & PROCESSES.keys()):
            kind = PROCESSES[symbol]
            # A Python function may take a process that the case lacks, and gets zero for it.
            if (count := len(processes_of_kind(case.noise, kind))) > 1 or (
                formula.tree and not count
            ):
                cure = f"has {count} of them; keep one" if count else "has none; add it"
                raise CaseError(
                    f"{symbol} is the process of [noise.{kind}], and the case {cure}", key
                )


def own_columns(case: Case) -> list[str]:
    """Those of the series that the user does not name."""
    return probe_columns(case.probes) + ["error"] * bool(case.exact)


def is_linear(case: Case) -> bool:
    """Whether the equation has neither of the tables that may make it nonlinear."""
    return not (case.drift or case.noise.ito)


def has_time(case: Case) -> bool:
    return case.time is not None


def require_time(case: Case) -> None:
    if not has_time(case):
        raise CaseError(
            "is missing; add it with its step and end (`femaxwell init` writes an example). Only "
            f"{command('spectrum')} does without it",
            "time",
            file_of(case),
        )


def require_dimension(case: Case, dimension: int) -> None:
    """Refuse the keys that do not fit a mesh of this dimension."""
    dimensions.require_own_axes(case.boundaries.periodic or (), dimension)
    dimensions.require_modes(process_tables(case), dimension)
    for name, point in case.probes.items():
        dimensions.require_axes(point, dimension, f"probes.{name}")
    for name, monitor in case.monitors.items():
        if monitor.direction:
            dimensions.require_axes(monitor.direction, dimension, f"monitors.{name}.direction")


def _check_box_scheme(case: Case) -> None:
    """Refuse every key that the periodic box scheme cannot honour."""
    if case.mesh.cells is None:
        raise CaseError("the box scheme needs a regular grid; give box and cells", "mesh")
    for count in case.mesh.cells:
        if count % 2 == 0:
            raise CaseError(
                f"the box scheme is singular on an even number of cells; use {count - 1} or "
                f"{count + 1} in place of {count}",
                "mesh.cells",
            )
    refused = {
        "scheme.degree": case.scheme.degree is not None,
        "scheme.upwind": case.scheme.upwind is not None,
        **{f"medium.{key}": True for key in case.medium.beyond_vacuum()},
        "regions": bool(case.regions),
        "monitors": bool(case.monitors),
        **{f"boundaries.{key}": bool(walls) for key, walls in case.boundaries},
        "boundaries.periodic": case.boundaries.periodic is not None
        and set(case.boundaries.periodic) != set("xyz"[: len(case.mesh.cells)]),
        "source.region": case.source is not None and case.source.region is not None,
        "solver.method": case.solver.method != "auto",
        "solver.operator": case.solver.operator == "assembled",
    }
    for key, process in process_tables(case).items():
        refused[f"{key}.region"] = process.region is not None
    for key, is_refused in refused.items():
        if is_refused:
            raise CaseError(
                "the box scheme, a matrix-free method for vacuum that is periodic on every axis, "
                'cannot honour this; remove the key or set scheme.method = "dg"',
                key,
            )
    for key in ("regions", "walls"):
        if case.noise.thermal and getattr(case.noise.thermal, key):
            raise CaseError(
                f"the box scheme has no {key}, and takes thermal noise only in its damping; give "
                'noise.thermal.temperature alone, or set scheme.method = "dg"',
                f"noise.thermal.{key}",
            )


def process_tables(case: Case) -> dict[str, Process]:
    """Every table that defines a Q-Wiener process, the random start's too, by its dotted key."""
    found = {f"noise.{name}": table for name, table in processes(case.noise).items()}
    return found | ({"initial.random": case.initial.random} if case.initial.random else {})


def material_tables(case: Case) -> dict[str, Any]:
    """The medium and the regions, as they are given, by their dotted keys."""
    return {"medium": case.medium} | {f"regions.{n}": each for n, each in case.regions.items()}


def positive_frequencies(case: Case) -> list[float]:
    return [f for f in case.statistics.frequencies or () if f > 0]


def is_transient(case: Case) -> bool:
    """Whether spectra are those of the whole run, as for a pulse, and not means over segments."""
    return bool(case.statistics.frequencies) and not case.noise.has_additive


def suits_spectrum(case: Case) -> bool:
    """Whether ``femaxwell spectrum`` can give its spectra, once it has frequencies."""
    is_plain = is_linear(case) and not (case.noise.multiplicative or case.source)
    return is_plain and case.noise.has_additive and bool(case.probes or case.monitors)


def is_for_spectrum_alone(case: Case) -> bool:
    """Whether no run could take it, and ``femaxwell spectrum`` might."""
    has_heat = any(monitor.heat_between for monitor in case.monitors.values())
    return has_heat or (not has_time(case) and (suits_spectrum(case) or bool(case.boundaries.open)))


def file_of(case: Case) -> Path | None:
    """The file that the case came from, for messages."""
    return case._file


def overridden(case: Case) -> frozenset[str]:
    return case._overridden


def as_tables(value: Any, formula: Any = lambda f: f.written) -> Any:
    """A case, or part of one, as plain dicts and lists with every default filled in."""
    if isinstance(value, Table):
        value = dict(value)
    if isinstance(value, dict):
        if list(value) == [""]:
            return as_tables(value[""], formula)
        return {key: as_tables(item, formula) for key, item in value.items() if item is not None}
    if isinstance(value, tuple):
        return [as_tables(item, formula) for item in value]
    if isinstance(value, Formula | PythonObject):
        return formula(value)
    return str(value) if isinstance(value, Path) else value


def formulas_of(value: Any, key: str = "") -> Iterator[tuple[str, Formula]]:
    """Every formula in a case, or in part of one, with its dotted key."""
    if isinstance(value, Formula):
        yield key, value
    elif isinstance(value, Table | dict):
        for name, item in dict(value).items():
            yield from formulas_of(item, ".".join(filter(None, (key, name))))
    elif isinstance(value, tuple):
        for item in value:
            yield from formulas_of(item, key)


def as_toml(case: Case) -> str:
    plain = as_tables(case)
    plain["noise"] = {kind: table for kind, table in plain["noise"].items() if table}
    return tomli_w.dumps({name: table for name, table in plain.items() if table})


def revise(case: Case, changes: Mapping[str, Any]) -> Case:
    """A copy of the case with some dotted keys changed. None removes a key."""
    given = as_tables(case, formula=lambda formula: formula.source)
    with blame(file=case._file):
        for key, value in changes.items():
            reading.assign(given, key, value)
        revised = Case(**given)
    revised._file, revised._overridden = case._file, case._overridden
    return revised
