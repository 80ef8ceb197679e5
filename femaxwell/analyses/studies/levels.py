"""A case at several steps or on several meshes, with the same Brownian paths on all."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from femaxwell.analyses.studies.finding import Curve
from femaxwell.analyses.studies.study import Study, readings, squared_distances, time_label
from femaxwell.analyses.studies.theorems import IN_TIME, Theorem
from femaxwell.runtime.diagnostics import Cause
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import option
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem

MOST_LEVELS = 12


@dataclass(frozen=True)
class Comparison:
    t: np.ndarray
    # ‖u_level − u_true‖², of shape (levels, times, samples).
    squares: np.ndarray
    # ‖u‖ of each level and then of any reference, of shape (problems, times, samples).
    norms: np.ndarray
    # The squared distance from each level to the next, if that was asked for.
    between: np.ndarray
    # φ(level) − φ(true) for each observable, of shape (observables, levels, times, samples).
    observed: np.ndarray


class Levels(ABC):
    """The levels from coarse to fine, and then the reference that stands in for the truth.

    Where the case keeps its ``[exact]``, that is the truth, and there is no reference.
    """

    # The name of a level's size in tables, its symbol, and its label on an axis.
    name: str
    symbol: str
    label: str
    default_count: int
    # Of the levels' errors.
    cause: Cause
    # The paper's theorem on this order.
    theorem: Theorem
    # Whether the levels are held against a truth.
    has_errors = True
    problems: list[Problem]
    sizes: np.ndarray

    def __init__(self, study: Study) -> None:
        study.refuse_rest()
        self._study = study
        self.is_exact = bool(study.case.exact) and "exact" not in study.unused
        # How many problems follow the levels.
        self.references = int(self.has_errors and not self.is_exact)

    @property
    def level_sizes(self) -> np.ndarray:
        return self.sizes[: len(self.sizes) - self.references]

    @abstractmethod
    def counts(self) -> dict[str, np.ndarray]:
        """A column of each level's steps or cells."""

    @abstractmethod
    def _default_factors(self, count: int) -> list[float]:
        """How many times finer than the case each level is, and then a reference."""

    @abstractmethod
    def _distance(self, level: Ensemble, reference: Ensemble) -> Callable[[], np.ndarray]:
        """A function that gives the squared distances of this group's samples."""

    def table(self) -> dict[str, np.ndarray]:
        sizes = self.level_sizes
        return {self.name: sizes} | {k: v[: len(sizes)] for k, v in self.counts().items()}

    def describe_reference(self) -> str:
        if self.is_exact:
            return "the exact solution"
        ((noun, counts),) = self.counts().items()
        return f"{self.symbol} = {self.sizes[-1]:.4g}, {counts[-1]:,} {noun}"

    def compare(self, with_neighbours: bool = False) -> Comparison:
        ensembles, count = [Ensemble(problem) for problem in self.problems], len(self.level_sizes)
        distances: list[Callable[[], np.ndarray]]
        if self.is_exact:
            distances = [partial(_squared_errors, level) for level in ensembles]
        else:
            distances = [self._distance(level, ensembles[-1]) for level in ensembles[:-1]]
        if with_neighbours:
            distances += starmap(self._distance, pairwise(ensembles[:count]))

        def observe() -> list[np.ndarray]:
            rows = [*(d() for d in distances), *map(Ensemble.energies, ensembles)]
            return [*rows, *_observed(ensembles).reshape(-1, len(rows[0]))]

        t, values = self._study.march(ensembles, observe)
        ends = np.cumsum([count, len(distances) - count, len(ensembles)])
        squares, between, energies, observed = np.split(values, ends)
        observed = observed.reshape(-1, count, *values.shape[1:])
        return Comparison(t, squares, np.sqrt(2 * energies), between, observed)

    def theory(self, errors: np.ndarray) -> tuple[list[Curve], str]:
        """The slope ½ through the coarsest level, if the paper proves it here; and a note."""
        name = f"the paper's Theorem {self.theorem.number}"
        reason, caution = self.theorem.judge(self.problems[-1])
        if reason:
            return [], f"No line is drawn as theory, as {name} does not cover {reason}."
        sizes = self.level_sizes
        bound = errors[0] * np.sqrt(sizes / sizes[0])
        note = (
            f"By {name}, this is at most C·{self.symbol}^½. The line shows that slope, "
            f"through the coarsest level; a steeper fall agrees with it.{caution}"
        )
        return [Curve("theory: order at least ½", sizes, bound, style="theory")], note

    def _factors(self) -> list[float]:
        text, fewest = self._study.request.levels, 1 + self.has_errors
        try:
            numbers = [float(word) for word in (text or "").split(",")]
        except ValueError:
            numbers = []
        if text is None or (len(numbers) == 1 and numbers[0] in range(fewest, MOST_LEVELS + 1)):
            count = int(numbers[0]) if numbers else self.default_count
            return self._default_factors(count)[: count + self.references]
        if 2 <= len(numbers) - self.references <= MOST_LEVELS and all(
            a < b for a, b in pairwise([1e-6, *numbers, 1e6])
        ):
            return numbers
        ending = ", with the reference last; write 4, or 1,2,4,16"
        raise CaseError(
            f"{text!r} is neither a count from {fewest} to {MOST_LEVELS} nor a rising list of "
            f"{2 + self.references} or more refinement factors"
            + (ending if self.references else "; write 3, or 1,2,4"),
            option("levels"),
        )

    def _build(self, plans: list[tuple[float, dict[str, Any], dict[str, int]]]) -> list[Problem]:
        """Set up the levels from the reference down, so that all share out samples as it does."""
        problems: list[Problem] = []
        for factor, changes, refinement in reversed(plans):
            groups = {"ensemble.groups": problems[0].layout.groups} if problems else {}
            try:
                problems.append(self._study.problem(changes | groups, **refinement))
            except CaseError as error:
                where = f"This is at the refinement factor {factor:.3g}"
                error.problem += f". {where}; see {option('levels')}"
                raise
        self._study.admit(problems)
        return problems[::-1]


