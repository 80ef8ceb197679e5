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
from femaxwell.analyses.studies.grids import even_grids
from femaxwell.analyses.studies.study import Study, readings, squared_distances, time_label
from femaxwell.analyses.studies.theorems import IN_SPACE, IN_TIME, Theorem
from femaxwell.case.noise import processes, processes_of_kind
from femaxwell.case.values import PROCESSES
from femaxwell.runtime.diagnostics import Cause
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import option
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem

MOST_LEVELS = 12
# A study that needs no reference refines a mesh beyond this size only when it is asked to.
AFFORDABLE_CELLS = 4000


@dataclass(frozen=True)
class Comparison:
    t: np.ndarray
    # ‖u_level − u_true‖², of shape (levels, times, samples).
    squares: np.ndarray
    # ‖u‖ of each level and then of any reference, of shape (problems, times, samples).
    norms: np.ndarray
    # Against an exact solution: the squared distances between the last three levels in turn.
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

    def compare(self, stops: int = 100) -> Comparison:
        ensembles, count = [Ensemble(problem) for problem in self.problems], len(self.level_sizes)
        distances: list[Callable[[], np.ndarray]]
        if self.is_exact:
            distances = [partial(_squared_errors, level) for level in ensembles]
            distances += starmap(self._distance, pairwise(ensembles[-3:]))
        else:
            distances = [self._distance(level, ensembles[-1]) for level in ensembles[:-1]]

        def observe() -> list[np.ndarray]:
            rows = [*(d() for d in distances), *map(Ensemble.energies, ensembles)]
            return [*rows, *_observed(ensembles).reshape(-1, len(rows[0]))]

        t, values = self._study.march(ensembles, observe, stops)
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


