"""The cases that ``spectrum`` refuses, and the warnings that only it gives."""

import math
from collections.abc import Iterator
from numbers import Real

from femaxwell.analyses.spectrum.arnoldi import MOST_STEPS, Arnoldi
from femaxwell.case import Case
from femaxwell.case.model import file_of
from femaxwell.checks.a_priori.rules import check_problem, check_ranks
from femaxwell.checks.a_priori.thermal import check_resolution
from femaxwell.checks.a_priori.walls import check_walls
from femaxwell.checks.cures import whole_steps
from femaxwell.materials.diagnostics import check_misfits
from femaxwell.mesh.solids import is_shape_warning
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import command, counted, option
from femaxwell.stepping.problem import Problem

# Sampling that leaves a larger relative error in a density draws a warning.
SAMPLING_LIMIT = 0.03
# No finer accuracy can be asked for, as the solves would have to be finer than round-off.
FINEST = 1e-8
NO_NOISE = (
    "has nothing that drives the field; add [noise.additive] or a temperature in [noise.thermal], "
    "or use {} for the spectrum of a pulse"
)


def refuse(case: Case, verify: bool, accuracy: float | None) -> None:
    if accuracy is not None:
        _refuse_accuracy(case, verify, accuracy)
    run, thermal = command("run"), case.noise.thermal
    use_run = f"remove the table, or use {run}"
    faults = {
        "noise.multiplicative": case.noise.multiplicative
        and f"mixes the frequencies, so its spectra can only be sampled; {use_run}",
        "drift": case.drift and f"may be nonlinear, so its spectra can only be sampled; {use_run}",
        "noise.ito": case.noise.ito
        and f"depends on the field, so its spectra can only be sampled; {use_run}",
        "source": case.source
        and f"is no noise, and {command('spectrum')} gives only the spectra of noises; {use_run}",
        "noise": not (case.noise.has_additive or case.boundaries.open) and NO_NOISE.format(run),
        "probes": not (case.probes or case.monitors or case.boundaries.open)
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


def _refuse_accuracy(case: Case, verify: bool, accuracy: float) -> None:
    name = option("accuracy")
    if isinstance(accuracy, bool) or not (isinstance(accuracy, Real) and FINEST <= accuracy < 1):
        raise CaseError(
            f"is {accuracy!r}, and must be a share from {FINEST:g} to below 1; 1% is 0.01", name
        )
    if not verify:
        raise CaseError(f"needs the mesh's error measured; leave out {option('no-verify')}", name)
    if not case.scheme.degree:
        raise CaseError(
            f"the box scheme has only uniform grids; leave out {name} and raise mesh.cells, or "
            'use "dg"',
            "scheme.method",
            file_of(case),
        )


def check_before_solving(problem: Problem, is_measured: bool) -> Iterator[Diagnostic]:
    """Where the mesh's error is measured, that speaks for its sizes and its shape. Collective."""
    case, equation = problem.case, problem.equation
    for diagnostic in check_problem(problem):
        if not (is_measured and is_shape_warning(diagnostic.sentence)):
            yield diagnostic
    for name, monitor in problem.monitors.named.items():
        if not (monitor.signals or case.monitors[name].heat_between):
            sentence = (
                f"monitors.{name} is no sum of squares, so it has no spectrum and is left out."
            )
            yield Diagnostic(Cause.INPUT, sentence)
    yield from check_walls(problem, 0)
    yield from check_ranks(problem, "Leave out mpirun")
    if not (equation.damping.highest or equation.is_lossy):
        yield Diagnostic(
            Cause.MODEL,
            "Nothing absorbs, so the field has no stationary state. The densities hold between the "
            "resonances, and the heights and the Q of those come from the mesh alone. Add damping, "
            "conductivity, or an absorbing or a metal wall.",
        )
    if 0 in (case.statistics.frequencies or ()) and not equation.damping.lowest:
        yield Diagnostic(
            Cause.MODEL,
            "The row of the frequency 0 is empty, as the damping is zero somewhere and static "
            "fields may never decay there. Start statistics.frequencies above 0.",
        )
    if not is_measured:
        yield from check_resolution(problem)
        yield from check_misfits(case)


def check_convergence(problem: Problem, arnoldi: Arnoldi, error: float) -> Iterator[Diagnostic]:
    """``error`` is the largest relative error that sampling leaves in a density."""
    case, steps = problem.case, arnoldi.most_steps
    if arnoldi.unsettled:
        # At the pace so far, which tends to quicken.
        pace = math.log(case.solver.tolerance) / math.log(min(arnoldi.unsettled, 0.1))
        end = whole_steps(case, max(1.5, pace) * max(steps, 10) * case.time.step)
        when = f"by time.end, after {counted(steps, 'step')}"
        cure = Cure({"time.end": end}, f"Use {Cure.of({'time.end': end})} or more")
        if steps < case.time.steps:
            limit = "are the most that it takes" if steps == MOST_STEPS else "fill the memory"
            when = f"after {steps:,} steps, which {limit}"
            cure = Cure(
                {}, "Ask for lower frequencies, raise solver.tolerance, or sample them with a run"
            )
        sentence = (
            f"The spectra have not settled {when}: the residual is still {arnoldi.unsettled:.2g}. "
            "Their errors may be larger than spectrum_stderr.csv says, and peaks may be missing. "
            f"{cure}."
        )
        yield Diagnostic(Cause.SOLVER, sentence, arnoldi.unsettled, cure)
    elif error > max(SAMPLING_LIMIT, 10 * case.solver.tolerance):
        sentence = (
            f"A monitor's spectrum may be off by {error:.0%}, as its power has too many channels "
            "to take them all, and the rest is sampled. spectrum_stderr.csv says where. Measure "
            "further from what is noisy, or ask for lower frequencies."
        )
        yield Diagnostic(Cause.SOLVER, sentence, error)
