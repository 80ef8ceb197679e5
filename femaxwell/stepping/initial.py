"""The field at t = 0."""

import numpy as np

from femaxwell.case import tables
from femaxwell.case.noise import Additive
from femaxwell.noise.process import WienerProcess
from femaxwell.runtime.errors import blame
from femaxwell.runtime.parallel import together
from femaxwell.schemes.space import Space, chunks


def project_initial(space: Space, initial: tables.Initial) -> np.ndarray:
    """π_h u₀, as one lane of a field."""
    field = np.zeros((space.cells, space.functions, 6))
    with together(space.comm):
        for rule in space.rules(space.cells_in(None)):
            with blame("initial.E"):
                field[rule.cells, :, :3] = rule.project_vector(initial.E)
            with blame("initial.H"):
                field[rule.cells, :, 3:] = rule.project_vector(initial.H)
    field *= space.field_scale()[:, None, :]
    return field


class RandomStart:
    """a·π_h W(1), which each sample's start has on top of ``mean``, π_h u₀. Collective."""

    def __init__(
        self, table: Additive, process: WienerProcess, space: Space, mean: np.ndarray
    ) -> None:
        self.process, self._space = process, space
        self._amplitude = np.array([*table.E, *table.H])
        weights = space.units.vacuum * (self._amplitude.reshape(2, 3) ** 2).sum(axis=1)
        squares = space.comm.allreduce(np.vdot(mean, mean)) + weights @ process.held_traces[1:]
        # The expected energy of the whole start.
        self.start_energy = float(squares) / 2

    def add_to(self, field: np.ndarray, samples: range) -> None:
        """``field`` has a lane for each of the samples."""
        scalar = self.process.increment(self.process.amplitudes(0, samples))
        for part in chunks(len(field), field[:1].size):
            amplitude = self._amplitude * self._space.field_scale(part)
            field[part] += amplitude[:, None, :, None] * scalar[part, :, None, :]
