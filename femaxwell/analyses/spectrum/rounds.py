"""One round of ``--accuracy``, and what the next one should change. Calls are collective."""

from dataclasses import dataclass, replace

import numpy as np

from femaxwell.analyses.spectrum.demand import Demand
from femaxwell.analyses.spectrum.indicators import Row, indicators
from femaxwell.analyses.spectrum.meshing import Meshing
from femaxwell.analyses.spectrum.reruns import Reruns, attempt
from femaxwell.analyses.spectrum.solution import Solution
from femaxwell.analyses.spectrum.verification import Measurement, Verifier
from femaxwell.checks.cures import HIGHEST_DEGREE
from femaxwell.runtime.parallel import on_root
from femaxwell.statistics.yardsticks import UNCONVERGED
from femaxwell.stepping.problem import Problem

# A round aims at this share of the goal.
AIM = 0.6
# A higher degree waits until no number changes with the degree by more than this share.
FAR = 0.5
# A higher degree is tried alone if it should come within this factor of the goal.
WORTH_A_TRY = 2.0
# So many rows guide a round.
MOST_ROWS = 16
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


def next_round(reruns: Reruns, last: Round, hopeful: set[str], goal: float) -> Round | None:
    """For the sake of these columns and peaks. None if nothing is left to change."""
    case, measurement = last.problem.case, last.measurement
    numbers, tolerance = measurement.numbers, case.solver.tolerance
    is_open = numbers.marks(hopeful) & (numbers.shares(last.errors) > goal)
    truncation = numbers.shares(numbers.truncation)
    # No mesh helps a number that round-off hides, or that static fields leak into.
    is_open &= (truncation < goal) | (tolerance > LEAST_TOLERANCE)
    is_open &= ~(measurement.leaks & measurement.is_curved)
    # A number that the mesh has wrong says little of the tolerance that it will need.
    is_sound = numbers.shares(measurement.plain.firm) < UNCONVERGED
    if (worst := truncation[is_open & is_sound].max(initial=0)) > goal / 4:
        tolerance = min(tolerance, max(tolerance * goal / 10 / worst, LEAST_TOLERANCE))
    of_space, of_geometry = (is_open * gains for gains in _gains(measurement, goal))
    with attempt():
        degree, meshing = _finer_space(reruns, last, of_space, of_geometry.max())

    known = {}
    if meshing is last.meshing and tolerance == case.solver.tolerance:
        if degree == case.scheme.degree:
            return None
        known = {rung - 1: solution for rung, solution in last.rungs.items() if rung > -2}
    finer = reruns.problem(case, meshing, {"scheme.degree": degree, "solver.tolerance": tolerance})
    reruns.listener.measuring(f"on {finer.space.global_cells:,} cells at degree {degree}")
    verifier = Verifier(reruns, finer, meshing, known | {0: reruns.solve(finer)})
    return Round(finer, meshing, verifier.rungs, verifier.measure(may_climb=False))


def _finer_space(
    reruns: Reruns, last: Round, gains: np.ndarray, of_shape: float
) -> tuple[int, Meshing]:
    """The degree and the mesh, given how far the errors of the space and the shape must fall."""
    meshing, degree = last.meshing, last.problem.space.degree
    if not meshing.has_geometry or (meshing.order == 1 and last.measurement.leaks.any()):
        of_shape = 0
    if of_shape > 1 and meshing.order == 1:
        return degree, meshing.closer()
    if (finer := _for_near_fields(last, gains)) is not meshing or max(gains.max(), of_shape) <= 1:
        return degree, finer
    degree, children = _plan(reruns, last, gains, of_shape)
    return degree, meshing.refined(children) if children.max() > 1 else meshing


def _for_near_fields(last: Round, gains: np.ndarray) -> Meshing:
    """A cell that reaches from a probe to a warm body cannot show how much too large it is."""
    problem, rows = last.problem, last.measurement.numbers.split(gains)[0]
    points = [
        problem.space.place(point)
        for place, point in enumerate(problem.case.probes.values())
        if rows[6 * place : 6 * place + 6].max() > 1
    ]
    if not (points and problem.equation.is_thermal):
        return last.meshing
    return last.meshing.around(np.array(points), problem.equation.bodies, problem.space.cell_ids)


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
            # Such an error falls slowly at first, and comes from a few cells that are too large.
            demand = Demand(shares, np.full(len(places), 2.0), space.dimension, order=1)
        elif degree < HIGHEST_DEGREE and 0 < AIM * higher.gains.max(initial=0) < WORTH_A_TRY:
            # On the same cells, the lower degrees are known already.
            degree, demand = degree + 1, replace(higher, gains=0 * higher.gains)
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
    return indicators(reruns.work(lower), [Row(*numbers.row_of(place)) for place in places])
