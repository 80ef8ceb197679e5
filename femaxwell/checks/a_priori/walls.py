"""Is each lossy wall the kind of thing that its model is for? Calls are collective."""

import math
from collections.abc import Iterator

from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.runtime.wording import percent
from femaxwell.stepping.problem import Problem

# A wall's model may be off by this share without a warning.
SLIGHT = 0.03


def check_sheets(problem: Problem) -> Iterator[Diagnostic]:
    units = problem.space.units
    for name, ohms in problem.case.boundaries.resistive.items():
        share = ohms * math.sqrt(units.epsilon_0 / units.mu_0)
        if share > SLIGHT and problem.space.wall_shape(name).is_inner:
            passed = (2 * share / (2 * share + 1)) ** 2
            sentence = (
                f"boundaries.resistive.{name} lies inside the mesh, where it lets nothing through, "
                f"but no metal has so high a resistance. A film with it would pass "
                f"{percent(passed)} of a wave's power. For that, name it in boundaries.films."
            )
            yield Diagnostic(Cause.MODEL, sentence, passed)


def check_skins(problem: Problem, of_source: float) -> Iterator[Diagnostic]:
    case, units = problem.case, problem.space.units
    asked = list(filter(None, case.statistics.frequencies or [of_source]))
    for name, kappa in case.boundaries.metal.items() if asked else ():
        width, low, high = problem.space.wall_shape(name).width, min(asked), max(asked)
        depth = 1 / math.sqrt(math.pi * low * units.mu_0 * kappa) / units.length
        fault = (
            f"at {units.show(low, 'frequency')} its skin is {depth:.2g} deep, which is not thin "
            f"beside the wall's width of {width:.2g}"
        )
        if (size := depth / width) <= SLIGHT:
            size = math.tau * high * units.epsilon_0 / kappa
            fault = f"it is no good conductor at {units.show(high, 'frequency')}"
        if size > SLIGHT:
            sentence = (
                f"The loss of boundaries.metal.{name} may be off by {percent(size)}, as {fault}. "
                "Mesh the metal as a volume with that conductivity, or make a thin sheet a film."
            )
            yield Diagnostic(Cause.MODEL, sentence, size)
