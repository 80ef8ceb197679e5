"""Judges a problem that has been set up. Calls are collective over the group."""

import math
from collections.abc import Iterator

import numpy as np

from femaxwell.case.time import is_midpoint
from femaxwell.checks.a_priori import formulas, scales, terms, thermal, timing, walls
from femaxwell.checks.a_priori.conductors import check_conductor
from femaxwell.checks.a_priori.waveform import Waveform
from femaxwell.materials import diagnostics as materials
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.stepping.problem import Problem


def check_before_sampling(problem: Problem) -> list[Diagnostic]:
    """All that is known before a run, a study or a ``Simulation`` takes its first step."""
    case, space = problem.case, problem.space
    return [
        *check_problem(problem),
        *(thermal.check_resolution(problem) if problem.band else ()),
        *(thermal.check_warm_damping(problem) if is_midpoint(case.time) else ()),
        *materials.check_misfits(case),
        *scales.check_time_scale(case.time, space),
        *formulas.check_initial(case, space),
        *_check_source_and_conductors(problem),
        *(terms.check_stiffness(problem) if is_midpoint(case.time) else ()),
        *scales.check_frequencies(problem),
        *check_ranks(problem, "Use fewer ranks, or more samples"),
    ]


def check_problem(problem: Problem) -> Iterator[Diagnostic]:
    """What holds whether or not paths are sampled."""
    case, space = problem.case, problem.space
    yield from (Diagnostic(Cause.INPUT, sentence) for sentence in problem.scheme.mesh_warnings)
    yield from formulas.check_missing_axes(case, space)
    yield from formulas.check_aliasing(case, space)
    yield from materials.check_units(case, space.units, np.ptp(space.bounds(), axis=0).max())
    yield from walls.check_sheets(problem)
    for monitor in problem.monitors:
        yield from monitor.diagnostics
    yield from thermal.check_thermal_noise(problem)
    for process in problem.processes.values():
        yield from process.diagnostics
    yield from formulas.check_damping(case, space)
    yield from formulas.check_noise_modes(case, space)


def _check_source_and_conductors(problem: Problem) -> Iterator[Diagnostic]:
    case, space = problem.case, problem.space
    conductors = space.conductors()
    J = case.source.J if case.source else ()
    waveform, windows, omega = None, [], 0.0
    if not all(part.is_zero if conductors else part.is_constant for part in J):
        waveform = Waveform(case, space)
        windows = timing.windows(waveform, case.time)
        omega = timing.typical_omega(windows, case.time.step)
        yield from formulas.check_source(
            case, space, waveform.components, waveform.projection, omega
        )
        yield from timing.check_source_sampling(waveform, windows, case.time)
    for conductor in conductors:
        yield from check_conductor(case, space, conductor, waveform, windows, omega)
    yield from terms.check_skin_depth(problem, omega / math.tau)
    yield from walls.check_walls(problem, omega / math.tau)
    yield from materials.check_source(case, space.units, omega / math.tau)


def check_ranks(problem: Problem, cure: str) -> Iterator[Diagnostic]:
    groups, ranks = problem.layout.groups, problem.layout.world.size
    if groups < ranks and not problem.scheme.splits_mesh:
        yield Diagnostic(
            Cause.RESOURCES,
            f"The box scheme shares out samples and does not split its grid, so only {groups} of "
            f"the {ranks} ranks can work. {cure}.",
        )
