"""Moves a run in progress into and out of a checkpoint. Collective; rank 0 touches the disk."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from femaxwell import __version__
from femaxwell.case.model import as_tables
from femaxwell.runs.fields import gather_moments
from femaxwell.runs.resume import fingerprints
from femaxwell.runs.state import Progress, Tally
from femaxwell.runtime.parallel import Comm, ask_root, on_root, together
from femaxwell.statistics.moments import Moments
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem
from femaxwell.storage.checkpoint import CheckpointReader, write_checkpoint
from femaxwell.storage.folder import Folder

Arrays = Iterator[tuple[str, np.ndarray]]


def save(progress: Progress, folder: Folder) -> None:
    problem, step = progress.problem, progress.ensemble.step
    progress.count_iterations()
    parts = {name: part.save() for name, part in progress.record.parts().items()}
    header = {
        "version": __version__,
        "step": step,
        "case": as_tables(problem.case),
        "fingerprints": fingerprints(problem, step),
        "tally": asdict(progress.tally),
        "parts": {name: list(arrays) for name, arrays in parts.items()},
    }
    write(progress.world, folder, header, _arrays(progress, parts))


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


def _arrays(progress: Progress, parts: dict[str, dict[str, np.ndarray]]) -> Arrays:
    """A checkpoint's arrays, gathered on rank 0 one at a time so that it never holds them all."""
    for part, arrays in parts.items():
        for name, array in arrays.items():
            yield f"{part}/{name}", array
    average = gather_moments(progress.problem, progress.field_average)
    yield "fields/count", np.array(average.count)
    if progress.world.bcast(average.count):
        yield "fields/mean", average.mean
        yield "fields/squares", average.squares
    del average
    yield from gather_states(progress.ensemble, "states")


def gather_states(ensemble: Ensemble, prefix: str) -> Arrays:
    """Each sample's state on rank 0."""
    problem, layout = ensemble.problem, ensemble.layout
    for sample in range(problem.case.ensemble.samples):
        state = np.empty(0)
        if sample in layout.samples:
            state = layout.gather_cells(problem.space.cell_ids, ensemble.sample(sample))
        yield f"{prefix}/{sample}", layout.merge_groups(state, _whichever_is_filled)


def _whichever_is_filled(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    return other if other.size else own


def load(problem: Problem, header: dict[str, Any], reader: CheckpointReader | None) -> Progress:
    """Only rank 0 has the reader. Nothing on the disk changes."""
    progress = Progress(problem, writes_fields=True)
    with together(progress.world):
        if reader:
            for name, part in progress.record.parts().items():
                part.load(reader.get_part(name))
    if count := on_root(progress.world, lambda: reader and int(reader.get("fields/count"))):
        # The groups' averages are merged in the end, so the first takes over the past.
        mean, squares = (
            _own_rows(problem, reader, name, problem.layout.ranks_of(0))
            for name in ("fields/mean", "fields/squares")
        )
        if mean is not None and squares is not None:
            progress.field_average = Moments(count, mean, squares)
    load_states(progress.ensemble, reader, "states")
    progress.ensemble.step = header["step"]
    progress.tally = Tally(**header["tally"])
    return progress


def load_states(ensemble: Ensemble, reader: CheckpointReader | None, prefix: str) -> None:
    problem = ensemble.problem
    for sample in range(problem.case.ensemble.samples):
        rows = _own_rows(problem, reader, f"{prefix}/{sample}", problem.layout.ranks_of(sample))
        if rows is not None:
            ensemble.sample(sample)[:] = rows


def _own_rows(
    problem: Problem, reader: CheckpointReader | None, name: str, ranks: Sequence[int]
) -> np.ndarray | None:
    """Each of these ranks gets its own cells' rows of an array. Only rank 0 holds it whole."""
    with together(problem.layout.world):
        whole = reader.get(name) if reader else np.empty(0)
    return ask_root(problem.layout.world, ranks, problem.space.cell_ids, lambda ids: whole[ids])
