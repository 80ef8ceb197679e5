"""Where white noise is not the thermal noise of a real body. Calls are collective."""

import math
from collections.abc import Iterator

import numpy as np

from femaxwell.case.model import positive_frequencies
from femaxwell.case.units import BOLTZMANN, PLANCK
from femaxwell.checks.cures import finer_space, step_at_most
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.runtime.wording import listed
from femaxwell.schemes.bodies import Band, Body, Volume
from femaxwell.stepping.problem import Problem

# At this hf/kT, Planck's law is 5% below the classical one.
QUANTUM = 0.1
# With this upwind weight, waves of the cells' size still die out within about a cell.
LEAST_UPWIND = 0.5


def check_thermal_noise(problem: Problem) -> Iterator[Diagnostic]:
    (volumes, surfaces), thermal = problem.equation.bodies, problem.case.noise.thermal
    emitting = {noise.name for noise in problem.equation.thermal_noises}
    for name in (body.name for body in volumes if body.name not in emitting):
        yield Diagnostic(
            Cause.INPUT,
            f"{name} has no loss, so it emits nothing. Give it conductivity or damping.",
        )
    if thermal and thermal.is_warm and not (volumes or surfaces):
        yield Diagnostic(
            Cause.INPUT,
            "noise.thermal makes no noise, as nothing warm has a loss. Only what absorbs emits, as "
            "conductivity, damping, poles with a width, and lossy walls and films do.",
        )
    if not (band := problem.band):
        return
    volumes = [body for body in volumes if body.name in emitting]
    yield from _check_classical_limit(problem, [*volumes, *surfaces], band)
    for body in volumes:
        yield from _check_absorbing_wall(problem, body, band)


def check_resolution(problem: Problem) -> Iterator[Diagnostic]:
    """Where the mesh is known to be at fault. A measurement of its error replaces this."""
    equation, units = problem.equation, problem.space.units
    asked, resolved = problem.case.statistics.frequencies or [0], equation.highest_frequency
    if (highest := max(asked)) > resolved:
        worst = [highest, *equation.resonances(min(asked), highest), *filter(None, [min(asked)])]
        cure = finer_space(problem, max(map(equation.coarseness, worst)))
        sentence = (
            f"The mesh resolves waves only up to {units.show(resolved, 'frequency')}, and "
            f"statistics.frequencies go up to {units.show(highest, 'frequency')}. The spectra "
            f"beyond depend on the mesh. For those, use {cure}."
        )
        yield Diagnostic(Cause.MESH, sentence, cure=cure)
    yield from (diagnostic for _, diagnostic in within_short_waves(problem))


def within_short_waves(problem: Problem) -> Iterator[tuple[set[str], Diagnostic]]:
    """The probes and monitors that white noise's waves of the cells' size reach, by cause."""
    case, cure = problem.case, Cure.of({"scheme.upwind": 1})
    upwind, names = case.scheme.upwind, {*case.probes, *case.monitors}
    if problem.band and names and upwind is not None and upwind < LEAST_UPWIND:
        sentence = (
            f"With scheme.upwind = {upwind:g}, waves of the cells' size travel from the warm "
            "bodies to the probes and monitors, at any frequency. Spectra and powers can then be "
            f"several times too high. Use {cure}."
        )
        yield names, Diagnostic(Cause.MESH, sentence, cure=cure)
    warm: list[Body] = [*problem.equation.bodies.volumes, *problem.equation.bodies.surfaces]
    touched = [(body, _touching(problem, body)) for body in warm]
    if keys := {name: key for _, each in touched for name, key in each.items()}:
        bodies = [f"the warm {body.kind} {body.name}" for body, each in touched if each]
        several = len(keys) > 1
        sentence = (
            f"{', '.join(keys.values())} touch{'' if several else 'es'} {listed(bodies, 3)}. "
            "White noise drives waves of the cells' own size there, so what "
            f"{'they measure' if several else 'it measures'} depends on the mesh. Measure in "
            "lossless or cold material, a cell away from what is warm."
        )
        if any(body.kind == "wall" and each.keys() & case.monitors for body, each in touched):
            sentence += " For a monitor, leave the stretch of wall beside it cold or pec."
        yield set(keys), Diagnostic(Cause.MESH, sentence)


