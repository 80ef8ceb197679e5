"""What the commands print. Every rank makes the calls, and rank 0 speaks."""

import logging
import math
import shutil
import sys
import textwrap
import time
from pathlib import Path
from typing import Any, Self

from rich import progress as rich_progress

from femaxwell.analyses.listener import Listener
from femaxwell.analyses.result import Result
from femaxwell.analyses.verify.reruns import Plan, plan
from femaxwell.case.model import suits_spectrum
from femaxwell.report import accuracy
from femaxwell.runtime.memory import show_bytes
from femaxwell.runtime.parallel import Comm
from femaxwell.runtime.scales import ON_MESH, band_text, duration, quantity
from femaxwell.stepping.problem import Problem
from femaxwell.storage.saved_run import Peak, Summary

# Without a terminal, as under mpirun or in a log file, progress comes as lines this far apart.
FIRST_INTERVAL, LAST_INTERVAL = 2.0, 60.0

log = logging.getLogger("femaxwell")


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def _describe(peak: Peak, hertz: str) -> str:
    q = "" if peak.q is None else f" (Q = {quantity(peak.q, '', peak.q_stderr)})"
    return quantity(peak.frequency, hertz, peak.error) + q


def _verifying_takes(planned: Plan, problem: Problem) -> str:
    size = show_bytes(planned.memory(problem, problem.free_memory))
    return f"about {planned.cost:.2g} times as long as the run, and {size} of memory"


def overview(problem: Problem) -> list[tuple[str, str]]:
    case, space, layout = problem.case, problem.space, problem.layout
    start = problem.random_start
    unit = f" {case.mesh.unit}" if case.mesh.unit else ""
    seconds = " s" * bool(unit)
    extent = " × ".join(f"[{low:.6g}, {high:.6g}]" for low, high in space.bounds().T)
    scheme = "the periodic box scheme"
    if case.scheme.method == "dg":
        scheme = f"dG of degree {case.scheme.degree}, upwind weight {case.scheme.upwind:g}"
    unknowns = 6 * space.functions * space.global_cells
    volume = f"volume {space.volume:.6g}{unit}{'³' * bool(unit)}"
    memory = f"about {show_bytes(problem.memory)} over all ranks"
    if fallback := problem.discretisation.fallback_memory:
        memory += f", and {show_bytes(fallback)} more if the sweeps give way to a Krylov method"
    listed = [f"noise.{name}" for name in problem.noises]
    return [
        ("mesh", f"{_plural(space.global_cells, 'cell')}, {volume}, within {extent}{unit}"),
        ("scheme", f"{scheme}, {unknowns:,} unknowns a sample"),
        ("time", f"{_plural(case.time.steps, 'step')} of {case.time.step:g}{seconds}"),
        *([("initial.random", start.process.description)] if start else []),
        *((f"noise.{name}", noise.description) for name, noise in problem.noises.items()),
        *((each.name, each.description) for each in problem.forcings if each.name not in listed),
        *([("band", band_text(problem.band, space.units))] if problem.band else []),
        *(
            (f"monitors.{column.name}", column.description)
            for column in problem.columns
            if column.name in case.monitors
        ),
        (
            "ensemble",
            f"{_plural(case.ensemble.samples, 'sample')} on {_plural(layout.world.size, 'rank')} "
            f"in {_plural(layout.groups, 'group')}, in batches of {layout.lanes}",
        ),
        ("solver", f"{problem.discretisation.operator}, because {problem.discretisation.reason}"),
        ("memory", memory),
    ]


