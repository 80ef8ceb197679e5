"""``--accuracy``: rounds of finer meshes and higher degrees, until the errors are small enough.

Calls are collective.
"""

import math
import time
from dataclasses import dataclass, field
from typing import Any

from femaxwell.analyses.spectrum.misfit import inexact_materials
from femaxwell.analyses.spectrum.reruns import Impossible, Reruns
from femaxwell.analyses.spectrum.rounds import LEAST_TOLERANCE, Round, next_round
from femaxwell.analyses.spectrum.verification import ROUGHER
from femaxwell.case import Case
from femaxwell.case.materials import NEGLECT
from femaxwell.case.model import positive_frequencies

# Sampling may take the first share of the goal, and open walls the second.
OF_SAMPLING, OF_WALLS = 0.3, 0.3
# Refining does not help a number whose error has not halved in so many rounds, or while the
# unknowns grew so many times.
PATIENCE, GROWTH = 4, 12.0


@dataclass
class History:
    goal: float
    # The part of it that the mesh may take.
    aim: float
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
        levels, count = measurement.numbers.worst(plain), len(self.rounds)
        rough = measurement.numbers.rough & measurement.not_converged().keys()
        for name, error in done.worst.items():
            best, since, unknowns = self._marks.get(name, (math.inf, 0, 0))
            # An error beyond the number itself tells nothing of how far off that is.
            if (level := min(levels[name], 1)) < best / 2 or error <= self.aim:
                best, since, unknowns = min(level, best), count, space.unknowns
                self._marks[name] = best, since, unknowns
            # Where white noise makes the field rough, the true value may well be infinite.
            patience = 1 if name in rough else PATIENCE
            if error > self.aim and count < since + patience and space.unknowns < GROWTH * unknowns:
                hopeful.add(name)
        return hopeful


def first_settings(case: Case, goal: float) -> dict[str, Any]:
    """Those of the first round. A change of degree needs one below it."""
    # A monitor's channels choose their own residuals, which the tolerance must not hold up.
    tolerance = min(case.solver.tolerance, goal * (1e-5 if case.monitors else 1e-3))
    if case.boundaries.open:
        # Each of its modes is solved to the tolerance itself. The rounds lower that if need be.
        tolerance = goal * 3e-3
    solver = {"operator": case.solver.operator, "tolerance": max(tolerance, LEAST_TOLERANCE)}
    settings = {"solver": solver, "scheme.degree": max(case.scheme.degree or 0, 2), "time": None}
    if case.boundaries.open:
        asked = positive_frequencies(case)
        neglect = min(NEGLECT, OF_WALLS * goal / ROUGHER)
        settings |= {"fitted.band": [min(asked), max(asked)], "fitted.neglect": neglect}
    return settings


def adapt(reruns: Reruns, first: Round, goal: float, began: float) -> tuple[Round, History]:
    # Some is left for what is measured last: half for a material's misfit, and a fifth for walls.
    case = first.problem.case
    share = 0.5 if inexact_materials(case) else 0.8 if case.boundaries.open else 1
    history, current = History(goal, share * goal), first
    while True:
        hopeful = history.add(current, time.perf_counter() - began)
        reruns.listener.refined(len(history.rounds), **history.rounds[-1])
        began = time.perf_counter()
        try:
            if not (hopeful and (following := next_round(reruns, current, hopeful, history.aim))):
                return current, history
        except Impossible as reason:
            history.obstacle = str(reason)
            return current, history
        current = following
