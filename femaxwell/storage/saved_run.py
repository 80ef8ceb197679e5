"""A finished run, read back from its files and checked."""

import csv
import json
from collections.abc import Callable, Container
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from femaxwell.case.monitors import probe_columns
from femaxwell.case.units import Units
from femaxwell.runtime.errors import CaseError
from femaxwell.schemes.bodies import Band
from femaxwell.statistics.budget import budget_rows
from femaxwell.storage.csv_files import read_table
from femaxwell.storage.folder import Folder

T = TypeVar("T")
Model = TypeVar("Model", bound=BaseModel)
Columns = dict[str, np.ndarray]

SUMMARY_FORMAT = 1
_RESUME = "running the case with --resume writes it again from the checkpoint"


class SavedAverage(BaseModel):
    mean: float
    stderr: float
    variance: float


class Distribution(BaseModel):
    edges: list[float]
    shares: list[float]


class SavedStationary(BaseModel):
    burn_in: float | None
    energy: float | None
    energy_stderr: float | None
    energy_exact: float | None
    has_settled: bool = True
    correlation_time: float | None = None
    effective_samples: float | None = None
    energy_quantiles: dict[float, float] = {}
    energy_distribution: Distribution | None = None
    probes: dict[str, SavedAverage] = {}
    monitors: dict[str, SavedAverage] = {}


class SavedBudget(BaseModel):
    period: str
    audited_steps: int
    power: dict[str, float]
    noise_exact: float | None
    flux_share: float
    closure: float | None

    @property
    def is_noise_driven(self) -> bool:
        """Itô's noise has no exact power, and may die away with the field."""
        return self.period == "stationary" if self.noise_exact is None else self.noise_exact > 0


class Peak(BaseModel):
    frequency: float
    density: float
    resolution: float
    stretch: float
    frequency_stderr: float | None = None
    q: float | None = None
    q_stderr: float | None = None
    is_driven: bool = False

    @property
    def error(self) -> float:
        """The frequency's error. Without a fitted line, that is about half a bin."""
        return self.resolution / 2 if self.frequency_stderr is None else self.frequency_stderr


class SavedMonitor(BaseModel):
    quantity: Literal["", "energy", "power", "intensity", "E", "H"]
    description: str


class Seconds(BaseModel):
    setup: float
    stepping: float


class Errors(BaseModel):
    value: float
    sampling: float
    step: float
    mesh: float


class Leading(Errors):
    quantity: Literal["", "energy", "power", "intensity", "E", "H", "frequency"]
    power: int


class Advice(BaseModel):
    settings: dict[str, int | float | list[int]]
    kept: dict[str, int | float]
    smaller_cells: float | None
    cost: float
    # Earlier releases measured no rate.
    outlook: Literal["measured", "estimate", "out_of_reach"] = "estimate"


class Verification(BaseModel):
    samples: int
    finer_space: str
    leading: dict[str, Leading]
    not_converged: dict[str, list[str]]
    advice: Advice


class SavedMaterial(BaseModel):
    name: str
    source: str
    # In words.
    poles: str
    is_exact: bool
    misfit: float
    misfit_of_loss: float
    # In µm, ascending.
    wavelengths: list[float]
    n: list[float]
    k: list[float]
    fitted_n: list[float]
    fitted_k: list[float]


class Summary(BaseModel):
    """The part of summary.json that the report shows, for a run and for spectra alike."""

    version: str
    dimension: Literal[1, 2, 3] = 3
    cells: int
    dofs: int
    steps: int
    ranks: int
    unit: Literal["m", "cm", "mm", "um", "nm"] | None
    seconds: Seconds
    warnings: list[str]
    # Only thermal noise gives one.
    band: Band | None = None
    materials: dict[str, SavedMaterial] = {}
    monitors: dict[str, SavedMonitor] = {}


