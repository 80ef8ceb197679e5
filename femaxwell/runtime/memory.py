"""Estimates the memory that a case needs, so that one which cannot fit is refused early."""

import ctypes
import math
import resource
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import psutil

from femaxwell.case import Case
from femaxwell.case.noise import mode_count, processes
from femaxwell.runtime.layout import lanes_for
from femaxwell.runtime.parallel import Comm

# The unknowns of a batch must be countable by PETSc's usual 32-bit integers.
MAX_UNKNOWNS = 2**31 - 1
# The copies of a batch that the solver's fallbacks keep.
KRYLOV_VECTORS = 20
# By the controller that /proc names: none in version 2 of control groups.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


@dataclass(frozen=True)
class Cells:
    """As much as is known of a mesh."""

    count: float
    curved: float = 0
    # Whether the solver may correct gradients.
    may_be_stiff: bool = False


@dataclass(frozen=True)
class Need:
    """Bytes over all ranks, by what they hold, with the cure for each."""

    parts: dict[str, tuple[float, str]]
    # What comes on top if the solver falls back on a Krylov method.
    fallback: float

    @property
    def total(self) -> float:
        return sum(size for size, _ in self.parts.values())

    def explain(self, available: float) -> str:
        name, (size, cure) = max(self.parts.items(), key=lambda part: part[1][0])
        return (
            f"needs about {show_bytes(self.total)} of memory, {show_bytes(size)} of it for {name}, "
            f"and {show_bytes(available)} is available; {cure}, or use more nodes"
        )


def show_bytes(size: float) -> str:
    unit = min(5, max(2, int(math.log10(min(max(size, 1), 1e300))) // 3))
    return f"{size / 1000**unit:.3g} {'  MGTP'[unit]}B"


def functions_per_cell(case: Case) -> int:
    return math.comb((case.scheme.degree or 0) + 3, 3)


def estimate(case: Case, mesh: Cells, operator: str, groups: int, max_lanes: int) -> Need:
    """The factors are fitted to the peak resident memory of runs, and err a little high."""
    functions, cells = functions_per_cell(case), mesh.count
    sample = 48.0 * functions * cells
    share = math.ceil(case.ensemble.samples / groups)
    lanes = lanes_for(share, max_lanes)
    block = (6.0 * functions) ** 2 * cells
    krylov_basis = 40 * sample * lanes
    coarser = "raise mesh.size, lower mesh.cells or lower scheme.degree"
    fallback = 0.0
    if case.scheme.method == "fd":
        solver = 30 * sample * lanes
        coarser = "lower mesh.cells"
    elif operator == "assembled":
        # Five blocks a cell, in the matrix and again in its ILU factors.
        solver = 5 * block * 18 + krylov_basis + 2000 * cells
    else:
        solver = 4 * block + 2.6 * sample * lanes + 2500 * cells
        # A curved cell's matrices, in both precisions.
        solver += 12 * (functions**3 / 6 + 13 * functions**2 + 150) * mesh.curved
        if mesh.may_be_stiff:
            nodes = math.comb((case.scheme.degree or 0) + 4, 3)
            solver += (20 * nodes**2 + 4 * nodes * lanes) * cells
        if "ksp_type" in case.solver.petsc:
            solver += krylov_basis
        else:
            fallback = groups * KRYLOV_VECTORS * sample * lanes
    modes = sum(mode_count(process) for process in processes(case.noise).values())
    observables = 1 + 6 * len(case.probes)
    segment = (case.statistics.segment or 0) / case.time.step or min(case.time.steps, 4096)

    parts = {
        f"the mesh of {cells:.3g} cells and its solver": (groups * (solver + 10 * sample), coarser),
        "the samples": (
            groups * sample * lanes * math.ceil(share / lanes),
            f"lower ensemble.samples, or {coarser}",
        ),
        "the noise modes": (
            8.0 * modes * (groups * functions * cells + 3 * case.ensemble.samples),
            f"lower the noises' modes, or {coarser}",
        ),
        "the series": (
            8.0 * case.time.steps * (8 * observables + 32),
            "lower time.end, raise time.step or use fewer probes",
        ),
        "the spectra": (
            8.0 * segment * (observables - 1) * case.ensemble.samples,
            "lower statistics.segment or ensemble.samples, or use fewer probes",
        ),
    }
    return Need(parts, fallback)


def available(comm: Comm) -> float:
    """The bytes that the ranks can still take in equal shares, within any job's limits."""
    own = psutil.Process().memory_info()
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    taken = node.allreduce(own.rss - getattr(own, "shared", 0))
    free = min(psutil.virtual_memory().available, control_group_limit() - taken)
    share = free / node.size
    node.Free()
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        share = min(share, address_space - own.vms)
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
