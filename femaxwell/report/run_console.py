"""What ``femaxwell run`` and ``femaxwell check`` print."""

import math
import sys
from pathlib import Path
from typing import Any

from rich import progress as rich_progress

from femaxwell.analyses.result import Result
from femaxwell.analyses.spectrum.steps import plan_steps
from femaxwell.case.model import suits_spectrum
from femaxwell.case.time import integrator_name, is_midpoint
from femaxwell.report import accuracy
from femaxwell.report.accuracy import ON_MESH
from femaxwell.report.console import (
    Console,
    Pace,
    Rows,
    describe_memory,
    describe_mesh,
    describe_physics,
)
from femaxwell.runtime.memory import show_bytes
from femaxwell.runtime.scales import duration, quantity
from femaxwell.runtime.wording import counted
from femaxwell.stepping.problem import Problem
from femaxwell.storage.saved_run import Peak, RunSummary


def _describe(peak: Peak, hertz: str) -> str:
    q = "" if peak.q is None else f" (Q = {quantity(peak.q, '', peak.q_stderr)})"
    return quantity(peak.frequency, hertz, peak.error) + q


def _overview(problem: Problem) -> Rows:
    case, layout = problem.case, problem.layout
    seconds = " s" * bool(case.mesh.unit)
    how = f", by {integrator_name(case.time)}" * (not is_midpoint(case.time))
    how += f", on the paths of {case.time.path_step:g}{seconds}" if case.time.path_step else ""
    return [
        *describe_mesh(problem),
        ("scheme", f"{problem.scheme.description}, {problem.space.unknowns:,} unknowns a sample"),
        ("time", f"{counted(case.time.steps, 'step')} of {case.time.step:g}{seconds}{how}"),
        *describe_physics(problem),
        (
            "ensemble",
            f"{counted(case.ensemble.samples, 'sample')} on {counted(layout.world.size, 'rank')} "
            f"in {counted(layout.groups, 'group')}, in batches of {layout.lanes}",
        ),
        ("solver", problem.plan.description),
        ("memory", describe_memory(problem, problem.plan)),
    ]


class RunConsole(Console):
    _bar: rich_progress.Progress | None = None

    def __exit__(self, *_: Any) -> None:
        self._stop_bar()

    def _stop_bar(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def checked(self, problem: Problem, verification: str) -> None:
        rows = [*_overview(problem), ("with --verify", verification)]
        if suits_spectrum(problem.case) and any(problem.case.statistics.frequencies or ()):
            _, plan = plan_steps(problem)
            memory = f"; it takes about {show_bytes(plan.memory)}" * bool(plan.memory)
            rows.append(("for spectrum", plan.description + memory))
        self._introduce(problem, rows + problem.scheme.describe_mesh(problem.plan))
        self.fits(problem)
        self.say("The case is valid.")

    def _introduce(self, problem: Problem, rows: Rows) -> None:
        self.table(rows)
        self.warn()
        if suits_spectrum(problem.case):
            self.say(accuracy.WITHOUT_SAMPLING)

    def started(self, problem: Problem, step: int, verification: str) -> None:
        self._introduce(
            problem, _overview(problem) + [("verify", verification)] * bool(verification)
        )
        self._dt, self._units = problem.case.time.step, problem.space.units
        if step:
            self.say(f"Resuming from t = {step * self._dt:.6g}.")
        self._follow(problem, step)

    def verifying(self, seconds: float) -> None:
        self._stop_bar()
        self.say(f"\nVerifying will take about {duration(seconds)}, and the set-up of each rerun.")

    def rerunning(self, description: str, problem: Problem) -> None:
        self._stop_bar()
        self.say(description)
        self._follow(problem, 0)

    def _follow(self, problem: Problem, step: int) -> None:
        self._time, self._first_step = problem.case.time, step + 1
        if self.speaks and sys.stdout.isatty():
            self._bar = rich_progress.Progress(transient=True)
            self._task = self._bar.add_task("", total=self._time.steps, completed=step)
            self._bar.start()

    def stepped(self, step: int, energy: float) -> None:
        steps, timed = self._time.steps, step - self._first_step
        status = f"t = {step * self._time.step:<9.4g} energy {energy:<10.5g}"
        if not timed:
            # The first step may compile, so it says nothing of the others.
            self._pace = Pace()
        if self._bar:
            self._bar.update(self._task, completed=step, description=status)
        elif not timed or step == steps or self._pace.is_due():
            status += f" {self._pace.left(timed, steps - step)}" if timed else ""
            self.say(f"step {step:>{len(str(steps))}}/{steps}  {status.rstrip()}")

    def finished(self, result: Result, folder: Path) -> None:
        self._stop_bar()
        summary, series, units = result.summary, result.series, self._units
        seconds, stationary, budget = summary["seconds"], summary["stationary"], summary["budget"]

        def energy(mean: float, stderr: float, exact: float | None) -> str:
            text = quantity(mean, units.label("energy"), stderr, digits=5)
            if exact is None or math.isnan(exact):
                return text
            return f"{text} (exact law: {quantity(exact, units.label('energy'), digits=5)})"

        last = (series[name][-1] for name in ("energy", "energy_stderr", "energy_exact"))
        rows = [("final energy", energy(*last))]
        read = RunSummary.model_validate(summary)
        if stationary["energy"] is not None and read.is_fed:
            means = (stationary[name] for name in ("energy", "energy_stderr", "energy_exact"))
            text = energy(*means) if read.stationary.has_settled else "none: it is still drifting"
            rows.append(("stationary energy", text))
        if read.band:
            rows = [(label, f"{text}; {ON_MESH}") for label, text in rows]
            rows.insert(0, ("band", read.band.describe(units)))
        elif budget["flux_share"] > 1e-9:
            rows.append(("upwind flux", f"{budget['flux_share']:.1%} of the energy loss"))
        if read.has_error(series):
            error = quantity(series["error"][-1], "", result.spread["error_stderr"][-1])
            rows.append(("final error", f"{error}, from [exact]"))
        for name, monitor in read.monitors.items():
            unit = units.label(monitor.quantity)
            if average := read.stationary.monitors.get(name):
                text = f"{quantity(average.mean, unit, average.stderr)} on average"
            elif monitor.quantity in ("power", "intensity"):
                passed = series[name].sum() * self._dt
                text = f"passed an energy of {quantity(passed, units.label('energy'))}"
                text += " in a steradian" * (monitor.quantity == "intensity")
            else:
                stderr = result.spread[f"{name}_stderr"][-1]
                text = f"{quantity(series[name][-1], unit, stderr)} at the end"
            rows.append((name, text + f", over all frequencies; {ON_MESH}" * bool(read.band)))
        if read.peaks:
            peaks = (_describe(peak, units.label("frequency")) for peak in read.peaks[:4])
            rows.append(("lowest peaks", ", ".join(peaks)))
        cost = f"{seconds['setup']:.1f} s to set up, {seconds['stepping']:.1f} s to step"
        rows.append(("cost", f"{cost}, {summary['iterations']:.1f} iterations a solve"))
        self.say("")
        self.table(rows)
        if read.verification:
            self._show_errors(read)
        self.close(folder)

    def _show_errors(self, summary: RunSummary) -> None:
        lines = [["", "value", *accuracy.KINDS, "largest"]]
        for row in accuracy.leading_rows(summary):
            verdict = row.largest + ", not converged" * (not row.is_converged)
            lines.append([row.path, row.value, *row.errors, verdict])
        self.say("")
        self.grid(lines)
        self.say(accuracy.advice(summary))
