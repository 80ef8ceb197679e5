"""A process with a correlation length ℓ on any mesh: a bump at each point of a fixed lattice.

The lattice is body-centred cubic, which covers space evenly with the fewest points. A bump is
t³ + t⁶ + 4t⁹, with t = 1 − (r/2.75ℓ)² down to zero. That is close to exp(−r²/ℓ²), whose overlap
with itself is the covariance exp(−r²/2ℓ²), but it ends smoothly. So W is one smooth function
whatever the mesh. At each place the bumps are scaled to make the variance exactly 1.

A mesh that is periodic, or has fewer dimensions, takes the lattice of ``product_lattice.py``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy.sparse import bsr_array

from femaxwell.mesh.quality import edge_lengths
from femaxwell.noise.process import BrownianSteps, WienerProcess
from femaxwell.noise.product_lattice import ProductLattice
from femaxwell.runtime import memory
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.native import Command, Library, command_with
from femaxwell.runtime.parallel import Comm, together, total
from femaxwell.runtime.wording import rounded_up
from femaxwell.schemes.space import Rule, Space

# Half the edge of the lattice's cube, over ℓ; and a bump's radius over that, as in lattice.c.
HALF_EDGE, REACH = 0.55, 5
# The longest edge of a cell, over ℓ. The bumps on a cell grow like the cube of this.
LONGEST_EDGE = 20

_FLAGS = ("-O3", "-ffp-contract=fast", "-fno-math-errno", "-fPIC")
_DECLARATIONS = """
    void project(int64_t, int64_t, int64_t, void *, void *, void *, void *, void *, void *, void *);
    void sum_bumps(int64_t, int64_t, int64_t, void *, void *, void *, void *, void *, void *,
                   void *, void *);
"""


@cache
def _load(command: Command) -> Library:
    return Library(Path(__file__).with_suffix(".c"), _DECLARATIONS, command)


@dataclass(frozen=True)
class _Rows:
    """π_h of the bumps on some cells, as compressed rows."""

    cells: np.ndarray
    # √volume, which keeps the weights in the range of single precision.
    scales: np.ndarray
    starts: np.ndarray
    columns: np.ndarray  # which bump each entry is of
    weights: np.ndarray  # (entries, functions)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())


class Bumps:
    """The projections of the bumps that reach some of this rank's cells. Collective."""

    def __init__(self, space: Space, length: float, cells: np.ndarray, degree: int) -> None:
        self.length = length
        self.shape = space.cells, space.functions
        self._fills_mesh = len(cells) == space.cells
        edges = edge_lengths(space.grid_points()[cells], space.dimension).max(axis=0)
        longest = max(space.comm.allgather(edges.max(initial=0))) or length
        # With this ℓ even a regular cell of that edge holds 95% of the variance.
        self.resolved_length = rounded_up(longest / (1.2 * degree + 0.6))
        if longest > LONGEST_EDGE * length:
            raise CaseError(
                f"is {length:g}, far below the size of the cells, whose edges are up to "
                f"{longest:.3g} long; use {self.resolved_length:.2g} or more, refine the mesh, or "
                "keep the noise to a region of small cells"
            )
        self._product = None
        if space.dimension < 3 or space.periods.any():
            self._product = ProductLattice(length, space.bounds(), space.periods, space.dimension)
        self._rows: list[_Rows] = []
        self.nbytes = 0
        traces, ids = np.zeros((2, 3)), [np.empty(0, dtype=np.uint64)]
        room = memory.available(space.comm) / space.comm.size
        with together(space.comm):
            self._library = _load(command_with(_FLAGS))
            for rule in _rules(space, cells, edges / length):
                rows, reached = self._project(rule)
                self._rows.append(rows)
                ids.append(reached)
                squares = np.einsum("ef,ef->e", rows.weights, rows.weights, dtype=float)
                held = np.add.reduceat(squares, rows.starts[:-1])
                weights = np.c_[np.ones(len(held)), space.material[rule.cells]]
                traces += [rows.scales**2, rows.scales**2 * held] @ weights
                self.nbytes += rows.nbytes
                if self.nbytes > room:
                    raise CaseError(
                        f"needs more than the {memory.show_bytes(room)} of memory that a rank has "
                        "left; raise it, keep the noise to a region, or use more nodes"
                    )
        self.traces, self.held_traces = total(space.comm, traces)
        self.ids = np.unique(np.concatenate(ids))
        for rows, reached in zip(self._rows, ids[1:], strict=True):
            rows.columns[:] = np.searchsorted(self.ids, reached)[rows.columns]
        self._row = np.empty(
            max((np.diff(rows.starts).max() for rows in self._rows), default=0) * space.functions
        )

    def _project(self, rule: Rule) -> tuple[_Rows, np.ndarray]:
        """The rows, and the ids of the bumps that their columns count."""
        scales = np.sqrt(rule.weights.sum(axis=1))
        tests = np.ascontiguousarray(rule.basis.mT * (rule.weights / scales[:, None])[..., None])
        if self._product:
            starts, ids, weights = self._product.project(rule.points, tests)
        else:
            starts, ids, weights = self._project_centred(rule.points, tests)
        reached, columns = np.unique(ids, return_inverse=True)
        own = rule.cells.astype(np.int64)
        return _Rows(own, scales, starts, columns.astype(np.int32), weights), reached

    def _project_centred(self, x: np.ndarray, tests: np.ndarray) -> tuple[np.ndarray, ...]:
        """As ``ProductLattice.project``."""
        cells, points, functions = tests.shape
        places = x.transpose(1, 2, 0) / (HALF_EDGE * self.length)
        low = 2 * np.floor((places.min(axis=1) - REACH) / 2)
        places = np.ascontiguousarray(places - low[:, None])
        sizes = (places.max(axis=1).astype(np.int64) + REACH) // [1, 2, 2] + 1
        boxes = np.ascontiguousarray(np.c_[low.astype(np.int64), sizes])
        slots: np.ndarray = sizes.prod(axis=1)
        starts = np.empty(cells + 1, dtype=np.int64)
        ids = np.empty(slots.sum(), dtype=np.uint64)
        weights = np.empty((slots.sum(), functions), dtype=np.float32)
        sums = np.zeros((slots.max(), functions))
        self._library.project(
            cells, points, functions, places, tests, boxes, sums, starts, ids, weights
        )
        return starts, ids[: starts[-1]], weights[: starts[-1]].copy()

    def sum(self, amplitudes: np.ndarray, out: np.ndarray) -> None:
        """From (bumps, lanes) to (cells, functions, lanes)."""
        amplitudes = np.ascontiguousarray(amplitudes, dtype=float)
        assert len(amplitudes) == len(self.ids) and out.shape == (*self.shape, amplitudes.shape[1])
        if not self._fills_mesh:
            out[:] = 0
        for rows in self._rows:
            self._library.sum_bumps(
                len(rows.cells), *out.shape[1:], *vars(rows).values(), amplitudes, self._row, out
            )

    @cached_property
    def covariances(self) -> np.ndarray:
        """Σ c cᵀ over the bumps' coefficients c, on each cell."""
        sums = np.zeros((*self.shape, self.shape[1]))
        for rows in self._rows:
            for function, own in enumerate(rows.weights.T.astype(float)):
                products = np.add.reduceat(rows.weights * own[:, None], rows.starts[:-1])
                sums[rows.cells, function] = rows.scales[:, None] ** 2 * products
        return sums

    def overlaps(self, g: np.ndarray) -> np.ndarray:
        """The transpose of ``sum``: this rank's part of ⟨g, π_h q⟩ for each of its bumps."""
        overlaps = np.zeros((len(self.ids), g.shape[-1]))
        for rows in self._rows:
            reached, columns = np.unique(rows.columns, return_inverse=True)
            matrix = bsr_array((rows.weights[..., None], columns, rows.starts))
            scaled = g[rows.cells] * rows.scales[:, None, None]
            overlaps[reached] += matrix.T @ scaled.reshape(-1, g.shape[-1])
        return overlaps


