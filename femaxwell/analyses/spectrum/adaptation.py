"""``--accuracy``: rounds of finer meshes and higher degrees, until the errors are small enough.

Calls are collective.
"""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femaxwell.analyses.spectrum.demand import Demand
from femaxwell.analyses.spectrum.indicators import Row, indicators
from femaxwell.analyses.spectrum.meshing import Meshing
from femaxwell.analyses.spectrum.reruns import Impossible, Reruns, attempt
from femaxwell.analyses.spectrum.solution import Solution
from femaxwell.analyses.spectrum.verification import Measurement, Verifier
from femaxwell.case import Case
from femaxwell.checks.cures import HIGHEST_DEGREE
from femaxwell.runtime.parallel import on_root
from femaxwell.statistics.yardsticks import UNCONVERGED
from femaxwell.stepping.problem import Problem

# A round aims at this share of the goal.
AIM = 0.6
# Sampling may take this share of it.
OF_SAMPLING = 0.4
# A higher degree waits until no number changes with the degree by more than this share.
FAR = 0.5
# So many rows guide a round.
MOST_ROWS = 16
# Refining does not help a number whose error has not halved in so many rounds, or while the
# unknowns grew so many times.
PATIENCE, GROWTH = 4, 12.0
# Round-off lets no solve do much better.
LEAST_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Round:
    problem: Problem
    meshing: Meshing
    rungs: dict[int, Solution]
    measurement: Measurement

    @property
    def errors(self) -> np.ndarray:
        return self.measurement.numbers.errors + self.measurement.error.stated

    @property
    def worst(self) -> dict[str, float]:
        return self.measurement.numbers.worst(self.errors)


@dataclass
class History:
    goal: float
    # As summary.json has them.
    rounds: list[dict[str, Any]] = field(default_factory=list)
    # Why the rounds ended before every number was within the goal, if a round could not be made.
    obstacle: str = ""
    # For each number: its error when that last halved, with the round and the unknowns then.
    _marks: dict[str, tuple[float, int, int]] = field(default_factory=dict)

    def add(self, done: Round, seconds: float) -> set[str]:
        """Returns the numbers that are beyond the goal, and that refining may still help."""
        space, hopeful = done.problem.space, set()
        entry = {"cells": space.global_cells, "degree": space.degree, "seconds": seconds}
        self.rounds.append(entry | {"error": max(done.worst.values())})
        measurement = done.measurement
        plain = measurement.numbers.errors + (measurement.plain + measurement.of_geometry).stated
        for (name, error), level in zip(
            done.worst.items(), measurement.numbers.worst(plain).values(), strict=True
        ):
            # An error beyond the number itself tells nothing of how far off that is.
            now = min(level, 1), len(self.rounds), space.unknowns
            if error <= self.goal or now[0] < self._marks.get(name, (math.inf,))[0] / 2:
                self._marks[name] = now if error > self.goal else (math.inf, *now[1:])
            _, count, unknowns = self._marks[name]
            if error > self.goal and now[1] < count + PATIENCE and now[2] < GROWTH * unknowns:
                hopeful.add(name)
        return hopeful


def first_settings(case: Case, goal: float) -> dict[str, Any]:
    """Those of the first round. A change of degree needs one below it."""
    # A monitor's channels choose their own residuals, which the tolerance must not hold up.
    tolerance = min(case.solver.tolerance, goal * (1e-5 if case.monitors else 1e-3))
    solver = {"operator": case.solver.operator, "tolerance": max(tolerance, LEAST_TOLERANCE)}
    return {"solver": solver, "scheme.degree": max(case.scheme.degree or 0, 2), "time": None}


def adapt(reruns: Reruns, first: Round, goal: float, began: float) -> tuple[Round, History]:
    history, current = History(goal), first
    while True:
        hopeful = history.add(current, time.perf_counter() - began)
        reruns.listener.refined(len(history.rounds), **history.rounds[-1])
        began = time.perf_counter()
        try:
            if not (hopeful and (following := _next_round(reruns, current, hopeful, goal))):
                return current, history
        except Impossible as reason:
            history.obstacle = str(reason)
            return current, history
        current = following


def _next_round(reruns: Reruns, last: Round, hopeful: set[str], goal: float) -> Round | None:
    """None if nothing is left to change."""
    case, numbers, meshing = last.problem.case, last.measurement.numbers, last.meshing
    is_open = numbers.marks(hopeful) & (numbers.shares(last.errors) > goal)
    if case.solver.tolerance <= LEAST_TOLERANCE:
        # No mesh helps a number that round-off hides.
        is_open &= numbers.shares(numbers.truncation) < goal
    degree, tolerance = last.problem.space.degree, case.solver.tolerance
    # A number that the mesh has wrong says little of the tolerance that it will need.
    is_sound = numbers.shares(last.measurement.plain.firm) < UNCONVERGED
    if (worst := numbers.shares(numbers.truncation)[is_open & is_sound].max(initial=0)) > goal / 4:
        tolerance = min(tolerance, max(tolerance * goal / 10 / worst, LEAST_TOLERANCE))
    of_space, of_geometry = (is_open * gains for gains in _gains(last.measurement, goal))
    of_shape = of_geometry.max() * meshing.has_geometry
    if of_shape > 1 and meshing.order == 1:
        with attempt():
            meshing = meshing.closer()
    elif (meshing := _for_near_fields(last, of_space)) is last.meshing and max(
        of_space.max(), of_shape
    ) > 1:
        degree, children = _plan(reruns, last, of_space, of_shape)
        if children.max() > 1:
            with attempt():
                meshing = meshing.refined(children)

    known = {}
    if meshing is last.meshing and tolerance == case.solver.tolerance:
        if degree == case.scheme.degree:
            return None
        known = {rung - 1: solution for rung, solution in last.rungs.items() if rung > -2}
    finer = reruns.problem(case, meshing, {"scheme.degree": degree, "solver.tolerance": tolerance})
    reruns.listener.measuring(f"on {finer.space.global_cells:,} cells at degree {degree}")
    verifier = Verifier(reruns, finer, meshing, known | {0: reruns.solve(finer)})
    return Round(finer, meshing, verifier.rungs, verifier.measure(may_climb=False))


