"""What the reruns add to a run's summary, and the warnings that then stand for its own."""

from collections.abc import Iterator
from typing import Any

from femaxwell.analyses.result import Result
from femaxwell.analyses.verify.advice import reach_goal, refine
from femaxwell.analyses.verify.error_budget import SLIGHT, ErrorBudget, Reruns, error_budget
from femaxwell.analyses.verify.numbers import reported
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.faults import LIMIT, Fault, as_warnings
from femaxwell.checks.a_posteriori.rules import find_faults
from femaxwell.checks.a_posteriori.settling import Settling, longer_run, measure_settling
from femaxwell.checks.cures import finer_cells, step_at_most
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.runtime.wording import listed, rounded_up
from femaxwell.stepping.problem import Problem

_MEASURED = {Cause.STEP: "step", Cause.MESH: "mesh"}


def judge(
    result: Result, run: Evidence, reruns: Reruns, misses_formulas: bool
) -> tuple[dict[str, Any], dict[str, Any], list[Diagnostic]]:
    """The summary's "errors" and "verification", and all warnings after the run."""
    settling = measure_settling(run) if run.rates.is_fed else Settling()
    everything = [error_budget(n, reruns) for n in reported(result, run, settling.start_bias)]
    leading = [errors for errors in everything if errors.number.is_leading]

    def reasons(errors: ErrorBudget) -> list[str]:
        found = errors.unconverged + ["formulas"] * misses_formulas
        is_adrift = not settling.has_settled and errors.number.path.startswith("stationary.")
        return list(dict.fromkeys(found + ["length"] * is_adrift))

    is_short = any(errors.by_length for errors in leading)
    longer = longer_run(run, settling.start_bias, SLIGHT) if is_short else {}
    verification = {
        "leading": {
            errors.number.path: _entry(errors)
            | {"quantity": errors.number.quantity, "power": errors.number.power}
            for errors in leading
        },
        "not_converged": {e.number.path: reasons(e) for e in everything if reasons(e)},
        "advice": reach_goal(run.problem, leading, longer, not any(map(reasons, leading))),
    }
    errors = {e.number.path: _entry(e) for e in everything if not e.number.is_curve}
    return errors, verification, list(_warnings(run, everything, longer))


def _entry(errors: ErrorBudget) -> dict[str, float]:
    return {
        key: float(size) for key, size in ({"value": errors.number.value} | errors.sizes).items()
    }


def _warnings(
    run: Evidence, everything: list[ErrorBudget], longer: dict[str, float]
) -> Iterator[Diagnostic]:
    """One for each cause. What the run guessed of its step and its mesh gives way."""
    guesses = find_faults(run, measure_settling(run))
    leading = [errors for errors in everything if errors.number.is_leading]
    for cause, kind in _MEASURED.items():
        named = [errors for errors in leading if kind in errors.unconverged]
        if any(guess.cause is cause for guess in guesses):
            named = [e for e in everything if _is_checked(run, e) and e.exceeds(kind, LIMIT)]
        if named:
            yield _measured(run.problem, cause, named, leading, bool(longer))
    faults = [guess for guess in guesses if guess.cause not in _MEASURED]
    short = [errors for errors in leading if "length" in errors.unconverged]
    if short and not any(fault.cause is Cause.MODEL for fault in faults):
        shift = max(abs(errors.by_length) / errors.number.size for errors in short)
        text = (
            f"The run has not converged: its own length shifts {_paths(short)} by up to "
            f"{shift:.1%}, which none of the three errors counts"
        )
        faults.append(Fault(Cause.LENGTH, text, shift, settings=longer))
    yield from as_warnings(run.problem, faults)


def _is_checked(run: Evidence, errors: ErrorBudget) -> bool:
    """Whether it is among the numbers that a run's own checks speak of."""
    number = errors.number
    is_total = number.path == "energy" and not run.rates.is_fed
    is_at_probe = number.path.startswith("stationary.probes.")
    is_physical = (is_total or is_at_probe) and not run.equation.is_thermal
    return number.is_leading or number.is_of_peak or is_physical


def _measured(
    problem: Problem,
    cause: Cause,
    named: list[ErrorBudget],
    leading: list[ErrorBudget],
    is_longer: bool,
) -> Diagnostic:
    """Its cure is the advice's, unless only numbers that do not lead are at fault."""
    kind, case = _MEASURED[cause], problem.case
    named = sorted(named, key=lambda errors: (not errors.number.is_leading, -errors.share(kind)))
    worst = named[0]
    found = refine(problem, leading if worst.number.is_leading else leading + named, is_longer)
    if cause is Cause.STEP:
        fault, cure = "step is long", step_at_most(case.time, case.time.step / found.divisor)
    else:
        fault, cure = "mesh is too coarse", _finer_space(problem, found.degree, found.factor)
    which = f" of {worst.number.path}" * (len(named) > 1)
    sentence = (
        f"The {fault} for {_paths(named)}: the reruns put the error{which} at "
        f"{worst.share(kind):.0%}."
    )
    if kind in worst.unconverged:
        sentence += " The run has not converged, so that is no error bar."
    return Diagnostic(cause, f"{sentence} Use {cure}, and verify again.", worst.share(kind), cure)


def _finer_space(problem: Problem, degree: int | None, factor: float) -> Cure:
    higher = {"scheme.degree": degree} if degree != problem.case.scheme.degree else {}
    if factor == 1 and higher:
        return Cure.of(higher)
    # An error that is mostly scatter tells of no factor.
    factor = factor if factor > 1 else 2.0
    if cells := finer_cells(problem, factor):
        return Cure.of(higher | cells)
    smaller = f"a mesh with cells {rounded_up(factor):g} times smaller"
    return Cure(higher, f"{Cure.of(higher)} and {smaller}" if higher else smaller)


def _paths(budgets: list[ErrorBudget]) -> str:
    return listed([errors.number.path for errors in budgets], 2)
