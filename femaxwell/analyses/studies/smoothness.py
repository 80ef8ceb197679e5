"""Which inputs of a case are too rough for the field to have a curl and a divergence in L².

Formulas are looked at along lines through the bounding box, far more finely than any mesh does. So
a steep formula is told from one that jumps, whatever the mesh.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from femaxwell.case.dimensions import in_space
from femaxwell.case.formula import Formula
from femaxwell.case.model import process_tables
from femaxwell.case.noise import Additive, Process
from femaxwell.runtime.errors import CaseError
from femaxwell.stepping.problem import Problem

# Along each axis there are so many lines, of so many points, and each look is ZOOM times closer.
LINES, POINTS, ZOOM = 128, 129, 16
# Hölder exponents: |x|^α has a derivative in L² above ½, and a bounded one from 1 on.
IN_H1, LIPSCHITZ = 0.55, 0.95
_ALL = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Flaw:
    key: str
    # Completes a sentence that starts with the key.
    fault: str
    # The derivatives that it can take out of L².
    spoils: Collection[str] = ("curl", "div")
    # The input is smooth itself, but does not fit the walls.
    is_on_wall: bool = False

    def __str__(self) -> str:
        return f"{self.key} {self.fault}"


def holder_exponents(formula: Formula, bounds: np.ndarray, is_periodic: bool = False) -> np.ndarray:
    """The least α in |f(x) − f(y)| ≤ C|x − y|^α along each axis: 0 for a jump, 1 if Lipschitz.

    A formula that is not finite in all the box, which may reach beyond the mesh, counts as 1.
    """
    exponents = np.ones(3)
    for axis in (axis for axis, name in enumerate("xyz") if name in formula.uses):
        points = np.repeat(_scattered()[..., None], POINTS, axis=-1)
        # A periodic line starts inside the box, so that it crosses the faces.
        start, spacing = np.full(LINES, 0.37 * is_periodic), 1 / (POINTS - 1)
        slopes, size = [], 0.0
        for _ in range(6):
            points[axis] = start[:, None] + spacing * np.arange(POINTS)
            try:
                values = _evaluate(formula, bounds, points % 1 if is_periodic else points)
            except CaseError:
                return np.ones(3)
            size = max(size, np.abs(values).max())
            slopes.append(np.abs(np.diff(values)).max() / spacing)
            # A high difference shows a small jump even on a steep wave.
            sharpest = 3 + np.abs(np.diff(values, 6)).argmax(axis=1)
            span = (POINTS - 1) // ZOOM
            start = start + spacing * np.clip(sharpest - span // 2, 0, POINTS - 1 - span)
            spacing /= ZOOM
        # Round-off has a slope too.
        if slopes[-1] > max(slopes[2], 1e-3 * size):
            exponents[axis] = 1 - math.log(slopes[-1] / (slopes[2] or size), ZOOM**3)
    return np.maximum(exponents, 0)


def _spoilt(axes: np.ndarray, components: Any) -> set[str]:
    """A component that is rough along its own axis spoils div, and along another one curl."""
    pairs = np.argwhere(np.outer(axes, components))
    return {"div" if axis == component else "curl" for axis, component in pairs}


def _scattered() -> np.ndarray:
    """Points that fill the unit cube evenly, of shape (3, LINES)."""
    return np.sqrt([[2], [3], [5]]) * np.arange(1, LINES + 1) % 1


def _evaluate(formula: Formula, bounds: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The formula at points of the unit cube, which stands for the box."""
    x = (low + (high - low) * xi for low, high, xi in zip(*bounds, points, strict=True))
    return formula(*x)


def _vanishes_on(formula: Formula, bounds: np.ndarray, axis: int, side: int) -> bool:
    inside, on_wall = _scattered(), _scattered()
    on_wall[axis] = side
    try:
        sizes = [np.abs(_evaluate(formula, bounds, x)).max() for x in (on_wall, inside)]
    except CaseError:
        return False
    return bool(sizes[0] <= 1e-3 * sizes[1])


