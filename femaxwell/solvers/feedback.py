"""A part of a step's matrix that is of low rank, taken in by Woodbury's formula."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from femaxwell.runtime.errors import RunError
from femaxwell.solvers.system import System
from femaxwell.solvers.vectors import squared_norms

# The responses to the loops are solved this many times more finely than a step, but no finer than
# round-off allows.
FINER, FINEST = 100, 1e-13
# A rougher tolerance hides the round-off of responses in single precision, which are read faster.
SINGLE = 1e-5
# Under a multiplicative noise, a solve is corrected at most so often.
MOST_PASSES = 40
# Responses are added in pieces of so many rows, which stay in the cache.
ROWS = 1024


@dataclass(frozen=True)
class Loop:
    """The matrix loses U · gains · Vᵀ, where U and V have few columns. Calls are collective."""

    gains: np.ndarray
    # Vᵀ times a field.
    take: Callable[[np.ndarray], np.ndarray]
    # Adds U times some amplitudes to a field.
    send: Callable[[np.ndarray, np.ndarray], None]


class Solver(Protocol):
    system: System
    tolerance: float
    sizes: np.ndarray

    def solve_without_feedback(self, b: np.ndarray) -> np.ndarray: ...


@contextmanager
def to_tolerance(solver: Solver, tolerance: float) -> Iterator[None]:
    own, solver.tolerance = solver.tolerance, tolerance
    try:
        yield
    finally:
        solver.tolerance = own


class Feedback:
    """It keeps the response to each column of U, which takes as much memory as a sample."""

    def __init__(self, loops: Sequence[Loop], solver: Solver) -> None:
        """The solver's matrix must not have had any noise yet. Collective."""
        self._loops, self._solver = loops, solver
        self._gains = np.concatenate([loop.gains for loop in loops])[:, None]
        self._firsts = np.cumsum([len(loop.gains) for loop in loops])[:-1]
        self._rhs = np.zeros_like(solver.system.solution)
        count, lanes, tolerance = len(self._gains), self._rhs.shape[-1], solver.tolerance
        real = np.float32 if tolerance > SINGLE else np.float64
        self._responses = np.empty((self._rhs.size // lanes, count), dtype=real)
        echoes = np.empty((count, count))
        for first in range(0, count, lanes):
            some = slice(first, first + (width := min(lanes, count - first)))
            v = self._respond(
                np.eye(count, lanes, -first), min(tolerance, max(tolerance / FINER, FINEST))
            )
            self._responses[:, some] = v.reshape(-1, lanes)[:, :width]
            echoes[:, some] = self._take(v)[:, :width]
        self._closing = np.linalg.inv(np.eye(count) - self._gains * echoes)

    def solve(self, b: np.ndarray, has_noise: bool) -> np.ndarray:
        """With a noise in the matrix the responses are only near, so the solve is corrected."""
        solver = self._solver
        v = solver.solve_without_feedback(b)
        change = self._closing @ (self._gains * self._take(v))
        if has_noise:
            whole, sizes, sent = v.copy(), solver.sizes.copy(), 0 * change
            for _ in range(MOST_PASSES):
                rest = float((self._norms(change) / sizes).max())
                if rest <= solver.tolerance:
                    break
                whole += self._respond(change, min(solver.tolerance / rest / 4, 0.01))
                sent += change
                change = self._closing @ (self._gains * self._take(whole) - sent)
            else:
                raise RunError(
                    "the multiplicative noise is too strong for an open wall; shorten time.step"
                )
            v[:], solver.sizes[:] = whole, sizes
        rows, sizes = v.reshape(-1, v.shape[-1]), solver.sizes
        shares = (change / sizes).astype(self._responses.dtype)
        for first in range(0, len(rows), ROWS):
            rows[first : first + ROWS] += sizes * (self._responses[first : first + ROWS] @ shares)
        return v

    def add_product(self, v: np.ndarray, product: np.ndarray) -> None:
        """Add its part of the matrix, times v."""
        self._send(-self._gains * self._take(v), product)

    def _take(self, field: np.ndarray) -> np.ndarray:
        return np.concatenate([loop.take(field) for loop in self._loops])

    def _send(self, amplitudes: np.ndarray, field: np.ndarray) -> None:
        for loop, part in zip(self._loops, np.split(amplitudes, self._firsts), strict=True):
            loop.send(part, field)

    def _sent(self, amplitudes: np.ndarray) -> np.ndarray:
        self._rhs[:] = 0
        self._send(amplitudes, self._rhs)
        return self._rhs

    def _norms(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.sqrt(squared_norms(self._solver.system.comm, self._sent(amplitudes)))

    def _respond(self, amplitudes: np.ndarray, tolerance: float) -> np.ndarray:
        with to_tolerance(self._solver, tolerance):
            return self._solver.solve_without_feedback(self._sent(amplitudes))
