"""Runs a case, repeats some of its samples, and adds what they show to its summary."""

import gc
import logging
import time
from dataclasses import replace
from typing import Any

from femaxwell.analyses.job import Job, Stopped
from femaxwell.analyses.listener import Listener
from femaxwell.analyses.result import Result
from femaxwell.analyses.run import runner
from femaxwell.analyses.run.state import RunState
from femaxwell.analyses.verify.advice import reach_goal
from femaxwell.analyses.verify.error_budget import SLIGHT, ErrorBudget, error_budget
from femaxwell.analyses.verify.numbers import Values, reported, rerun_values
from femaxwell.analyses.verify.reruns import Rerun, RerunPlan, plan
from femaxwell.case import Case
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.settling import Settling, longer_run, measure_settling
from femaxwell.runtime import memory
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.parallel import on_root
from femaxwell.runtime.wording import counted, listed, option
from femaxwell.stepping.problem import Build, Problem
from femaxwell.storage.files import write_json

log = logging.getLogger("femaxwell")


class _Unverifiable(Exception):
    """Why the reruns cannot be made."""


def run_and_verify(case: Case, job: Job, build: Build, listener: Listener) -> Result:
    """Collective. Whatever stops the verification, the run keeps its own result."""
    state = runner.start(case, job, build)
    problem, planned = state.problem, plan(state.problem)
    cost, obstacle = planned.forecast(problem, problem.free_memory)
    if obstacle and job.comm.rank == 0:
        log.warning(
            f"The run goes ahead, but {option('verify')} will measure nothing, because {obstacle}"
        )
    misses_formulas = any(each.cause is Cause.FORMULA for each in state.diagnostics)
    result, evidence = runner.finish(state, job, listener, cost and f"{planned.describe()}: {cost}")
    # The reruns need the memory of the samples and of the solver.
    del state
    gc.collect()
    began = time.perf_counter()
    try:
        reruns = _rerun_all(result, problem, planned, job, build, listener)
    except _Unverifiable as reason:
        sentence = f"The errors of the step and the mesh were not measured, because {reason}"
        changes, diagnostics = dict[str, Any](), [Diagnostic(Cause.RESOURCES, sentence)]
    else:

        def judge() -> tuple[dict[str, Any], list[Diagnostic]]:
            assert evidence is not None
            seconds = time.perf_counter() - began
            return _judge(result, evidence, planned, reruns, misses_formulas, seconds)

        changes, diagnostics = on_root(job.comm, judge)
    changes["warnings"] = result.summary["warnings"] + listener.note(diagnostics)
    result = replace(result, summary=result.summary | changes)
    job.write(lambda folder: write_json(folder.summary, result.summary))
    job.add_page()
    return result


def _rerun_all(
    result: Result, problem: Problem, planned: RerunPlan, job: Job, build: Build, listener: Listener
) -> list[Values]:
    if obstacle := planned.forecast(problem, memory.available(job.comm))[1]:
        raise _Unverifiable(obstacle)
    listener.verifying(planned.seconds(result.summary["seconds"]["stepping"]))
    outcome = (
        f"the run itself is complete, and {option('resume')} with {option('verify')} starts the "
        "verification again"
    )

    def values_of(rerun: Rerun) -> Values:
        options = {"halvings": rerun.halvings, "parts": rerun.parts, "meshes": problem.meshes}
        finer = build(planned.case_of(rerun), **options)
        listener.rerunning(
            f"{counted(planned.samples, 'sample')} again, {rerun.description}", finer
        )
        # The finer space's audits show what it still lacks at the probes.
        is_checked = rerun is planned.reruns[-1] and bool(problem.case.probes)
        state = RunState.at_start(finer, writes_fields=False, is_checked=is_checked)
        with job.interruptible(outcome):
            for _ in state.steps():
                listener.stepped(state.ensemble.step, state.energy)
                job.check()
        return rerun_values(state, 2**rerun.halvings, result.summary["peaks"])

    reruns = []
    for rerun in planned.reruns:
        try:
            reruns.append(values_of(rerun))
        except Stopped:
            raise
        except (CaseError, RunError) as error:
            raise _Unverifiable(f"the samples cannot be run {rerun.description}: {error}") from None
    return reruns


def _judge(
    result: Result,
    run: Evidence,
    planned: RerunPlan,
    reruns: list[Values],
    misses_formulas: bool,
    seconds: float,
) -> tuple[dict[str, Any], list[Diagnostic]]:
    """The keys that the summary gains, and the warnings."""
    settling = measure_settling(run) if run.rates.is_fed else Settling()
    numbers, halvings = reported(result, run, settling.start_bias), planned.reruns[-1].halvings
    everything = [error_budget(number, reruns, halvings) for number in numbers]
    leading = [errors for errors in everything if errors.number.is_leading]

    def reasons(errors: ErrorBudget) -> list[str]:
        found = errors.unconverged + ["formulas"] * misses_formulas
        is_adrift = not settling.has_settled and errors.number.path.startswith("stationary.")
        return list(dict.fromkeys(found + ["length"] * is_adrift))

    longer = (
        longer_run(run, settling.start_bias, SLIGHT) if any(e.by_length for e in leading) else {}
    )
    verification = {
        "samples": planned.samples,
        "finer_space": planned.reruns[-1].description,
        "seconds": seconds,
        "leading": {
            errors.number.path: _entry(errors)
            | {"quantity": errors.number.quantity, "power": errors.number.power}
            for errors in leading
        },
        "not_converged": {e.number.path: reasons(e) for e in everything if reasons(e)},
        "advice": reach_goal(run.problem, leading, longer, run.snapshot.waves),
    }
    errors = {e.number.path: _entry(e) for e in everything if not e.number.is_curve}
    diagnostics = _not_converged({e.number.path: reasons(e) for e in leading}, leading)
    return {"errors": errors, "verification": verification}, diagnostics


def _entry(errors: ErrorBudget) -> dict[str, float]:
    return {
        key: float(size) for key, size in ({"value": errors.number.value} | errors.sizes).items()
    }


def _not_converged(reasons: dict[str, list[str]], leading: list[ErrorBudget]) -> list[Diagnostic]:
    shift = max((abs(e.by_length) / e.number.size for e in leading if e.by_length), default=0)
    too_much = "changes {} by too much for that to be an error bar"
    why = {
        "step": (Cause.STEP, f"a shorter step {too_much}"),
        "mesh": (Cause.MESH, f"a finer space {too_much}"),
        "length": (
            Cause.LENGTH,
            f"the run's own length shifts {{}} by up to {shift:.1%}, which none of the three "
            "errors counts",
        ),
        "formulas": (
            Cause.FORMULA,
            "the reruns may miss the same part of a formula as the run, so the errors of {} may be "
            "far too small",
        ),
    }
    return [
        Diagnostic(cause, f"The run has not converged: {text.format(listed(paths, 3))}.")
        for reason, (cause, text) in why.items()
        if (paths := [path for path, of_path in reasons.items() if reason in of_path])
    ]
