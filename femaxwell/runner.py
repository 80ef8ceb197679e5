"""Runs a case from start to finish."""

import logging
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from femaxwell import __version__, signals
from femaxwell.advice import advise
from femaxwell.case import Case
from femaxwell.case.model import as_tables
from femaxwell.errors import CaseError, RunError
from femaxwell.output.checkpoint import CheckpointReader
from femaxwell.output.folder import Folder
from femaxwell.parallel import Comm, on_root, refuse_foreign_launcher, total
from femaxwell.problem import Problem
from femaxwell.progress import Progress
from femaxwell.result import Result
from femaxwell.resume import check_fingerprints, continuation
from femaxwell.simulation import place
from femaxwell.writer import Writer

if TYPE_CHECKING:
    from femaxwell.dg.domain import UserMesh

SUMMARY_FORMAT = 1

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
    began = time.perf_counter()
    refuse_foreign_launcher()
    if resume and (overwrite or output is None):
        raise CaseError("to resume, name the run's folder and leave out overwrite")
    folder = None if output is None else Folder(Path(output))

    with ExitStack() as stack:
        requests = stack.enter_context(signals.caught(*[signal.SIGUSR1] * bool(folder)))

        def lock(folder: Folder) -> None:
            stack.enter_context(folder.locked())

        if folder and resume:
            progress, is_resumed = _restore(case, folder, comm, user_mesh, lock)
        else:
            progress, is_resumed = _prepare(case, folder, overwrite, comm, user_mesh, lock), False
        if not is_resumed:
            progress.observe()
        if listener:
            listener.started(progress.problem, progress.ensemble.step)
        writer = Writer(folder, progress) if folder else None
        progress.tally.setup += time.perf_counter() - began
        if writer:
            writer.begin(is_resumed)
        try:
            _loop(progress, writer, requests, listener)
        finally:
            # Whatever stopped the run, the rows that it reached are kept.
            if writer:
                with suppress(RunError):
                    writer.flush()
        progress.count_iterations()
        result = on_root(comm, lambda: _conclude(progress))
        if writer:
            writer.finish(result)
    return result


def _prepare(
    case: Case,
    folder: Folder | None,
    overwrite: bool,
    comm: Comm,
    user_mesh: "UserMesh | None",
    lock: Callable[[Folder], None],
) -> Progress:
    """Set up a new run. The folder is claimed only once the input has proved good."""
    if folder:
        on_root(comm, lambda: folder.check_free(overwrite))
    progress = Progress(Problem(case, comm, user_mesh), averages_fields=folder is not None)
    if folder:
        on_root(comm, lambda: lock(folder))
        on_root(comm, lambda: folder.check_free(overwrite))
    return progress


def _restore(
    case: Case,
    folder: Folder,
    comm: Comm,
    user_mesh: "UserMesh | None",
    lock: Callable[[Folder], None],
) -> tuple[Progress, bool]:
    """Set up from the checkpoint or, if the run died before its first one, from the start."""
    reader = None

    def read_header() -> dict[str, Any] | None:
        nonlocal reader
        if not folder.own_files():
            raise CaseError(
                f"{folder.path} holds no run to resume; check -o, or start one without --resume"
            )
        folder.check_free(overwrite=True)
        lock(folder)
        if reader := CheckpointReader.latest(folder):
            return reader.header
        if folder.summary.exists() or folder.table("study").exists():
            raise CaseError(
                f"{folder.path} holds a result but no checkpoint; run again in another folder, or "
                "replace it with --overwrite"
            )
        if folder.case.exists() and "<Python function" not in folder.case.read_text("utf-8"):
            continuation(case, as_tables(Case.from_file(folder.case)), step=0)
        log.warning("The run stopped before its first checkpoint, so it starts again from t = 0.")
        return None

    try:
        header = on_root(comm, read_header)
        if header:
            case = continuation(case, header["case"], header["step"])
        problem = Problem(case, comm, user_mesh)
        if header:
            check_fingerprints(problem, header["fingerprints"], header["step"])
        progress = Progress(problem, averages_fields=True)
        if header:
            progress.load(reader, header)
    finally:
        if reader:
            reader.close()
    return progress, header is not None


def _loop(
    progress: Progress, writer: Writer | None, requests: list[int], listener: Listener | None
) -> None:
    ensemble, world = progress.ensemble, progress.world
    steps = progress.problem.case.time.steps
    with signals.caught(*[signal.SIGINT, signal.SIGTERM] * bool(writer)) as stops:
        while ensemble.step < steps:
            began = time.perf_counter()
            progress.advance()
            progress.tally.stepping += time.perf_counter() - began
            if listener:
                energies = progress.record.series.means[:, 0]
                listener.stepped(ensemble.step, energies[-1] if len(energies) else np.nan)
            if not writer:
                continue
            writer.after_step()
            # A signal may reach any one rank, and their clocks differ.
            is_due = bool(requests) or (world.rank == 0 and writer.checkpoint_is_due)
            must_stop, must_save = total(world, np.array([len(stops), is_due]))
            if must_stop or must_save or ensemble.step == steps:
                requests.clear()
                writer.checkpoint()
            if must_stop and ensemble.step < steps:
                raise RunError(
                    f"stopped by a signal at t = {ensemble.t:.6g}, after writing a checkpoint; "
                    "continue with --resume"
                )


def _conclude(progress: Progress) -> Result:
    problem, record, tally = progress.problem, progress.record, progress.tally
    case, space = problem.case, problem.space
    statistics, spectrum, tables = record.statistics(), record.spectrum(), record.tables()
    advice = advise(problem, statistics, tables["series"]["energy"], bool(spectrum))
    summary = {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "cells": space.global_cells,
        "volume": space.volume,
        "dofs": 6 * space.functions * space.global_cells,
        "steps": case.time.steps,
        "samples": case.ensemble.samples,
        "ranks": progress.world.size,
        "groups": problem.layout.groups,
        "operator": problem.discretisation.operator,
        "unit": case.mesh.unit,
        "iterations": tally.iterations / tally.solves,
        "seconds": {"setup": tally.setup, "stepping": tally.stepping},
        "warnings": problem.warnings + advice,
        **statistics,
    }
    return Result(tables["series"], tables["spread"], spectrum, summary)
