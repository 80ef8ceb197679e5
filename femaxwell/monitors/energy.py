"""The energy in the whole mesh."""

from femaxwell.monitors.monitor import Batch, Column, Monitor, Reading
from femaxwell.schemes.space import Space
from femaxwell.solvers.vectors import inner


class Energy(Monitor):
    def __init__(self, space: Space) -> None:
        self._comm = space.comm
        self.columns = [Column("energy", "energy", section="energy")]

    def read(self, batch: Batch) -> Reading:
        return Reading(inner(self._comm, batch.state, batch.state)[None] / 2)
