"""Tells the user how far to trust a finished run's numbers, and what to change."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from femaxwell.case.model import is_transient
from femaxwell.report.scales import quantity
from femaxwell.statistics.stationary import FEW_EFFECTIVE_SAMPLES, MANY_SAMPLES
from femaxwell.stepping.problem import Problem


def advise(
    problem: Problem, statistics: dict[str, Any], energy: np.ndarray, has_spectrum: bool
) -> list[str]:
    """Warnings, given the statistics of summary.json and the mean energy at every step."""
    return [
        *_on_budget(problem, statistics["budget"], energy),
        *_on_time_averages(problem, statistics["stationary"], energy),
        *_on_spectra(problem, statistics, has_spectrum),
        *_on_transient(problem, energy, has_spectrum),
    ]


def _on_budget(problem: Problem, budget: dict[str, Any], energy: np.ndarray) -> Iterator[str]:
    case = problem.case
    # With no damping, all of a negligible loss is the flux's, and that is no cause for alarm.
    matters = budget["power"]["flux"] * case.time.end > 0.005 * energy.max()
    if budget["flux_share"] > 0.05 and matters:
        cause = "noise" if problem.noises else "field"
        smoother = ", or use a weaker or smoother noise (fewer modes)" if problem.noises else ""
        yield (
            f"The mesh is too coarse for this {cause}: the upwind flux causes "
            f"{budget['flux_share']:.0%} of the energy loss, so the energy comes out too low. "
            f"Raise scheme.degree or refine the mesh{smoother}."
        )
    supplied, stderr = budget["power"]["noise"], budget["noise_stderr"]
    # The standard error of a few squared normals is itself unreliable.
    is_known = budget["audited_steps"] * case.ensemble.samples >= 100
    if problem.noise_power > 0 and is_known and supplied + 3 * stderr < 0.95 * problem.noise_power:
        yield (
            f"The noise puts in only {supplied / problem.noise_power:.0%} of its exact power, so "
            "the energy comes out too low. The step is long for the frequencies that it drives, "
            "or the mesh is too coarse for its modes. Shorten time.step or refine the mesh."
        )
    decay = problem.damping.highest * case.time.step
    if problem.noise_power > 0 and decay > 0.05:
        yield (
            f"The step is long for this damping: σΔt = {decay:.2g}, and noise goes undamped in "
            "the step in which it enters. The energy that it sustains is too high by a factor of "
            f"up to {2 * decay / -math.expm1(-2 * decay):.3g}. Shorten time.step."
        )


def _on_time_averages(
    problem: Problem, stationary: dict[str, Any], energy: np.ndarray
) -> Iterator[str]:
    case, sigma = problem.case, problem.damping.lowest
    burn_in = case.statistics.burn_in
    has_additive_noise = problem.noise_power > 0
    if burn_in is None:
        return
    if stationary["energy"] is None:
        if has_additive_noise or not sigma:
            yield (
                f"The run is too short for stationary statistics: it ends at {case.time.end:g}, "
                f"and they start after statistics.burn_in = {burn_in:g}. Raise time.end; --resume "
                "continues this run."
            )
        return
    if not sigma:
        yield (
            "The damping is zero somewhere, so an invariant measure is not guaranteed. Check that "
            "the energy has levelled off before statistics.burn_in."
        )
    if not has_additive_noise:
        return
    samples, effective = case.ensemble.samples, stationary["effective_samples"] or 0
    if problem.energy_law and sigma:
        # The energy forgets at the rate 2σ. A short run can look better than that only by luck.
        effective = min(effective, samples * (1 + sigma * (case.time.end - burn_in)))
    if samples < MANY_SAMPLES and effective < FEW_EFFECTIVE_SAMPLES:
        yield (
            "The run is too short for a reliable error bar on the stationary energy: it holds "
            f"about {int(effective)} independent values, and needs {FEW_EFFECTIVE_SAMPLES}. "
            "Raise time.end (--resume continues this run) or ensemble.samples."
        )
    if sigma:
        span = 2 * sigma * (case.time.end - burn_in)
        memory = math.exp(-2 * sigma * burn_in) * -math.expm1(-span) / span
        bias = memory * abs(energy[0] - stationary["energy"])
        if bias > stationary["energy_stderr"] / 2:
            yield (
                f"The burn-in is too short: the start may shift the stationary energy by "
                f"{bias:.2g}, against a standard error of {stationary['energy_stderr']:.2g}. Raise "
                "statistics.burn_in."
            )


def _on_spectra(problem: Problem, statistics: dict[str, Any], has_spectrum: bool) -> Iterator[str]:
    case = problem.case
    expects = case.probes or (case.monitors and case.statistics.frequencies)
    if expects and statistics["stationary"]["energy"] is not None and not has_spectrum:
        yield (
            "The run is too short for a spectrum: less than one statistics.segment = "
            f"{case.statistics.segment:g} follows the burn-in. Raise time.end."
        )
    if stretched := [peak for peak in statistics["peaks"] if peak["stretch"] > 1.05]:
        lowest, highest = stretched[0], stretched[-1]
        start = quantity(lowest["frequency"], problem.space.units.label("frequency"))
        yield (
            f"The step is long for the peaks from {start} up. Their "
            f"positions are right, but they are up to {highest['stretch']:.2f} times too wide and "
            "hold that many times too little energy. For their shapes, use time.step ≤ "
            f"{0.95 * math.sqrt(0.05) / (math.pi * highest['frequency']):.2g}."
        )


def _on_transient(problem: Problem, energy: np.ndarray, has_spectrum: bool) -> Iterator[str]:
    case = problem.case
    if not (is_transient(case) and (case.probes or case.monitors)):
        return
    if not has_spectrum:
        yield "There is no spectrum, as the run ends before statistics.burn_in. Raise time.end."
    elif energy[-1] <= 1e-4 * energy.max():
        return
    elif case.source and case.statistics.burn_in:
        highest, dt = max(case.statistics.frequencies or ()), case.time.step
        shift = highest - math.atan(math.pi * highest * dt) / (math.pi * dt)
        width = 1 / (case.time.end - case.statistics.burn_in)
        hertz = problem.space.units.label("frequency")
        yield (
            "The field has not died away. If the source is steady, read the time averages: in the "
            f"spectra its tone is only {quantity(width, hertz, digits=2)} wide, and lies up to "
            f"{quantity(shift, hertz, digits=2)} too high. If it is a pulse, raise time.end."
        )
    else:
        yield (
            f"The spectra are those of a signal that is cut off: {energy[-1] / energy.max():.2g} "
            "of the greatest energy is still in the mesh at the end. Unless that is a static "
            "field, raise time.end (--resume continues this run). For a steady source, set "
            "statistics.burn_in."
        )
