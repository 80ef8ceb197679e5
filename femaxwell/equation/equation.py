"""du = (M_h − σ) u dt + the terms + λ₁ R u ∘ dW₁ + the forcings, on one group's ranks."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from femaxwell.equation import registry
from femaxwell.equation.context import Context
from femaxwell.equation.damping import Damping, DampingNoise
from femaxwell.equation.forcings.forcing import RandomForcing
from femaxwell.equation.forcings.thermal import ThermalNoise
from femaxwell.schemes.bodies import Bodies
from femaxwell.schemes.discretisation import Discretisation
from femaxwell.solvers.vectors import reverse_time, squared_norms
from femaxwell.statistics.budget import LOSSES


class Equation:
    """The terms and forcings of a case, apart from any integrator. Its calls are collective."""

    def __init__(self, context: Context, scheme: Discretisation) -> None:
        self.case, self.space = case, space = context.case, context.space
        self.damping = Damping(space, context.dt)
        self.terms = [term for build in registry.TERMS for term in build(context)]
        # This rank's rows of a state: the field's, and then each term's block.
        self.size = 6 * space.functions * space.cells
        for term in self.terms:
            term.offset, self.size = self.size, self.size + term.size
        # The terms that own a block, if only on another rank.
        self.memories = [term for term in self.terms if term.shape[0]]
        # The budget's rows of losses.
        self.losses = tuple(
            dict.fromkeys([*LOSSES, *(r for t in self.terms for r in t.budget_rows)])
        )
        # W₁
        self.rotation = context.processes.get("multiplicative")

        is_lossy = np.zeros(space.cells, dtype=bool)
        for term in self.terms:
            is_lossy[term.lossy_cells] = True
        # Whether the terms take energy in every cell.
        self.is_lossy_everywhere = all(space.comm.allgather(is_lossy.all()))
        is_lossy |= self.damping.traces > 0
        self.bodies = scheme.find_bodies(is_lossy) if case.noise.thermal else Bodies()
        self._resolved_frequencies = scheme.resolved_frequencies
        self.thermal_noises = self._thermal_noises(context)
        others = [forcing for build in registry.FORCINGS for forcing in build(context)]
        # The order of a sum decides its last bit, and stored runs repeat to that bit.
        self.forcings = sorted([*others, *self.thermal_noises], key=lambda f: not f.is_random)
        self.noises = [each for each in self.forcings if isinstance(each, RandomForcing)]

    def _thermal_noises(self, context: Context) -> list[ThermalNoise]:
        """Body by body."""
        noises = [noise for term in self.terms for noise in term.noises(self.bodies)]
        noises += [DampingNoise(context, body, self.damping) for body in self.bodies.volumes]
        names = [body.name for bodies in self.bodies for body in bodies]
        return sorted((each for each in noises if each.rows), key=lambda n: names.index(n.name))

    @property
    def is_driven(self) -> bool:
        """Whether a forcing is not random, as a current is."""
        return len(self.noises) < len(self.forcings)

    @property
    def is_thermal(self) -> bool:
        return bool(self.thermal_noises)

    @property
    def is_lossy(self) -> bool:
        """Whether anything but the damping and the flux takes energy."""
        return any(term.is_lossy for term in self.terms)

    @property
    def has_memory(self) -> bool:
        return bool(self.memories)

    @property
    def noise_power(self) -> float:
        """The mean power of all additive noises. A thermal one's grows with the unknowns."""
        return sum((noise.power for noise in self.noises), 0.0)

    def rows_of_losses_on(self, field: str) -> list[str]:
        """The budget's rows of the terms without memory that damp "E", or "H", within cells."""
        return [r for t in self.terms if t.field == field and not t.shape[0] for r in t.budget_rows]

    def parts(self, state: np.ndarray) -> list[np.ndarray]:
        """Views of a state's field, and of each block."""
        return [self.space.field(state), *(term.block(state) for term in self.memories)]

    def energy(self, state: np.ndarray) -> np.ndarray:
        """The energy of each lane, with what the terms' blocks hold."""
        return np.sum([squared_norms(self.space.comm, part) for part in self.parts(state)], 0) / 2

    def reverse_time(self, state: np.ndarray) -> np.ndarray:
        """Apply S in place. It turns the equation's matrix into its transpose."""
        reverse_time(self.space.field(state))
        for term in self.memories:
            term.block(state)[:] *= term.signs.reshape(-1, *[1] * state.ndim)
        return state

    def diagonal(self, tau: complex) -> np.ndarray:
        """What the terms add to the field's matrix I − τ M_h: factors on E and H, (cells, 2)."""
        diagonal = np.zeros((self.space.cells, 2), np.result_type(tau, 1.0))
        for term in self.terms:
            term.add_diagonal(tau, diagonal)
        return diagonal

    @cached_property
    def highest_frequency(self) -> float:
        """Up to this the mesh resolves the waves and the skin depths, so that spectra are right.

        At τ = i/ω, one plus the ``diagonal`` is the factor by which the terms change ε and μ.
        """
        limits, comm = self._resolved_frequencies(), self.space.comm

        def excess(f: float) -> float:
            factors = 1 + self.diagonal(1j / (2 * math.pi * f))
            wavenumbers = f * np.sqrt(abs(factors.prod(axis=1)))
            return max(comm.allgather((wavenumbers / limits).max(initial=0))) - 1

        high = float(min(comm.allgather(limits.min(initial=np.inf))))
        # A plasma's skin depth stays finite, so a mesh may resolve no frequency at all.
        low = next((f for f in high / 8.0 ** np.arange(20) if excess(f) <= 0), None)
        if low in (None, high):
            return high if low else high / 8.0**20
        from scipy.optimize import brentq

        return brentq(excess, low, 8 * low, xtol=1e-15 * low)

    def solve(
        self, b: np.ndarray, tau: float, solve_field: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """(I − τ (M_h + the terms))⁻¹ b, given a solver for the field's own matrix."""
        if not self.memories:
            return solve_field(self.space.field(b)).reshape(b.shape)
        v = b.copy()
        field = self.space.field(v)
        for term in self.memories:
            term.condense(tau, term.block(b), field)
        field[:] = solve_field(field)
        for term in self.memories:
            term.block(v)[:] = term.recover(tau, field, term.block(b))
        return v
