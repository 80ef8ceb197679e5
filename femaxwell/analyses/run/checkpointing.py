"""Moves a run in progress into and out of a checkpoint. Collective; rank 0 touches the disk."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from femaxwell.analyses.run.fields import gather_moments
from femaxwell.analyses.run.measurements import Distributed
from femaxwell.analyses.run.resume import fingerprints, observable_names
from femaxwell.analyses.run.state import RunState, Tally
from femaxwell.case.model import as_tables
from femaxwell.runtime.parallel import Comm, ask_root, on_root, together
from femaxwell.runtime.version import __version__
from femaxwell.statistics.moments import Moments
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem
from femaxwell.storage.checkpoint import CheckpointReader, write_checkpoint
from femaxwell.storage.folder import Folder

Arrays = Iterator[tuple[str, np.ndarray]]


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
        "observables": observable_names(problem),
        "parts": {name: list(arrays) for name, arrays in parts.items()},
    }
    write(run.world, folder, header, _arrays(run, parts))


def write(world: Comm, folder: Folder, header: dict[str, Any], arrays: Arrays) -> None:
    """``arrays`` may gather each one as it is asked for."""
    with together(world):
        try:
            if world.rank == 0:
                write_checkpoint(folder, header, arrays)
        finally:
            # Every rank takes part in every gather, rank 0 too when its disk has failed.
            for _ in arrays:
                pass


def _arrays(run: RunState, parts: dict[str, dict[str, np.ndarray]]) -> Arrays:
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
    yield from gather_states(run.ensemble, "states")
    for name, sums in run.measurements.arrays():
        yield from _gather(run.problem, sums, name)


def gather_states(ensemble: Ensemble, prefix: str) -> Arrays:
    return _gather(ensemble.problem, _states(ensemble), prefix)


def _states(ensemble: Ensemble) -> Distributed:
    return Distributed(ensemble.problem.space.cell_ids, ensemble.sample)


def _gather(problem: Problem, array: Distributed, prefix: str) -> Arrays:
    """Each sample's whole array on rank 0."""
    layout = problem.layout
    for sample in range(problem.case.ensemble.samples):
        whole = np.empty(0)
        if sample in layout.samples:
            whole = layout.gather_cells(array.places, array.of_sample(sample))
        yield f"{prefix}/{sample}", layout.merge_groups(whole, _whichever_is_filled)


def _whichever_is_filled(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    return other if other.ndim > 1 else own


def load(problem: Problem, header: dict[str, Any], reader: CheckpointReader | None) -> RunState:
    """Only rank 0 has the reader. Nothing on the disk changes."""
    run = RunState(problem, writes_fields=True)
    with together(run.world):
        if reader:
            for name, part in run.record.parts().items():
                # The first checkpoints have no log, and the checks then do with less.
                if part is not run.record.log or name in header["parts"]:
                    part.load(reader.get_part(name))
    if count := on_root(run.world, lambda: reader and int(reader.get("fields/count"))):
        # The groups' averages are merged in the end, so the first takes over the past.
        mean, squares = (
            _own_rows(problem, reader, name, problem.layout.ranks_of(0), problem.space.cell_ids)
            for name in ("fields/mean", "fields/squares")
        )
        if mean is not None and squares is not None:
            run.field_average = Moments(count, mean, squares)
    load_states(run.ensemble, reader, "states")
    run.ensemble.step = header["step"]
    run.measurements.resume(header["step"])
    for name, array in run.measurements.arrays():
        _scatter(problem, reader, array, name)
    tally = dict(header["tally"])
    run.earlier_fields, run.tally = tally.pop("field_steps"), Tally(**tally)
    return run


def load_states(ensemble: Ensemble, reader: CheckpointReader | None, prefix: str) -> None:
    _scatter(ensemble.problem, reader, _states(ensemble), prefix)


def _scatter(
    problem: Problem, reader: CheckpointReader | None, array: Distributed, prefix: str
) -> None:
    for sample in range(problem.case.ensemble.samples):
        ranks = problem.layout.ranks_of(sample)
        rows = _own_rows(problem, reader, f"{prefix}/{sample}", ranks, array.places)
        if rows is not None:
            array.of_sample(sample)[:] = rows


def _own_rows(
    problem: Problem,
    reader: CheckpointReader | None,
    name: str,
    ranks: Sequence[int],
    places: np.ndarray,
) -> np.ndarray | None:
    """Each of these ranks gets the rows at its own places. Only rank 0 holds the whole array."""
    with together(problem.layout.world):
        whole = reader.get(name) if reader else np.empty(0)
    return ask_root(problem.layout.world, ranks, places, lambda places: whole[places])