class Smoothness:
    """Every call is collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._case = problem, problem.case
        self._bounds = problem.space.bounds()
        self._is_periodic, self._dimension = problem.space.periods > 0, problem.space.dimension
        self.is_box = self._fills_its_box(None)

    def flaws(self) -> list[Flaw]:
        return [*self._of_medium(), *self._of_start(), *self._of_noises(), *self._of_source()]

    def vanishes_on_walls(self, noise: Process) -> bool:
        """Whether a noise is zero on every face of the bounding box."""
        sides = product(range(self._dimension), (0, 1))
        return all(self._is_zero(noise, axis, side) for axis, side in sides)

    def has_normal_h(self) -> bool:
        """Whether n·H is not zero at the start, on some face of the bounding box."""
        H, random = self._case.initial.H, self._case.initial.random
        return any(
            not _vanishes_on(H[axis], self._bounds, axis, side)
            or (random and random.H[axis] and not self._is_zero(random, axis, side))
            for axis, side in product(range(self._dimension), (0, 1))
        )

    def _of_medium(self) -> Iterator[Flaw]:
        medium = self._case.medium
        formulas = {key: formula for key, formula, _ in self._problem.space.damping()}
        for key, formula in formulas.items():
            yield from self._jumps(key, [(formula, _ALL)], LIPSCHITZ)
        # Derivatives are taken within each material, but the rotation does not fit an interface.
        ignored = () if self._case.noise.multiplicative else ("permittivity", "permeability")
        for name, region in self._case.regions.items():
            for key, value in region:
                differs = key not in ignored and value not in (None, getattr(medium, key))
                if differs and not self._is_everywhere(name):
                    yield Flaw(f"regions.{name}.{key}", "differs from the medium's")

    def _of_start(self) -> Iterator[Flaw]:
        for name in "EH":
            key, field = f"initial.{name}", getattr(self._case.initial, name)
            yield from self._jumps(key, list(zip(field, np.eye(3), strict=True)))
            if any(
                not _vanishes_on(field[component], self._bounds, axis, side)
                for axis, side in self._walls(name)
                for component in {0, 1, 2} - {axis}
            ):
                yield Flaw(key, "has a tangential part on a wall that forbids one", ["curl"], True)

    def _of_noises(self) -> Iterator[Flaw]:
        """The random start is one of them."""
        for key, noise in process_tables(self._case).items():
            yield from self._of_noise(key, noise)

    def _of_noise(self, key: str, noise: Process) -> Iterator[Flaw]:
        # The multiplicative noise turns every component of H into one of E, and back.
        driven = {"E": noise.E, "H": noise.H} if isinstance(noise, Additive) else {}
        components = np.abs([driven.get(field, _ALL) for field in "EH"]).sum(axis=0)
        if isinstance(noise.basis, tuple):
            yield from self._jumps(f"{key}.basis", [(q, components) for q in noise.basis])
        odd = np.array(in_space(noise.modes if noise.basis == "cosine" and noise.modes else ())) > 1
        if spoils := _spoilt(odd & self._is_periodic, components):
            yield Flaw(f"{key}.basis", "jumps across the periodic faces", spoils)
        if noise.region is not None and not self._is_everywhere(noise.region):
            if not (self._fills_its_box(noise.region) and self.vanishes_on_walls(noise)):
                yield Flaw(key, "is cut off at the edge of its region")
            return
        if any(
            any(np.delete(driven.get(field, _ALL), axis)) and not self._is_zero(noise, axis, side)
            for field in "EH"
            for axis, side in self._walls(field)
        ):
            yield Flaw(key, "drives a tangential field on a wall that forbids one", ["curl"], True)

    def _of_source(self) -> Iterator[Flaw]:
        """A current that jumps along itself piles up charge. Across itself it only kinks H."""
        source, end = self._case.source, self._case.time.end
        if source is None:
            return

        def at_some_times(J: Formula) -> Formula:
            times = end * _scattered()[0, :4] if "t" in J.uses else [0]
            return Formula(lambda x, y, z: sum(J(x, y, z, t) for t in times))

        components = zip(source.J, np.eye(3), strict=True)
        varying = [(at_some_times(J), axis) for J, axis in components if J.uses - {"t"}]
        for flaw in self._jumps("source.J", varying):
            if "div" in flaw.spoils:
                yield replace(flaw, spoils=["div"])

    def _jumps(
        self, key: str, formulas: Sequence[tuple[Formula, Any]], need: float = IN_H1
    ) -> Iterator[Flaw]:
        """Each formula comes with its amplitudes in the field's three components."""
        spoils, faults = set(), set()
        for formula, components in formulas:
            exponents = holder_exponents(formula, self._bounds)
            fault = "jumps" if exponents.min() < 0.1 else "has an infinite slope"
            if self._is_periodic.any():
                fault = fault if exponents.min() < need else "jumps across the periodic faces"
                around = holder_exponents(formula, self._bounds, True)
                exponents = np.where(self._is_periodic, np.minimum(exponents, around), exponents)
            if found := _spoilt(exponents < need, components):
                spoils |= found
                faults.add(fault)
        if spoils:
            yield Flaw(key, min(faults), spoils)

    def _is_zero(self, noise: Process, axis: int, side: int) -> bool:
        if not isinstance(noise.basis, tuple):
            return noise.basis in ("sine", "periodic-sine")
        bounds = self._problem.space.bounds(noise.region)
        return all(_vanishes_on(formula, bounds, axis, side) for formula in noise.basis)

    def _walls(self, field: str) -> list[tuple[int, int]]:
        """The sides of a box, by axis and end, where this field is known to have to be normal."""
        if not self.is_box:
            return []
        sides = {
            name + end: (axis, side)
            for axis, name in enumerate("xyz"[: self._dimension])
            if not self._is_periodic[axis]
            for side, end in enumerate(("min", "max"))
        }
        walls = self._case.boundaries
        others = {n for kind, names in walls if kind not in ("pec", "periodic") for n in names}
        if others and not (self._case.mesh.box and others <= sides.keys()):
            return []
        names = sides.keys() - others if field == "E" else set(walls.pmc)
        return [place for name, place in sides.items() if name in names]

    def _is_everywhere(self, region: str | int) -> bool:
        space = self._problem.space
        return space.comm.allreduce(len(space.cells_in(region))) == space.global_cells

    def _fills_its_box(self, region: str | int | None) -> bool:
        space = self._problem.space
        volume = space.volume
        if region is not None:
            rules = space.rules(space.cells_in(region))
            volume = space.comm.allreduce(sum(float(rule.weights.sum()) for rule in rules))
        return math.isclose(volume, np.ptp(space.bounds(region), axis=0)[: space.dimension].prod())
