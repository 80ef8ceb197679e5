"""Do the case's times and frequencies suit its mesh, and each other? Calls are collective."""

import math
from collections.abc import Iterator

import numpy as np

from femaxwell.case.time import Time
from femaxwell.checks.cures import step_at_most
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.schemes.space import Space
from femaxwell.stepping.problem import Problem


def check_time_scale(time: Time, space: Space) -> Iterator[Diagnostic]:
    units = space.units
    index = max(space.comm.allgather(space.material.prod(axis=1).max(initial=0)))
    crossing = np.ptp(space.bounds(), axis=0).max() * math.sqrt(index) / units.speed
    if time.step > 20 * crossing:
        complaint = f"time.step = {time.step:g} is {time.step / crossing:.2g} times that"
    elif not 1e-4 <= time.end / crossing <= 1e7:
        complaint = f"time.end = {time.end:g} is {time.end / crossing:.2g} times that"
    else:
        return
    meaning = f"With mesh.unit = {units.name!r}, times are in seconds."
    if not units.name:
        meaning = "Without mesh.unit, c = 1; set it for times in seconds."
    span = f"{crossing:.3g} {units.label('time')}".strip()
    yield Diagnostic(Cause.INPUT, f"Light crosses this mesh in {span}, and {complaint}. {meaning}")


def check_frequencies(problem: Problem) -> Iterator[Diagnostic]:
    """Can a run give a spectrum at ``statistics.frequencies``?"""
    case, hertz = problem.case, problem.space.units.label("frequency")
    if not (frequencies := case.statistics.frequencies):
        return
    highest = f"{max(frequencies):.3g} {hertz}".strip()
    if not problem.monitors.have_spectra:
        yield Diagnostic(
            Cause.INPUT,
            "statistics.frequencies gives no spectrum, as there is no probe and no monitor"
            + " that has one" * bool(case.monitors)
            + ".",
        )
    elif case.noise.has_additive and case.statistics.burn_in is None:
        yield Diagnostic(
            Cause.LENGTH,
            "A run will give no spectrum, as the damping is zero somewhere and so the time after "
            "which the field is stationary is not known. Set statistics.burn_in.",
        )
    elif 0 < max(frequencies) * case.time.end < 1:
        yield Diagnostic(
            Cause.LENGTH,
            f"The run is shorter than one cycle of {highest}, the highest of "
            f"statistics.frequencies. Those are in {hertz or 'cycles per unit time'}.",
        )
    elif math.pi * max(frequencies) * case.time.step > 1.5:
        cure = step_at_most(case.time, 0.95 / (math.pi * max(frequencies)))
        sentence = (
            f"The step is long for {highest}, the highest of statistics.frequencies: the spectrum "
            f"is smeared there. Use {cure}, or lower frequencies. They are in "
            f"{hertz or 'cycles per unit time'}, without 2π."
        )
        yield Diagnostic(Cause.STEP, sentence, cure=cure)
