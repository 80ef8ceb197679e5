"""Moves a run in progress into and out of a checkpoint. Collective; rank 0 touches the disk."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from femaxwell import __version__
from femaxwell.case.model import as_tables
from femaxwell.output.checkpoint import CheckpointReader, write_checkpoint
from femaxwell.output.folder import Folder
from femaxwell.parallel import on_root, together
from femaxwell.problem import Problem
from femaxwell.runs.fields import gather_moments
from femaxwell.runs.progress import Progress, Tally
from femaxwell.runs.resume import fingerprints
from femaxwell.statistics.moments import Moments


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
    arrays = _arrays(progress, parts)
    with together(progress.world):
        try:
            if progress.world.rank == 0:
                write_checkpoint(folder, header, arrays)
        finally:
            # Every rank takes part in every gather, rank 0 too when its disk has failed.
            for _ in arrays:
                pass


def _arrays(
    progress: Progress, parts: dict[str, dict[str, np.ndarray]]
) -> Iterator[tuple[str, np.ndarray]]:
    """A checkpoint's arrays, gathered on rank 0 one at a time so that it never holds them all."""
    problem, layout = progress.problem, progress.problem.layout
    for part, arrays in parts.items():
        for name, array in arrays.items():
            yield f"{part}/{name}", array
    average = gather_moments(problem, progress.field_average)
    yield "fields/count", np.array(average.count)
    if progress.world.bcast(average.count):
        yield "fields/mean", average.mean
        yield "fields/squares", average.squares
    for sample in range(problem.case.ensemble.samples):
        state = np.empty(0)
        if sample in layout.samples:
            state = layout.gather_cells(problem.space.cell_ids, progress.ensemble.sample(sample))
        yield f"states/{sample}", layout.merge_groups(state, _whichever_is_filled)


def _whichever_is_filled(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    return other if other.size else own


def load(problem: Problem, header: dict[str, Any], reader: CheckpointReader | None) -> Progress:
    """Only rank 0 has the reader. Nothing on the disk changes."""
    progress = Progress(problem, writes_fields=True)
    layout, ids = problem.layout, problem.space.cell_ids

    def shared(name: str) -> np.ndarray:
        return on_root(progress.world, lambda: reader.get(name) if reader else np.empty(0))

    with together(progress.world):
        if reader:
            for name, part in progress.record.parts().items():
                part.load(reader.get_part(name))
    if count := int(shared("fields/count")):
        mean, squares = shared("fields/mean")[ids], shared("fields/squares")[ids]
        # The groups' averages are merged in the end, so one of them takes over the past.
        if layout.index == 0:
            progress.field_average = Moments(count, mean, squares)
    for sample in range(problem.case.ensemble.samples):
        state = shared(f"states/{sample}")
        if sample in layout.samples:
            progress.ensemble.sample(sample)[:] = state[ids]
    progress.ensemble.step = header["step"]
    progress.tally = Tally(**header["tally"])
    return progress
