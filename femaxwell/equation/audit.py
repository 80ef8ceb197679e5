"""Measures what each part of the equation does to the energy, within one midpoint step."""

from collections.abc import Callable

import numpy as np

from femaxwell.equation.forcings.forcing import Forcing
from femaxwell.equation.step import Step
from femaxwell.runtime.parallel import total
from femaxwell.statistics.budget import Audit


class AuditedStep(Step):
    """No row of the budget rests on another, so their balance is a check of the step."""

    def damp(self, u: np.ndarray) -> None:
        equation = self.equation
        self._before = equation.energy(u)
        equation.damping(equation.space.field(u))
        self._left, self._heat = equation.energy(u), 0.0
        # A state does not know the noise that is about to enter, so this work has the mean zero.
        self._fluctuation = self._work(u, lambda forcing: forcing.joins_damping)
        if any(forcing.joins_damping for forcing in self.increments):
            self._add(u, 1.0, joins_damping=True)
            self._heat = equation.energy(u) - self._left
        self._fluctuation += self._work(u, _is_noise)

    def audit(self, u: np.ndarray, v: np.ndarray) -> Audit:
        equation, solver = self.equation, self.solver(self.dt / 2)
        field, lanes, work = equation.space.field(v), u.shape[-1], self._work(v, _is_source)
        audit = dict.fromkeys(equation.losses, np.zeros(lanes)) | {
            "noise": self._heat + self._work(v, _is_noise) - self._fluctuation,
            "noise_fluctuation": self._fluctuation,
            "source": work,
            "damping": self._before - self._left,
            "stored": equation.energy(u) - self._before,
            # A relative residual ρ spoils the balance by at most ρ times this.
            "scale": 2 * solver.sizes**2,
            "reactive": self._work(u, _is_source) - work,
        }
        for term in equation.terms:
            powers = term.losses(field, term.block(v), solver.system)
            for row, power in zip(term.budget_rows, powers, strict=True):
                audit[row] = audit[row] + self.dt * power

        rows = field.reshape(-1, 6 * lanes)
        halves = np.einsum("rk,rk->k", rows, rows).reshape(2, 3, lanes).sum(axis=1) / 2
        smooth = (each for each in equation.noises if each.temperature is None)
        offered = sum((self.increments[noise].energy() for noise in smooth), np.zeros(lanes))
        sums = total(equation.space.comm, np.vstack([halves, offered]))
        return audit | dict(zip(("electric", "magnetic", "offered"), sums, strict=True))

    def _work(self, state: np.ndarray, counts: Callable[[Forcing], bool]) -> np.ndarray:
        """⟨state, ΔF⟩ of the forcings that count."""
        works = (each.work_on(state) for f, each in self.increments.items() if counts(f))
        return total(self.equation.space.comm, sum(works, np.zeros(state.shape[-1])))


def _is_noise(forcing: Forcing) -> bool:
    return forcing.is_random and not forcing.joins_damping


def _is_source(forcing: Forcing) -> bool:
    return not forcing.is_random
