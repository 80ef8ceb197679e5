"""Lossy faces as ports: places where waves leave the cells, and where others may be sent in."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from scipy import sparse

from femaxwell.runtime.parallel import Comm, any_size, total
from femaxwell.schemes.bodies import Emission
from femaxwell.solvers.vectors import TIME_REVERSAL

# "wall" is an absorbing or a resistive one.
Kind = Literal["wall", "metal", "film", "open"]
# From a field and what is sent in: this rank's part of the power that the flux drains at the faces,
# and of the power that they take, in the shape (2, lanes). Collective.
Powers = Callable[[np.ndarray, Sequence[Emission]], np.ndarray]


class Ports:
    """A *side* is a face as one cell has it. A film has two, which may lie on different ranks.

    Waves have the shape (faces or sides, channels, lanes), and their squares are powers.
    """

    def __init__(
        self,
        comm: Comm,
        cells: np.ndarray,
        sides: np.ndarray,
        faces: np.ndarray,
        coupling: np.ndarray,
        reflections: np.ndarray,
        powers: Powers,
    ) -> None:
        """Arrays have a row for each side: its cell, its number, and that of its leading side.

        The waves b that are sent in change the cell's coefficients at the rate 2·coupling·b, and
        the share ``reflections`` of them comes straight back. Collective.
        """
        self._comm, self.cells, self.sides, self.powers = comm, cells, sides, powers
        self.coupling, self.reflections = coupling, reflections
        self.touched, places = np.unique(cells, return_inverse=True)
        self._to_cells = _picking(places, len(self.touched)).T.tocsr()
        # The faces whose leading side is on this rank. Their numbers do not depend on the ranks.
        self.ids = sides[sides == faces]
        # The faces that lead on one rank and follow on another come after those.
        is_far = ~np.isin(faces, self.ids)
        far = np.unique(np.concatenate(any_size(comm).allgather(faces[is_far])))
        _, self._lent, self._among_far = np.intersect1d(self.ids, far, return_indices=True)
        self._far, order = len(far), np.argsort(self.ids)
        self._rows = len(self.ids) + np.searchsorted(far, faces)
        self._rows[~is_far] = order[np.searchsorted(self.ids, faces[~is_far], sorter=order)]

    def send(self, waves: np.ndarray, factor: float) -> np.ndarray:
        """factor · coupling · waves, as the field of the ``touched`` cells."""
        size, lanes = self.coupling.shape[1], waves.shape[-1]
        by_side = (self.coupling @ waves).reshape(len(waves), size * lanes)
        return ((factor * self._to_cells) @ by_side).reshape(-1, size // 6, 6, lanes)

    def transposed(self, field: np.ndarray) -> np.ndarray:
        """The transpose of the coupling, for each side."""
        return self._from(field[self.cells])

    def outgoing(self, field: np.ndarray) -> np.ndarray:
        """A side takes out by the way that it sends in, with time reversed."""
        return self._from(field[self.cells] * TIME_REVERSAL[:, None])

    def on_sides(self, by_face: np.ndarray) -> np.ndarray:
        """Collective."""
        if self._far:
            far = np.zeros((self._far, *by_face.shape[1:]))
            far[self._among_far] = by_face[self._lent]
            by_face = np.concatenate([by_face, total(self._comm, far)])
        return by_face[self._rows]

    def over_sides(self, by_side: np.ndarray) -> np.ndarray:
        """Each face's sum, which is the transpose of ``on_sides``. Collective."""
        count = len(self.ids) + self._far
        rows = by_side.reshape(len(by_side), math.prod(by_side.shape[1:]))
        sums = _picking(self._rows, count).T @ rows
        by_face, far = np.split(sums.reshape(count, *by_side.shape[1:]), [len(self.ids)])
        if self._far:
            by_face[self._lent] += total(self._comm, far.copy())[self._among_far]
        return by_face

    def _from(self, own: np.ndarray) -> np.ndarray:
        return self.coupling.mT @ own.reshape(*self.coupling.shape[:2], own.shape[-1])


def _picking(rows: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix that picks these rows out of so many."""
    entries = np.ones(len(rows)), (np.arange(len(rows)), rows)
    return sparse.csr_array(entries, shape=(len(rows), count))
