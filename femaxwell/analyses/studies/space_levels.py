"""The levels of a study in space: a case on several meshes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from femaxwell.analyses.studies.grids import even_grids
from femaxwell.analyses.studies.levels import Levels
from femaxwell.analyses.studies.study import Study
from femaxwell.analyses.studies.theorems import IN_SPACE
from femaxwell.case.noise import processes, processes_of_kind
from femaxwell.case.values import PROCESSES
from femaxwell.runtime.diagnostics import Cause
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import option
from femaxwell.stepping.ensemble import Ensemble

# A study that needs no reference refines a mesh beyond this size only when it is asked to.
AFFORDABLE_CELLS = 4000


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
