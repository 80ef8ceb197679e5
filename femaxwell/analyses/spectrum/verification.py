"""Chooses the reruns that measure a solution's mesh error, and makes them. Calls are collective."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from femaxwell.analyses.spectrum.mesh_error import (
    AGREEMENT,
    BY_CHANCE,
    GEOMETRY_MARGIN,
    SLOWEST,
    MeshError,
    Numbers,
)
from femaxwell.analyses.spectrum.meshing import Meshing
from femaxwell.analyses.spectrum.misfit import inexact_materials, misfit_error
from femaxwell.analyses.spectrum.reruns import Impossible, Reruns, attempt
from femaxwell.analyses.spectrum.solution import Solution
from femaxwell.checks.cures import HIGHEST_DEGREE, finer_cells
from femaxwell.statistics.yardsticks import UNCONVERGED
from femaxwell.stepping.problem import Problem

CLOSER = "on a closer geometry"
# Open walls are held against ones that may neglect so many times more.
ROUGHER = 10
# A rerun's solves may leave this share of sampling's target in a number, up to this tolerance.
OF_TARGET, ROUGHEST = 0.1, 1e-4


@dataclass(frozen=True)
class Measurement:
    numbers: Numbers
    # From the degree and the cells' size, and from the cells' shape where the geometry is curved.
    of_space: MeshError
    of_geometry: MeshError
    ladder: list[Solution]
    # In words: the reruns, and those that could not be made.
    reruns: list[str]
    obstacles: list[str]
    # Marks the numbers into which static fields leak on curved cells, be those ours or closer ones.
    leaks: np.ndarray
    is_curved: bool
    # From the misfit of the materials' poles and from the open walls, once those are measured.
    of_materials: MeshError
    of_walls: MeshError

    @property
    def error(self) -> MeshError:
        return self.of_space + self.of_geometry + self.of_materials + self.of_walls

    @property
    def plain(self) -> MeshError:
        """The space's error, with no margin for a slow rate. It guides refinement better."""
        return self.numbers.from_ladder(self.ladder, with_rate=False)

    @property
    def rates(self) -> np.ndarray:
        """The share of each error that one more degree may leave."""
        numbers = self.numbers
        if len(self.ladder) > 2:
            return np.maximum(numbers.rates(self.ladder), 0.05)
        # Where two spaces are close, the next is closer still. This guess only guides the rounds.
        return np.minimum(numbers.shares(numbers.change(*self.ladder).stated), 1) ** 0.5 / 4

    def not_converged(self) -> dict[str, list[str]]:
        """By column or peak, what makes most of its error. The geometry is a part of the mesh."""
        parts = {
            ("mesh",): self.of_space,
            ("mesh", "geometry"): self.of_geometry,
            ("material",): self.of_materials,
            ("open",): self.of_walls,
        }
        worst = {why: self.numbers.worst(part.firm) for why, part in parts.items()}
        names = self.numbers.not_converged(self.error)
        return {name: list(max(worst, key=lambda why: worst[why][name])) for name in names}


