"""What looks wrong with a case before it has taken a step."""

import math
from collections.abc import Iterator

import numpy as np

from femaxwell.case import Case, tables
from femaxwell.checks import formulas, timing
from femaxwell.checks.conductors import of_conductor
from femaxwell.checks.signal import Signal
from femaxwell.schemes.space import Space


def of_case(case: Case, space: Space) -> list[str]:
    """Collective over the group."""
    return [*_of_time_scale(case.time, space), *_of_frequencies(case, space)]


def of_formulas(case: Case, space: Space) -> list[str]:
    """Of what the run takes wrongly from the case. Collective over the group."""
    return [
        *formulas.of_initial(case, space),
        *formulas.of_damping(case, space),
        *formulas.of_noises(case, space),
        *_of_source_and_conductors(case, space),
    ]


def _of_source_and_conductors(case: Case, space: Space) -> Iterator[str]:
    conductors = space.conductors()
    J = case.source.J if case.source else ()
    signal, stretches, omega = None, [], 0.0
    if not all(part.is_zero if conductors else part.is_constant for part in J):
        signal = Signal(case, space)
        stretches = timing.stretches(signal, case.time)
        omega = timing.typical_omega(stretches, case.time.step)
        yield from formulas.of_source(case, space, signal.terms, signal.projection, omega)
        yield from timing.of_step(signal, stretches, case.time)
    for conductor in conductors:
        yield from of_conductor(case, space, conductor, signal, stretches, omega)


def _of_time_scale(time: tables.Time, space: Space) -> list[str]:
    units = space.units
    index = max(space.comm.allgather(space.material.prod(axis=1).max(initial=0)))
    crossing = np.ptp(space.bounds(), axis=0).max() * math.sqrt(index) / units.speed
    if time.step > 20 * crossing:
        complaint = f"time.step = {time.step:g} is {time.step / crossing:.2g} times that"
    elif not 1e-4 <= time.end / crossing <= 1e7:
        complaint = f"time.end = {time.end:g} is {time.end / crossing:.2g} times that"
    else:
        return []
    meaning = f"With mesh.unit = {units.name!r}, times are in seconds."
    if not units.name:
        meaning = "Without mesh.unit, c = 1; set it for times in seconds."
    span = f"{crossing:.3g} {units.label('time')}".strip()
    return [f"Light crosses this mesh in {span}, and {complaint}. {meaning}"]


def _of_frequencies(case: Case, space: Space) -> list[str]:
    frequencies, hertz = case.statistics.frequencies, space.units.label("frequency")
    if not frequencies:
        return []
    if not (case.probes or case.monitors):
        return ["statistics.frequencies gives no spectrum, as there is no probe and no monitor."]
    if case.noise.has_additive and case.statistics.burn_in is None:
        return [
            "A run will give no spectrum, as the damping is zero somewhere and so the time after "
            "which the field is stationary is not known. Set statistics.burn_in."
        ]
    highest = f"{max(frequencies):.3g} {hertz}".strip()
    if 0 < max(frequencies) * case.time.end < 1:
        return [
            f"The run is shorter than one cycle of {highest}, the highest of "
            f"statistics.frequencies. Those are in {hertz or 'cycles per unit time'}."
        ]
    if math.pi * max(frequencies) * case.time.step > 1.5:
        return [
            f"The step is long for {highest}, the highest of statistics.frequencies: the spectrum "
            f"is smeared there. Use time.step ≤ {0.95 / (math.pi * max(frequencies)):.2g}, or "
            f"lower frequencies. They are in {hertz or 'cycles per unit time'}, without 2π."
        ]
    return []