def _squared_errors(level: Ensemble) -> np.ndarray:
    assert level.problem.monitors.exact is not None
    return readings(level, [level.problem.monitors.exact])[0]


def _observed(ensembles: list[Ensemble]) -> np.ndarray:
    """Each level's observables less the true ones: (observables, levels, samples)."""
    last, monitors = ensembles[-1], ensembles[-1].problem.monitors
    if not monitors.observables:
        return np.empty(0)
    found = [readings(e, list(filter(None, [e.problem.monitors.observables]))) for e in ensembles]
    if monitors.exact:
        batches = (monitors.exact.as_batch(last.step, samples) for samples in last.layout.batches)
        found.append(np.hstack([monitors.observables.read(batch).values for batch in batches]))
    return np.stack(found[:-1], axis=1) - found[-1][:, None]


class TimeLevels(Levels):
    name, symbol, default_count = "step", "Δt", 4
    theorem, cause = IN_TIME, Cause.STEP

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        time, factors = study.case.time, self._factors()
        if time.path_step is None:
            study.refuse_replay("time.path_step to take them to other steps")
        plans = []
        for factor in factors:
            steps, substeps = time.steps * factor, factors[-1] / factor
            if not all(math.isclose(count, round(count)) for count in (steps, substeps)):
                raise CaseError(
                    f"the factor {factor:g} gives {steps:g} steps that each cover {substeps:g} of "
                    "the finest; choose factors that make both whole numbers",
                    option("levels"),
                )
            changes = {"time.step": time.end / round(steps)}
            plans.append((factor, changes, {"substeps": round(substeps)}))
        self.problems = self._build(plans)
        self.sizes = np.array([problem.case.time.step for problem in self.problems])
        self.label = time_label(self.problems[0], self.symbol)

    def counts(self) -> dict[str, np.ndarray]:
        return {"steps": np.array([problem.case.time.steps for problem in self.problems])}

    def _default_factors(self, count: int) -> list[float]:
        """Halve the step from level to level. A long run starts from a step above its own."""
        steps = self._study.case.time.steps
        allowed = [k for k in (1, 2) if k < count and steps % 2**k == 0 and steps >= 64 * 2**k]
        coarser = max(allowed, default=0)
        factors = [2.0 ** (level - coarser) for level in range(count)]
        return [*factors, 4 * factors[-1]]

    def _distance(self, level: Ensemble, reference: Ensemble) -> Callable[[], np.ndarray]:
        return lambda: squared_distances(level, reference)
