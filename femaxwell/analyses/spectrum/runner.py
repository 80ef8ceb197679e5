"""``femaxwell spectrum`` from start to finish. Calls are collective."""

import time
from contextlib import suppress
from dataclasses import replace

from femaxwell.analyses.job import Job
from femaxwell.analyses.listener import Listener
from femaxwell.analyses.result import Result
from femaxwell.analyses.spectrum.adaptation import OF_SAMPLING, adapt, first_settings
from femaxwell.analyses.spectrum.channels import TARGET
from femaxwell.analyses.spectrum.diagnostics import check_before_solving, refuse
from femaxwell.analyses.spectrum.meshing import Meshing
from femaxwell.analyses.spectrum.outcome import Outcome
from femaxwell.analyses.spectrum.pattern import pattern
from femaxwell.analyses.spectrum.reruns import Impossible, Reruns
from femaxwell.analyses.spectrum.rounds import Round
from femaxwell.analyses.spectrum.solution import Work, prepare, solve
from femaxwell.analyses.spectrum.steps import stationary
from femaxwell.analyses.spectrum.verdicts import check_mesh_error, not_measured
from femaxwell.analyses.spectrum.verification import Verifier
from femaxwell.case import Case, revise
from femaxwell.monitors.intensity_towards import IntensityTowards
from femaxwell.runtime.parallel import on_root
from femaxwell.stepping.problem import Build


def spectrum(
    case: Case,
    job: Job,
    build: Build,
    listener: Listener,
    verify: bool = True,
    accuracy: float | None = None,
) -> Result:
    refuse(case, verify, accuracy)
    reruns = Reruns(build, job, listener, OF_SAMPLING * accuracy if accuracy else TARGET)
    first = revise(case, first_settings(case, accuracy)) if accuracy else case
    outcome = replace(_compute(first, reruns, verify, is_final=not accuracy), case=case)
    with job.interruptible():
        if verify and outcome.solution.has_settled:
            outcome = _verify(outcome, reruns, accuracy)
        outcome = _with_pattern(outcome, reruns)
        of_problem = check_before_solving(outcome.problem, bool(outcome.measurement))
        warnings = listener.note([*of_problem, *outcome.solution.diagnostics, *outcome.diagnostics])
        result = on_root(job.comm, lambda: outcome.result(warnings))
        job.replace_result(lambda draft: on_root(job.comm, lambda: outcome.write(draft, result)))
    return result


def _compute(case: Case, reruns: Reruns, verify: bool, is_final: bool) -> Outcome:
    """The case's own spectra. Their solver is gone once this returns."""
    job, listener = reruns.job, reruns.listener

    def set_up() -> Work:
        problem = reruns.build(stationary(case), is_sampled=False)
        return prepare(problem, listener.advanced, job.check, reruns.target)

    work = job.start(set_up)
    problem, arnoldi = work.transfers[0].problem, work.arnoldi
    with job.interruptible():
        if is_final:
            listener.note(check_before_solving(problem, verify))
        listener.planned(
            problem, arnoldi.solver.plan, work.describe(), arnoldi.dt, arnoldi.most_steps
        )
        setup = time.perf_counter() - job.began
        return Outcome(case, problem, solve(work), setup)


def _with_pattern(outcome: Outcome, reruns: Reruns) -> Outcome:
    """That of the first far field, at the frequency where that is strongest."""
    solution, monitors = outcome.solution, outcome.problem.monitors.named.values()
    for monitor in (each for each in monitors if isinstance(each, IntensityTowards)):
        row = solution.values[solution.columns.index(monitor.columns[0])].argmax()
        with suppress(Impossible):
            transfer = reruns.work(outcome.problem).transfers[0]
            return replace(outcome, pattern=pattern(transfer, monitor, solution.frequencies[row]))
    return outcome


def _verify(outcome: Outcome, reruns: Reruns, accuracy: float | None) -> Outcome:
    problem, began = outcome.problem, time.perf_counter()
    meshing = Meshing.of(problem)
    verifier = Verifier(reruns, problem, meshing, {0: outcome.solution})
    try:
        last = Round(problem, meshing, verifier.rungs, verifier.measure(may_climb=not accuracy))
    except Impossible as reason:
        return replace(outcome, diagnostics=[not_measured(str(reason))])
    history = None
    if accuracy:
        last, history = adapt(reruns, last, accuracy, reruns.job.began)
        verifier = Verifier(reruns, last.problem, last.meshing, last.rungs)
    diagnostics = []
    try:
        last = replace(last, measurement=verifier.with_models(last.measurement))
    except Impossible as reason:
        diagnostics = [
            not_measured(str(reason), "The error of the fitted poles or of the open walls")
        ]
    if history:
        history.rounds[-1]["error"] = max(last.worst.values())
    return replace(
        outcome,
        problem=last.problem,
        solution=last.rungs[0],
        diagnostics=[*diagnostics, *check_mesh_error(last.problem, last.measurement, history)],
        measurement=last.measurement,
        history=history,
        is_refined=last.meshing is not meshing,
        verifying=time.perf_counter() - began,
    )
