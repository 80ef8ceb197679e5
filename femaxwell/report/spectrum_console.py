"""What ``femaxwell spectrum`` prints."""

from pathlib import Path

from femaxwell.analyses.result import Result
from femaxwell.report import spectrum_figures as figures
from femaxwell.report.console import Console, Pace, describe_mesh, describe_physics
from femaxwell.runtime.wording import counted
from femaxwell.solvers.plan import Plan
from femaxwell.stepping.problem import Problem
from femaxwell.storage.saved_spectra import SavedSpectra, SpectrumSummary

SHOWN_CURVES, SHOWN_PEAKS = 12, 8


class SpectrumConsole(Console):
    def planned(self, problem: Problem, plan: Plan, way: str, dt: float, most_steps: int) -> None:
        seconds = " s" * bool(problem.space.units.name)
        rows = [
            *describe_mesh(problem),
            ("scheme", f"{problem.scheme.description}, {problem.space.unknowns:,} unknowns"),
            *describe_physics(problem),
            ("solver", plan.description),
            ("way", way),
            ("steps", f"of {dt:.3g}{seconds}, at most {most_steps:,} from each start"),
        ]
        self.table(rows)
        self.warn()
        self._pace = Pace()

    def advanced(self, starts: int, step: int, residual: float) -> None:
        if self._pace.is_due():
            self.say(f"up to start {starts}  step {step:<4} residual {residual:.1e}")

    def finished(self, result: Result, folder: Path) -> None:
        summary = SpectrumSummary.model_validate(result.summary)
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
        cost += f"{counted(summary.starts, 'start')} of up to {summary.steps:,} steps"
        self.say("")
        self.table([*rows, ("cost", cost)])
        self.close(folder)
