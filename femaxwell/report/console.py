"""What the commands' consoles share. Every rank makes the calls, and rank 0 speaks."""

import shutil
import sys
import textwrap
import time
from collections.abc import Sequence
from pathlib import Path

from femaxwell.analyses.listener import Listener
from femaxwell.case.dimensions import ADJECTIVES, MEASURES
from femaxwell.materials.fits import fitted_materials
from femaxwell.report import materials
from femaxwell.runtime.memory import show_bytes
from femaxwell.runtime.parallel import Comm
from femaxwell.runtime.wording import cleaned, counted, listed
from femaxwell.solvers.plan import Plan
from femaxwell.stepping.problem import Problem

# Without a terminal, as under mpirun or in a log file, progress comes as lines this far apart.
FIRST_INTERVAL, LAST_INTERVAL = 2.0, 60.0

Rows = list[tuple[str, str]]


class Pace:
    """Tells when the next line of progress is due. They thin out as the work goes on."""

    def __init__(self) -> None:
        self._began = self._last = time.monotonic()

    @property
    def spent(self) -> float:
        return time.monotonic() - self._began

    def is_due(self) -> bool:
        pause = min(max(FIRST_INTERVAL, (self._last - self._began) / 4), LAST_INTERVAL)
        if is_due := time.monotonic() >= self._last + pause:
            self._last = time.monotonic()
        return is_due

    def left(self, done: float, to_do: float) -> str:
        minutes, seconds = divmod(round(self.spent / done * to_do), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02} left"


class Console(Listener):
    def __init__(self, comm: Comm, quiet: bool = False) -> None:
        super().__init__(comm)
        self.speaks = self.is_root and not quiet

    def say(self, text: str) -> None:
        if self.speaks:
            print(text)

    def table(self, rows: Rows) -> None:
        indent = min(max(len(label) for label, _ in rows), 28) + 2
        width = max(shutil.get_terminal_size().columns, 60) if sys.stdout.isatty() else 10**6
        for label, text in rows:
            line = f"{label:<{indent - 2}}  {text}"
            self.say(textwrap.fill(line, width, subsequent_indent=" " * indent))

    def grid(self, lines: Sequence[Sequence[str]], align: str = "<") -> None:
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for line in lines:
            cells = (f"{cell:{align}{width}}" for cell, width in zip(line, widths, strict=True))
            self.say("  ".join(cells).rstrip())

    def fits(self, problem: Problem) -> None:
        for each in fitted_materials(problem.case):
            if not each.constants.exact:
                self.say("")
                self.grid(materials.beside_its_data(each.key, materials.saved(each)), ">")

    def close(self, folder: Path) -> None:
        """The warnings that are left, and what to open."""
        self.warn()
        fields = f", and {folder / 'fields.pvd'} in ParaView" * (folder / "fields.pvd").exists()
        self.say(f"\nOpen {folder / 'report.html'} in a browser{fields}.")


def describe_mesh(problem: Problem) -> Rows:
    space, unit = problem.space, f" {problem.case.mesh.unit}" if problem.case.mesh.unit else ""
    dimension = space.dimension
    bounds = cleaned(space.bounds()[:, :dimension])
    extent = " × ".join(f"[{low:.6g}, {high:.6g}]" for low, high in bounds.T)
    power = ("", "²", "³")[dimension - 1] * bool(unit)
    size = f"{counted(space.global_cells, 'cell')}, {MEASURES[dimension]} {space.volume:.6g}"
    text = f"{size}{unit}{power}, within {extent}{unit}"
    if periodic := [axis for axis, period in zip("xyz", space.periods, strict=True) if period]:
        text += f", periodic in {listed(periodic)}"
    return [("mesh", text), *describe_dimension(problem)]


def describe_dimension(problem: Problem) -> Rows:
    if (units := problem.space.units).dimension == 3:
        return []
    return [(ADJECTIVES[units.dimension], units.per_unit(problem.equation.is_thermal))]


def describe_physics(problem: Problem) -> Rows:
    """Its materials, what drives the field, and what is measured of it."""
    start, rotation = problem.random_start, problem.equation.rotation
    return [
        *(
            (f"{each.key}.material", materials.describe(materials.saved(each)))
            for each in fitted_materials(problem.case)
        ),
        *((f"open {wall.name}", wall.outside.description) for wall in problem.space.open_walls),
        *([("initial.random", start.process.description)] if start else []),
        *([("noise.multiplicative", rotation.description)] if rotation else []),
        *((forcing.name, forcing.description) for forcing in problem.equation.forcings),
        *((formulas.key, formulas.description) for formulas in problem.equation.formulas),
        *([("band", problem.band.describe(problem.space.units))] if problem.band else []),
        *(
            (f"monitors.{column.name}", column.description)
            for monitor in problem.monitors.named.values()
            for column in monitor.columns
        ),
    ]


def describe_memory(problem: Problem, plan: Plan) -> str:
    factors = problem.layout.groups * plan.memory
    text = f"about {show_bytes(problem.memory + factors)} over all ranks"
    if factors:
        return f"{text}, of which the factor takes {show_bytes(factors)}"
    if fallback := problem.scheme.need.fallback:
        text += f", and {show_bytes(fallback)} more if the sweeps give way to a Krylov method"
    return text
