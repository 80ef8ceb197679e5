"""What ``spectrum`` has found, as a result and as files. On rank 0 alone."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femaxwell.analyses.result import Result
from femaxwell.analyses.spectrum.adaptation import History
from femaxwell.analyses.spectrum.ports import describe_ports
from femaxwell.analyses.spectrum.scattering import SECTION
from femaxwell.analyses.spectrum.solution import Solution, rows_with_density
from femaxwell.analyses.spectrum.totals import outside_share
from femaxwell.analyses.spectrum.verification import Measurement
from femaxwell.analyses.summary import describe_problem
from femaxwell.case import Case
from femaxwell.case.model import as_tables, revise
from femaxwell.runtime.diagnostics import Diagnostic
from femaxwell.stepping.problem import Problem
from femaxwell.storage import csv_files
from femaxwell.storage.files import write_json
from femaxwell.storage.folder import Folder
from femaxwell.storage.saved_spectra import SPECTRUM_KIND, share_column
from femaxwell.storage.touchstone import write_touchstone


@dataclass(frozen=True)
class Outcome:
    # As the user gave it.
    case: Case
    problem: Problem
    solution: Solution
    # In seconds.
    setup: float
    verifying: float = 0.0
    diagnostics: list[Diagnostic] = field(default_factory=list)
    measurement: Measurement | None = None
    history: History | None = None
    # Whether the problem's mesh is another than the case's own.
    is_refined: bool = False
    pattern: dict[str, Any] | None = None

    def result(self, warnings: list[str]) -> Result:
        problem, solution = self.problem, self.solution
        asked, exists = np.array(problem.case.statistics.frequencies), rows_with_density(problem)
        # Ports have columns too, which belong in no table.
        monitors = solution.places("monitors")
        monitors.sort(
            key=lambda place: list(self.case.monitors).index(solution.columns[place].name)
        )
        places = solution.places("probes") + monitors
        columns = [solution.columns[place] for place in places]
        names = [column.name for column in columns]

        def table(values: np.ndarray) -> dict[str, np.ndarray]:
            filled = np.full((len(names), len(asked)), np.nan)
            filled[:, exists] = values[places]
            return {"frequency": asked} | dict(zip(names, filled, strict=True))

        errors, of_totals = solution.errors, solution.total_errors
        of_peaks = np.zeros((2, len(solution.peaks)))
        if self.measurement:
            numbers, stated = self.measurement.numbers, self.measurement.error.stated
            rows, *of_peaks[:] = numbers.split(stated)
            errors, of_totals = errors + rows, of_totals + numbers.totals(stated)
        shares = {name: share for name, share in solution.shares.items() if name != SECTION}
        sums = np.reshape(
            [each[places].sum(axis=1) for each in shares.values()], (len(shares), len(places))
        )
        fractions = sums / np.maximum(np.abs(sums).sum(axis=0), 1e-300)
        summary = describe_problem(problem, columns) | {
            "spectrum_kind": SPECTRUM_KIND,
            **solution.facts,
            "seconds": {"setup": self.setup, "stepping": solution.seconds},
            "warnings": warnings,
            "peaks": [p.describe(*e) for p, e in zip(solution.peaks, of_peaks.T, strict=True)],
            "probes": list(problem.case.probes),
            "shares": {
                name: dict(zip(shares, map(float, row), strict=True))
                for name, row in zip(names, fractions.T, strict=True)
            },
        }
        summary["totals"] = {
            solution.columns[n].name: {
                "value": float(solution.totals[n]),
                "error": float(of_totals[n]),
            }
            for n in monitors
            if np.ptp(solution.frequencies)
        }
        summary |= self._outside_the_band() if summary["totals"] else {}
        summary |= describe_ports(problem, solution, solution.frequencies, errors)
        summary |= {"pattern": self.pattern} if self.pattern else {}
        if self.measurement:
            summary["verification"] = self._verification(self.measurement)
        return Result(
            series={},
            spread={},
            spectrum=table(solution.values),
            summary=summary,
            spectrum_stderr=table(errors),
            shares={name: table(share) for name, share in shares.items()},
        )

    def _outside_the_band(self) -> dict[str, Any]:
        problem, band = self.problem, self.solution.frequencies
        hottest = max((noise.temperature for noise in problem.equation.thermal_noises), default=0)
        if not (hottest and problem.case.mesh.unit):
            return {}
        black_body, one_mode = (outside_share((band.min(), band.max()), hottest, n) for n in (3, 1))
        shares = {"temperature": hottest, "black_body": black_body, "one_mode": one_mode}
        return {"outside_the_band": shares}

    def _verification(self, measurement: Measurement) -> dict[str, Any]:
        verification = {
            "reruns": measurement.reruns,
            "seconds": self.verifying,
            "not_converged": measurement.not_converged(),
        }
        if self.history:
            verification |= {"accuracy": self.history.goal, "rounds": self.history.rounds}
        return verification

    def write(self, folder: Folder, result: Result) -> None:
        case = revise(self.case, {"fitted": as_tables(self.problem.case.fitted)})
        if self.history:
            # The stored case is the last round's.
            last = self.problem.case
            case = revise(
                case, {key: as_tables(getattr(last, key)) for key in ("scheme", "solver")}
            )
        if self.is_refined:
            kept = folder.destination / folder.mesh.name
            case = revise(case, {"mesh": {"file": kept, "unit": case.mesh.unit}})
        folder.write_case(case, self.problem.meshes)
        shares = {
            share_column(column, source): table[column]
            for column in list(result.spectrum)[1:]
            for source, table in result.shares.items()
        }
        first = {"frequency": result.spectrum["frequency"]}
        csv_files.write_table(folder.table("spectrum"), result.spectrum)
        csv_files.write_table(folder.table("spectrum_stderr"), result.spectrum_stderr)
        csv_files.write_table(folder.table("spectrum_shares"), first | shares)
        if (found := result.summary.get("scattering")) and case.mesh.unit:
            S, ports = (
                np.array(found["real"]) + 1j * np.array(found["imaginary"]),
                result.summary["ports"],
            )
            write_touchstone(folder.touchstone(len(ports)), list(ports), found["frequency"], S)
        write_json(folder.summary, result.summary)
