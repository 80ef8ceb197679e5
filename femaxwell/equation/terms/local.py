"""A term that acts at each point by one small matrix, as conductivity and a medium's poles do."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import sparse

from femaxwell.equation.cellwise import multiply, square_root
from femaxwell.equation.context import Context
from femaxwell.equation.forcings.thermal import ThermalNoise, normal_ids
from femaxwell.equation.increments import Increment, InPieces, OnCells
from femaxwell.equation.terms.term import Term
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.native import Library, library_for_batches
from femaxwell.runtime.parallel import together, total
from femaxwell.schemes.bodies import Bodies, Volume
from femaxwell.schemes.space import CHUNK, as_index, chunks
from femaxwell.solvers.system import System

_SOURCE = Path(__file__).with_name("local.c")
_DECLARATIONS = """
    void condense(int64_t, int64_t, int64_t, int64_t, void *, void *, void *, void *);
    void recover(int64_t, int64_t, int64_t, int64_t, void *, void *, void *, void *, void *, void *,
                 void *);
"""


class LocalTerm(Term):
    """dz/dt = A z, for each component and basis function of z = (√ε E or √μ H, x₁, x₂, …).

    The x are scaled so that their energy is |x|²/2. The loss, the thermal noise and the adjoint
    then follow from A = K − BBᵀ. Making one is collective.
    """

    def __init__(
        self,
        context: Context,
        name: str,
        field: Literal["E", "H"],
        matrix: Sequence[Sequence[np.ndarray | float]],
        signs: Sequence[int] = (),
        cells: np.ndarray | None = None,
    ) -> None:
        """``matrix`` is A, per unit of the case's time. An entry is a number, or one for each cell.

        ``signs`` says what reversing time does to each x: −1 to a current, and 1 to a charge. The
        term stays out of the cells where it does not act on the field. Or else it acts on the
        given ``cells``, which then share one matrix of numbers.
        """
        self.name, self._context, self._space = name, context, context.space
        self.field, self.budget_rows = field, [name.rpartition(".")[2]]
        self.column, count, self._is_uniform = "EH".index(field), len(matrix), cells is not None
        each = 1 if self._is_uniform else context.space.cells
        entries = [np.broadcast_to(entry, each) for row in matrix for entry in row]
        A = np.stack(entries, axis=-1, dtype=float).reshape(-1, count, count)
        self.cells = np.flatnonzero(A[:, 0].any(axis=1)) if cells is None else cells
        self._A = A = self.on(A, self.cells)
        # BBᵀ
        self.dissipation = -(A + A.mT) / 2
        self.lossy_cells = self.cells[
            np.broadcast_to(self.dissipation.any(axis=(1, 2)), self.cells.shape)
        ]
        self.is_lossy = bool(self._space.comm.allreduce(len(self.lossy_cells)))
        self.ids, self.signs = self._space.cell_ids[self.cells], np.array(signs, dtype=float)
        self.shape = count - 1, 3 * self._space.functions
        self._elimination = lru_cache(2)(self._eliminate)
        with together(self._space.comm):
            self._check(np.r_[(-1) ** self.column, signs])

    def on(self, matrices: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """Those of some of the term's cells. One that all cells share stays one."""
        return matrices if self._is_uniform else matrices[rows]

    def if_present(self) -> list["LocalTerm"]:
        """Itself, unless it acts on no cell of any rank. Collective."""
        return [self] if self._space.comm.allreduce(len(self.cells)) else []

    def _check(self, S: np.ndarray) -> None:
        A, slack = self._A, 1e-12 * np.abs(self._A).max(axis=(1, 2), keepdims=True)
        if not (np.linalg.eigvalsh(self.dissipation) >= -slack[:, 0]).all():
            raise CaseError("gains energy; A + Aᵀ must have no positive eigenvalue", self.name)
        if len(S) != A.shape[1] or not (np.abs(np.outer(S, S) * A - A.mT) <= slack).all():
            raise CaseError("is not reciprocal; give it signs with which S A S = Aᵀ", self.name)

    def _components(self, field: np.ndarray) -> np.ndarray:
        return field[:, :, 3 * self.column : 3 * self.column + 3]

    def gather(self, field: np.ndarray, x: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """z on some of the term's cells: (cells, 1 + own unknowns, 3 × functions, lanes)."""
        own = self._components(field)[as_index(self.cells[rows])]
        return np.concatenate([own.reshape(len(own), 1, *x.shape[2:]), x[rows]], axis=1)

    def _eliminate(self, tau: complex) -> tuple[np.ndarray, np.ndarray]:
        """G = (I − τ A_xx)⁻¹, and τ A_ux G, which takes a block into the field's equation."""
        G = np.linalg.inv(np.eye(self.shape[0]) - tau * self._A[:, 1:, 1:])
        return G, tau * self._A[:, :1, 1:] @ G

    def add_diagonal(self, tau: complex, diagonal: np.ndarray) -> None:
        schur = self._A[:, :1, :1]
        if self.size:
            schur = schur + self._elimination(tau)[1] @ self._A[:, 1:, :1]
        diagonal[self.cells, self.column] -= tau * schur[:, 0, 0]

    def condense(self, tau: float, x: np.ndarray, rhs: np.ndarray) -> None:
        target, to_field = self._components(rhs), self._elimination(tau)[1]
        if library := self._library(x, rhs):
            library.condense(*self._layout(x), to_field, x, self._from_own(rhs))
            return
        for rows in chunks(len(x), x[:1].size):
            change = multiply(self.on(to_field, rows), x[rows])
            target[as_index(self.cells[rows])] += change.reshape(len(change), *target.shape[1:])

    def recover(self, tau: float, v: np.ndarray, x: np.ndarray, solution: np.ndarray) -> None:
        G = self._elimination(tau)[0]
        from_both = np.concatenate([tau * G @ self._A[:, 1:, :1], G], axis=2)
        if library := self._library(x, v):
            M = sparse.csr_array(from_both[0])
            arrays = M.indptr.astype(np.int32), M.indices.astype(np.int32), M.data
            library.recover(*self._layout(x), *arrays, self._from_own(v), x, solution)
            return
        for rows in chunks(len(x), 2 * x[:1].size):
            multiply(self.on(from_both, rows), self.gather(v, x, rows), out=solution[rows])

    def rates(self, v: np.ndarray, x: np.ndarray) -> np.ndarray:
        return multiply(self._A[:, 1:], self.gather(v, x, slice(None)))

    def _library(self, x: np.ndarray, field: np.ndarray) -> Library | None:
        is_worth_it = self._is_uniform and x.size > CHUNK / 8
        return library_for_batches(_SOURCE, _DECLARATIONS, x, field) if is_worth_it else None

    def _layout(self, x: np.ndarray) -> tuple[int, int, int, int, np.ndarray]:
        return len(x), self._space.functions, 3 * x.shape[-1], self.shape[0], self.cells

    def _from_own(self, field: np.ndarray) -> np.ndarray:
        return field.reshape(-1)[3 * self.column * field.shape[-1] :]

    def losses(self, v: np.ndarray, x: np.ndarray, system: System) -> np.ndarray:
        power = np.zeros(v.shape[-1])
        for rows in chunks(len(x), v[:1].size + x[:1].size):
            z = self.gather(v, x, rows)
            power += np.einsum("cnkl,cnkl->l", z, multiply(self.on(self.dissipation, rows), z))
        return total(self._space.comm, power[None])

    def noises(self, bodies: Bodies) -> list["LocalNoise"]:
        return [LocalNoise(self._context, self, body) for body in bodies.volumes]


class LocalNoise(ThermalNoise):
    """ΔF = (2kT Δt BBᵀ)^½ ξ on z. For conductivity, it is Johnson's current."""

    def __init__(self, context: Context, term: LocalTerm, body: Volume) -> None:
        space, count = context.space, 1 + term.shape[0]
        self._term, self._cells = term, np.intersect1d(body.cells, term.lossy_cells)
        self._rows = np.searchsorted(term.cells, self._cells)
        # Only the unknowns that a loss touches need normals.
        lossy = np.flatnonzero(np.any(space.comm.allgather(term.dissipation.any(axis=(0, 1))), 0))
        numbers = np.add.outer(count * space.cell_ids[self._cells], lossy)
        super().__init__(context, body, term.name, normal_ids(numbers, term.shape[1]))
        dissipation = term.on(term.dissipation, self._rows)
        self._roots = square_root(2 * self.kT * dissipation * context.dt)[..., lossy]
        traces = np.broadcast_to(np.einsum("cnn->c", dissipation), self._cells.shape)
        self.power = self.kT * term.shape[1] * self._sum(float(traces.sum()))
        self.memory += 8.0 * self.rows * count * term.shape[1] * context.lanes

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Increment]:
        increment = self._increment(z := self._z)
        for samples in batches:
            for part, normals in self._normals(step, samples):
                multiply(self._term.on(self._roots, part), normals, out=z[part])
            yield increment

    def increment(self, normals: np.ndarray) -> Increment:
        normals = normals.reshape(*self._ids.shape, normals.shape[-1])
        return self._increment(multiply(self._roots, normals))

    def _increment(self, z: np.ndarray) -> Increment:
        """It keeps views of z."""
        term, space = self._term, self._space
        on_field = z[:, 0].reshape(len(z), space.functions, 3, z.shape[-1])
        pieces = [OnCells((space.electric, space.magnetic)[term.column], self._cells, on_field)]
        pieces += [OnCells(term.block, self._rows, z[:, 1:])] * bool(term.size)
        return InPieces(lambda: pieces)

    def transposed(self, state: np.ndarray) -> np.ndarray:
        z = self._term.gather(self._space.field(state), self._term.block(state), self._rows)
        return multiply(self._roots.mT, z).reshape(-1, state.shape[-1])

    @cached_property
    def _z(self) -> np.ndarray:
        """A step may add an increment twice, and to keep it is cheaper than to draw it again."""
        count, size = self._term.shape
        return np.empty((len(self._cells), 1 + count, size, self._context.lanes))