def _for_near_fields(last: Round, gains: np.ndarray) -> Meshing:
    """A cell that reaches from a probe to a warm body shows that it is too large, but not how much."""
    problem, numbers = last.problem, last.measurement.numbers
    points = [problem.space.place(point) for point in problem.case.probes.values()]
    is_open = (
        numbers.split(gains)[0][: 6 * len(points)]
        .reshape(len(points), -1 if points else 0)
        .max(axis=1, initial=0)
        > 1
    )
    if not (is_open.any() and problem.equation.is_thermal):
        return last.meshing
    with attempt():
        return last.meshing.around(
            np.array(points)[is_open], problem.equation.bodies, problem.space.cell_ids
        )


def _gains(measurement: Measurement, goal: float) -> list[np.ndarray]:
    """How many times each number's errors from the space and from the geometry have to fall."""
    numbers = measurement.numbers
    own, is_rough = numbers.shares(numbers.errors), numbers.shares(numbers.truncation) > goal / 2
    # Where the solver's own error is large, it may be all that the reruns show.
    space, geometry = (
        numbers.shares(np.where(is_rough | (own > goal), error.firm, error.stated))
        / (AIM * (goal - np.minimum(own, goal / 2)))
        for error in (measurement.plain, measurement.of_geometry)
    )
    # Where both are large, each gets half of the room.
    return [space / np.maximum(1 - geometry, 0.5), geometry / np.maximum(1 - space, 0.5)]


def _plan(
    reruns: Reruns, last: Round, gains: np.ndarray, of_shape: float
) -> tuple[int, np.ndarray]:
    """The next degree, and how many cells should take the place of each."""
    space, measurement = last.problem.space, last.measurement
    is_far = (gains > 1) & (measurement.numbers.shares(measurement.plain.firm) > FAR)
    places = _guiding(measurement, gains * is_far if is_far.any() else gains)
    shares, rates = _shares(reruns, last, places), measurement.rates[places]

    def choose() -> tuple[int, np.ndarray]:
        degree = space.degree
        demand = Demand(shares, gains[places], space.dimension, degree + 1)
        higher = Demand(shares, gains[places] * rates, space.dimension, degree + 2)
        # A cell's cost goes about as this power of its unknowns.
        cost = ((degree + 1 + space.dimension) / (degree + 1)) ** 1.5
        if is_far.any():
            # Such an error falls slowly at first, and comes from a few cells that are far too large.
            demand = Demand(shares, np.full(len(places), 2.0), space.dimension, order=1)
        elif degree < HIGHEST_DEGREE and cost * higher.children().sum() < demand.children().sum():
            degree, demand = degree + 1, higher
        children = demand.in_one_round()
        if of_shape > 1:
            # Curved cells miss the volume as the fourth power of their size.
            of_bends = Demand(
                last.meshing.bends()[:, None], np.array([of_shape]), space.dimension, 4
            )
            children = np.maximum(children, of_bends.in_one_round())
        return degree, children

    return on_root(last.problem.layout.world, choose)


def _guiding(measurement: Measurement, gains: np.ndarray) -> np.ndarray:
    """Places among the numbers: the worst of each field, monitor and peak, and then the next."""
    numbers = measurement.numbers
    places = np.flatnonzero(gains > 1)
    places = places[np.argsort(-gains[places], kind="stable")]
    _, firsts = np.unique(numbers.groups(parts=1)[places], return_index=True)
    _, seconds = np.unique(numbers.groups(parts=4)[places], return_index=True)
    order = dict.fromkeys([*np.sort(firsts), *np.sort(seconds)])
    return places[list(order)[: max(MOST_ROWS, min(len(firsts), 4 * MOST_ROWS))]]


def _shares(reruns: Reruns, last: Round, places: np.ndarray) -> np.ndarray:
    """The errors that are stated are mostly those of the degree below, so that is looked at."""
    problem, numbers = last.problem, last.measurement.numbers
    if not len(places):
        return np.empty((problem.space.global_cells, 0))
    lower = reruns.problem(problem.case, last.meshing, {"scheme.degree": problem.space.degree - 1})
    transfer = reruns.transfer(lower)
    with attempt():
        return indicators(transfer, [Row(*numbers.row_of(place)) for place in places])
