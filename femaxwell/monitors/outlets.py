"""What leaves through open walls for good, less what arrives from afar."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from femaxwell.monitors.monitor import Column, SumOfSquares
from femaxwell.runtime.parallel import total
from femaxwell.schemes.bodies import Emission
from femaxwell.schemes.open_walls import OpenWall
from femaxwell.solvers.vectors import reverse_time


class Outlets(SumOfSquares):
    """Its signals are sums of the outlets' waves, and lie on rank 0.

    Unlike the waves on the wall's own faces, these hold no near field that would have to cancel.
    """

    def __init__(
        self, column: Column, parts: Sequence[tuple[OpenWall, np.ndarray, float]], is_net: bool
    ) -> None:
        """Each part has a wall, a matrix from its outlets to some signals, and their sign."""
        comm = parts[0][0].comm
        self._parts = [
            (wall, matrix[: len(matrix) * (comm.rank == 0)]) for wall, matrix, _ in parts
        ]
        counts = [len(matrix) for _, matrix in self._parts]
        self._firsts, signs = np.cumsum(counts)[:-1], np.repeat([p[2] for p in parts], counts)
        weights = np.outer(signs, [1, -1][: 1 + is_net])
        super().__init__(comm, column, np.arange(len(signs)), weights, at_midpoint=True)
        self.cutoff = min(
            wall.outside.modes[mode].cutoff
            for wall, matrix, _ in parts
            for mode in wall.mode_of_outlet[matrix.any(axis=0)]
        )

    def take(self, field: np.ndarray) -> np.ndarray:
        signals = np.zeros((len(self.signals.ids), self.signals.per_row, field.shape[-1]))
        for (wall, matrix), part in zip(self._parts, np.split(signals, self._firsts), strict=True):
            b = wall.outgoing(field)
            part[:, 0] = matrix[:, : len(b)] @ b
        return signals

    def add_transposed(self, signals: np.ndarray, field: np.ndarray) -> None:
        # A wall takes out by the way that it sends in, with time reversed.
        reverse_time(field)
        for (wall, matrix), part in zip(self._parts, np.split(signals, self._firsts), strict=True):
            b = matrix[:, : len(wall.outside.modes)].T @ part[:, 0]
            wall.send(total(wall.comm, b), 1, field)
        reverse_time(field)

    def add_emissions(self, signals: np.ndarray, emissions: Sequence[Emission]) -> None:
        for matrix, part, waves in self._matches(signals, emissions):
            part += np.tensordot(matrix, waves, 1)

    def add_to_emissions(self, signals: np.ndarray, emissions: Sequence[Emission]) -> None:
        for matrix, part, waves in self._matches(signals, emissions):
            waves += np.tensordot(matrix.T, part, 1)

    def _matches(
        self, signals: np.ndarray, emissions: Sequence[Emission]
    ) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each emission of our outlets: their matrix, a view of their signals, its waves."""
        parts = zip(self._parts, np.split(signals, self._firsts), strict=True)
        return [
            (matrix, part, emission.waves[:, : self.signals.per_row])
            for ((wall, matrix), part), emission in product(parts, emissions)
            if len(part) and np.array_equal(emission.ids[:1], wall.outlets[:1])
        ]


def radiating(wall: OpenWall) -> np.ndarray:
    """The matrix that picks the outlets of the modes which can carry power away."""
    radiates = np.array([mode.radiates for mode in wall.outside.modes])[wall.mode_of_outlet]
    return 1.0 * (np.flatnonzero(radiates)[:, None] == np.arange(len(radiates)))
