"""Moves a run in progress into and out of a checkpoint. Collective; rank 0 touches the disk."""

from dataclasses import asdict

import numpy as np

from femaxwell.analyses import checkpoints
from femaxwell.analyses.job import Checkpoint
from femaxwell.analyses.resuming import check_fingerprints, fingerprints, refuse
from femaxwell.analyses.run.fields import gather_moments
from femaxwell.analyses.run.state import RunState, Tally
from femaxwell.case.model import as_tables
from femaxwell.runtime.layout import Distributed
from femaxwell.runtime.parallel import on_root, together
from femaxwell.runtime.version import __version__
from femaxwell.statistics.moments import Moments
from femaxwell.stepping.problem import Problem
from femaxwell.storage.folder import Folder


def save(run: RunState, folder: Folder, field_steps: list[int]) -> None:
    problem, step = run.problem, run.ensemble.step
    run.count_iterations()
    parts = {name: part.save() for name, part in run.record.parts().items()}
    header = {
        "version": __version__,
        "step": step,
        "case": as_tables(problem.case),
        "fingerprints": fingerprints(problem, step),
        "tally": asdict(run.tally) | {"field_steps": field_steps},
        "observables": _observables(problem),
        "parts": {name: list(arrays) for name, arrays in parts.items()},
    }
    checkpoints.write(run.world, folder, header, _arrays(run, parts))


def _arrays(run: RunState, parts: dict[str, dict[str, np.ndarray]]) -> checkpoints.Arrays:
    """A checkpoint's arrays, gathered on rank 0 one at a time so that it never holds them all."""
    for part, arrays in parts.items():
        for name, array in arrays.items():
            yield f"{part}/{name}", array
    average = gather_moments(run.problem, run.field_average)
    yield "fields/count", np.array(average.count)
    if run.world.bcast(average.count):
        yield "fields/mean", average.mean
        yield "fields/squares", average.squares
    del average
    yield from checkpoints.gather(run.problem, _by_sample(run))


def _by_sample(run: RunState) -> dict[str, Distributed]:
    return checkpoints.states_of(run.ensemble, "states") | run.measurements.arrays()


def load(problem: Problem, stored: Checkpoint) -> RunState:
    """Nothing on the disk changes."""
    header, reader = stored.header, stored.reader
    check_fingerprints(problem, header["fingerprints"], header["step"])
    if (names := _observables(problem)) != (earlier := header.get("observables", [])):
        was, now = (", ".join(each) or "none" for each in (earlier, names))
        refuse(problem.case, [f"the observables passed to fm.run were {was} and are {now}"])
    run = RunState(problem, writes_fields=True)
    with together(run.world):
        if reader:
            for name, part in run.record.parts().items():
                # The first checkpoints have no log, and the checks then do with less.
                if part is not run.record.log or name in header["parts"]:
                    part.load(reader.get_part(name))
    if count := on_root(run.world, lambda: reader and int(reader.get("fields/count"))):
        # The groups' averages are merged in the end, so the first takes over the past.
        ranks, cells = problem.layout.ranks_of(0), problem.space.cell_ids
        mean, squares = (
            checkpoints.own_rows(problem, stored, name, ranks, cells)
            for name in ("fields/mean", "fields/squares")
        )
        if mean is not None and squares is not None:
            run.field_average = Moments(count, mean, squares)
    run.ensemble.step = header["step"]
    run.measurements.resume(header["step"])
    checkpoints.scatter(problem, stored, _by_sample(run))
    tally = dict(header["tally"])
    run.earlier_fields, run.tally = tally.pop("field_steps"), Tally(**tally)
    if reader:
        # While it is open, its room on the disk is not freed.
        reader.close()
    return run


def _observables(problem: Problem) -> list[str]:
    monitor = problem.monitors.observables
    return [column.name for column in monitor.columns] if monitor else []