class SpaceLevels(Levels):
    name, symbol, default_count = "h", "h", 3
    theorem, cause = IN_SPACE, Cause.MESH

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        if study.given.equation.is_thermal:
            raise CaseError(
                "is white in space, so the field's norm and its derivatives grow without bound as "
                "the mesh is refined, and this study has no meaning. Remove the table, or compare "
                "the spectra of runs on two meshes",
                "noise.thermal",
            )
        self._refuse_projected_paths()
        mesh = study.case.mesh
        self._calculus = study.given.scheme.calculus
        # Only an order needs it.
        self._is_even = study.request.refines_evenly and self.has_errors
        self._is_subdivided = mesh.cells is None and (mesh.size is None or self._is_thin())
        if self._is_subdivided:
            self.default_count = 2
        built = self._keep_distinct(self._factors())
        fewest = self.has_errors * (2 + self.references)
        if len(self.problems) < fewest and study.request.levels is None:
            built = self._keep_distinct([1, 2, 4])
        if len(self.problems) < fewest:
            cells = ", ".join(map(str, built))
            raise CaseError(
                f"the meshes have {cells} cells, which are too alike for an order; choose factors "
                "further apart, such as 1,3,9",
                option("levels"),
            )
        self.sizes = np.array([p.scheme.calculus.width for p in self.problems])
        self.label = f"h ({mesh.unit})" if mesh.unit else "h"

    def _refuse_projected_paths(self) -> None:
        exact, noise = self._study.given.monitors.exact, self._study.case.noise
        for symbol in exact.paths if exact and self.is_exact else ():
            (name,) = processes_of_kind(noise, PROCESSES[symbol])
            if processes(noise)[name].correlation_length:
                raise CaseError(
                    f"takes {symbol} as each mesh holds it, since noise.{name} has a "
                    "correlation_length, so it is no one truth for all; remove the table",
                    "exact",
                )

    def _is_thin(self) -> bool:
        """Whether a smaller ``mesh.size`` would refine a box along some axes only."""
        mesh = self._study.case.mesh
        is_thin = mesh.box and mesh.size and min(mesh.box) < 2 * mesh.size < max(mesh.box)
        return bool(self._is_even and is_thin) and all(f == round(f) for f in self._listed())

    def _listed(self) -> list[float]:
        """The factors that --levels lists, if it does."""
        return self._factors() if "," in (self._study.request.levels or "") else []

    def _plans(self, factors: list[float]) -> list[tuple[float, dict[str, Any], dict[str, int]]]:
        if not (self._is_even and self._study.case.mesh.cells):
            return [self._plan(factor) for factor in factors]
        grids = even_grids(self._study.given.scheme, factors, keeps_count=not self._listed())
        # The reference of an even refinement can be far larger than the one that was planned.
        planned = math.prod(self._study.given.scheme.nearest_grid(factors[-1]))
        is_costly = math.prod(grids[-1][1]) > 2 * max(planned, AFFORDABLE_CELLS)
        if is_costly and self.references and not self._study.request.levels and len(factors) > 3:
            return self._plans([*factors[:-2], factors[-1] * factors[-3] / factors[-2]])
        return [(factor, {"mesh.cells": grid}, {}) for factor, grid in grids]

    def _keep_distinct(self, factors: list[float]) -> list[int]:
        """Set up the levels, and return the cells that each factor gave."""
        *levels, reference = self._build(self._plans(factors))
        # Rounding, or a small feature that sets gmsh's size, can give two factors the same mesh.
        self.problems = [reference]
        for problem in reversed(levels):
            if 1.1 * problem.space.global_cells < self.problems[0].space.global_cells:
                self.problems.insert(0, problem)
        return [problem.space.global_cells for problem in (*levels, reference)]

    def counts(self) -> dict[str, np.ndarray]:
        return {"cells": np.array([problem.space.global_cells for problem in self.problems])}

    def _default_factors(self, count: int) -> list[float]:
        """Shrink h by √2 from level to level, starting above the case's own if cells remain."""
        if self._is_subdivided:
            return [*range(1, count + 1), 2 * count]
        cells = self._study.given.space.global_cells
        fewest, axes = self._calculus.fewest_cells, self._study.given.space.dimension
        allowed = [k for k in (1, 2) if k < count and cells >= fewest * 2 ** (axes * k / 2)]
        coarser = max(allowed, default=0)
        factors = [2 ** ((level - coarser) / 2) for level in range(count)]
        is_affordable = cells * factors[-1] ** axes <= 10**4
        return [*factors, (self._calculus.reference_factor if is_affordable else 2) * factors[-1]]

    def _plan(self, factor: float) -> tuple[float, dict[str, Any], dict[str, int]]:
        mesh = self._study.case.mesh
        if mesh.size and not self._is_subdivided:
            return factor, {"mesh.size": mesh.size / factor}, {}
        if mesh.cells:
            return factor, {"mesh.cells": self._study.given.scheme.nearest_grid(factor)}, {}
        if factor != round(factor):
            raise CaseError(
                f"a mesh with no mesh.size is refined by cutting its edges, so the factor "
                f"{factor:g} must be a whole number; write 1,2,4",
                option("levels"),
            )
        return factor, {}, {"parts": round(factor)}

    def _distance(self, level: Ensemble, reference: Ensemble) -> Callable[[], np.ndarray]:
        coarse, fine = (ensemble.problem.scheme.calculus for ensemble in (level, reference))
        distance, samples = fine.distance_from(coarse), reference.layout.samples
        return lambda: np.array([distance(level.sample(s), reference.sample(s)) for s in samples])


class MeshLevels(SpaceLevels):
    """Meshes that are measured each on its own. The finest is a level like the others."""

    has_errors = False

    def _default_factors(self, count: int) -> list[float]:
        """Shrink h by √2, or by 2 on a small flat grid. A large mesh is the finest itself."""
        if self._is_subdivided:
            return [*range(1, count + 1)]
        cells, axes = self._study.given.space.global_cells, self._calculus.dimension
        if axes < 3 and cells * 2 ** (axes * (count - 1)) <= AFFORDABLE_CELLS:
            return [2**level for level in range(count)]
        too_large = sum(cells * 2 ** (axes * k / 2) > AFFORDABLE_CELLS for k in (1, 2))
        coarser = min(too_large, count - 1)
        return [2 ** ((level - coarser) / 2) for level in range(count)]

    def _plan(self, factor: float) -> tuple[float, dict[str, Any], dict[str, int]]:
        """Halve the step whenever h halves. A fixed step would smooth the noise by itself."""
        factor, changes, refinement = super()._plan(factor)
        halvings = max(0, math.floor(math.log2(factor) + 1e-9))
        step = {"time.step": self._study.case.time.step / 2**halvings}
        return factor, changes | step, refinement | {"halvings": halvings}
