"""A result of ``femaxwell spectrum``, read back from its files and checked."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from femaxwell.case.monitors import probe_columns
from femaxwell.case.units import Units
from femaxwell.storage.csv_files import read_table
from femaxwell.storage.folder import Folder
from femaxwell.storage.saved_run import Columns, Summary, read_file, read_summary

# summary.json has this as its spectrum_kind.
SPECTRUM_KIND = "resolvent"


def share_column(column: str, source: str) -> str:
    """Its name in spectrum_shares.csv."""
    return f"{column} from {source}"


def scattering_names(ports: int) -> list[str]:
    """S11, S12, … as ``not_converged`` has them."""
    numbers = range(1, ports + 1)
    return [f"S{a}{',' * (ports > 9)}{b}" for a in numbers for b in numbers]


def port_noise_name(port: str) -> str:
    return f"the noise at {port}"


class Resonance(BaseModel):
    frequency: float
    frequency_stderr: float
    q: float | None
    q_stderr: float | None
    density: float


class Round(BaseModel):
    cells: int
    degree: int
    error: float
    seconds: float


class MeshCheck(BaseModel):
    reruns: list[str]
    seconds: float
    not_converged: dict[str, list[str]]
    # The share that was asked for, if one was.
    accuracy: float | None = None
    rounds: list[Round] = []


class Total(BaseModel):
    value: float
    error: float


class OutsideTheBand(BaseModel):
    temperature: float
    black_body: float
    one_mode: float


class PortMode(BaseModel):
    kind: str
    cutoff: float


class Port(BaseModel):
    modes: list[PortMode]
    polarisation: list[float]
    # At the frequencies of the S-parameters. Empty without noise.
    temperature: list[float]
    temperature_stderr: list[float]


class SParameters(BaseModel):
    frequency: list[float]
    # By frequency, by the port that the wave leaves by, and by the one that it came from.
    real: list[list[list[float]]]
    imaginary: list[list[list[float]]]
    stderr: list[list[list[float]]]


class Pattern(BaseModel):
    frequency: float
    # By a plane's two axes: at equal angles all round, from the first towards the second.
    planes: dict[str, list[float]]


class SpectrumSummary(Summary):
    starts: int
    has_settled: bool
    way: str
    peaks: list[Resonance]
    probes: list[str]
    shares: dict[str, dict[str, float]]
    # None if the errors leave out the mesh's.
    verification: MeshCheck | None = None
    totals: dict[str, Total] = {}
    outside_the_band: OutsideTheBand | None = None
    ports: dict[str, Port] = {}
    scattering: SParameters | None = None
    pattern: Pattern | None = None

    @property
    def not_converged(self) -> dict[str, list[str]]:
        return self.verification.not_converged if self.verification else {}

    @property
    def sources(self) -> list[str]:
        return list(next(iter(self.shares.values()), ()))


@dataclass(frozen=True)
class SavedSpectra:
    summary: SpectrumSummary
    spectrum: Columns
    errors: Columns
    # By source, and then by column.
    shares: dict[str, Columns]

    @property
    def units(self) -> Units:
        return Units.of(self.summary.unit, self.summary.dimension)


def holds_spectra(folder: Folder) -> bool:
    with suppress(OSError, ValueError, TypeError, KeyError):
        return bool(json.loads(folder.summary.read_text("utf-8"))["spectrum_kind"] == SPECTRUM_KIND)
    return os.path.exists(folder.table("spectrum_shares"))  # noqa: PTH110  (never raises)


def read_spectra(folder: Folder) -> tuple[SavedSpectra, str]:
    """The spectra, and the text of their case."""
    cure = "`femaxwell spectrum` with --overwrite writes it again"
    summary = read_file(folder.summary, lambda path: read_summary(path, SpectrumSummary), cure)
    names, rows = [*probe_columns(summary.probes), *summary.monitors], []

    def table(name: str, wanted: list[str]) -> Columns:
        def read(path: Path) -> Columns:
            found = read_table(path, ["frequency", *wanted])
            rows.append(len(found["frequency"]))
            if not 0 < rows[-1] == rows[0]:
                raise ValueError(f"it has {rows[-1]} rows")
            return found

        return read_file(folder.table(name), read, cure)

    spectrum, errors = table("spectrum", names), table("spectrum_stderr", names)
    flat = table("spectrum_shares", [share_column(n, s) for n in names for s in summary.sources])
    shares = {s: {name: flat[share_column(name, s)] for name in names} for s in summary.sources}
    case = read_file(folder.case, lambda path: path.read_text("utf-8"), cure)
    return SavedSpectra(summary, spectrum, errors, shares), case
