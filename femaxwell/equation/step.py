"""One step of one batch: all that an integrator may ask of the equation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femaxwell.equation.equation import Equation
from femaxwell.equation.exponential import Exponential
from femaxwell.equation.forcings.forcing import Forcing
from femaxwell.equation.increments import Increment, OnCells
from femaxwell.equation.solvers import Solvers
from femaxwell.runtime.errors import RunError
from femaxwell.schemes.bodies import Emission
from femaxwell.solvers.feedback import to_tolerance
from femaxwell.solvers.vectors import squared_norms
from femaxwell.statistics.budget import Audit

# The iteration on the drift gives up after so many passes, or once it is so many times further off
# than it has been.
MOST_PASSES, MOST_GROWTH = 200, 10
# It cannot leave a smaller share of the field than this.
ROUND_OFF = 1e-15


@dataclass
class Step:
    """One step's increments, valid until the next is drawn. A *share* is a part of the step."""

    equation: Equation
    number: int
    samples: range
    increments: dict[Forcing, Increment]
    # Of the processes that multiply the field or a function of it, by name.
    amplitudes: dict[str, np.ndarray]
    solvers: Solvers
    exponential: Exponential
    # G ΔW₃, once ``freeze_noise`` has taken it, and Δt F, as the last solve has.
    frozen: Increment | None = None
    drifted: np.ndarray | None = None

    @property
    def dt(self) -> float:
        return self.equation.case.time.step

    @property
    def t(self) -> float:
        return self.number * self.dt

    @property
    def emissions(self) -> list[Emission]:
        return [sent for increment in self.increments.values() for sent in increment.emissions]

    def angle(self, share: float, out: np.ndarray | None = None) -> np.ndarray | None:
        """That share of λ₁ΔW̄₁, or None without that noise."""
        process, table = self.equation.rotation, self.equation.case.noise.multiplicative
        if process is None or table is None:
            return None
        return process.increment(share * table.strength * self.amplitudes["multiplicative"], out)

    def add_drift(self, out: np.ndarray, u: np.ndarray, t: float, factor: float = 1.0) -> None:
        """out ← out + factor · π_h F(t, u)"""
        if drift := self.equation.drift:
            field = self.equation.space.field
            drift.add_to(field(out), field(u), t, len(self.samples), factor)

    def add_ito_noise(self, out: np.ndarray, u: np.ndarray) -> None:
        """out ← out + π_h(G(t, u) ΔW₃)"""
        field = self.equation.space.field
        for name, (G, process) in self.equation.ito_noises.items():
            dW = process.increment(self.amplitudes[name])
            G.add_to(field(out), field(u), self.t, len(self.samples), dW)

    def add_rotation(self, out: np.ndarray, u: np.ndarray) -> None:
        """out ← out + λ₁ π_h(ΔW̄₁ R u)"""
        if (theta := self.angle(1.0)) is not None and (rotation := self.equation.explicit_rotation):
            rotation.add_to(self.equation.space.field(out), self.equation.space.field(u), theta)

    def freeze_noise(self, u: np.ndarray) -> None:
        """Take G at this field, after which ``force`` adds G ΔW₃ with the forcings."""
        if self.equation.ito_noises:
            space, change = self.equation.space, np.zeros_like(u)
            self.add_ito_noise(change, u)
            self.frozen = OnCells(space.field, np.arange(space.cells), space.field(change))

    def damp(self, u: np.ndarray) -> None:
        """u ← π_h(e^(−σΔt) u), plus the damping's own noise."""
        self.equation.damping(self.equation.space.field(u))
        self._add(u, 1.0, joins_damping=True)

    def force(self, u: np.ndarray, share: float) -> None:
        """u ← u + share · ΔF, for all other forcings."""
        self._add(u, share, joins_damping=False)
        if self.frozen:
            self.frozen.add_to(u, share)

    def solve(self, b: np.ndarray, share: float) -> np.ndarray:
        """v with v − share · (Δt (M v + π_h F(v)) + λ₁ π_h(ΔW̄₁ R v)) = b.

        M is M_h and the terms, and F is taken that share into the step. The solution is valid until
        the next solve.
        """
        return (self._iterate if self.equation.drift else self._solve_linear)(b, share)

    def _solve_linear(self, b: np.ndarray, share: float) -> np.ndarray:
        solver = self.solvers(tau := share * self.dt)
        theta = self.angle(share, solver.system.angles)
        return self.equation.solve(b, tau, lambda rhs: solver.solve(rhs, theta))

    def _iterate(self, b: np.ndarray, share: float) -> np.ndarray:
        """A fixed-point iteration. It solves only for the changes, which need ever fewer digits."""
        comm, solver = self.equation.space.comm, self.solvers(share * self.dt)
        tolerance, best = solver.tolerance, np.inf

        def drift_at(v: np.ndarray) -> np.ndarray:
            self.add_drift(change := np.zeros_like(v), v, self.t + share * self.dt, self.dt)
            return change

        self.drifted = drift_at(b)
        v = self._solve_linear(b + share * self.drifted, share).copy()
        # The drift may cancel most of b, and its round-off with it.
        sizes = np.maximum(solver.sizes, np.sqrt(squared_norms(comm, b)))
        # Its error has one sign, so it is held beside the drift's own part of the step. Then it
        # does not add up as the steps get shorter.
        part = share * np.sqrt(squared_norms(comm, self.drifted))
        goals = np.maximum(tolerance / 2 * np.minimum(part, sizes), ROUND_OFF * sizes)
        for _ in range(MOST_PASSES):
            drifted = drift_at(v)
            residual = share * (drifted - self.drifted)
            norms = np.sqrt(squared_norms(comm, residual))
            if (left := float((norms / goals).max())) <= 1:
                solver.sizes[:] = sizes
                return v
            if not left < MOST_GROWTH * (best := min(best, left)):
                break
            with to_tolerance(solver, max(tolerance, min(1 / left / 4, 0.1))):
                v += self._solve_linear(residual, share)
            self.drifted = drifted
        raise RunError(
            "the iteration on [drift] does not converge. It needs Δt/2 times the drift's slope in "
            "the field to be well below 1; shorten time.step, unless the solution itself blows up"
        )

    def audit(self, u: np.ndarray, v: np.ndarray) -> Audit:
        """What it has measured, given the state at its end and in its middle."""
        return {}

    def _add(self, u: np.ndarray, share: float, joins_damping: bool) -> None:
        for forcing, increment in self.increments.items():
            if forcing.joins_damping == joins_damping:
                increment.add_to(u, share)


# Takes a state through a step in place, and returns its value in the middle of the step.
Integrator = Callable[[Step, np.ndarray], np.ndarray]
