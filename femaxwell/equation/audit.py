"""Measures what each part of the equation does to the energy, within one step."""

from collections.abc import Callable

import numpy as np

from femaxwell.equation.cellwise import multiply
from femaxwell.equation.forcings.forcing import Forcing
from femaxwell.equation.step import Step
from femaxwell.runtime.parallel import total
from femaxwell.statistics.budget import DRIFT, GAINS, INTEGRATOR, Audit
from femaxwell.statistics.moments import LARGEST


class _Audited(Step):
    def _losses(self, state: np.ndarray) -> Audit:
        """What the terms would take within the step at this state. Other losses' rows are zero."""
        equation, system = self.equation, self.solvers.latest.system
        field = equation.space.field(state)
        if not np.may_share_memory(field, system.solution):
            system.solution[:] = field
        audit = dict.fromkeys(equation.losses, np.zeros(state.shape[-1]))
        for term in equation.terms:
            powers = term.losses(field, term.block(state), system)
            for row, power in zip(term.budget_rows, powers, strict=True):
                audit[row] = audit[row] + self.dt * power
        return audit

    def _halves(self, state: np.ndarray) -> Audit:
        """The energies in E and in H."""
        lanes = state.shape[-1]
        rows = self.equation.space.field(state).reshape(-1, 6 * lanes)
        halves = np.einsum("rk,rk->k", rows, rows).reshape(2, 3, lanes).sum(axis=1) / 2
        return dict(zip(("electric", "magnetic"), self._total(halves), strict=True))

    def _inner(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        lanes = first.shape[-1]
        return self._total(np.einsum("rl,rl->l", *(a.reshape(-1, lanes) for a in (first, second))))

    def _total(self, own: np.ndarray) -> np.ndarray:
        return total(self.equation.space.comm, own)


class MidpointAudit(_Audited):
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
        self._fluctuation += self._work_of_noises(u)

    def audit(self, u: np.ndarray, v: np.ndarray) -> Audit:
        equation, work = self.equation, self._work(v, _is_source)
        audit = self._losses(v) | {
            "noise": self._heat + self._work_of_noises(v) - self._fluctuation,
            "noise_fluctuation": self._fluctuation,
            "source": work,
            "damping": self._before - self._left,
            "stored": equation.energy(u) - self._before,
            # A relative residual ρ spoils the balance by at most ρ times this.
            "scale": 2 * self.solvers.latest.sizes**2,
            "reactive": self._work(u, _is_source) - work,
        }
        if self.drifted is not None:
            audit[DRIFT] = -self._inner(v, self.drifted)
        smooth = (each for each in equation.noises if each.temperature is None)
        offered = sum((self.increments[noise].energy() for noise in smooth), np.zeros(u.shape[-1]))
        return audit | self._halves(v) | {"offered": self._total(np.array(offered))}

    def _work_of_noises(self, state: np.ndarray) -> np.ndarray:
        work = self._work(state, lambda each: each.is_random and not each.joins_damping)
        return work + self._total(self.frozen.work_on(state)) if self.frozen else work

    def _work(self, state: np.ndarray, counts: Callable[[Forcing], bool]) -> np.ndarray:
        """⟨state, ΔF⟩ of the forcings that count."""
        works = (each.work_on(state) for f, each in self.increments.items() if counts(f))
        return self._total(sum(works, np.zeros(state.shape[-1])))


class EndsAudit(_Audited):
    """For any integrator: Itô's formula for the energy, by the trapezoidal rule on the step's ends.

    What that leaves unexplained is the integrator's own row.
    """

    def audit(self, u: np.ndarray, v: np.ndarray) -> Audit:
        equation, old = self.equation, 2 * v - u
        first, last = self._at(old, self.t), self._at(u, self.t + self.dt)
        audit = {row: (first[row] + last[row]) / 2 for row in first}
        if self.number == 0:
            # A rough start has losses that last for far less than a step.
            rows = {row for term in equation.terms for row in term.budget_rows}
            audit |= {row: np.sqrt(abs(first[row])) * np.sqrt(abs(last[row])) for row in rows}
        noise = np.zeros_like(u)
        for forcing in equation.noises:
            self.increments[forcing].add_to(noise)
        self.add_ito_noise(noise, old)
        audit["noise"] = audit["offered"] = equation.energy(noise)
        audit["noise_fluctuation"] = self._inner(old, noise)
        audit["stored"] = equation.energy(u) - equation.energy(old)
        audit["reactive"] = audit["scale"] = np.zeros(u.shape[-1])
        gains, losses = (sum(audit[row] for row in rows) for rows in (GAINS, equation.losses))
        audit[INTEGRATOR] = gains - losses - audit["stored"]
        # The powers of a field that is blowing up must not overflow their statistics.
        return {row: np.nan_to_num(each).clip(-LARGEST, LARGEST) for row, each in audit.items()}

    def _at(self, u: np.ndarray, t: float) -> Audit:
        equation, field = self.equation, self.equation.space.field(u)
        audit = self._losses(u) | self._halves(u)
        audit["damping"] = self.dt * self._inner(field, multiply(equation.damping.rates, field))
        sources = (f.at(t, drawn) for f, drawn in self.increments.items() if _is_source(f))
        audit["source"] = self._total(sum((s.work_on(u) for s in sources), np.zeros(u.shape[-1])))
        if equation.drift:
            self.add_drift(change := np.zeros_like(u), u, t, self.dt)
            audit[DRIFT] = -self._inner(u, change)
        return audit


def _is_source(forcing: Forcing) -> bool:
    return not forcing.is_random
