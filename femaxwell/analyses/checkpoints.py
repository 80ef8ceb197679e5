"""Moves samples into and out of a checkpoint. Collective; rank 0 touches the disk."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from femaxwell.analyses.job import Checkpoint
from femaxwell.runtime.layout import Distributed
from femaxwell.runtime.parallel import Comm, ask_root, together
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem
from femaxwell.storage.checkpoint import write_checkpoint
from femaxwell.storage.folder import Folder

Arrays = Iterator[tuple[str, np.ndarray]]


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


def states_of(ensemble: Ensemble, prefix: str) -> dict[str, Distributed]:
    """An ensemble's arrays, by their names in a checkpoint."""
    return {f"{prefix}/{name}".rstrip("/"): array for name, array in ensemble.arrays.items()}


def gather(problem: Problem, arrays: dict[str, Distributed]) -> Arrays:
    """Each sample's whole arrays on rank 0, one at a time."""
    layout = problem.layout
    for name, array in arrays.items():
        for sample in range(problem.case.ensemble.samples):
            whole = np.empty(0)
            if sample in layout.samples:
                whole = layout.gather_cells(array.places, array.of_sample(sample))
            yield f"{name}/{sample}", layout.merge_groups(whole, _whichever_is_filled)


def _whichever_is_filled(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    return other if other.ndim > 1 else own


def scatter(problem: Problem, stored: Checkpoint, arrays: dict[str, Distributed]) -> None:
    for name, array in arrays.items():
        for sample in range(problem.case.ensemble.samples):
            ranks = problem.layout.ranks_of(sample)
            rows = own_rows(problem, stored, f"{name}/{sample}", ranks, array.places)
            if rows is not None:
                array.of_sample(sample)[:] = rows


def own_rows(
    problem: Problem, stored: Checkpoint, name: str, ranks: Sequence[int], places: np.ndarray
) -> np.ndarray | None:
    """Each of these ranks gets the rows at its own places. Only rank 0 holds the whole array."""
    with together(problem.layout.world):
        whole = stored.reader.get(name) if stored.reader else np.empty(0)
    return ask_root(problem.layout.world, ranks, places, lambda places: whole[places])
