"""The memory that the ranks may still take."""

import ctypes
import math
import resource
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import psutil

from femaxwell.runtime.parallel import Comm

# By the controller that /proc names: none in version 2 of control groups.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def show_bytes(size: float) -> str:
    unit = min(5, max(2, int(math.log10(min(max(size, 1), 1e300))) // 3))
    return f"{size / 1000**unit:.3g} {'  MGTP'[unit]}B"


def available(comm: Comm) -> float:
    """The bytes that the ranks can still take in equal shares, within any job's limits."""
    own = psutil.Process().memory_info()
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    taken = node.allreduce(own.rss - getattr(own, "shared", 0))
    free = min(psutil.virtual_memory().available, control_group_limit() - taken)
    share = free / node.size
    node.Free()
    # `ulimit -v` and `ulimit -d`. Only Linux counts large arrays as data, and gives that count.
    for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY and hasattr(own, field):
            share = min(share, limit - getattr(own, field))
    return comm.size * max(0, min(comm.allgather(share)))


def control_group_limit(root: Path = Path("/")) -> float:
    """What a container or a batch job may use: the least limit of its group and those above it."""
    limits = [math.inf]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in _LIMIT_FILES:
                mount, own = root / "sys/fs/cgroup" / controllers, Path(group.lstrip("/"))
                files = [mount / part / _LIMIT_FILES[controllers] for part in (own, *own.parents)]
                texts = [file.read_text().strip() for file in files if file.exists()]
                limits += [int(text) for text in texts if text.isdigit()]
    return min(limits)


def return_freed_memory() -> None:
    """glibc keeps freed temporaries in its heap, where larger arrays cannot reuse them."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
