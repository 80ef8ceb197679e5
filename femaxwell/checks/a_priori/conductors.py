"""Where a good conductor makes the field ring, or is too coarsely meshed for its skin.

With x = κΔt/ε, a step multiplies E by (1 − x/2)/(1 + x/2), where the equation has e^(−x). That is
harmless while E follows a smooth drive, so a large x alone draws no warning.
"""

import cmath
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from femaxwell.case import Case
from femaxwell.case.noise import Additive
from femaxwell.case.time import is_midpoint
from femaxwell.checks.a_priori import sampling
from femaxwell.checks.a_priori.formulas import TOLERANCE
from femaxwell.checks.a_priori.sampling import Component
from femaxwell.checks.a_priori.timing import Window
from femaxwell.checks.a_priori.waveform import Waveform
from femaxwell.checks.cures import step_at_most
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.runtime.parallel import total
from femaxwell.runtime.wording import rounded_down, share
from femaxwell.schemes.space import Conductor, Space

# From this x on, a step misses the decay by more than the tolerance.
RINGS_FROM = 1.5
# The depth of the surface's cells, in skin depths, from which the loss is off by as much.
SKIN_DEPTHS = {1: 1.5, 2: 3.2, 3: 5.5, 4: 8.5}
# A smaller share of a drive inside a conductor does not count.
SLIGHT = 0.04


def check_conductor(
    case: Case,
    space: Space,
    conductor: Conductor,
    waveform: Waveform | None,
    windows: list[Window],
    omega: float,
) -> Iterator[Diagnostic]:
    """``omega`` is the source's typical angular frequency, or 0. Collective."""
    medium, units = conductor.medium, space.units
    rate = medium.conductivity / (medium.permittivity * units.epsilon_0)
    x = rate * case.time.step
    if not omega or case.noise.has_additive:
        slowest = math.pi * units.speed / np.ptp(space.bounds(), axis=0).max()
        omega = max(omega, 2 * math.pi * max(case.statistics.frequencies or [0])) or slowest
    faults, cures, settings = [], [], dict[str, Any]()
    if x > RINGS_FROM and is_midpoint(case.time):
        fault = _ringing_from_start(case, space, conductor, x) or _variance_deficit(
            case, space, conductor, x
        )
        shorter = step_at_most(case.time, 1 / rate)
        cure = f"use {shorter}"
        if not fault and waveform:
            fault = _ringing_from_source(case, space, conductor, x, waveform, windows)
            cure += f", or let the source rise smoothly over a time of {20 * case.time.step:.2g}"
        if fault:
            faults.append(
                f"Each step multiplies E there by {amplification(x):.3g} in place of "
                f"{math.exp(-x):.2g}, so {fault}."
            )
            cures.append(cure)
            settings |= shorter.settings
    index = cmath.sqrt(medium.permeability * medium.permittivity * (1 + 1j * rate / omega))
    decay = omega / units.speed * index.imag
    frequency = f"{omega / (2 * math.pi):.3g} {units.label('frequency')}".strip()
    depth, allowed = conductor.surface_depth, SKIN_DEPTHS[space.degree]
    if depth and depth * decay > allowed:
        faults.append(
            f"At the frequency {frequency} its skin depth is {1 / decay:.2g}, but the cells under "
            f"its surface are {depth:.2g} deep, so its loss and the field in it come out wrong."
        )
        cures.insert(0, f"give its surface cells of size {rounded_down(allowed / 2 / decay):g}")
    if faults:
        kappa = medium.conductivity / medium.permeability
        to_keep = Cure(settings, " and ".join(cures))
        sentence = (
            f"{conductor.key}.conductivity makes a good conductor, with κΔt/ε = {x:.3g}. "
            f"{' '.join(faults)} Cut the metal out of the mesh and make its surface pec or, for "
            f"its loss, set boundaries.metal = {{ NAME = {kappa:.3g} }}. To keep it, {to_keep}."
        )
        yield Diagnostic(Cause.FORMULA, sentence, cure=to_keep)


def amplification(x: float) -> float:
    return (1 - x / 2) / (1 + x / 2)


def _is_probed(case: Case, space: Space, conductor: Conductor) -> bool:
    inside = (space.holds(conductor.cells, np.array(space.place(p))) for p in case.probes.values())
    return bool(space.comm.allreduce(int(any(inside))))


def _share(space: Space, conductor: Conductor, process: Additive) -> float:
    """The share of the volume in which a process drives E that lies in the conductor."""
    cells = space.cells_in(process.region)
    volumes = space.cell_volumes[cells]
    sums = np.array([volumes @ np.isin(cells, conductor.cells), volumes.sum()])
    return np.divide(*total(space.comm, sums)) * any(process.E)


