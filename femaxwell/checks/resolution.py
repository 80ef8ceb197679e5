"""Does the mesh resolve a spectrum's band and its peaks? For runs and ``spectrum`` alike."""

import math
from collections.abc import Iterator
from typing import Any

from femaxwell.checks.cures import finer_space
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.schemes.calculus import Waves
from femaxwell.stepping.problem import Problem

# The shares by which the mesh may move a peak, and widen it, before that draws a warning.
SHIFT, BROADENING = 0.02, 0.25

# As in summary.json.
Peak = dict[str, Any]


def check_band(problem: Problem) -> Iterator[Diagnostic]:
    """Collective."""
    resolved = problem.equation.highest_frequency
    highest, units = max(problem.case.statistics.frequencies or [0]), problem.space.units
    if highest <= resolved:
        return
    effect = "The spectra beyond are those of this mesh, and may be off by more than 1%"
    if problem.equation.is_thermal:
        effect = (
            "Thermal noise drives every wave that the cells can hold, so the spectra beyond depend "
            "on the mesh"
        )
    cure = finer_space(problem, highest / resolved)
    sentence = (
        f"The mesh resolves waves only up to {units.show(resolved, 'frequency')}, and "
        f"statistics.frequencies go up to {units.show(highest, 'frequency')}. {effect}. For those, "
        f"use {cure}."
    )
    yield Diagnostic(Cause.MESH, sentence, cure=cure)


def check_peaks(
    problem: Problem, waves: Waves, peaks: list[Peak], least: float, most: float = math.inf
) -> Iterator[Diagnostic]:
    """The mesh may resolve a wave, and yet move or widen a narrow line.

    The equation's own losses damp an amplitude at a rate between ``least`` and ``most``.
    """

    def shift(peak: Peak) -> float:
        return waves.shift(2 * math.pi * peak["frequency"])

    def broadening(peak: Peak) -> float:
        decay = math.pi * peak["frequency"] / (peak["q"] or math.inf)
        flux = max(min(waves.damping(2 * math.pi * peak["frequency"]), decay), decay - most)
        return flux and flux / max(decay - flux, least, flux / 100)

    if affected := [peak for peak in peaks if shift(peak) > SHIFT]:
        worst, them = max(map(shift, affected)), "it" if len(affected) == 1 else "them"
        effect = f"its dispersion raises {them} by up to {worst:.1%}"
        if not waves.is_exact:
            effect = f"its dispersion may move {them} by {min(worst, 1):.0%}"
        cure = finer_space(problem, (4 * worst / SHIFT) ** (1 / waves.order))
    elif affected := [peak for peak in peaks if broadening(peak) > BROADENING]:
        worst = max(map(broadening, affected))
        effect = (
            f"the upwind flux damps such waves, and may make Q up to {1 + worst:.2g} times too low"
        )
        cure = finer_space(problem, (8 * worst / BROADENING) ** (1 / (waves.order - 1)))
    else:
        return
    sentence = f"The mesh is too coarse for {name_peaks(problem, affected)}: {effect}. Use {cure}."
    yield Diagnostic(Cause.MESH, sentence, worst, cure)


def name_peaks(problem: Problem, peaks: list[Peak]) -> str:
    lowest = problem.space.units.show(peaks[0]["frequency"], "frequency", 4)
    return f"the peak at {lowest}" if len(peaks) == 1 else f"the peaks from {lowest} up"
