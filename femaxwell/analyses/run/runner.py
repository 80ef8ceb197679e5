"""Runs a case from start to finish."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from femaxwell.analyses.job import Job
from femaxwell.analyses.listener import Listener
from femaxwell.analyses.result import Result
from femaxwell.analyses.run import checkpointing
from femaxwell.analyses.run.resume import (
    check_fingerprints,
    check_observables,
    continuation,
    stored_run,
)
from femaxwell.analyses.run.state import RunState
from femaxwell.analyses.run.summary import conclude
from femaxwell.analyses.run.writer import Writer, write_summary
from femaxwell.analyses.verify import runner as verification
from femaxwell.analyses.verify.reruns import plan
from femaxwell.api.simulation import ranks_and_mesh
from femaxwell.case import Case
from femaxwell.checks.evidence import Evidence
from femaxwell.mesh.keeping import Meshes
from femaxwell.monitors.observables import Observable
from femaxwell.runtime import signals
from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.parallel import Comm, on_root, prepare, share, together
from femaxwell.runtime.wording import option
from femaxwell.stepping.problem import Problem, set_up
from femaxwell.storage.folder import Folder

log = logging.getLogger("femaxwell")

# ``set_up`` with all that is not in the case already given.
Build = Callable[..., Problem]


def run(
    case: Case,
    output: str | Path | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    comm: Comm | None = None,
    mesh: Any = None,
    cell_tags: Any = None,
    facet_tags: Any = None,
    observables: Mapping[str, Observable] | None = None,
    verify: bool = False,
) -> Result:
    """Run a case on every rank of ``comm``, and write its files to the folder ``output``.

    With no ``output``, nothing is written. ``resume`` continues from the folder's checkpoint, and
    ``overwrite`` replaces a result that is there. Each of the ``observables`` takes E and H, and
    returns a UFL integral or a number. ``verify`` also measures the errors of the step and the
    mesh, into the summary's "errors". The other arguments are those of Simulation. Warnings go to
    the logger "femaxwell" and into the result's summary.
    """
    comm, user_mesh = ranks_and_mesh(comm, mesh, cell_tags, facet_tags)
    prepare(comm)
    build = partial(set_up, comm=comm, user_mesh=user_mesh, observables=observables)
    result = execute(case, output, resume, overwrite, comm, build, Listener(), verify)
    for warning in result.summary["warnings"] if comm.rank == 0 else ():
        log.warning(warning)
    return result


def execute(
    case: Case,
    output: str | Path | None,
    resume: bool,
    overwrite: bool,
    comm: Comm,
    build: Build,
    listener: Listener,
    verify: bool = False,
) -> Result:
    """What ``run`` and the command have in common."""
    began = time.perf_counter()
    if resume and (overwrite or output is None):
        raise CaseError(
            f"to resume, name the run's folder with {option('output')}, and leave out "
            f"{option('overwrite')}"
        )
    folder = None if output is None else Folder(Path(output))
    with Job(comm, folder) if folder else nullcontext() as job:
        if job is None:
            state = RunState.at_start(build(case), writes_fields=False)
        elif resume:
            state = _restore(case, job, build)
        else:
            state = job.start(lambda: RunState.at_start(build(case), writes_fields=True), overwrite)
        problem = state.problem
        state.tally.setup += time.perf_counter() - began
        planned = plan(problem) if verify else None
        if planned and (obstacle := planned.obstacle(problem, problem.free_memory)):
            planned = None
            if comm.rank == 0:
                log.warning(
                    f"The run goes ahead, but {option('verify')} will measure nothing, because "
                    f"{obstacle}"
                )
        listener.started(problem, state.ensemble.step, planned)
        if job is None:
            for _ in _steps(state, listener):
                pass
            result, evidence = conclude(state)
        else:
            result, evidence = _step_and_write(state, job, listener)
        # The reruns need the memory of the samples and of the solver.
        del state
        if verify:
            if folder:
                # Whatever stops the verification, the run keeps its own result.
                on_root(comm, lambda: write_summary(folder, result, with_report=False))
            result = verification.verify(result, problem, evidence, build, listener)
        if folder:
            on_root(comm, lambda: write_summary(folder, result))
    return result


def _restore(case: Case, job: Job, build: Build) -> RunState:
    """Lock the folder, and set up from its checkpoint."""
    comm, folder = job.comm, job.folder
    with ExitStack() as reading:
        reader = None
        with together(comm):
            if comm.rank == 0:
                folder.check_resumable()
                job.lock()
                if reader := stored_run(case, folder):
                    reading.callback(reader.close)
        header = share(comm, reader and reader.header)
        if header:
            case = continuation(case, header["case"], header["step"])
        problem = build(case, meshes=Meshes(case, folder.mesh))
        if header is None:
            return RunState.at_start(problem, writes_fields=True)
        check_fingerprints(problem, header["fingerprints"], header["step"])
        check_observables(problem, header.get("observables", []))
        state = checkpointing.load(problem, header, reader)
    state.warnings += [
        f"observables.{name} gives another value than it did at t = {state.ensemble.t:.6g}, where "
        "the run was resumed. If you changed it, its statistics mix the two."
        for name in state.changed_observables()
    ]
    return state


def _steps(state: RunState, listener: Listener) -> Iterator[bool]:
    """Take the steps that are left, and after each yield whether it was the last."""
    ensemble, steps = state.ensemble, state.problem.case.time.steps
    for _ in state.steps():
        listener.stepped(ensemble.step, state.energy)
        yield ensemble.step == steps


def _step_and_write(
    state: RunState, job: Job, listener: Listener
) -> tuple[Result, Evidence | None]:
    """Step to the end, with checkpoints when they are due or a signal asks for one."""
    writer = Writer(job.folder, state)
    with signals.caught(*signals.STOPS) as stops:
        writer.begin()
        try:
            for is_last in _steps(state, listener):
                writer.after_step()
                is_due = writer.checkpoint_is_due
                must_stop, must_save = signals.agree(job.comm, stops, job.requests, is_due)
                if must_stop or must_save or is_last:
                    writer.checkpoint()
                if must_stop and not is_last:
                    raise signals.Stopped(
                        f"stopped by a signal at t = {state.ensemble.t:.6g}, after writing a "
                        f"checkpoint; continue with {option('resume')}"
                    )
        finally:
            # Whatever stopped the run, the rows that it reached are kept.
            with suppress(RunError):
                writer.flush()
    result, evidence = conclude(state)
    writer.finish(result)
    return result, evidence
