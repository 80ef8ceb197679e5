"""``energy_in``: the energy in a physical volume."""

from collections.abc import Iterator, Sequence

import numpy as np

from femaxwell.case import Case
from femaxwell.case.dimensions import GROUP_KINDS
from femaxwell.monitors.monitor import Block, Column, SumOfSquares
from femaxwell.schemes.bodies import Body
from femaxwell.schemes.space import Space


class EnergyIn(SumOfSquares):
    """The basis is orthonormal, so the signals are the state's own coefficients.

    A cell has a row for its field, and then one for each two unknowns of its poles.
    """

    def __init__(self, name: str, case: Case, space: Space) -> None:
        volume = case.monitors[name].energy_in
        self._space, self._cells = space, space.cells_in(volume)
        self._column = Column(
            name, "energy", f"the energy in the {GROUP_KINDS[space.dimension]} {volume!r}"
        )
        self.include([])

    def include(self, blocks: Sequence[Block]) -> None:
        space, layer = self._space, 1
        ids = [space.cell_ids[self._cells]]
        # For each block: its rows within the volume, and their place among the signals.
        self._parts: list[tuple[np.ndarray, slice]] = []
        for block in blocks:
            rows, first = np.flatnonzero(np.isin(block.cells, self._cells)), sum(map(len, ids))
            layers = np.arange(layer, layer := layer + (block.count + 1) // 2)
            numbers = space.cell_ids[block.cells[rows], None] + space.global_cells * layers
            ids.append(numbers.ravel())
            self._parts.append((rows, slice(first, first + numbers.size)))
        weights = np.full((sum(map(len, ids)), 6 * space.functions), 0.5)
        super().__init__(space.comm, self._column, np.concatenate(ids), weights)

    def take(self, field: np.ndarray) -> np.ndarray:
        own = field[self._cells].reshape(-1, self.signals.per_row, field.shape[-1])
        more = len(self.signals.ids) - len(own)
        return np.pad(own, ((0, more), (0, 0), (0, 0))) if more else own

    def add_transposed(self, signals: np.ndarray, field: np.ndarray) -> None:
        field[self._cells] += signals[: len(self._cells)].reshape(-1, *field.shape[1:])

    def add_blocks(self, signals: np.ndarray, blocks: Sequence[np.ndarray]) -> None:
        for block, rows, view in self._views(signals, blocks):
            view += block[rows]

    def add_to_blocks(self, signals: np.ndarray, blocks: Sequence[np.ndarray]) -> None:
        for block, rows, view in self._views(signals, blocks):
            block[rows] += view

    def _views(
        self, signals: np.ndarray, blocks: Sequence[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each block with its rows, and their signals in its shape."""
        for block, (rows, place) in zip(blocks, self._parts, strict=True):
            if len(rows):
                view = signals[place].reshape(len(rows), -1, *block.shape[2:])
                yield block, rows, view[:, : block.shape[1]]

    def touches(self, body: Body) -> bool:
        return any(self._comm.allgather(np.isin(self._cells, body.cells).any()))


MONITOR = EnergyIn
