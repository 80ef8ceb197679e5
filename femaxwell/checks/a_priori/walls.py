"""Is each lossy wall the kind of thing that its model is for? Calls are collective."""

import math
from collections.abc import Iterator
from functools import partial

from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.runtime.wording import listed, percent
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


def check_walls(problem: Problem, of_source: float) -> Iterator[Diagnostic]:
    equation = problem.equation
    for wall in problem.space.open_walls:
        if any(wall.comm.allgather(equation.damping.traces[wall.ports.cells].any())):
            sentence = f"The damping ends at the open wall {wall.name}, as all beyond it is clear."
            yield Diagnostic(Cause.MODEL, sentence)
    if asked := list(filter(None, problem.case.statistics.frequencies or [of_source])):
        yield from _check_skins(problem, asked)
        yield from _check_guides(problem, asked)


def _check_guides(problem: Problem, asked: list[float]) -> Iterator[Diagnostic]:
    """Only a noise is sure to drive the higher modes of a guide that has a TEM one."""
    space, found = problem.space, dict[str, float]()
    for name in problem.case.boundaries.absorbing if space.dimension > 1 else ():
        for has_tem, cutoff in space.absorbing_guides(name):
            if not has_tem or (problem.equation.is_thermal and cutoff < max(asked)):
                found[str(name)] = cutoff
    if found:
        cutoff = max(found.values())
        lowest = min((f for f in asked if f > cutoff), default=max(asked))
        cosine = math.sqrt(max(1 - (cutoff / lowest) ** 2, 0))
        size, shown = (1 - cosine) / (1 + cosine), partial(space.units.show, kind="frequency")
        fault = (
            f"reflects {percent(size)} of that mode's amplitude" if cosine else "drains that mode"
        )
        sentence = (
            f"An absorbing wall closes a guide that has a cutoff at {shown(cutoff)}, and at "
            f"{shown(lowest)} it {fault}. Name {listed(list(found))} in boundaries.open instead."
        )
        yield Diagnostic(Cause.MODEL, sentence, size)


def _check_skins(problem: Problem, asked: list[float]) -> Iterator[Diagnostic]:
    units = problem.space.units
    for name, kappa in problem.case.boundaries.metal.items():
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
