"""What ``femaxwell spectrum`` prints. Every rank makes the calls, and rank 0 speaks."""

import time
from pathlib import Path

from femaxwell.analyses.result import Result
from femaxwell.analyses.spectrum.arnoldi import Arnoldi
from femaxwell.analyses.spectrum.runner import Listener
from femaxwell.report import spectrum_figures as figures
from femaxwell.report.run_console import FIRST_INTERVAL, LAST_INTERVAL, Console, overview
from femaxwell.stepping.problem import Problem
from femaxwell.storage.saved_spectra import SavedSpectra, Summary

SHOWN_CURVES, SHOWN_PEAKS = 12, 8


class SpectrumConsole(Console, Listener):
    def planned(self, problem: Problem, arnoldi: Arnoldi, way: str, warnings: list[str]) -> None:
        of_runs = ("time", "ensemble", "memory")
        rows = [row for row in overview(problem) if row[0] not in of_runs]
        rows = [(label, text.removesuffix(" a sample")) for label, text in rows]
        seconds = " s" * bool(problem.space.units.name)
        steps = f"of {arnoldi.dt:.3g}{seconds}, at most {arnoldi.most_steps:,} from each start"
        self._table([*rows, ("way", way), ("steps", steps)])
        self._warn(warnings)
        self._arnoldi, self._began = arnoldi, time.monotonic()
        self._next_line = self._began + FIRST_INTERVAL

    def advanced(self, step: int, residual: float) -> None:
        if (now := time.monotonic()) >= self._next_line:
            self._say(f"up to start {self._arnoldi.starts}  step {step:<4} residual {residual:.1e}")
            pause = max(FIRST_INTERVAL, (now - self._began) / 4)
            self._next_line = now + min(pause, LAST_INTERVAL)

    def concluded(self, result: Result, folder: Path) -> None:
        summary = Summary.model_validate(result.summary)
        spectra = SavedSpectra(summary, result.spectrum, result.spectrum_stderr, result.shares)
        rows = []
        for curve in figures.curves(spectra)[:SHOWN_CURVES]:
            text = f"computed to {figures.describe_error(curve.worst_error)} on this mesh"
            if not curve.density.any():
                text = "zero at every frequency"
            elif len(curve.shares) > 1:
                largest = sorted(curve.fractions.items(), key=lambda item: -abs(item[1]))[:3]
                text += "; " + ", ".join(f"{part:.0%} from {name}" for name, part in largest)
            rows.append((curve.name, text))
        for number, peak in enumerate(summary.peaks[:SHOWN_PEAKS], start=1):
            frequency, q = figures.describe_line(peak, spectra.units.label("frequency"))
            rows.append((f"peak {number}", f"{frequency}, Q {'= ' * bool(peak.q)}{q}"))
        cost = f"{summary.seconds.setup:.1f} s to set up, {summary.seconds.stepping:.1f} s for "
        starts = f"{summary.starts:,} start{'s' * (summary.starts != 1)}"
        self._say("")
        self._table([*rows, ("cost", f"{cost}{starts} of up to {summary.steps:,} steps")])
        self._warn(summary.warnings)
        self._say(f"\nOpen {folder / 'report.html'} in a browser.")