def _integrals(space: Space, cells: np.ndarray, components: list[Component]) -> np.ndarray:
    """Roughly twice the energy in each of the six components of a field."""
    few, weight = sampling.some_cells(space, cells, 2048)
    sums = np.zeros(len(components))
    for rule in space.rules(few):
        squares = np.einsum(
            "cq,cqm->cm", rule.weights, sampling.evaluate(components, rule.points) ** 2
        )
        sums += (squares * space.field_scale(rule.cells) ** 2).sum(axis=0)
    return weight * total(space.comm, sums)


def _ringing_from_start(case: Case, space: Space, conductor: Conductor, x: float) -> str:
    error = math.exp(-x) - amplification(x)
    fate = "changes sign at every step and lingers" if x > 2 else "dies too fast"
    if case.initial.random and _share(space, conductor, case.initial.random) * error > SLIGHT:
        return f"the E of initial.random {fate}"
    components = [Component(formula) for formula in (*case.initial.E, *case.initial.H)]
    if all(component.formula.is_zero for component in components):
        return ""
    inside = _integrals(space, conductor.cells, components)
    outside = _integrals(space, np.setdiff1d(space.cells_in(None), conductor.cells), components)
    energy = inside.sum() + outside.sum()
    if inside[:3].sum() * error > SLIGHT * energy:
        return f"initial.E {fate}"
    # The curl of H drives E from the first moment, as a current does that is switched on.
    varies = [not component.formula.is_constant for component in components[3:]]
    starts = inside[:3].sum() + inside[3:] @ varies > SLIGHT**2 * energy
    if starts and _is_probed(case, space, conductor):
        return "the start leaves an error in E at the probes there"
    return ""


def _ringing_from_source(
    case: Case,
    space: Space,
    conductor: Conductor,
    x: float,
    waveform: Waveform,
    windows: list[Window],
) -> str:
    points = waveform.projection.points
    inside = space.comm.allreduce(points.squares[np.isin(points.cells, conductor.cells)].sum())
    if inside <= SLIGHT * space.comm.allreduce(points.squares.sum()):
        return ""
    drives = [np.nan_to_num(waveform((np.arange(min(case.time.steps, 32)) + 0.5) * case.time.step))]
    for window in windows:
        # A window that starts late must not look like a switch.
        ramp = np.sin(np.pi / 2 * np.minimum(np.arange(len(window.taken)) / 24, 1)) ** 2
        drives.append(window.taken * ramp[:, None] if window.first else window.taken)
    rings, sizes = [], []
    for drive in drives:
        # A uniform E, in units of the J/κ that it should follow.
        E = np.zeros((len(drive) + 4, drive.shape[1]))
        for step, J in enumerate(drive, 4):
            E[step] = amplification(x) * E[step - 1] + (1 - amplification(x)) * J
        # The fourth difference keeps only what alternates.
        rings.append(np.abs(np.diff(E, 4, axis=0)).max(initial=0) / 16)
        sizes.append(np.abs(drive).max(initial=0))
    if max(rings) <= TOLERANCE * max(sizes):
        return ""
    return "after a sudden change of source.J, E " + (
        "swings about J/κ from step to step" if x > 2 else "settles too fast"
    )


def _variance_deficit(case: Case, space: Space, conductor: Conductor, x: float) -> str:
    """Without σ the stationary variance of E is exact, but takes some x/4 steps to build up."""
    inside = max([0.0, *(_share(space, conductor, a) for a in case.noise.additive.values())])
    if not (inside > 0.5 or (inside > 0 and _is_probed(case, space, conductor))):
        return ""
    few, _ = sampling.some_cells(space, conductor.cells, 64)
    centres = space.rule_at(few, np.full((len(few), space.dimension), 0.25)).points
    sigmas = sampling.values_of(conductor.medium.damping, *centres)
    sigma = np.divide(*total(space.comm, np.array([sigmas.sum(), sigmas.size])))
    damping, time = sigma * case.time.step, case.time
    first = min(case.statistics.burn_in or time.end, time.end)
    steps = np.linspace(max(first / time.step, 1), time.steps, 64)
    kept = amplification(x) ** 2 * math.exp(-2 * damping)
    run = np.mean(1 - kept**steps) / (2 * x - (1 - x / 2) ** 2 * math.expm1(-2 * damping))
    exact = np.mean(-np.expm1(-2 * (x + damping) * steps)) / (2 * (x + damping))
    if run < (1 - TOLERANCE) * exact:
        return f"noise.additive gives E {share(run, exact)} of its variance there"
    return ""
