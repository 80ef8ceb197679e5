"""Runs a case from start to finish. Calls are collective."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from femaxwell.analyses.job import Job
from femaxwell.analyses.listener import Listener
from femaxwell.analyses.result import Result
from femaxwell.analyses.resuming import check_case, stored_case, with_stored_defaults
from femaxwell.analyses.run import checkpoint
from femaxwell.analyses.run.state import RunState
from femaxwell.analyses.run.summary import conclude
from femaxwell.analyses.run.writer import Writer
from femaxwell.case import Case
from femaxwell.case.model import file_of, require_time
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_priori.rules import check_before_sampling
from femaxwell.mesh.keeping import Meshes
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.stepping.problem import Build
from femaxwell.storage.folder import Folder

log = logging.getLogger("femaxwell")


def run(case: Case, job: Job, build: Build, listener: Listener) -> Result:
    result, _ = finish(start(case, job, build), job, listener)
    job.add_page()
    return result


def start(case: Case, job: Job, build: Build) -> RunState:
    """The run at t = 0, or where the job's folder has left off."""
    require_time(case)
    if job.folder and job.resumes:
        state = _restore(case, job, job.folder, build)
    else:
        state = job.start(lambda: RunState.at_start(build(case), writes_fields=bool(job.folder)))
    state.diagnostics[:0] = check_before_sampling(state.problem)
    state.tally.setup += time.perf_counter() - job.began
    return state


def _restore(case: Case, job: Job, folder: Folder, build: Build) -> RunState:
    if not (stored := job.restore(folder)):
        job.write(lambda folder: _start_again(case, folder))
        problem = build(case, meshes=Meshes(case, folder.mesh))
        return RunState.at_start(problem, writes_fields=True)
    case = _continuation(case, stored.header["case"], stored.header["step"])
    state = checkpoint.load(build(case, meshes=Meshes(case, folder.mesh)), stored)
    for name in state.changed_observables():
        sentence = (
            f"observables.{name} gives another value than it did at t = {state.ensemble.t:.6g}, "
            "where the run was resumed. If you changed it, its statistics mix the two."
        )
        state.diagnostics.append(Diagnostic(Cause.INPUT, sentence))
    return state


def _start_again(case: Case, folder: Folder) -> None:
    if stored := stored_case(folder):
        _continuation(case, stored, step=0)
    log.warning("The run stopped before its first checkpoint, so it starts again from t = 0.")


def _continuation(case: Case, stored: dict[str, Any], step: int) -> Case:
    """The case with the stored run's defaults, if it differs from that run only where it may."""
    case = with_stored_defaults(case, stored)
    check_case(case, stored, fixed=[("output", "paths")])
    if case.time.steps < step:
        raise CaseError(
            f"is {case.time.end:g}, but the run has reached {step * case.time.step:.12g}; use that "
            "or more",
            "time.end",
            file_of(case),
        )
    return case


def finish(
    state: RunState, job: Job, listener: Listener, verification: str = ""
) -> tuple[Result, Evidence | None]:
    """Step to the end, and write all but the page. Rank 0 gets the evidence."""
    ensemble, case = state.ensemble, state.problem.case
    listener.note(state.diagnostics)
    listener.started(state.problem, ensemble.step, verification)
    if not job.folder:
        for _ in state.steps():
            listener.stepped(ensemble.step, state.energy)
        return conclude(state, listener)
    writer = Writer(job.folder, state)

    def times() -> Iterator[float]:
        writer.begin()
        for _ in state.steps():
            listener.stepped(ensemble.step, state.energy)
            writer.after_step()
            if ensemble.step < case.time.steps:
                yield ensemble.t
        writer.save()

    try:
        job.follow(times(), writer.save, case.output.checkpoint_seconds)
    finally:
        # Whatever stopped the run, the rows that it reached are kept.
        with suppress(RunError):
            writer.flush()
    result, evidence = conclude(state, listener)
    writer.finish(result)
    return result, evidence
