"""MPI habits that keep ranks from waiting for each other for ever."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import TracebackType
from typing import Any, TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
from threadpoolctl import threadpool_limits

from femaxwell.runtime.errors import CaseError, RunError

Comm = MPI.Intracomm
T = TypeVar("T")
Q = TypeVar("Q")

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


def only_root(comm: Comm, action: Callable[[], T]) -> T | None:
    """Act on rank 0, which keeps the result. An error is raised on every rank."""
    with together(comm):
        return action() if comm.rank == 0 else None


def on_root(comm: Comm, action: Callable[[], T]) -> T:
    """Act on rank 0, and share the result or the error with every rank."""
    return share(comm, only_root(comm, action))


def any_size(comm: Comm) -> pkl5.Intracomm:
    """A communicator for large objects. Plain pickled messages end at 2 GiB under Open MPI."""
    return pkl5.Intracomm(comm)


def share(comm: Comm, value: Any) -> Any:
    """Rank 0's value on every rank."""
    if comm.size == 1:
        return value
    received = any_size(comm).bcast(value if comm.rank == 0 else None)
    return value if comm.rank == 0 else received


def ask_root(comm: Comm, askers: Sequence[int], question: Q, answer: Callable[[Q], T]) -> T | None:
    """Rank 0 answers each asker's own question in turn, so it holds one answer at a time.

    Ranks that are not askers get None. ``answer`` must not fail.
    """
    link = any_size(comm)
    if comm.rank > 0:
        if comm.rank not in askers:
            return None
        link.send(question, 0)
        return link.recv(source=0)
    for rank in filter(None, askers):
        link.send(answer(link.recv(source=rank)), rank)
    return answer(question) if 0 in askers else None


def total(comm: Comm, values: np.ndarray) -> np.ndarray:
    """The sum over ranks, in place."""
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values)
    return values


def prepare(comm: Comm) -> None:
    """What every way into the package does first."""
    _refuse_foreign_launcher()
    _abort_on_uncaught_exceptions()
    if comm.size > 1:
        threadpool_limits(1)


def _abort_on_uncaught_exceptions() -> None:
    """End the whole job when one rank dies, as the others would wait for it."""
    previous = sys.excepthook
    if MPI.COMM_WORLD.size == 1 or previous.__module__ == __name__:
        return

    def report_and_abort(
        kind: type[BaseException], error: Any, trace: TracebackType | None
    ) -> None:
        previous(kind, error, trace)
        abort(1)

    sys.excepthook = report_and_abort


def abort(status: int) -> None:
    """End every rank, once the launcher has had time to pass on this one's last words."""
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.5)
    MPI.COMM_WORLD.Abort(status)


def _refuse_foreign_launcher() -> None:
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
