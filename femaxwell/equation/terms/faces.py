"""The losses on faces: to the upwind flux, and to absorbing and resistive walls."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from femaxwell.equation.context import Context
from femaxwell.equation.forcings.thermal import ThermalNoise, normal_ids
from femaxwell.equation.increments import Increment, OnCells
from femaxwell.equation.terms.term import Term
from femaxwell.runtime.wording import counted
from femaxwell.schemes.bodies import Bodies, Emission, Surface
from femaxwell.schemes.ports import Ports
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
        context = self._context
        return [
            WallNoise(context, surface, context.space.ports("wall", surface.ids), "resistance")
            for surface in bodies.surfaces
        ]


class WallNoise(ThermalNoise):
    """The wall sends in kT per hertz on each channel. ΔF is Δt times those waves' flux."""

    surface: Surface
    has_emissions = True

    def __init__(
        self, context: Context, surface: Surface, ports: Ports, loss: str, resistors: int = 1
    ) -> None:
        """Each channel of a face has a normal for each of so many resistors."""
        self.surface, self._ports, (_, size, channels) = surface, ports, ports.coupling.shape
        numbers = np.add.outer(resistors * ports.ids, np.arange(resistors))
        super().__init__(context, surface, loss, normal_ids(numbers, channels))
        self.description = f"{self._warmth} on {counted(self.rows, 'face')}"
        self.count = self.rows * resistors * channels
        # Of the waves: a variance of kT/2Δt in each step is the one-sided density kT.
        self._amplitude = math.sqrt(self.kT / (2 * context.dt))
        self.power = self.kT * self._sum(float(np.square(ports.coupling).sum()))
        per_lane = 2 * size + (2 * resistors - 1) * channels
        self.memory += 8.0 * self.rows * (size * channels + per_lane * context.lanes)

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Increment]:
        return (self.increment(self.normals(step, samples)) for samples in batches)

    def increment(self, normals: np.ndarray) -> Increment:
        rows, _, channels = self._ids.shape
        return self._sending(self._amplitude * normals.reshape(rows, channels, normals.shape[-1]))

    def transposed(self, state: np.ndarray) -> np.ndarray:
        return self._amplitude * self._felt(state).reshape(-1, state.shape[-1])

    def _sending(self, waves: np.ndarray) -> Increment:
        """What these waves add to the field within a step."""
        ports = self._ports
        values = ports.send(waves := ports.on_sides(waves), 2 * self._context.dt)
        return OnCells(self._space.field, ports.touched, values, [Emission(ports.sides, waves)])

    def _felt(self, state: np.ndarray) -> np.ndarray:
        """The transpose of ``_sending``."""
        felt = self._ports.transposed(self._space.field(state))
        return 2 * self._context.dt * self._ports.over_sides(felt)