class RunSummary(Summary):
    samples: int
    integrator: str = "midpoint"
    operator: str
    iterations: float
    stationary: SavedStationary
    budget: SavedBudget
    peaks: list[Peak]
    has_spectrum: bool
    # Means over segments in Welch's own bins or at chosen frequencies, or the whole run's.
    spectrum_kind: Literal["bins", "frequencies", "transient"] = "bins"
    suits_spectrum: bool = False
    errors: dict[str, Errors] = {}
    verification: Verification | None = None

    @property
    def is_fed(self) -> bool:
        """Whether a noise, a source or the drift feeds the field. If not, averages say little."""
        budget = self.budget
        return (
            budget.is_noise_driven or budget.power["source"] != 0 or budget.period == "stationary"
        )

    def has_error(self, columns: Container[str]) -> bool:
        """Whether the series has the distance from [exact]. Without that, the name is free."""
        return "error" in columns and "error" not in self.monitors


@dataclass(frozen=True)
class SavedRun:
    case: str
    summary: RunSummary
    # All of the probes, although the tables hold only the first few.
    probes: list[str]
    series: Columns
    spread: Columns
    spectrum: Columns
    # Empty for runs from before spectra had errors.
    spectrum_stderr: Columns

    @property
    def has_error(self) -> bool:
        """Whether the case has an exact solution."""
        return self.summary.has_error(self.series)

    @property
    def units(self) -> Units:
        return Units.of(self.summary.unit, self.summary.dimension)


def read_run(folder: Folder, probes_in_time: int, monitors_in_time: int) -> SavedRun:
    """Reads the series of the first few probes and monitors only, as long tables are large."""
    if folder.table("series").exists() and not folder.summary.exists():
        raise CaseError(
            f"{folder.summary} is missing, so this run has not finished; let it end, or continue "
            "it with --resume"
        )
    if not folder.summary.exists():
        raise CaseError(f"{folder.summary} is missing; name the folder that a run wrote")
    summary = read_file(folder.summary, _summary)
    names = read_file(folder.table("series"), lambda path: list(read_table(path, rows=0)))
    probes = [name[:-3] for name in names if name.endswith(".Ex") and name not in summary.monitors]
    shown = [*probe_columns(probes[:probes_in_time]), *list(summary.monitors)[:monitors_in_time]]
    shown += ["error"] * summary.has_error(names)

    def table(name: str, wanted: list[str], rows: int | None) -> Columns:
        """A spectrum may have any number of rows, and more columns than are wanted."""

        def read(path: Path) -> Columns:
            read_table(path, wanted, rows=0)
            found = read_table(path, wanted if rows else None)
            if not (count := len(found[wanted[0]])) or count != (rows or count):
                raise ValueError(f"it has {count} rows")
            return found

        return read_file(folder.table(name), read)

    rows = summary.steps + 1
    series = table("series", ["t", "energy", "energy_stderr", "energy_exact", *shown], rows)
    spectral = ["frequency", *probe_columns(probes)]
    spectrum = table("spectrum", spectral, None) if summary.has_spectrum else {}
    has_stderr = spectrum and folder.table("spectrum_stderr").exists()
    return SavedRun(
        read_file(folder.case, lambda path: path.read_text("utf-8")),
        summary,
        probes,
        series,
        table("spread", ["t", *(f"{name}_stderr" for name in ["energy", *shown])], rows),
        spectrum,
        table("spectrum_stderr", list(spectrum), len(spectrum["frequency"])) if has_stderr else {},
    )


def read_summary(path: Path, model: type[Model]) -> Model:
    content = json.loads(path.read_text("utf-8"))
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int) and version > SUMMARY_FORMAT:
        raise CaseError(
            f"{path} has format {version}, and this femaxwell reads up to {SUMMARY_FORMAT}; "
            "upgrade it"
        )
    try:
        return model.model_validate(content)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise ValueError(f"{key or 'its content'} is missing or wrong") from None


def _summary(path: Path) -> RunSummary:
    summary = read_summary(path, RunSummary)
    if missing := set(budget_rows()) - set(summary.budget.power):
        raise ValueError(f"budget.power.{min(missing)} is missing")
    return summary


def read_file(path: Path, read: Callable[[Path], T], cure: str = _RESUME) -> T:
    try:
        return read(path)
    except CaseError:
        raise
    except FileNotFoundError:
        fault = "is missing"
    except OSError as error:
        fault = f"cannot be read ({error.strerror})"
    except (ValueError, csv.Error) as error:
        fault = f"is damaged ({error})"
    raise CaseError(f"{path} {fault}; {cure}")
