"""Metal walls, whose skin is a chain of resistors that each have an inductor beside.

M_h has such a wall as the sum Z of its resistors. The inductors hold the unknowns x, and send in
the wave a. With the rates r, each resistor's share w of Z, c = √(wr), and ρ the share of a that
comes straight back, the surface current J follows from the wave b that goes out:

    a = −c·x/2,     √Z J = b + (ρ − 1) a,     x′ = c √Z J − r x
"""

import numpy as np

from femaxwell.equation.cellwise import multiply
from femaxwell.equation.context import Context
from femaxwell.equation.increments import Increment, InPieces, OnCells
from femaxwell.equation.terms.faces import WallNoise
from femaxwell.equation.terms.term import Term
from femaxwell.materials.skin import Skin
from femaxwell.runtime.parallel import total
from femaxwell.schemes.bodies import Bodies, Emission, Surface
from femaxwell.solvers.system import System


def terms(context: Context) -> list["Metals"]:
    walls, fitted = context.case.boundaries.metal, context.case.fitted
    return [Metals(context, Skin.over(fitted.band))] if walls and fitted else []


class Metals(Term):
    """All metals have the same r and w. A block's row has the shape (sections, channels)."""

    name, budget_rows, is_lossy = "boundaries.metal", ("flux", "absorbed"), True

    def __init__(self, context: Context, skin: Skin) -> None:
        self._context, self.skin, self._ports = context, skin, context.space.ports("metal")
        self.c = np.sqrt(skin.weights * skin.rates)
        self._returned = (self._ports.reflections - 1)[:, None, None]
        self.ids, self.shape = self._ports.ids, (len(self.c), self._ports.coupling.shape[2])
        self.signs = -np.ones(len(self.c))

    def _eliminate(self, tau: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each section's decay within τ, the wave that x alone leaves, and its echo's divisor."""
        decays = 1 / (1 + tau * self.skin.rates)
        divisor = 1 + self._returned * (1 - self.skin.share(1 / tau).real) / 2
        return decays, _along(-self.c * decays / 2, x), divisor

    def condense(self, tau: float, x: np.ndarray, rhs: np.ndarray) -> None:
        """The scheme takes the rest of a, which goes with v, as a change of the resistance."""
        _, wave, divisor = self._eliminate(tau, x)
        rhs[self._ports.touched] += self._ports.send(wave / divisor, 2 * tau)

    def recover(self, tau: float, v: np.ndarray, x: np.ndarray, solution: np.ndarray) -> None:
        decays, wave, divisor = self._eliminate(tau, x)
        current = (self._ports.outgoing(v) + self._returned * wave) / divisor
        solution[:] = decays[:, None, None] * (x + tau * self.c[:, None, None] * current[:, None])

    def rates(self, v: np.ndarray, x: np.ndarray) -> np.ndarray:
        current = self._ports.outgoing(v) + self._returned * _along(-self.c / 2, x)
        return self.c[:, None, None] * current[:, None] - self.skin.rates[:, None, None] * x

    def emissions(self, x: np.ndarray) -> list[Emission]:
        return [Emission(self.ids, _along(-self.c / 2, x))]

    def add_from_emissions(self, emissions: list[Emission], x: np.ndarray) -> None:
        x -= self.c[:, None, None] / 2 * emissions[0].waves[:, None]

    def losses(self, v: np.ndarray, x: np.ndarray, system: System) -> np.ndarray:
        """Some power into the wall only fills the inductors, so the resistors' is counted."""
        (sent,), skin = self.emissions(x), self.skin
        current = self._ports.outgoing(v) + self._returned * sent.waves
        through = np.sqrt(skin.weights)[:, None, None] * current[:, None]
        through -= np.sqrt(skin.rates)[:, None, None] * x
        powers = self._ports.powers(v, [sent])[0], np.square(through).sum(axis=(0, 1, 2))
        return total(self._context.space.comm, np.array(powers))

    def noises(self, bodies: Bodies) -> list["SkinNoise"]:
        return [SkinNoise(self._context, self, surface) for surface in bodies.surfaces]


class SkinNoise(WallNoise):
    """Johnson's voltage in each resistor. It drives that section, and the wall sends in the sum."""

    def __init__(self, context: Context, term: Metals, surface: Surface) -> None:
        ports, (sections, channels) = context.space.ports("metal", surface.ids), term.shape
        super().__init__(context, surface, ports, "skin", sections)
        self._term, self._rows = term, np.flatnonzero(np.isin(term.ids, ports.ids))
        self._roots = np.sqrt(term.skin.weights)
        # From a face's voltages to the rates of its x.
        self._to_block = np.diag(2 * np.sqrt(term.skin.rates)) + np.multiply.outer(
            ports.reflections - 1, np.outer(term.c, self._roots)
        )
        self.power += self.kT / 4 * channels * self._sum(float(np.square(self._to_block).sum()))

    def increment(self, normals: np.ndarray) -> Increment:
        voltages = self._amplitude * normals.reshape(*self._ids.shape, normals.shape[-1])
        on_field = self._sending(_along(self._roots, voltages))
        change = multiply(self._context.dt * self._to_block, voltages)
        pieces = [on_field, OnCells(self._term.block, self._rows, change)]
        return InPieces(lambda: pieces, on_field.emissions)

    def transposed(self, state: np.ndarray) -> np.ndarray:
        rows = multiply(self._context.dt * self._to_block.mT, self._term.block(state)[self._rows])
        rows += self._roots[:, None, None] * self._felt(state)[:, None]
        return self._amplitude * rows.reshape(-1, state.shape[-1])


def _along(weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The sum over the sections."""
    return multiply(weights[None, None], x)[:, 0]
