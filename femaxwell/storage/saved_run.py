"""A finished run, read back from its files and checked."""

import csv
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from femaxwell.case.units import Units
from femaxwell.errors import CaseError
from femaxwell.result import SUMMARY_FORMAT
from femaxwell.statistics.budget import TERMS
from femaxwell.statistics.series import COMPONENTS
from femaxwell.storage.csv_files import read_table
from femaxwell.storage.folder import Folder

T = TypeVar("T")
Columns = dict[str, np.ndarray]


class ProbeAverage(BaseModel):
    mean: float
    stderr: float
    variance: float


class Distribution(BaseModel):
    edges: list[float]
    shares: list[float]


class Stationary(BaseModel):
    burn_in: float | None
    energy: float | None
    energy_stderr: float | None
    energy_exact: float | None
    correlation_time: float | None = None
    effective_samples: float | None = None
    energy_quantiles: dict[float, float] = {}
    energy_distribution: Distribution | None = None
    probes: dict[str, ProbeAverage] = {}


class Budget(BaseModel):
    period: str
    audited_steps: int
    power: dict[str, float]
    noise_exact: float
    flux_share: float
    closure: float


class Peak(BaseModel):
    frequency: float
    density: float
    resolution: float
    stretch: float


class Seconds(BaseModel):
    setup: float
    stepping: float


class Summary(BaseModel):
    """The part of summary.json that the report shows."""

    version: str
    cells: int
    dofs: int
    steps: int
    samples: int
    ranks: int
    operator: str
    unit: Literal["m", "cm", "mm", "um", "nm"] | None
    iterations: float
    seconds: Seconds
    warnings: list[str]
    stationary: Stationary
    budget: Budget
    peaks: list[Peak]
    has_spectrum: bool


@dataclass(frozen=True)
class SavedRun:
    case: str
    summary: Summary
    # All of the probes, although the tables hold only the first few.
    probes: list[str]
    series: Columns
    spread: Columns
    spectrum: Columns

    @property
    def units(self) -> Units:
        return Units.of(self.summary.unit)


def read_run(folder: Folder, probes_in_time: int) -> SavedRun:
    """Reads the series of the first few probes only, as a long run's tables are large."""
    if folder.table("series").exists() and not folder.summary.exists():
        raise CaseError(
            f"{folder.summary} is missing, so this run has not finished; let it end, or continue "
            "it with --resume"
        )
    if not folder.summary.exists():
        raise CaseError(f"{folder.summary} is missing; name the folder that a run wrote")
    summary = _read(folder.summary, _summary)
    names = _read(folder.table("series"), lambda path: list(read_table(path, rows=0))[4:])
    probes = [name.rpartition(".")[0] for name in names[:: len(COMPONENTS)]]
    columns = [f"{probe}.{component}" for probe in probes for component in COMPONENTS]
    shown = columns[: probes_in_time * len(COMPONENTS)]

    def table(name: str, expected: list[str], rows: int | None = None) -> Columns:
        def read(path: Path) -> Columns:
            found = read_table(path, columns=len(expected))
            if list(found) != expected:
                raise ValueError("its columns have changed")
            count = len(found[expected[0]])
            if count < 2 or count != (rows or count):
                raise ValueError(f"it has {count} rows")
            return found

        return _read(folder.table(name), read)

    rows = summary.steps + 1
    spreads = [f"{name}_{kind}" for name in ["energy", *shown] for kind in ("variance", "stderr")]
    return SavedRun(
        _read(folder.case, lambda path: path.read_text("utf-8")),
        summary,
        probes,
        table("series", ["t", "energy", "energy_stderr", "energy_exact", *shown], rows),
        table("spread", ["t", *spreads], rows),
        table("spectrum", ["frequency", *columns]) if summary.has_spectrum else {},
    )


def _summary(path: Path) -> Summary:
    content = json.loads(path.read_text("utf-8"))
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int) and version > SUMMARY_FORMAT:
        raise CaseError(
            f"{path} has format {version}, and this femaxwell reads up to {SUMMARY_FORMAT}; "
            "upgrade it"
        )
    try:
        summary = Summary.model_validate(content)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise ValueError(f"{key or 'its content'} is missing or wrong") from None
    if missing := set(TERMS) - set(summary.budget.power):
        raise ValueError(f"budget.power.{min(missing)} is missing")
    return summary


def _read(path: Path, read: Callable[[Path], T]) -> T:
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
    raise CaseError(
        f"{path} {fault}; running the case with --resume writes it again from the checkpoint"
    )
