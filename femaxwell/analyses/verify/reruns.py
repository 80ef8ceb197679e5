"""Which runs are repeated, on how many samples, and what they cost."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from femaxwell.case import Case, revise
from femaxwell.checks.cures import HIGHEST_DEGREE, finer_cells
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.layout import MAX_LANES
from femaxwell.runtime.memory import show_bytes
from femaxwell.runtime.wording import counted
from femaxwell.schemes.footprint import functions_per_cell
from femaxwell.stepping.problem import Problem

# The reruns may cost this share of a run with this many samples.
BUDGET, TYPICAL_SAMPLES = 0.7, 256
FEWEST_SAMPLES = 8
# A step costs as much as so many more samples would, and at least so many seconds.
IDLE_SAMPLES, IDLE_SECONDS = 3, 5e-4


@dataclass(frozen=True)
class Rerun:
    description: str
    # Its step's cost for one sample, over the run's own.
    size: float = 1.0
    changes: dict[str, Any] = field(default_factory=dict)
    # The arguments of ``set_up``.
    halvings: int = 0
    parts: int = 1


@dataclass(frozen=True)
class RerunPlan:
    """The run's own step and space, half and a quarter of its step, and a finer space."""

    case: Case
    samples: int
    reruns: tuple[Rerun, Rerun, Rerun, Rerun]
    # For the rate of convergence. Degree 1 and the coarsest grids have none.
    coarser: Rerun | None

    @property
    def every(self) -> list[Rerun]:
        return [*self.reruns, *filter(None, [self.coarser])]

    def case_of(self, rerun: Rerun) -> Case:
        changes = {
            "time.step": self.case.time.step / 2**rerun.halvings,
            "ensemble.samples": self.samples,
            "ensemble.groups": "auto",
            "output.paths": False,
            "exact": None,
        }
        return revise(self.case, changes | rerun.changes)

    @property
    def cost(self) -> float:
        """Over that of the run, where the arithmetic is what takes the time."""
        work = sum(rerun.size * 2**rerun.halvings for rerun in self.every)
        return work * effort(self.samples) / effort(self.case.ensemble.samples)

    def seconds(self, stepping: float) -> float:
        """How long the reruns will take, given the time that the run's own steps took."""
        idle = min(IDLE_SECONDS * self.case.time.steps, stepping)
        return (stepping - idle) * self.cost + idle * sum(2**r.halvings for r in self.every)

    def describe(self) -> str:
        again = ", ".join(rerun.description for rerun in self.every[1:])
        return f"{counted(self.samples, 'sample')} {again}"

    def forecast(self, problem: Problem, available: float) -> tuple[str, str]:
        """What the reruns will take, or else why so many bytes are too few. One is empty."""
        finer, scheme = self.reruns[-1], problem.scheme
        try:
            of_space = scheme.memory_for(self.case_of(finer), finer.parts, available)
        except CaseError as error:
            return "", f"the samples cannot be run {finer.description}: {error.key} {error.problem}"
        # Noises and monitors grow about as the space does.
        size = show_bytes(of_space * problem.memory / scheme.need.total)
        return f"about {self.cost:.2g} times as long as the run, and {size} of memory", ""


def effort(samples: int) -> float:
    return samples + IDLE_SAMPLES


def size_of(problem: Problem, degree: int | None, factor: float) -> float:
    """A step's cost at another degree and on cells so many times smaller, over the case's own."""
    case = problem.case
    if degree is None:
        assert case.mesh.cells is not None
        return math.prod(finer_cells(problem, factor)["mesh.cells"]) / math.prod(case.mesh.cells)
    # A step also takes more sweeps on smaller cells, and at a higher degree.
    dimension = problem.space.dimension
    functions = math.comb(degree + dimension, dimension) / functions_per_cell(case, dimension)
    return functions**1.5 * factor ** (dimension + 0.5)


def plan(problem: Problem) -> RerunPlan:
    case, degree = problem.case, problem.case.scheme.degree
    if degree is None:
        changes = finer_cells(problem, 2)
        grid = " × ".join(map(str, changes["mesh.cells"]))
        finer = Rerun(f"on {grid} cells", size_of(problem, None, 2), changes)
    elif degree < HIGHEST_DEGREE:
        size = size_of(problem, degree + 1, 1)
        finer = Rerun(f"at degree {degree + 1}", size, {"scheme.degree": degree + 1})
    else:
        finer = Rerun("on cells of half the size", size_of(problem, degree, 2), parts=2)
    if case.source or not isinstance(case.time.integrator, str):
        # Near a resonance, the step's detuning can hide the mesh's. And a user's step may be
        # explicit, so that a finer space needs a shorter one.
        description = f"{finer.description} with half the step"
        finer = replace(finer, description=description, size=0.85 * finer.size, halvings=1)
    reruns = (
        Rerun("unchanged"),
        Rerun("at half the step", 0.85, halvings=1),
        Rerun("at a quarter of the step", 0.75, halvings=2),
        finer,
    )
    work = sum(rerun.size * 2**rerun.halvings for rerun in reruns)
    affordable = BUDGET * max(case.ensemble.samples, TYPICAL_SAMPLES) / work
    # Whole batches cost least for each sample. Beyond a few, more add little.
    samples = min(max(2 ** math.floor(math.log2(affordable)), FEWEST_SAMPLES), 4 * MAX_LANES)
    samples = min(samples, case.ensemble.samples) if problem.is_random else 1
    return RerunPlan(case, samples, reruns, _coarser(problem, finer.halvings))


def _coarser(problem: Problem, halvings: int) -> Rerun | None:
    """It has the finer space's step."""
    degree, cells = problem.case.scheme.degree, problem.case.mesh.cells
    if degree:
        changes: dict[str, Any] = {"scheme.degree": degree - 1}
        size = size_of(problem, degree - 1, 1)
        return Rerun(f"at degree {degree - 1}", size, changes, halvings) if degree > 1 else None
    grid = problem.scheme.nearest_grid(0.5)
    size = math.prod(grid) / math.prod(cells or ())
    description = f"on {' × '.join(map(str, grid))} cells"
    return Rerun(description, size, {"mesh.cells": grid}, halvings) if size < 1 else None
