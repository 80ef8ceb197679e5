"""How samples are shared out over groups of ranks, and over batches within a group."""

import gc
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.parallel import Comm, any_size, ask_root, share

T = TypeVar("T")

# Sixteen single-precision numbers fill the widest vectors, and one cache line.
MAX_LANES = 16
# With fewer cells than this on a rank, its halo costs more than half-empty lanes do.
FEW_CELLS = 2000
# A mesh, its spaces and its solver take up to about 25 MPI communicators.
SPARE_COMMUNICATORS = 40


def lanes_for(samples: int, limit: int) -> int:
    """The samples of a batch: a power of two."""
    if limit == MAX_LANES and limit < samples <= 1.5 * limit:
        # Three half batches cost no more than two whole ones, and take less memory.
        return limit // 2
    return min(limit, 1 << (samples - 1).bit_length())


def widest_batch(samples: int) -> int:
    """On a tiny mesh, a batch wider than a vector spares Python's overhead.

    The last batch may be nearly empty, so each is a small share of a group's samples.
    """
    return 1 << (max(MAX_LANES, samples // 8).bit_length() - 1)


def group_choices(
    asked: int | str, samples: int, ranks: int, cells: float, lanes: int
) -> list[int]:
    """Numbers of groups, the fastest first. Later ones need less memory."""
    if isinstance(asked, int):
        for limit, things in ((samples, "samples"), (ranks, "ranks")):
            if asked > limit:
                raise CaseError(
                    f'is {asked}, but the number of {things} is {limit}; lower it or use "auto"',
                    "ensemble.groups",
                )
        return [asked]
    divisors = [g for g in range(1, min(ranks, samples) + 1) if ranks % g == 0]
    full_lanes = [g for g in divisors if g == 1 or samples >= g * lanes]
    enough_cells = [g for g in divisors if cells * g >= FEW_CELLS * ranks] or divisors[-1:]
    best = max(full_lanes[-1], enough_cells[0])
    return [g for g in reversed(divisors) if g <= best]


def _free(_: MPI.Comm, __: int, splits: dict[int, tuple[Comm, Comm]]) -> None:
    for pair in splits.values():
        for comm in filter(None, pair):
            comm.Free()


_SPLITS = MPI.Comm.Create_keyval(delete_fn=_free)


def _communicators(world: Comm, groups: int, index: int) -> tuple[Comm, Comm]:
    """This rank's group and, on a group's first rank, all the first ranks.

    They are kept with ``world``, as MPI has few to give. Even a lone group gets its own: PETSc can
    hang at exit if ranks have collected different garbage on COMM_WORLD.
    """
    splits: Any = world.Get_attr(_SPLITS)
    if splits is None:
        world.Set_attr(_SPLITS, splits := {})
    if groups not in splits:
        group = world.Split(index)
        splits[groups] = group, world.Split(0 if group.rank == 0 else MPI.UNDEFINED)
    return splits[groups]


def _has_spare_communicators(world: Comm) -> bool:
    taken = []
    with suppress(MPI.Exception):
        for _ in range(SPARE_COMMUNICATORS):
            taken.append(world.Dup())
    for comm in taken:
        comm.Free()
    return len(taken) == SPARE_COMMUNICATORS


def _require_communicators(world: Comm) -> None:
    """DOLFINx aborts the job when MPI has none left to give."""
    if _has_spare_communicators(world):
        return
    # Dropped solvers wait in PETSc's garbage, and keep their meshes alive from there.
    gc.collect()
    splits: Any = world.Get_attr(_SPLITS)
    for group, _ in splits.values() if splits else ():
        PETSc.garbage_cleanup(group)
    gc.collect()
    if not _has_spare_communicators(world):
        raise RunError(
            "MPI has too few communicators left for another mesh. Each Simulation holds some, for "
            "as long as it or any of its fields is kept; keep arrays such as E.x.array.copy() "
            "instead"
        )


@dataclass(frozen=True)
class Distributed:
    """An array of each sample whose rows are spread over the ranks of its group."""

    # The places of this rank's rows in the whole array.
    places: np.ndarray
    # A view of this rank's rows, for one of its group's samples.
    of_sample: Callable[[int], np.ndarray]


class Layout:
    """Each group of ranks holds the whole mesh and a run of samples. Rank 0 leads group 0."""

    def __init__(self, world: Comm, groups: int, samples: int, max_lanes: int) -> None:
        _require_communicators(world)
        self.world = world
        self.groups = groups
        self.index = world.rank * groups // world.size
        self.group, self._leaders = _communicators(world, groups, self.index)
        self._all_samples = samples
        first, last = (samples * index // groups for index in (self.index, self.index + 1))
        self.samples = range(first, last)
        self.lanes = lanes_for(len(self.samples), max_lanes)
        self.batches = [
            self.samples[start : start + self.lanes]
            for start in range(0, len(self.samples), self.lanes)
        ]

    def batch_and_lane(self, sample: int) -> tuple[int, int]:
        """Where this group holds one of its samples."""
        return divmod(self.samples.index(sample), self.lanes)

    def ranks_of(self, sample: int) -> range:
        """The ranks of the group that holds a sample."""
        index = ((sample + 1) * self.groups - 1) // self._all_samples
        return range(*(-(-i * self.world.size // self.groups) for i in (index, index + 1)))

    def to_leaders(self, value: T) -> T:
        """Rank 0's value on each group's first rank. Other ranks keep their own."""
        return share(self._leaders, value) if self._leaders else value

    def gather_samples(self, values: np.ndarray) -> np.ndarray:
        """Join the groups' columns of per-sample values, on rank 0. Other ranks keep their own."""
        if self.groups == 1 or not self._leaders:
            return values
        pieces = any_size(self._leaders).gather(values)
        return values if pieces is None else np.concatenate(pieces, axis=-1)

    def places_of(self, ids: np.ndarray) -> np.ndarray:
        """Where this rank's ids stand among those of its whole group, in ascending order."""
        ordered = np.sort(np.concatenate(any_size(self.group).gather(ids) or [[]]))
        places = ask_root(self.group, range(self.group.size), ids, ordered.searchsorted)
        assert places is not None
        return places

    def gather_cells(self, cell_ids: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Rows for the whole mesh in its global order on a group's leader; none on the others."""
        link, cells = any_size(self.group), self.group.allreduce(len(cell_ids))
        if self.group.rank > 0:
            link.send((cell_ids, values), 0)
            return values[:0]
        whole = np.empty((cells, *values.shape[1:]), values.dtype)
        whole[cell_ids] = values
        # One piece at a time, so that the leader does not hold the array twice.
        for rank in range(1, self.group.size):
            ids, rows = link.recv(source=rank)
            whole[ids] = rows
        return whole

    def merge_groups(self, value: T, merge: Callable[[T, T], T]) -> T:
        """Fold the leaders' values in a tree, onto rank 0. Other ranks get a partial result."""
        if not self._leaders:
            return value
        leaders = any_size(self._leaders)
        stride = 1
        while stride < leaders.size:
            if leaders.rank % (2 * stride):
                leaders.send(value, leaders.rank - stride)
                break
            if leaders.rank + stride < leaders.size:
                value = merge(value, leaders.recv(source=leaders.rank + stride))
            stride *= 2
        return value
