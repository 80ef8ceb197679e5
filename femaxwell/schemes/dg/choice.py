"""Chooses between sweeps and a factor, by their predicted times and by the memory that is free.

The times come from counts of operations and bytes, and never from a clock, so that one case always
gets one solver. Their rates are those of a core with wide vectors, and only their ratios matter.
`benchmarks/run.py solver_choice` measures how often the choice is right.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from femaxwell.case import tables
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.memory import show_bytes
from femaxwell.schemes.dg import cell_factors
from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.hybrid import FaceFactors
from femaxwell.schemes.dg.step_matrix import StepMatrix
from femaxwell.schemes.dg.stiffness import Stiffness
from femaxwell.schemes.dg.traces import Traces
from femaxwell.solvers.direct.cholesky import Dissection
from femaxwell.solvers.direct.panels import Arithmetic
from femaxwell.solvers.direct.tree import Tree
from femaxwell.solvers.plan import Inverse, Plan, Workload
from femaxwell.solvers.system import System

# Seconds: to read a byte, for a multiplication in each byte of a vector, for one in LAPACK, and
# for a call from Python.
BYTE, LANE_BYTE, LAPACK, CALL = 5e-11, 2.2e-12, 8e-11, 1e-5
# A pass with a factor leaves about this times the precision times the squared stiffness.
ROUND_OFF = 0.05
# Beyond this stiffness, round-off spoils the faces' matrix.
STIFFEST = 2e6
# The patterns that curved faces leave out never change the matrix by more than this.
MOST_NEGLECT = 1e-4


@dataclass(frozen=True)
class _Option:
    name: str
    seconds: float
    memory: float
    factorise: Callable[[System], Inverse]


class Choice:
    """Every rank of the group comes to the same plan. Calls are collective."""

    def __init__(self, A: StepMatrix, work: Workload, settings: tables.Solver) -> None:
        self._A, self._work, self._asked = A, work, settings.method
        self._space = space = A.space
        self._stiffness = Stiffness(space, A.tau)
        self._size = 6 * space.functions
        own = space.cells, space.geometry.is_curved.sum(), (space.domain.walls == Wall.NONE).sum()
        # Those of the busiest rank.
        self._cells, self._curved, self._sides = np.max(space.comm.allgather(own), axis=0).tolist()

    def plan(self, sweeps: float | None = None) -> Plan:
        """``sweeps`` is how many a solve has been seen to take."""
        work = self._work
        sweeps = sweeps or self._stiffness.sweeps(work.tolerance)
        by_sweeps = Plan("sweeps", "sweeps", iterations=sweeps, revise=self.plan)
        if self._asked == "sweeps":
            return Plan("sweeps", "sweeps, as solver.method asks")
        limit = math.inf if self._asked == "direct" else self.seconds_of_sweeps(sweeps)
        options = sorted(self.options(limit), key=lambda option: option.seconds)
        fitting = [option for option in options if option.memory <= work.room]
        if fitting and (best := fitting[0]).seconds < limit:
            reason = "solver.method asks"
            if self._asked == "auto":
                reason = f"it should be {_times(limit / best.seconds)} as sweeps"
            return Plan("direct", f"{best.name}, as {reason}", best.factorise, best.memory)
        lacks_room = ""
        if options and options[0].seconds < limit:
            need, room = (show_bytes(size) for size in (options[0].memory, work.room))
            lacks_room = f"a factor would need {need}, and {room} can be spared"
        reason = lacks_room or self._why_sweeps()
        if self._asked == "direct":
            raise CaseError(f'cannot be "direct", as {reason}; use "auto"', "solver.method")
        return replace(by_sweeps, description=f"sweeps, as {reason}", lacks_room=lacks_room)

    def _why_sweeps(self) -> str:
        if self._work.turn > 0.5:
            return "the multiplicative noise changes the matrix too much for a factor"
        if not (self._suits_faces or cell_factors.is_possible(self._space)):
            return "a factor of this matrix needs a PETSc with MUMPS"
        return "they should be faster than a factor"

    @property
    def _suits_faces(self) -> bool:
        return self._space.upwind == 1 and self._stiffness.largest <= STIFFEST

    def options(self, limit: float) -> Iterator[_Option]:
        """The factors that may take fewer seconds than this."""
        if self._work.turn > 0.5:
            return
        if not self._suits_faces:
            yield from self._on_cells()
            return
        passes: dict[type, float] = {real: self._passes(real) for real in (np.float32, np.float64)}
        # The cells' part alone often rules a factor out, and is known without ordering the faces.
        flat = 2 * math.comb(self._space.degree + self._space.dimension - 1, self._space.degree)
        least = min(self._seconds(real, n, flat * self._sides) for real, n in passes.items())
        if least < limit:
            yield from self._on_faces(passes)

    def _on_faces(self, passes: dict[type, float]) -> Iterator[_Option]:
        space, work, comm = self._space, self._work, self._space.comm
        traces = Traces(space, work.tau, min(10 * max(work.tolerance, work.turn**4), MOST_NEGLECT))
        dissection = Dissection(comm, Tree(traces.pairs, traces.sizes, space.cells), traces.names)
        rows = float(traces.sizes[traces.numbers[traces.numbers >= 0]].sum())
        trees = dissection.tree, dissection.top
        for real, count in passes.items():
            arithmetic = Arithmetic(work.lanes, real)
            width: int = np.dtype(real).itemsize
            entries = sum(tree.entries for tree in trees) + self._size * (
                space.cells * self._size + rows
            )
            vectors = work.lanes * (24 * space.cells * self._size + width * trees[0].unknowns)
            memory = width * entries + 8 * max(tree.workspace for tree in trees) + vectors
            own = self._seconds(real, count, rows, trees), memory
            seconds, memory = np.max(comm.allgather(own), axis=0).tolist()
            make = partial(_factorise_faces, traces, dissection, arithmetic)
            if seconds < math.inf:
                yield _Option("a factor on the faces", seconds, comm.size * memory, make)

    def _on_cells(self) -> Iterator[_Option]:
        space, work = self._space, self._work
        if cell_factors.is_possible(space):
            entries, operations, memory = cell_factors.size_of(space)
            a_pass = work.lanes * (16 * BYTE * entries + 10 * CALL) / space.comm.size
            seconds = 2 + (LAPACK * operations + 100 * BYTE * memory) / space.comm.size
            seconds += work.solves * self._passes(np.float64, 1) * (a_pass + self._residual())
            why = "the step is too long" if space.upwind == 1 else "the flux is not fully upwind"
            name = f"MUMPS's factor on the cells ({why} for one on the faces)"
            yield _Option(name, seconds, memory, lambda _: cell_factors.CellFactors(self._A))

    def _passes(self, real: type, stiffness: float = 0) -> float:
        """How often a factor in this precision is applied in a solve."""
        left = (
            ROUND_OFF * float(np.finfo(real).eps) * (stiffness or self._stiffness.largest + 4) ** 2
        )
        if left > 0.03:
            return math.inf
        return max(1, math.ceil(math.log(self._work.tolerance, max(left, self._work.turn))))

    def _seconds(
        self, real: type, passes: float, rows: float, trees: tuple[Tree, ...] = ()
    ) -> float:
        """Of a factor on the faces, whose unknowns the cells have so many rows for."""
        work, size, cells = self._work, self._size, self._cells
        entries = size * (cells * size + 2 * rows) + 2 * sum(tree.entries for tree in trees)
        a_pass = entries * np.dtype(real).itemsize * (BYTE + LANE_BYTE * max(work.lanes, 4))
        making = cells * (4 * CALL + 4 * LAPACK * size**2 * (size + 2 * rows / max(cells, 1)))
        for tree in trees:
            making += 8 * CALL * len(tree.fronts) + LAPACK * (tree.operations + 300 * tree.entries)
        return making + work.solves * passes * (a_pass + self._residual() + 8 * CALL)

    def _residual(self) -> float:
        per_unknown = 2.5e-9 * (1 + self._space.functions / 10)
        return (self._cells + self._curved / 2) * self._size * (self._work.lanes + 1) * per_unknown

    def seconds_of_sweeps(self, sweeps: float) -> float:
        space, work, size = self._space, self._work, self._size
        block = 4 * size**2 / (1 if space.dimension == 3 else 2)
        a_cell = block * (BYTE + LANE_BYTE * work.lanes) + 3.5e-10 * size * (work.lanes + 4)
        # Such a cell takes its whole residual.
        whole = (self._curved if space.upwind == 1 else self._cells) / self._cells
        a_sweep = self._cells * a_cell + whole * self._residual() / 3 + CALL
        making = self._cells * 4 * LAPACK * size**3
        if self._stiffness.corrects_gradients:
            a_sweep, making = 1.25 * a_sweep, 0.02 + 2 * making
        return making + work.solves * (sweeps * a_sweep + 2 * self._residual() + 10 * CALL)


def _factorise_faces(
    traces: Traces, dissection: Dissection, arithmetic: Arithmetic, system: Any
) -> Inverse:
    return FaceFactors(system.operator, traces, dissection, arithmetic)


def _times(ratio: float) -> str:
    """A prediction deserves one digit."""
    if ratio < 1.5:
        return "about as fast"
    return (
        f"about {float(f'{ratio:.1g}'):,.0f} times as fast"
        if ratio < 1000
        else "many times as fast"
    )
