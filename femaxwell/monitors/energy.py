"""The energy in the whole mesh, with what the equation's terms hold."""

from femaxwell.monitors.monitor import Batch, Column, Monitor, Reading
from femaxwell.schemes.space import Space
from femaxwell.solvers.vectors import squared_norms


class Energy(Monitor):
    def __init__(self, space: Space) -> None:
        self._comm = space.comm
        self.columns = [Column("energy", "energy", section="energy")]

    def read(self, batch: Batch) -> Reading:
        of_blocks = sum(squared_norms(self._comm, block) for block in batch.blocks)
        return Reading((squared_norms(self._comm, batch.field) + of_blocks)[None] / 2)
