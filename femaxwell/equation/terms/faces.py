"""The losses on faces: to the upwind flux, and to absorbing and resistive walls."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from femaxwell.equation.context import Context
from femaxwell.equation.forcings.thermal import ThermalNoise, normal_ids
from femaxwell.equation.increments import Increment, OnCells
from femaxwell.equation.terms.term import Term
from femaxwell.runtime.wording import counted
from femaxwell.schemes.bodies import Bodies, Emission, Surface
from femaxwell.solvers.system import System


def terms(context: Context) -> list["Faces"]:
    return [Faces(context)]


class Faces(Term):
    """A wall only supplies the flux's outside state, so M_h holds this term's matrix already."""

    name, budget_rows = "faces", ("flux", "absorbed")

    def __init__(self, context: Context) -> None:
        self._context, walls = context, context.case.boundaries
        # What the flux takes is the mesh's error, and no loss of the equation.
        self.is_lossy = bool(walls.absorbing or walls.resistive)

    def losses(self, v: np.ndarray, x: np.ndarray, system: System) -> np.ndarray:
        return system.face_losses()

    def noises(self, bodies: Bodies) -> list["WallNoise"]:
        return [WallNoise(self._context, surface) for surface in bodies.surfaces]


class WallNoise(ThermalNoise):
    """The wall sends in kT per hertz on each channel. ΔF is Δt times those waves' flux."""

    surface: Surface

    def __init__(self, context: Context, surface: Surface) -> None:
        self.surface, (faces, size, channels) = surface, surface.coupling.shape
        super().__init__(context, surface, "resistance", normal_ids(surface.ids, channels))
        self.description = f"{self._warmth} on {counted(self.rows, 'face')}"
        self.count = self.rows * channels
        # Of the waves: a variance of kT/2Δt in each step is the one-sided density kT.
        self._amplitude = math.sqrt(self.kT / (2 * context.dt))
        self._cells, places = np.unique(surface.cells, return_inverse=True)
        entries = np.full(faces, 2 * context.dt), (places, np.arange(faces))
        self._to_cells = sparse.csr_array(entries, shape=(len(self._cells), faces))
        self.power = self.kT * self._sum(float(np.square(surface.coupling).sum()))
        self.memory += 8.0 * self.rows * (size * channels + (2 * size + channels) * context.lanes)

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Increment]:
        return (self.increment(self.normals(step, samples)) for samples in batches)

    def increment(self, normals: np.ndarray) -> Increment:
        surface, lanes = self.surface, normals.shape[-1]
        faces, size, channels = surface.coupling.shape
        waves = self._amplitude * normals.reshape(faces, channels, lanes)
        values = self._to_cells @ (surface.coupling @ waves).reshape(faces, size * lanes)
        values = values.reshape(len(values), self._space.functions, 6, lanes)
        return OnCells(self._space.field, self._cells, values, [Emission(surface.ids, waves)])

    def columns(self) -> Iterator[Increment]:
        own = self._ids.size
        places = self._space.comm.scan(own) - own + np.arange(own)
        return (self.increment(1.0 * (places == n)[:, None]) for n in range(int(self.count)))

    def transposed(self, state: np.ndarray) -> np.ndarray:
        coupling, lanes = self.surface.coupling, state.shape[-1]
        field = self._space.field(state)[self.surface.cells].reshape(*coupling.shape[:2], lanes)
        return 2 * self._context.dt * self._amplitude * (coupling.mT @ field).reshape(-1, lanes)
