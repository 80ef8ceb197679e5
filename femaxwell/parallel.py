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

_OWN_MPIRUN = "use that MPI's own mpirun, which `make setup` leaves in .venv/bin"
# The variables in which launchers give the number of copies and each one's place, and the cure.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", _OWN_MPIRUN),
    ("PMI_SIZE", "PMI_RANK", _OWN_MPIRUN),
    (
        "SLURM_STEP_NUM_TASKS",
        "SLURM_PROCID",
        "give srun --mpi=pmi2 (MPICH) or --mpi=pmix (Open MPI)",
    ),
)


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
    """A launcher from another MPI starts separate copies, each of which believes it is alone."""
    # An mpirun inside a Slurm job sets its own variables, so it is asked first.
    size, rank, cure = next((row for row in _LAUNCHERS if row[0] in os.environ), _LAUNCHERS[0])
    launched = os.environ.get(size, "")
    if MPI.COMM_WORLD.size > 1 or not launched.isdecimal() or int(launched) <= 1:
        return
    if os.environ.get(rank, "0") != "0":
        # On any other status the launcher might end the first copy before it has spoken.
        raise SystemExit(0)
    library = " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split())
    raise CaseError(
        f"the launcher started {launched} separate copies, because it does not belong to the MPI "
        f"that DOLFINx uses ({library}); {cure}"
    )
