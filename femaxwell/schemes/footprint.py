"""Estimates the memory that a case needs, so that one which cannot fit is refused early."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from femaxwell.case import Case
from femaxwell.case.model import process_tables
from femaxwell.case.noise import mode_count
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.layout import lanes_for
from femaxwell.runtime.memory import show_bytes

# The unknowns of a batch must be countable by PETSc's usual 32-bit integers.
MAX_UNKNOWNS = 2**31 - 1


@dataclass(frozen=True)
class Need:
    """Bytes over all ranks, by what they hold, with the cure for each."""

    parts: dict[str, tuple[float, str]]
    # What comes on top if the solver falls back on a Krylov method.
    fallback: float = 0.0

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


def functions_per_cell(case: Case, dimension: int) -> int:
    return math.comb((case.scheme.degree or 0) + dimension, dimension)


class Fit(NamedTuple):
    groups: int
    max_lanes: int
    need: Need


@dataclass(frozen=True)
class Footprint:
    """What a scheme's solver takes for a case, in each group of ranks."""

    case: Case
    cells: float
    dimension: int
    # How to make the mesh smaller.
    cure: str
    # The copies of a batch that it keeps, and the bytes of all else.
    vectors: float
    tables: float = 0.0
    # The copies that come on top if it falls back on a Krylov method.
    fallback_vectors: float = 0.0

    def fit(self, choices: list[int], max_lanes: int, available: float, is_sampled: bool) -> Fit:
        """The first of these numbers of groups, and the widest batch, that fit."""
        unknowns = 6 * functions_per_cell(self.case, self.dimension) * self.cells
        for lanes in (max_lanes >> halvings for halvings in range(max_lanes.bit_length())):
            for groups in choices:
                batch = lanes_for(math.ceil(self.case.ensemble.samples / groups), lanes)
                need = self._need(groups, batch, is_sampled)
                if need.total <= available and unknowns * batch <= MAX_UNKNOWNS:
                    return Fit(groups, lanes, need)
        need.require(available)
        raise CaseError(
            f"gives {unknowns:.3g} unknowns a sample, and the limit is {MAX_UNKNOWNS:.3g}; "
            "use fewer cells or a lower degree",
            "mesh",
        )

    def _need(self, groups: int, lanes: int, is_sampled: bool) -> Need:
        """Spectra that are not sampled keep no series and no periodograms."""
        case, cells, samples = self.case, self.cells, self.case.ensemble.samples
        functions = functions_per_cell(case, self.dimension)
        sample = 48.0 * functions * cells
        solver = self.tables + self.vectors * sample * lanes + 10 * sample
        modes = sum(mode_count(table, self.dimension) for table in process_tables(case).values())
        columns = 1 + 6 * len(case.probes) + len(case.monitors)
        segment = (case.statistics.segment or 0) / case.time.step or min(case.time.steps, 4096)
        parts = {
            f"the mesh of {cells:.3g} cells and its solver": (groups * solver, self.cure),
            "the samples": (
                groups * sample * lanes * math.ceil(samples / groups / lanes),
                f"lower ensemble.samples, or {self.cure}",
            ),
            "the noise modes": (
                8.0 * modes * (groups * functions * cells + 3 * samples),
                f"lower the noises' modes, or {self.cure}",
            ),
        }
        records = {
            "the series": (
                8.0 * case.time.steps * (8 * columns + 32),
                "lower time.end, raise time.step or use fewer probes",
            ),
            "the spectra": (
                24.0 * segment * 6 * len(case.probes) * samples,
                "lower statistics.segment or ensemble.samples, or use fewer probes",
            ),
        }
        fallback = groups * self.fallback_vectors * sample * lanes
        return Need(parts | records if is_sampled else parts, fallback)
