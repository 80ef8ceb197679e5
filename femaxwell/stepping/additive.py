"""An additive noise, a dW₂."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femaxwell.case.noise import Additive
from femaxwell.noise.process import WienerProcess
from femaxwell.schemes.space import Space, aligned_zeros, chunks
from femaxwell.stepping.forcing import RandomForcing, Share


class AdditiveNoise(RandomForcing):
    """Its share of f is ½ a ΔW₂."""

    def __init__(
        self, name: str, table: Additive, process: WienerProcess, space: Space, lanes: int
    ) -> None:
        self.name, self.process = f"noise.{name}", process
        self._space, self._lanes = space, lanes
        self._amplitude = np.array([*table.E, *table.H])
        self.description = process.description
        # P = ½ Σ η_m ∫ (ε|a_E|² + μ|a_H|²) q_m²
        weights = space.units.vacuum * (self._amplitude.reshape(2, 3) ** 2).sum(axis=1)
        self.power = float(weights @ process.traces[1:]) / 2
        self.memory = 8.0 * space.global_cells * (space.functions * lanes + 6)

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Share]:
        for increment in self.process.increments(step, batches, self._increment):
            yield _Product(self._half_amplitude, increment)

    def offered(self) -> np.ndarray:
        """This rank's part of ½‖a ΔW₂‖² of the last share, which an exact step would put in."""
        squares = np.einsum("cfl,cfl->cl", self._increment, self._increment)
        return 2 * (self._half_amplitude**2).sum(axis=1) @ squares

    def transposed(self, g: np.ndarray) -> np.ndarray:
        along = np.einsum("ck,cfkl->cfl", self._half_amplitude, g)
        return self.process.transposed(along, self._space.comm)

    def share_of(self, amplitudes: np.ndarray) -> Share:
        """Given the process's ``amplitudes``, with any number of lanes."""
        return _Product(self._half_amplitude, self.process.increment(amplitudes))

    @cached_property
    def _half_amplitude(self) -> np.ndarray:
        return self._amplitude * self._space.field_scale() / 2

    @cached_property
    def _increment(self) -> np.ndarray:
        return aligned_zeros((self._space.cells, self._space.functions, self._lanes))


@dataclass(frozen=True)
class _Product:
    amplitude: np.ndarray  # (cells, 6)
    increment: np.ndarray  # (cells, functions, lanes)

    def add_to(self, state: np.ndarray) -> None:
        _, functions, _, lanes = state.shape
        for part in chunks(len(state), 2 * state[:1].size):
            # Broadcasting would give NumPy rows of only one batch's lanes, which is slower.
            term = self.increment[part].repeat(6, axis=1).reshape(-1, functions, 6 * lanes)
            term *= self.amplitude[part].repeat(lanes, axis=1)[:, None]
            state[part] += term.reshape(-1, functions, 6, lanes)

    def work_on(self, state: np.ndarray) -> np.ndarray:
        work = np.zeros(state.shape[-1])
        for part in chunks(len(state), state[:1].size):
            along = np.einsum("ck,cfkl->cfl", self.amplitude[part], state[part])
            work += np.einsum("cfl,cfl->l", along, self.increment[part])
        return work
