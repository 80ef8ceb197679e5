"""Runs a case from start to finish."""

import logging
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from femaxwell.case import Case
from femaxwell.errors import CaseError, RunError
from femaxwell.mesh.keeping import Meshes
from femaxwell.result import Result
from femaxwell.runs import checkpointing
from femaxwell.runs.resume import check_fingerprints, continuation, stored_run
from femaxwell.runs.state import Progress
from femaxwell.runs.summary import conclude
from femaxwell.runs.writer import Writer
from femaxwell.runtime import signals
from femaxwell.runtime.parallel import Comm, on_root, refuse_foreign_launcher, share, together
from femaxwell.simulation import place
from femaxwell.stepping.problem import Problem
from femaxwell.storage.folder import Folder

if TYPE_CHECKING:
    from femaxwell.schemes.dg.domain import UserMesh

log = logging.getLogger("femaxwell")


class Listener(Protocol):
    """Follows a run, on every rank."""

    def started(self, problem: Problem, step: int) -> None: ...

    def stepped(self, step: int, energy: float) -> None: ...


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
) -> Result:
    """Run a case on every rank of ``comm``, and write its files to the folder ``output``.

    With no ``output``, nothing is written. ``resume`` continues from the folder's checkpoint, and
    ``overwrite`` replaces a result that is there. The other arguments are those of Simulation.
    Warnings go to the logger "femaxwell" and into the result's summary.
    """
    comm, user_mesh = place(comm, mesh, cell_tags, facet_tags)
    result = execute(case, output, resume, overwrite, comm, user_mesh)
    for warning in result.summary["warnings"] if comm.rank == 0 else ():
        log.warning(warning)
    return result


def execute(
    case: Case,
    output: str | Path | None,
    resume: bool,
    overwrite: bool,
    comm: Comm,
    user_mesh: "UserMesh | None" = None,
    listener: Listener | None = None,
) -> Result:
    """What ``run`` and the command have in common."""
    began = time.perf_counter()
    refuse_foreign_launcher()
    if resume and (overwrite or output is None):
        raise CaseError("to resume, name the run's folder and leave out overwrite")

    def ready(progress: Progress) -> Progress:
        progress.tally.setup += time.perf_counter() - began
        if listener:
            listener.started(progress.problem, progress.ensemble.step)
        return progress

    if output is None:
        progress = ready(Progress.at_start(Problem(case, comm, user_mesh), writes_fields=False))
        for _ in _steps(progress, listener):
            pass
        return conclude(progress)

    folder = Folder(Path(output))
    with signals.caught(signal.SIGUSR1) as requests, ExitStack() as held:
        if resume:
            progress = ready(_restore(case, folder, comm, user_mesh, held))
        else:
            progress = ready(_start(case, folder, overwrite, comm, user_mesh, held))
        writer = Writer(folder, progress)
        _step_and_write(progress, writer, requests, listener)
        result = conclude(progress)
        writer.finish(result)
    return result


def _start(
    case: Case,
    folder: Folder,
    overwrite: bool,
    comm: Comm,
    user_mesh: "UserMesh | None",
    held: ExitStack,
) -> Progress:
    """Set up a new run, and leave the folder's lock in ``held``."""
    on_root(comm, lambda: folder.check_free(overwrite))
    progress = Progress.at_start(Problem(case, comm, user_mesh), writes_fields=True)
    # The folder is made only now that the input has proved good. Another run may have come since.
    on_root(comm, lambda: held.enter_context(folder.locked()))
    on_root(comm, lambda: folder.check_free(overwrite))
    return progress


def _restore(
    case: Case, folder: Folder, comm: Comm, user_mesh: "UserMesh | None", held: ExitStack
) -> Progress:
    """Set up from the folder's checkpoint, and leave the folder's lock in ``held``."""
    with ExitStack() as reading:
        reader = None
        with together(comm):
            if comm.rank == 0:
                folder.check_resumable()
                held.enter_context(folder.locked())
                if reader := stored_run(case, folder):
                    reading.callback(reader.close)
        header = share(comm, reader and reader.header)
        if header:
            case = continuation(case, header["case"], header["step"])
        problem = Problem(case, comm, user_mesh, meshes=Meshes(case, folder.mesh))
        if header is None:
            return Progress.at_start(problem, writes_fields=True)
        check_fingerprints(problem, header["fingerprints"], header["step"])
        return checkpointing.load(problem, header, reader)


def _steps(progress: Progress, listener: Listener | None) -> Iterator[bool]:
    """Take the steps that are left, and after each yield whether it was the last."""
    ensemble, steps = progress.ensemble, progress.problem.case.time.steps
    while ensemble.step < steps:
        progress.advance()
        if listener:
            energies = progress.record.series.means[:, 0]
            listener.stepped(ensemble.step, energies[-1] if len(energies) else np.nan)
        yield ensemble.step == steps


def _step_and_write(
    progress: Progress, writer: Writer, requests: list[int], listener: Listener | None
) -> None:
    """Step to the end, with checkpoints when they are due or ``requests`` has received a signal."""
    world = progress.world
    with signals.caught(signal.SIGINT, signal.SIGTERM) as stops:
        writer.begin()
        try:
            for is_last in _steps(progress, listener):
                writer.after_step()
                is_due = writer.checkpoint_is_due
                must_stop, must_save = signals.agree(world, stops, requests, is_due)
                if must_stop or must_save or is_last:
                    writer.checkpoint()
                if must_stop and not is_last:
                    raise RunError(
                        f"stopped by a signal at t = {progress.ensemble.t:.6g}, after writing a "
                        "checkpoint; continue with --resume"
                    )
        finally:
            # Whatever stopped the run, the rows that it reached are kept.
            with suppress(RunError):
                writer.flush()
