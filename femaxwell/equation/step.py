"""One step of one batch: all that an integrator may ask of the equation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femaxwell.equation.equation import Equation
from femaxwell.equation.forcings.forcing import Forcing
from femaxwell.equation.increments import Increment
from femaxwell.schemes.bodies import Emission
from femaxwell.solvers.step_solver import StepSolver
from femaxwell.statistics.budget import Audit


@dataclass
class Step:
    """One step's increments, valid until the next is drawn. A *share* is a part of the step."""

    equation: Equation
    dt: float
    increments: dict[Forcing, Increment]
    # That share of the angle λ₁ΔW̄₁, valid until the next solve; or None without that noise.
    angle: Callable[[float], np.ndarray | None]
    # The solver for the field's matrix at some τ.
    solver: Callable[[float], StepSolver]

    @property
    def emissions(self) -> list[Emission]:
        return [sent for increment in self.increments.values() for sent in increment.emissions]

    def damp(self, u: np.ndarray) -> None:
        """u ← π_h(e^(−σΔt) u), plus the damping's own noise."""
        self.equation.damping(self.equation.space.field(u))
        self._add(u, 1.0, joins_damping=True)

    def force(self, u: np.ndarray, share: float) -> None:
        """u ← u + share · ΔF, for all other forcings."""
        self._add(u, share, joins_damping=False)

    def solve(self, b: np.ndarray, share: float) -> np.ndarray:
        """v with v − share · (Δt M v + λ₁ π_h(ΔW̄₁ R v)) = b, where M is M_h and the terms.

        It is valid until the next solve.
        """
        tau, theta = share * self.dt, self.angle(share)
        return self.equation.solve(b, tau, lambda rhs: self.solver(tau).solve(rhs, theta))

    def audit(self, u: np.ndarray, v: np.ndarray) -> Audit:
        """What it has measured, given the state at its end and in its middle."""
        return {}

    def _add(self, u: np.ndarray, share: float, joins_damping: bool) -> None:
        for forcing, increment in self.increments.items():
            if forcing.joins_damping == joins_damping:
                increment.add_to(u, share)


# Takes a state through a step in place, and returns its value in the middle of the step.
Integrator = Callable[[Step, np.ndarray], np.ndarray]
