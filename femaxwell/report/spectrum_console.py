"""What ``femaxwell spectrum`` prints."""

from pathlib import Path

from femaxwell.analyses.result import Result
from femaxwell.analyses.spectrum.steps import plan_steps
from femaxwell.report import ports
from femaxwell.report import spectrum_figures as figures
from femaxwell.report.console import (
    Console,
    Pace,
    Rows,
    describe_memory,
    describe_mesh,
    describe_physics,
)
from femaxwell.runtime.wording import counted, percent
from femaxwell.solvers.plan import Plan
from femaxwell.stepping.problem import Problem
from femaxwell.storage.saved_spectra import SavedSpectra, SpectrumSummary

SHOWN_CURVES, SHOWN_PEAKS = 12, 8


def _overview(problem: Problem, plan: Plan) -> Rows:
    return [
        *describe_mesh(problem),
        ("scheme", f"{problem.scheme.description}, {problem.space.unknowns:,} unknowns"),
        *describe_physics(problem),
        ("solver", plan.description),
    ]


class SpectrumConsole(Console):
    def checked(self, problem: Problem) -> None:
        """Of a case that is for this command alone."""
        _, plan = plan_steps(problem)
        rows = [*_overview(problem, plan), ("memory", describe_memory(problem, plan))]
        self.table(rows + problem.scheme.describe_mesh(None))
        self.fits(problem)
        self.warn()
        self.say("The case is valid for `femaxwell spectrum`, but not for a run.")

    def planned(self, problem: Problem, plan: Plan, way: str, dt: float, most_steps: int) -> None:
        seconds = " s" * bool(problem.space.units.name)
        rows = [
            *_overview(problem, plan),
            ("way", way),
            ("steps", f"of {dt:.3g}{seconds}, at most {most_steps:,} from each start"),
        ]
        self.table(rows)
        self.warn()
        self._pace, self._doing = Pace(), ""

    def advanced(self, starts: int, step: int, residual: float) -> None:
        if self._pace.is_due():
            self.say(f"{self._doing}up to start {starts}  step {step:<4} residual {residual:.1e}")

    def measuring(self, description: str) -> None:
        self._doing = f"{description}: "

    def refined(self, number: int, cells: int, degree: int, error: float, seconds: float) -> None:
        space = f"{counted(cells, 'cell')} at degree {degree}"
        self.say(f"round {number}: {space}, error {percent(error)}, {seconds:.1f} s")

    def finished(self, result: Result, folder: Path) -> None:
        summary = SpectrumSummary.model_validate(result.summary)
        spectra = SavedSpectra(summary, result.spectrum, result.spectrum_stderr, result.shares)
        rows = []
        for curve in figures.curves(spectra)[:SHOWN_CURVES]:
            text = curve.verdict + " on this mesh" * (not summary.verification)
            if not curve.density.any():
                text = "zero at every frequency"
            elif len(curve.shares) > 1:
                largest = sorted(curve.fractions.items(), key=lambda item: -abs(item[1]))[:3]
                text += "; " + ", ".join(f"{part:.0%} from {name}" for name, part in largest)
            rows.append((curve.name, text))
        for number, (frequency, q) in enumerate(figures.describe_peaks(spectra)[:SHOWN_PEAKS], 1):
            rows.append((f"peak {number}", f"{frequency}, Q {'= ' * (not q[0].isalpha())}{q}"))
        rows += ports.describe_totals(summary, spectra.units, result.spectrum["frequency"])
        rows += ports.describe_ports(summary, spectra.units)
        rows.append(("mesh's error", figures.describe_mesh_error(summary)))
        cost = f"{summary.seconds.setup:.1f} s to set up, {summary.seconds.stepping:.1f} s for "
        cost += f"{counted(summary.starts, 'start')} of up to {summary.steps:,} steps"
        if check := summary.verification:
            cost += f", {check.seconds:.1f} s {'for the rounds' if check.rounds else 'to verify'}"
            if check.accuracy:
                last = check.rounds[-1]
                verdict = "not reached" if last.error > check.accuracy else "reached"
                space = f"{counted(last.cells, 'cell')} at degree {last.degree}"
                kept = f"{folder / 'case.toml'} has that mesh and degree"
                rows.append(
                    ("accuracy", f"{percent(check.accuracy)} is {verdict}, on {space}; {kept}")
                )
        self.say("")
        self.table([*rows, ("cost", cost)])
        self.close(folder)
