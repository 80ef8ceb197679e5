"""The energy in the whole mesh, with what the equation's terms hold."""

import numpy as np

from femaxwell.monitors.monitor import Batch, Column, Monitor, Reading
from femaxwell.schemes.space import Space
from femaxwell.solvers.vectors import inner


class Energy(Monitor):
    def __init__(self, space: Space) -> None:
        self._comm = space.comm
        self.columns = [Column("energy", "energy", section="energy")]

    def read(self, batch: Batch) -> Reading:
        squares = [inner(self._comm, part, part) for part in (batch.field, *batch.blocks)]
        return Reading(np.sum(squares, axis=0)[None] / 2)