def _touching(problem: Problem, body: Body) -> dict[str, str]:
    """The keys of the probes and monitors that touch it, by their names."""
    space, monitors = problem.space, problem.monitors.named
    keys = {name: f"monitors.{name}" for name, each in monitors.items() if each.touches(body)}
    for name, given in problem.case.probes.items():
        place = np.array(point := space.place(given))
        if not space.comm.allreduce(len(space.locate(point)[0])):
            place = space.nearest(point)[0]
        if any(space.comm.allgather(body.holds(place))):
            keys[name] = f"probes.{name}"
    return keys


def check_warm_damping(problem: Problem) -> Iterator[Diagnostic]:
    """The spectra of conductivity and walls are the same at any step. Those of σ are not."""
    case, noises, units = problem.case, problem.equation.thermal_noises, problem.space.units
    highest = max(case.statistics.frequencies or [0])
    g = 1 + (math.pi * highest * case.time.step) ** 2
    of_damping = sum(noise.power for noise in noises if noise.joins_damping)
    if (g - 1) * of_damping > 0.05 * sum(noise.power for noise in noises if not noise.surface):
        cure = step_at_most(case.time, 0.2 / (math.pi * highest))
        sentence = (
            f"The step is long for a warm damping: at {units.show(highest, 'frequency')}, σ "
            f"absorbs and emits as if it were {g:.3g} times as large. Use {cure}. A conductivity "
            "has no such error."
        )
        yield Diagnostic(Cause.STEP, sentence, g - 1, cure)


def _check_classical_limit(
    problem: Problem, bodies: list[Body], band: Band
) -> Iterator[Diagnostic]:
    case, units = problem.case, problem.space.units
    assert case.noise.thermal is not None
    if not units.name or case.noise.thermal.law == "planck":
        return
    coldest = min(bodies, key=lambda body: body.temperature)
    highest = max(case.statistics.frequencies or (), default=band.highest)
    thermal = BOLTZMANN * coldest.temperature / PLANCK
    if (x := highest / thermal) > QUANTUM:
        which = "asked for" if case.statistics.frequencies else "that the mesh resolves"
        factor = x * math.exp(-x) / -math.expm1(-x)
        cure = Cure({"noise.thermal.law": "planck"}, 'noise.thermal.law = "planck"')
        sentence = (
            f"White noise is the classical limit, and for {coldest.name} at "
            f"{coldest.temperature:g} K that holds to 5% only up to "
            f"{units.show(QUANTUM * thermal, 'frequency')}. At {units.show(highest, 'frequency')}, "
            f"the highest frequency {which}, hf/kT = {x:.2g} and Planck's law gives {factor:.2g} "
            f"times this body's share of a spectrum. Spectra without sampling apply it, with "
            f"{cure}."
        )
        yield Diagnostic(Cause.MODEL, sentence, 1 - factor, cure)


def _check_absorbing_wall(problem: Problem, body: Volume, band: Band) -> Iterator[Diagnostic]:
    # Without chosen frequencies, it is enough that the band says where it starts.
    asked = positive_frequencies(problem.case)
    lowest, gap, units = min(asked, default=band.highest / 2), body.gap, problem.space.units
    if not (gap and lowest < gap.frequency):
        return
    unit = f" {units.name}" if units.name else ""
    where = f"touches the warm body {body.name}"
    if gap.distance:
        where = (
            f"stands {gap.distance:.3g}{unit} from the warm body {body.name}, which is less than "
            f"half a wavelength below {units.show(gap.frequency, 'frequency')}"
        )
    sentence = (
        f"An absorbing wall {where}. It disturbs near fields: a ball's power is off by 6% at a "
        "third of a wavelength, by 43% at a sixth, and up to sixteenfold nearer in. Make it a "
        "sphere or a guide's flat end in a clear material, and name it in boundaries.open instead."
    )
    yield Diagnostic(Cause.MODEL, sentence)
