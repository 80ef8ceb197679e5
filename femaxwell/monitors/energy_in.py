"""``energy_in``: the energy in a physical volume."""

import numpy as np

from femaxwell.case import Case
from femaxwell.case.dimensions import GROUP_KINDS
from femaxwell.monitors.monitor import Column, SumOfSquares
from femaxwell.schemes.bodies import Body
from femaxwell.schemes.space import Space


class EnergyIn(SumOfSquares):
    """The basis is orthonormal, so the signals are the state's own coefficients."""

    def __init__(self, name: str, case: Case, space: Space) -> None:
        volume = case.monitors[name].energy_in
        self._cells = space.cells_in(volume)
        column = Column(
            name, "energy", f"the energy in the {GROUP_KINDS[space.dimension]} {volume!r}"
        )
        weights = np.full((len(self._cells), 6 * space.functions), 0.5)
        super().__init__(space.comm, column, space.cell_ids[self._cells], weights)

    def take(self, field: np.ndarray) -> np.ndarray:
        return field[self._cells].reshape(-1, self.signals.per_row, field.shape[-1])

    def add_transposed(self, signals: np.ndarray, field: np.ndarray) -> None:
        field[self._cells] += signals.reshape(-1, *field.shape[1:])

    def touches(self, body: Body) -> bool:
        return any(self._comm.allgather(np.isin(self._cells, body.cells).any()))


MONITOR = EnergyIn
