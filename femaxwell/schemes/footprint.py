"""Estimates the memory that a case needs, so that one which cannot fit is refused early."""

import math
from dataclasses import dataclass

from femaxwell.case import Case
from femaxwell.case.model import process_tables
from femaxwell.case.noise import mode_count
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.layout import lanes_for
from femaxwell.runtime.memory import show_bytes
from femaxwell.solvers.step_solver import KRYLOV_VECTORS

# The unknowns of a batch must be countable by PETSc's usual 32-bit integers.
MAX_UNKNOWNS = 2**31 - 1


@dataclass(frozen=True)
class Cells:
    """As much as is known of a mesh."""

    count: float
    curved: float = 0
    # Whether the solver may correct gradients.
    may_be_stiff: bool = False

    def cut(self, parts: int) -> "Cells":
        """With each edge in so many parts."""
        return Cells(self.count * parts**3, self.curved * parts**3, self.may_be_stiff)


@dataclass(frozen=True)
class Need:
    """Bytes over all ranks, by what they hold, with the cure for each."""

    parts: dict[str, tuple[float, str]]
    # What comes on top if the solver falls back on a Krylov method.
    fallback: float

    @property
    def total(self) -> float:
        return sum(size for size, _ in self.parts.values())

    def require(self, available: float) -> float:
        """The total, which is refused if it does not fit."""
        if self.total <= available:
            return self.total
        name, (size, cure) = max(self.parts.items(), key=lambda part: part[1][0])
        raise CaseError(
            f"needs about {show_bytes(self.total)} of memory, {show_bytes(size)} of it for {name}, "
            f"and {show_bytes(available)} is available; {cure}, or use more nodes",
            "this case",
        )


def functions_per_cell(case: Case) -> int:
    return math.comb((case.scheme.degree or 0) + 3, 3)


def estimate(
    case: Case, mesh: Cells, operator: str, groups: int, max_lanes: int, is_sampled: bool
) -> Need:
    """The factors are fitted to the peak resident memory of runs, and err a little high.

    Spectra that are not sampled keep no series and no periodograms.
    """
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
    modes = sum(mode_count(process) for process in process_tables(case).values())
    columns = 1 + 6 * len(case.probes) + len(case.monitors)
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
    }
    records = {
        "the series": (
            8.0 * case.time.steps * (8 * columns + 32),
            "lower time.end, raise time.step or use fewer probes",
        ),
        "the spectra": (
            24.0 * segment * 6 * len(case.probes) * case.ensemble.samples,
            "lower statistics.segment or ensemble.samples, or use fewer probes",
        ),
    }
    return Need(parts | records if is_sampled else parts, fallback)
