"""An additive noise, a dW₂."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from femaxwell.case.noise import Additive, processes
from femaxwell.equation.context import Context
from femaxwell.equation.forcings.forcing import RandomForcing
from femaxwell.equation.increments import Increment, InPieces
from femaxwell.noise.modal import ModalProcess
from femaxwell.noise.products import add_outer
from femaxwell.schemes.space import Space, aligned_zeros, chunks


def forcings(context: Context) -> list["AdditiveNoise"]:
    tables = processes(context.case.noise).items()
    return [AdditiveNoise(context, n, table) for n, table in tables if isinstance(table, Additive)]


class AdditiveNoise(RandomForcing):
    def __init__(self, context: Context, name: str, table: Additive) -> None:
        self.name, self.process = f"noise.{name}", context.processes[name]
        self._space, self._lanes = space, lanes = context.space, context.lanes
        self._vector = np.array([*table.E, *table.H])
        self.description, self.held_share = self.process.description, self.process.held_share
        # P = ½ Σ η_m ∫ (ε|a_E|² + μ|a_H|²) q_m²
        weights = space.units.vacuum * (self._vector.reshape(2, 3) ** 2).sum(axis=1)
        self.power = float(weights @ self.process.traces[1:]) / 2
        self._parts = list(chunks(space.cells, space.functions * lanes))
        # A few modes are summed about as quickly as their sum is read back, so it is not kept.
        self._is_kept = bool(table.correlation_length) or len(self.process.eigenvalues) > 2 * lanes
        self.memory = 8.0 * space.global_cells * (self._is_kept * space.functions * lanes + 6)
        if not table.correlation_length:
            self.count = int(np.count_nonzero(self.process.eigenvalues))

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Increment]:
        for amplitudes in self.process.by_batch(step, batches, self._lanes):
            if self._is_kept or len(self._parts) < 2:
                yield _Product(self._space, self._a, self.process.increment(amplitudes, self._dW))
            else:
                yield InPieces(partial(self._pieces, amplitudes))

    def _pieces(self, amplitudes: np.ndarray) -> Iterator[Increment]:
        assert isinstance(self.process, ModalProcess)
        for cells in self._parts:
            dW = self.process.increment(amplitudes, cells=cells)
            yield _Product(self._space, self._a[cells], dW, cells.start)

    def transposed(self, state: np.ndarray) -> np.ndarray:
        along = np.einsum("ck,cfkl->cfl", self._a, self._space.field(state))
        return self.process.transposed(along, self._space.comm)

    def columns(self) -> Iterator[Increment]:
        sizes = np.sqrt(self.process.steps.dt) * np.sqrt(self.process.eigenvalues)
        for mode in np.flatnonzero(sizes):
            amplitudes = sizes[mode] * (np.arange(len(sizes)) == mode)
            yield _Product(self._space, self._a, self.process.increment(amplitudes[:, None]))

    @cached_property
    def _a(self) -> np.ndarray:
        return self._vector * self._space.field_scale()

    @cached_property
    def _dW(self) -> np.ndarray:
        return aligned_zeros((self._space.cells, self._space.functions, self._lanes))


@dataclass(frozen=True)
class _Product(Increment):
    """a ΔW, which is a sixth of the size of a field while the two are kept apart."""

    space: Space
    a: np.ndarray  # (cells, 6)
    dW: np.ndarray  # (cells, functions, lanes)
    # The cells follow each other from this one on.
    first: int = 0

    def _part(self, state: np.ndarray) -> np.ndarray:
        return self.space.field(state)[self.first : self.first + len(self.a)]

    def add_to(self, state: np.ndarray, factor: float = 1.0) -> None:
        add_outer(self._part(state), factor, self.a, self.dW)

    def work_on(self, state: np.ndarray) -> np.ndarray:
        field, work = self._part(state), np.zeros(state.shape[-1])
        for part in chunks(len(field), field[:1].size):
            along = np.einsum("ck,cfkl->cfl", self.a[part], field[part])
            work += np.einsum("cfl,cfl->l", along, self.dW[part])
        return work

    def energy(self) -> np.ndarray:
        weights = np.einsum("ck,ck->c", self.a, self.a)
        return np.einsum("c,cfl,cfl->l", weights, self.dW, self.dW) / 2