def _rules(space: Space, cells: np.ndarray, edges: np.ndarray) -> Iterator[Rule]:
    """The usual rule would alias the bumps on a cell whose longest edge is several times ℓ."""
    finer = 2 * np.maximum(np.ceil(0.87 * edges - 2), 0).astype(int)
    for extra in np.unique(finer):
        yield from space.rules(cells[finer == extra], finer=int(extra))


class LatticeProcess(WienerProcess):
    def __init__(self, key: str, bumps: Bumps, steps: BrownianSteps, owns_bumps: bool) -> None:
        self._bumps, self.steps = bumps, steps
        self.traces, self.held_traces = bumps.traces, bumps.held_traces
        self.description = f"correlation length {bumps.length:g}, tr Q = {self.trace:.6g}"
        self._owns_bumps = owns_bumps
        self._judge(
            self.held_share,
            f"The mesh holds only {self.held_share:.0%} of the variance of {key}, as its cells are "
            f"large beside correlation_length = {bumps.length:g}. Use {bumps.resolved_length:.2g} "
            "or more, refine the mesh or raise scheme.degree.",
        )

    def memory(self, lanes: int) -> float:
        return self._owns_bumps * self._bumps.nbytes + 24.0 * lanes * len(self._bumps.ids)

    def increment(self, amplitudes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty((*self._bumps.shape, amplitudes.shape[1])) if out is None else out
        self._bumps.sum(amplitudes, out)
        return out

    def covariances(self, cells: np.ndarray) -> np.ndarray:
        return self._bumps.covariances[cells]

    def transposed(self, g: np.ndarray, comm: Comm) -> np.ndarray:
        ids, parts = self._bumps.ids, self._bumps.overlaps(g)
        # A bump may reach the cells of several ranks, so one rank adds up its parts.
        owners = ids % np.uint64(1_000_003) % np.uint64(comm.size)
        sent = [(ids[owners == rank], parts[owners == rank]) for rank in range(comm.size)]
        ids, parts = map(np.concatenate, zip(*comm.alltoall(sent), strict=True))
        owned, places = np.unique(ids, return_inverse=True)
        overlaps = np.zeros((len(owned), g.shape[-1]))
        np.add.at(overlaps, places, parts)
        return np.sqrt(self.steps.dt) * overlaps