class Verifier:
    """A *rung* is a space, counted from the problem's own: −1 is one degree lower."""

    def __init__(
        self, reruns: Reruns, problem: Problem, meshing: Meshing, known: dict[int, Solution]
    ) -> None:
        """``known`` has the rung 0, and any others."""
        self._reruns, self._problem, self._meshing = reruns, problem, meshing
        self.rungs, self._obstacles, self._is_bent = dict(known), list[str](), False
        self._numbers = Numbers(known[0], problem)
        self._leaks = np.zeros(len(self._numbers.values), dtype=bool)

    def measure(self, may_climb: bool = True) -> Measurement:
        """Raises ``Impossible`` if no rerun can be made."""
        numbers, rungs = self._numbers, self.rungs
        if self._add(-1):
            if not (may_climb and (numbers.agree(rungs[-1], rungs[0]) or self._add(1))):
                self._add(-2)
        elif not self._add(1):
            raise Impossible(" ".join(self._obstacles))
        elif self._may_converge(numbers.change(rungs[0], rungs[1])):
            self._add(2)
        ladder = [rungs[rung] for rung in sorted(rungs)]
        of_space, of_geometry = numbers.from_ladder(ladder), self._of_geometry()
        made = [self._changes(rung)[1] for rung in sorted(rungs) if rung] + [CLOSER] * self._is_bent
        if self._meshing.order > 1 and numbers.not_converged(of_space):
            self._look_for_leaks()
        return Measurement(
            numbers,
            of_space,
            of_geometry,
            ladder,
            made,
            self._obstacles,
            self._leaks,
            self._meshing.order > 1,
            *[MeshError(*np.zeros((2, len(numbers.values))))] * 2,
        )

    def with_models(self, measurement: Measurement) -> Measurement:
        """No mesh changes the errors of fitted poles and open walls, so they are measured last."""
        case, numbers, rungs = self._problem.case, self._numbers, self.rungs
        rung = -1 if -1 in rungs and numbers.agree(rungs[-1], rungs[0]) else 0
        plain, reruns = rungs[rung], list(measurement.reruns)

        def solve(name: str, changes: dict[str, Any]) -> Solution:
            reruns.extend([name] * (name not in reruns))
            return self._solve(self._meshing, self._changes(rung)[0] | changes, name)

        if inexact_materials(case):
            error = misfit_error(case, numbers, plain, partial(solve, "with other poles"))
            measurement = replace(measurement, of_materials=error)
        modes = (mode for wall in self._problem.space.open_walls for mode in wall.outside.modes)
        if case.fitted and any(mode.sign for mode in modes):
            error = self._of_walls(plain, case.fitted.neglect, solve)
            measurement = replace(measurement, of_walls=error)
        return replace(measurement, reruns=reruns)

    def _of_walls(
        self, plain: Solution, neglect: float, solve: Callable[[str, dict[str, Any]], Solution]
    ) -> MeshError:
        """Rougher walls bound it. Where that bound matters, finer ones give a closer one."""
        numbers, key = self._numbers, "fitted.neglect"
        rougher = solve("with rougher open walls", {key: min(ROUGHER * neglect, 0.1)})
        error = numbers.from_other_degree(plain, numbers.change(plain, rougher))
        if numbers.shares(error.stated).max() > self._reruns.target:
            with suppress(Impossible):
                finer = solve("with finer open walls", {key: neglect / ROUGHER})
                change = numbers.from_other_degree(plain, numbers.change(plain, finer))
                last, before = (np.array([each.stated, each.firm]) for each in (change, error))
                return MeshError(*np.maximum(2 * last, BY_CHANCE * before))
        return error

    def _look_for_leaks(self) -> None:
        """On curved cells, the gradient of a potential is not quite static."""
        own, below = self.rungs[0], self._below_resonances()
        if self._problem.case.probes and own.frequencies.min() < below:
            with suppress(Impossible):
                straight = self._solve(self._meshing.straight(), {}, "on straight cells")
                self._leaks = self._numbers.leaks(own, straight, below)

    def _below_resonances(self) -> float:
        """The frequency whose half wave spans the mesh in its slowest material."""
        space = self._problem.space
        index = max(space.comm.allgather(space.material.prod(axis=1).max(initial=0))) ** 0.5
        return float(space.units.speed / index / np.ptp(space.bounds(), axis=0).max() / 2)

    def _may_converge(self, change: MeshError) -> bool:
        """Whether a rate is worth its cost, as it may give some column an error bar."""
        shares = self._numbers.worst(change.firm).values()
        return any(AGREEMENT < share < UNCONVERGED for share in shares)

    def _changes(self, rung: int) -> tuple[dict[str, Any], str]:
        """The keys of a rung, and its name. There are no keys where there is no such space."""
        problem = self._problem
        if degree := problem.case.scheme.degree:
            exists = 1 <= degree + rung <= HIGHEST_DEGREE
            return {"scheme.degree": degree + rung} if exists else {}, f"at degree {degree + rung}"
        cells = finer = finer_cells(problem, 2 ** abs(rung))["mesh.cells"]
        if rung < 0:
            cells, above = (problem.scheme.nearest_grid(2.0**n) for n in (rung, rung + 1))
            if any(a == b != c for a, b, c in zip(cells, above, finer, strict=True)):
                return {}, ""
        return {"mesh.cells": cells}, f"on {' × '.join(map(str, cells))} cells"

    def _add(self, rung: int) -> bool:
        changes, name = self._changes(rung)
        if rung not in self.rungs and changes:
            try:
                self.rungs[rung] = self._solve(self._meshing, changes, name)
            except Impossible as reason:
                self._obstacles.append(f"The spectra cannot be computed {name}, as {reason}.")
        return rung in self.rungs

    def _solve(self, meshing: Meshing, changes: dict[str, Any], name: str) -> Solution:
        reruns, case, numbers = self._reruns, self._problem.case, self._numbers
        reruns.listener.measuring(name)
        # A comparison needs fewer digits than a result, and the errors go as the tolerance.
        spare = OF_TARGET * reruns.target / max(numbers.shares(numbers.truncation).max(), 1e-300)
        tolerance = max(case.solver.tolerance, min(spare * case.solver.tolerance, ROUGHEST))
        changes = changes | {"solver.tolerance": tolerance}
        return reruns.solve(reruns.problem(case, meshing, changes))

    def _of_geometry(self) -> MeshError:
        """No degree shows it, so the cells are bent closer to the surfaces.

        Where that cannot be done, or lets static fields in, the error of the volumes stands in.
        """
        meshing, numbers, rung = self._meshing, self._numbers, -1 if -1 in self.rungs else 0
        by_volume = GEOMETRY_MARGIN * meshing.volume_error * numbers.scales
        if meshing.volume_error and meshing.has_geometry:
            with suppress(Impossible):
                with attempt():
                    closer = meshing.closer()
                plain, bent = self.rungs[rung], self._solve(closer, self._changes(rung)[0], CLOSER)
                left, self._is_bent = min(closer.volume_error / meshing.volume_error, SLOWEST), True
                error = numbers.from_geometry(plain, bent, left)
                below = self._below_resonances()
                if meshing.order == 1 and numbers.leaks(bent, plain, below).any():
                    # Where the leak is not plain, it may still be far more than the shape's error.
                    self._leaks = numbers.of_probes(below)
                return MeshError(*np.where(self._leaks, by_volume, [error.stated, error.firm]))
        return MeshError(by_volume, by_volume)