class Console(Listener):
    def __init__(self, comm: Comm, quiet: bool = False) -> None:
        self._is_root = comm.rank == 0
        self._speaks = self._is_root and not quiet
        self._warned: set[str] = set()
        self._bar: rich_progress.Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def checked(self, problem: Problem) -> None:
        planned, free = plan(problem), problem.free_memory
        cost = planned.obstacle(problem, free) or _verifying_takes(planned, problem)
        rows = [*overview(problem), ("with --verify", cost)]
        self._table(rows + problem.discretisation.judge_mesh() + problem.space.describe())
        self._advise(problem)
        self._say("The case is valid.")

    def _advise(self, problem: Problem) -> None:
        self._warn(problem.warnings)
        if suits_spectrum(problem.case):
            self._say(accuracy.WITHOUT_SAMPLING)

    def started(self, problem: Problem, step: int, verification: Plan | None) -> None:
        rows = overview(problem)
        if verification:
            again = ", ".join(rerun.description for rerun in verification.reruns[1:])
            cost = _verifying_takes(verification, problem)
            rows.append(("verify", f"{_plural(verification.samples, 'sample')} {again}: {cost}"))
        self._table(rows)
        self._advise(problem)
        self._dt, self._units = problem.case.time.step, problem.space.units
        if step:
            self._say(f"Resuming from t = {step * self._dt:.6g}.")
        self._follow(problem, step)

    def verifying(self, plan: Plan, seconds: float) -> None:
        self.__exit__()
        self._say(f"\nVerifying will take about {duration(seconds)}, and the set-up of four runs.")
        self._again = f"{_plural(plan.samples, 'sample')} again,"

    def rerunning(self, description: str, problem: Problem) -> None:
        self.__exit__()
        self._say(f"{self._again} {description}")
        self._follow(problem, 0)

    def _follow(self, problem: Problem, step: int) -> None:
        self._time = problem.case.time
        self._first_step, self._began = step, time.monotonic()
        self._next_line = self._began
        if self._speaks and sys.stdout.isatty():
            self._bar = rich_progress.Progress(transient=True)
            self._task = self._bar.add_task("", total=self._time.steps, completed=step)
            self._bar.start()

    def stepped(self, step: int, energy: float) -> None:
        status = f"t = {step * self._time.step:<9.4g} energy {energy:<10.5g}"
        now = time.monotonic()
        if self._bar:
            self._bar.update(self._task, completed=step, description=status)
        elif now >= self._next_line or step == self._time.steps:
            spent, timed = now - self._began, step - self._first_step - 1
            if timed:
                status += f" {_clock(spent / timed * (self._time.steps - step))} left"
            else:  # the first step may compile, so it says nothing of the others
                self._began = now
            counter = f"{step:>{len(str(self._time.steps))}}/{self._time.steps}"
            self._say(f"step {counter}  {status.rstrip()}")
            self._next_line = now + min(max(FIRST_INTERVAL, spent / 4), LAST_INTERVAL)

    def finished(self, result: Result, folder: Path) -> None:
        self.__exit__()
        summary, series, units = result.summary, result.series, self._units
        seconds, stationary, budget = summary["seconds"], summary["stationary"], summary["budget"]

        def energy(mean: float, stderr: float, exact: float | None) -> str:
            text = quantity(mean, units.label("energy"), stderr, digits=5)
            if exact is None or math.isnan(exact):
                return text
            return f"{text} (exact law: {quantity(exact, units.label('energy'), digits=5)})"

        last = (series[name][-1] for name in ("energy", "energy_stderr", "energy_exact"))
        rows = [("final energy", energy(*last))]
        read = Summary.model_validate(summary)
        if stationary["energy"] is not None and read.is_fed:
            means = (stationary[name] for name in ("energy", "energy_stderr", "energy_exact"))
            text = energy(*means) if read.stationary.has_settled else "none: it is still drifting"
            rows.append(("stationary energy", text))
        if read.band:
            rows = [(label, f"{text}; {ON_MESH}") for label, text in rows]
            rows.insert(0, ("band", band_text(read.band, units)))
        elif budget["flux_share"] > 1e-9:
            rows.append(("upwind flux", f"{budget['flux_share']:.1%} of the energy loss"))
        for name, monitor in read.monitors.items():
            unit = units.label(monitor.quantity)
            if average := read.stationary.monitors.get(name):
                text = f"{quantity(average.mean, unit, average.stderr)} on average"
            elif monitor.quantity == "power":
                passed = series[name].sum() * self._dt
                text = f"passed an energy of {quantity(passed, units.label('energy'))}"
            else:
                stderr = result.spread[f"{name}_stderr"][-1]
                text = f"{quantity(series[name][-1], unit, stderr)} at the end"
            rows.append((name, text + f", over all frequencies; {ON_MESH}" * bool(read.band)))
        if read.peaks:
            peaks = (_describe(peak, units.label("frequency")) for peak in read.peaks[:4])
            rows.append(("lowest peaks", ", ".join(peaks)))
        cost = f"{seconds['setup']:.1f} s to set up, {seconds['stepping']:.1f} s to step"
        rows.append(("cost", f"{cost}, {summary['iterations']:.1f} iterations a step"))
        self._say("")
        self._table(rows)
        if read.verification:
            self._show_errors(read)
        self._warn(summary["warnings"])
        fields = f", and {folder / 'fields.pvd'} in ParaView" * (folder / "fields.pvd").exists()
        self._say(f"\nOpen {folder / 'report.html'} in a browser{fields}.")

    def _show_errors(self, summary: Summary) -> None:
        lines = [["", "value", *accuracy.KINDS, "largest"]]
        for row in accuracy.leading_rows(summary):
            verdict = row.largest + ", not converged" * (not row.is_converged)
            lines.append([row.path, row.value, *row.errors, verdict])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        self._say("")
        for line in lines:
            self._say("  ".join(map(str.ljust, line, widths)).rstrip())
        self._say(accuracy.advice(summary))

    def _table(self, rows: list[tuple[str, str]]) -> None:
        indent = min(max(len(label) for label, _ in rows), 28) + 2
        width = max(shutil.get_terminal_size().columns, 60) if sys.stdout.isatty() else 10**6
        for label, text in rows:
            line = f"{label:<{indent - 2}}  {text}"
            self._say(textwrap.fill(line, width, subsequent_indent=" " * indent))

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if self._is_root and warning not in self._warned:
                self._warned.add(warning)
                log.warning(warning)

    def _say(self, text: str) -> None:
        if self._speaks:
            print(text)
