"""What ``spectrum`` has found, as a result and as files. On rank 0 alone."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femaxwell.analyses.result import Result
from femaxwell.analyses.spectrum.adaptation import History
from femaxwell.analyses.spectrum.solution import Solution, rows_with_density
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

    def result(self, warnings: list[str]) -> Result:
        problem, solution = self.problem, self.solution
        asked, exists = np.array(problem.case.statistics.frequencies), rows_with_density(problem)
        names = [column.name for column in solution.columns]

        def table(values: np.ndarray) -> dict[str, np.ndarray]:
            filled = np.full((len(names), len(asked)), np.nan)
            filled[:, exists] = values
            return {"frequency": asked} | dict(zip(names, filled, strict=True))

        errors, of_peaks = solution.errors, np.zeros((2, len(solution.peaks)))
        if self.measurement:
            rows, *of_peaks[:] = self.measurement.numbers.split(self.measurement.error.stated)
            errors = errors + rows
        sums = np.array([share.sum(axis=1) for share in solution.shares.values()])
        fractions = sums / np.maximum(np.abs(sums).sum(axis=0), 1e-300)
        summary = describe_problem(problem, solution.columns) | {
            "spectrum_kind": SPECTRUM_KIND,
            **solution.facts,
            "seconds": {"setup": self.setup, "stepping": solution.seconds},
            "warnings": warnings,
            "peaks": [p.describe(*e) for p, e in zip(solution.peaks, of_peaks.T, strict=True)],
            "probes": list(problem.case.probes),
            "shares": {
                name: dict(zip(solution.shares, map(float, row), strict=True))
                for name, row in zip(names, fractions.T, strict=True)
            },
        }
        if self.measurement:
            summary["verification"] = self._verification(self.measurement)
        return Result(
            series={},
            spread={},
            spectrum=table(solution.values),
            summary=summary,
            spectrum_stderr=table(errors),
            shares={name: table(share) for name, share in solution.shares.items()},
        )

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
        write_json(folder.summary, result.summary)
