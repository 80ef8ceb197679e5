"""What ``femaxwell spectrum`` refuses, and what it warns of."""

import math
from collections.abc import Iterator
from typing import Any

from femaxwell.analyses.spectrum.arnoldi import MOST_STEPS, Arnoldi
from femaxwell.case import Case
from femaxwell.case.model import file_of, revise
from femaxwell.checks.cures import finer_space, setting, whole_steps
from femaxwell.checks.spectra import BROADENING, SHIFT
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.scales import quantity
from femaxwell.runtime.wording import command
from femaxwell.schemes.calculus import Waves
from femaxwell.schemes.fd.space import aliasing_warnings
from femaxwell.stepping import warnings
from femaxwell.stepping.problem import Problem

# Sampling that leaves more than this share of a density in doubt draws a warning.
DOUBTFUL = 0.03


def refuse(case: Case) -> None:
    run, thermal = command("run"), case.noise.thermal
    use_run = f"remove the table, or use {run}"
    faults = {
        "noise.multiplicative": case.noise.multiplicative
        and f"mixes the frequencies, so its spectra can only be sampled; {use_run}",
        "source": case.source
        and f"is no noise, and {command('spectrum')} gives only the spectra of noises; {use_run}",
        "noise": not case.noise.has_additive
        and "has nothing that drives the field; add [noise.additive] or a temperature in "
        f"[noise.thermal], or use {run} for the spectrum of a pulse",
        "probes": not (case.probes or case.monitors)
        and "is missing, and so is [monitors]; add a probe or a monitor to take the spectrum of",
        "statistics.frequencies": not any(case.statistics.frequencies or ())
        and "must name the spectra's frequencies, with one above 0, as in "
        "{ from = 0.1, to = 0.6, count = 51 }",
        "noise.thermal.law": thermal
        and thermal.law == "planck"
        and not case.mesh.unit
        and 'Planck\'s law needs hertz and kelvin; set mesh.unit, or choose "classical"',
    }
    for key, fault in faults.items():
        if fault:
            raise CaseError(fault, key, file_of(case))


def before(problem: Problem) -> list[str]:
    """A run's own, less those about its steps and segments. Collective."""
    case, space = problem.case, problem.space
    of_units = warnings.of_case(revise(case, {"statistics.frequencies": None}), space)
    of_runs = set(warnings.of_case(case, space)) - set(of_units)
    if case.scheme.method == "fd":
        # That of idle ranks would ask for more samples.
        of_runs |= set(problem.discretisation.warnings) - set(aliasing_warnings(case))
    return [*(each for each in problem.warnings if each not in of_runs), *_of_case(problem)]


def _of_case(problem: Problem) -> Iterator[str]:
    case, frequencies = problem.case, problem.case.statistics.frequencies or ()
    if case.scheme.method == "fd" and problem.space.comm.size > 1:
        yield "The box scheme does not split its grid, so only one rank works. Leave out mpirun."
    if not (problem.damping.highest or problem.space.is_lossy):
        yield (
            "Nothing absorbs, so the field has no stationary state. The densities hold between the "
            "resonances, and the heights and the Q of those come from the mesh alone. Add damping, "
            "conductivity, or an absorbing or resistive wall."
        )
    if 0 in frequencies and not problem.damping.lowest:
        yield (
            "The row of the frequency 0 is empty, as the damping is zero somewhere and static "
            "fields may never decay there. Start statistics.frequencies above 0."
        )
    # With thermal noise, the band has said so.
    resolved = problem.discretisation.highest_frequency()
    if not problem.band and max(frequencies) > resolved:
        yield (
            f"The mesh resolves waves only up to {_show(problem, resolved)}, and "
            f"statistics.frequencies go up to {_show(problem, max(frequencies))}. The spectra "
            "beyond are those of this mesh, and may be off by more than 1%. For those, use "
            f"{finer_space(case, max(frequencies) / resolved)}."
        )


def after(problem: Problem, arnoldi: Arnoldi, doubt: float) -> Iterator[str]:
    """``doubt`` is the largest share of a density that sampling leaves open."""
    case, steps = problem.case, arnoldi.most_steps
    if arnoldi.unsettled:
        # At the pace so far, which tends to quicken.
        pace = math.log(case.solver.tolerance) / math.log(min(arnoldi.unsettled, 0.1))
        end = whole_steps(case, max(1.5, pace) * max(steps, 10) * case.time.step)
        when, cure = (
            f"by time.end, after {steps:,} step{'s' * (steps > 1)}",
            f"Use {setting('time.end', end)} or more.",
        )
        if steps < case.time.steps:
            limit = "are the most that it takes" if steps == MOST_STEPS else "fill the memory"
            when = f"after {steps:,} steps, which {limit}"
            cure = "Ask for lower frequencies, raise solver.tolerance, or sample them with a run."
        yield (
            f"The spectra have not settled {when}: the residual is still {arnoldi.unsettled:.2g}. "
            "Their errors may be larger than spectrum_stderr.csv says, and peaks may be missing. "
            f"{cure}"
        )
    elif doubt > max(DOUBTFUL, 10 * case.solver.tolerance):
        yield (
            f"A monitor's spectrum may be off by {doubt:.0%}, as its power has too many channels "
            "to take them all, and the rest is sampled. spectrum_stderr.csv says where. Measure "
            "further from what is noisy, or ask for lower frequencies."
        )


def of_peaks(problem: Problem, waves: Waves, peaks: list[dict[str, Any]]) -> Iterator[str]:
    """The mesh may resolve a wave and yet move or widen a narrow line."""

    def shift(peak: dict[str, Any]) -> float:
        return waves.shift(2 * math.pi * peak["frequency"])

    def broadening(peak: dict[str, Any]) -> float:
        decay = math.pi * peak["frequency"] / (peak["q"] or math.inf)
        flux = min(waves.damping(2 * math.pi * peak["frequency"]), decay)
        if not problem.space.is_lossy:
            flux = max(flux, decay - problem.damping.highest)
        return flux and flux / max(decay - flux, problem.damping.lowest, flux / 100)

    for measure, limit, order, effect in (
        (shift, SHIFT, waves.order, "its dispersion may move them by {:.0%}"),
        (broadening, BROADENING, waves.order - 1, "the upwind flux may widen them by {:.0%}"),
    ):
        if spoilt := [peak for peak in peaks if measure(peak) > limit]:
            worst = max(map(measure, spoilt))
            yield (
                f"The mesh is too coarse for the peaks from "
                f"{_show(problem, spoilt[0]['frequency'])} up: {effect.format(worst)}. Use "
                f"{finer_space(problem.case, (4 * worst / limit) ** (1 / order))}."
            )
            return


def _show(problem: Problem, frequency: float) -> str:
    return quantity(frequency, problem.space.units.label("frequency"), digits=3)
