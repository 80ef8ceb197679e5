"""du = [(M_h − σ) u + F] dt + the terms + λ₁ R u ∘ dW₁ + G dW₃ + the forcings, on one group."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from femaxwell.case.model import positive_frequencies
from femaxwell.case.noise import Ito, processes
from femaxwell.case.time import is_midpoint
from femaxwell.equation import registry
from femaxwell.equation.context import Context
from femaxwell.equation.damping import Damping, DampingNoise
from femaxwell.equation.forcings.forcing import RandomForcing
from femaxwell.equation.forcings.thermal import ThermalNoise
from femaxwell.equation.pointwise import FieldFormulas, Rotation
from femaxwell.schemes.bodies import Bodies, Emission
from femaxwell.schemes.discretisation import Discretisation
from femaxwell.schemes.space import aligned_zeros
from femaxwell.solvers.feedback import Loop
from femaxwell.solvers.step_solver import StepSolver
from femaxwell.solvers.vectors import call_with_vectors, reverse_time, squared_norms
from femaxwell.statistics.budget import DRIFT, INTEGRATOR, LOSSES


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
        self._solution = np.empty(0)
        # The budget's rows of losses.
        rows = [*LOSSES, *(row for term in self.terms for row in term.budget_rows)]
        rows += [DRIFT] * bool(case.drift) + [INTEGRATOR] * (not is_midpoint(case.time))
        self.losses = tuple(dict.fromkeys(rows))
        # W₁
        self.rotation = context.processes.get("multiplicative")
        # F, and each G with its W₃.
        self.drift = FieldFormulas(context, "drift", case.drift) if case.drift else None
        self.ito_noises = {
            name: (FieldFormulas(context, f"noise.{name}", G), context.processes[name])
            for name, G in processes(case.noise).items()
            if isinstance(G, Ito)
        }

        is_lossy = np.zeros(space.cells, dtype=bool)
        for term in self.terms:
            is_lossy[term.lossy_cells] = True
        # Whether the terms take energy in every cell.
        self.is_lossy_everywhere = all(space.comm.allgather(is_lossy.all()))
        is_lossy |= self.damping.traces > 0
        self._context, self.is_lossy_within = context, is_lossy
        self.bodies = scheme.find_bodies(is_lossy) if case.noise.thermal else Bodies()
        self._resolved_frequencies = scheme.resolved_frequencies
        self.thermal_noises = self.noises_of(self.bodies)
        if not is_midpoint(case.time):
            self.thermal_noises = [noise.unsplit() for noise in self.thermal_noises]
        others = [forcing for build in registry.FORCINGS for forcing in build(context)]
        # The order of a sum decides its last bit, and stored runs repeat to that bit.
        self.forcings = sorted([*others, *self.thermal_noises], key=lambda f: not f.is_random)
        self.noises = [each for each in self.forcings if isinstance(each, RandomForcing)]

    def noises_of(self, warm: Bodies) -> list[ThermalNoise]:
        """Body by body."""
        noises = [noise for term in self.terms for noise in term.noises(warm)]
        noises += [DampingNoise(self._context, body, self.damping) for body in warm.volumes]
        names = [body.name for bodies in warm for body in bodies]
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

    @property
    def is_noise_driven(self) -> bool:
        """Whether a noise puts energy in. The power of Itô's is not known beforehand."""
        return bool(self.noise_power or self.ito_noises)

    @property
    def formulas(self) -> list[FieldFormulas]:
        """F, and each G."""
        return [*filter(None, [self.drift]), *(G for G, _ in self.ito_noises.values())]

    @cached_property
    def explicit_rotation(self) -> Rotation | None:
        process, table = self.rotation, self.case.noise.multiplicative
        return Rotation(self._context, process, table.strength) if process and table else None

    @cached_property
    def explicit_rates(self) -> np.ndarray:
        """The damping and Itô's correction as a drift, with a matrix for each cell."""
        rates, rotation = -self.damping.rates, self.explicit_rotation
        if rotation is None:
            return rates
        identity = np.eye(self.space.functions)
        return (rates * identity if rates.shape[1] == 1 else rates) - rotation.correction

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

    def loops(self, tau: float) -> list[Loop]:
        """What they add to it beside that."""
        return [loop for term in self.terms for loop in term.loops(tau)]

    def emissions(self, state: np.ndarray) -> list[Emission]:
        """The waves that the terms' blocks send in through walls."""
        return [each for term in self.memories for each in term.emissions(term.block(state))]

    def factors(self, frequency: float) -> np.ndarray:
        """Those by which the terms change each cell's ε and μ: one plus the ``diagonal`` at i/ω."""
        # The trace of loss keeps a lossless pole finite at its own frequency.
        return 1 + self.diagonal(1 / (2 * math.pi * frequency * (1e-12 - 1j)))

    def coarseness(self, frequency: float) -> float:
        """How many times too large the worst cell is, for the waves and skin depths there."""
        wavenumbers = frequency * np.sqrt(abs(self.factors(frequency).prod(axis=1)))
        return float(max(self.space.comm.allgather((wavenumbers / self._limits).max(initial=0))))

    def resonances(self, lowest: float, highest: float) -> list[float]:
        return sorted(f for term in self.terms for f in term.resonances if lowest < f < highest)

    @cached_property
    def _limits(self) -> np.ndarray:
        return self._resolved_frequencies()

    @cached_property
    def highest_frequency(self) -> float:
        """Up to this the mesh resolves the waves and the skin depths, so that spectra are right.

        A resonance below the case's frequencies does not count.
        """
        high = float(min(self.space.comm.allgather(self._limits.min(initial=np.inf))))
        asked = min(positive_frequencies(self.case), default=0.0)
        high = next((f for f in self.resonances(asked, high) if self.coarseness(f) > 1), high)
        if self.coarseness(high) <= 1:
            return high
        # A plasma's skin depth stays finite, so a mesh may resolve no frequency at all.
        lows = [asked] * (0 < asked < high) + list(high / 8.0 ** np.arange(1, 21))
        for low in sorted(lows, reverse=True):
            if self.coarseness(low) <= 1:
                from scipy.optimize import brentq

                return brentq(lambda f: self.coarseness(f) - 1, low, high, xtol=1e-15 * low)
            high = low
        return float(high)

    def solve(
        self, b: np.ndarray, tau: float, solve_field: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """(I − τ (M_h + the terms))⁻¹ b, given a solver for the field's own matrix.

        It is valid until the next solve.
        """
        if not self.memories:
            return solve_field(self.space.field(b)).reshape(b.shape)
        if self._solution.shape != b.shape:
            self._solution = aligned_zeros(b.shape)
        v = self._solution
        field = self.space.field(v)
        field[:] = self.space.field(b)
        for term in self.memories:
            term.condense(tau, term.block(b), field)
        field[:] = solve_field(field)
        for term in self.memories:
            term.recover(tau, field, term.block(b), term.block(v))
        return v

    def apply(self, u: np.ndarray, tau: float, solver: StepSolver) -> np.ndarray:
        """(M_h + the terms) u, from the b that ``solve`` would take to u with this solver."""
        field, rates = self.space.field(u), np.empty_like(u)
        b = self.space.field(rates)
        solver.system.set_rotation(None)
        call_with_vectors(solver.system.matrix.mult, self.space.comm, field, b)
        if solver.feedback:
            solver.feedback.add_product(field, b)
        for term in self.memories:
            x = term.block(u)
            term.block(rates)[:] = term.rates(field, x)
            term.condense(tau, tau * term.block(rates) - x, b)
        np.subtract(field, b, out=b)
        b /= tau
        return rates
