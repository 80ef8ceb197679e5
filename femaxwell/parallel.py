"""MPI habits that keep ranks from waiting for each other for ever."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np

from femaxwell.errors import CaseError, RunError

Comm = MPI.Intracomm
T = TypeVar("T")


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on every rank the CaseError or RunError that the block raises on any.

    The block must not leave other ranks waiting in a collective call when it raises.
    """
    failure: Exception | None = None
    try:
        yield
    except (CaseError, RunError) as error:
        failure = error
    if comm.size > 1 and total(comm, np.array(failure is not None, dtype=np.int32)):
        failure = next(error for error in comm.allgather(failure) if error is not None)
    if failure is not None:
        raise failure


def on_root(comm: Comm, action: Callable[[], T]) -> T:
    """Act on rank 0, and share the result or the error with every rank."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = action()
    return comm.bcast(result)


def total(comm: Comm, values: np.ndarray) -> np.ndarray:
    """The sum over ranks, in place."""
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values)
    return values


def abort_on_uncaught_exceptions() -> None:
    """End the whole job when one rank dies, as the others would wait for it."""
    previous = sys.excepthook
    if MPI.COMM_WORLD.size == 1 or previous.__module__ == __name__:
        return

    def abort(kind: type[BaseException], error: Any, trace: TracebackType | None) -> None:
        previous(kind, error, trace)
        sys.stdout.flush()
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = abort


def refuse_foreign_launcher() -> None:
    """An mpirun from another MPI starts separate copies, each of which believes it is alone."""
    for size, rank in (("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"), ("PMI_SIZE", "PMI_RANK")):
        launched = os.environ.get(size, "1")
        if launched.isdigit() and int(launched) > 1 and MPI.COMM_WORLD.size == 1:
            if os.environ.get(rank, "0") != "0":
                raise SystemExit(2)
            library = " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split())
            raise CaseError(
                f"mpirun started {launched} separate copies, because it belongs to another MPI "
                f"than the one that DOLFINx uses ({library}); use that MPI's own mpirun, which "
                "`make setup` leaves in .venv/bin"
            )
