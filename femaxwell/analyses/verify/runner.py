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
from femaxwell.analyses.verify.deficit import Deficit
from femaxwell.analyses.verify.error_budget import Reruns
from femaxwell.analyses.verify.numbers import Values, rerun_values
from femaxwell.analyses.verify.rates import resolution
from femaxwell.analyses.verify.reruns import Rerun, RerunPlan, plan
from femaxwell.analyses.verify.verdict import judge
from femaxwell.case import Case
from femaxwell.runtime import memory
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.parallel import on_root
from femaxwell.runtime.wording import counted, option
from femaxwell.stepping.problem import Build, Problem
from femaxwell.storage.files import write_json

log = logging.getLogger("femaxwell")

# A rerun that ends with so many times the run's greatest energy measures no error.
BLOWN_UP = 1e3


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
    before = {each.sentence for each in state.diagnostics}
    result, evidence = runner.finish(state, job, listener, cost and f"{planned.describe()}: {cost}")
    # The reruns need the memory of the samples and of the solver.
    del state
    gc.collect()
    began, warnings = time.perf_counter(), result.summary["warnings"]
    try:
        reruns = _rerun_all(result, problem, planned, job, build, listener)
    except _Unverifiable as reason:
        sentence = f"The errors of the step and the mesh were not measured, because {reason}"
        changes, diagnostics = dict[str, Any](), [Diagnostic(Cause.RESOURCES, sentence)]
    else:

        def verdict() -> tuple[dict[str, Any], list[Diagnostic]]:
            assert evidence is not None
            errors, found, diagnostics = judge(result, evidence, reruns, misses_formulas)
            facts = {
                "samples": planned.samples,
                "finer_space": planned.reruns[-1].description,
                "seconds": time.perf_counter() - began,
            }
            return {"errors": errors, "verification": facts | found}, diagnostics

        changes, diagnostics = on_root(job.comm, verdict)
        listener.retract(sentence for sentence in warnings if sentence not in before)
        warnings = [sentence for sentence in warnings if sentence in before]
    changes["warnings"] = warnings + listener.note(diagnostics)
    result = replace(result, summary=result.summary | changes)
    job.write(lambda folder: write_json(folder.summary, result.summary))
    job.add_page()
    return result


def _rerun_all(
    result: Result, problem: Problem, planned: RerunPlan, job: Job, build: Build, listener: Listener
) -> Reruns:
    if obstacle := planned.forecast(problem, memory.available(job.comm))[1]:
        raise _Unverifiable(obstacle)
    listener.verifying(planned.seconds(result.summary["seconds"]["stepping"]))
    outcome = (
        f"the run itself is complete, and {option('resume')} with {option('verify')} starts the "
        "verification again"
    )

    own, *_, finest = planned.reruns
    resolutions, largest = {}, result.series["energy"].max()

    def values_of(rerun: Rerun) -> Values:
        options = {"halvings": rerun.halvings, "parts": rerun.parts, "meshes": problem.meshes}
        again = build(planned.case_of(rerun), **options)
        resolutions[rerun.description] = resolution(again)
        listener.rerunning(
            f"{counted(planned.samples, 'sample')} again, {rerun.description}", again
        )
        # The finer space's audits show what it still lacks at the probes.
        is_checked = rerun is finest and bool(problem.case.probes)
        state = RunState.at_start(again, writes_fields=False, is_checked=is_checked)
        # The flux is meant to drain a white noise, and the box scheme loses nothing.
        may_lose = not (again.equation.is_thermal or again.space.is_collocated)
        deficit = Deficit(state) if may_lose and rerun in (own, finest) else None
        with job.interruptible(outcome):
            for audit in state.steps(audits_all=bool(deficit)):
                if deficit:
                    deficit.add(audit)
                listener.stepped(state.ensemble.step, state.energy)
                job.check()
        if not again.is_plain and job.comm.bcast(state.energy) > BLOWN_UP * largest > 0:
            raise RunError("the integrator is unstable there; shorten time.step")
        return rerun_values(state, 2**rerun.halvings, result.summary["peaks"], deficit)

    found = {}
    for rerun in planned.every:
        try:
            found[rerun.description] = values_of(rerun)
        except Stopped:
            raise
        except (CaseError, RunError) as error:
            # A coarser space may be too coarse for the case. It gives only a rate.
            if rerun is not planned.coarser:
                reason = f"the samples cannot be run {rerun.description}: {error}"
                raise _Unverifiable(reason) from None
    spaces = filter(None, [planned.coarser, planned.reruns[finest.halvings], finest])
    names = [rerun.description for rerun in spaces if rerun.description in found]
    steps = [found[rerun.description] for rerun in planned.reruns[:3]]
    values, sizes = [found[name] for name in names], [resolutions[name] for name in names]
    return Reruns(steps, values, sizes, problem.equation.is_driven)
