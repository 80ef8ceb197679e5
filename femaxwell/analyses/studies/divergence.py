"""The divergence law: M_h moves no charge, so only the equation's other parts do."""

import numpy as np

from femaxwell.case.time import is_midpoint
from femaxwell.equation.ito_form import ItoForm
from femaxwell.equation.step import Step
from femaxwell.schemes.calculus import Charges
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem


def charges_of(problem: Problem) -> Charges | None:
    """A term moves charge within its cells. None if no potential is left. Collective."""
    is_free = np.ones((problem.space.cells, 2), dtype=bool)
    for term in problem.equation.terms:
        is_free[term.cells, int(term.field == "H")] = False
    return problem.scheme.calculus.charges(is_free)


def divergence_residuals(
    ensemble: Ensemble, before: list[np.ndarray], charges: Charges
) -> np.ndarray:
    """Of the last step, which started from these states. It draws that step's noises again."""
    equation, residuals = ensemble.problem.equation, []
    steps = ensemble.stepper.draw(ensemble.step - 1)
    for step, old, new in zip(steps, before, ensemble.states, strict=True):
        expected = _without_waves(step, old, new)
        size = np.sqrt(2 * np.max([equation.energy(u) for u in (old, new, expected)], axis=0))
        # A field that dies away loses its digits near the smallest floats.
        residuals.append(charges(equation.space.field(new - expected)) / np.maximum(size, 1e-125))
    return ensemble.by_sample(residuals)


def _without_waves(step: Step, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The old state, with all that the step adds to it but for M_h's part."""
    if not is_midpoint(step.equation.case.time):
        equation = ItoForm(step, old.shape)
        return old + step.dt * equation.drift(old) + equation.noise(old)
    step.freeze_noise(state := old.copy())
    step.damp(state)
    v = (state + new) / 2
    step.force(state, 1.0)
    step.add_rotation(state, v)
    step.add_drift(state, v, step.t + step.dt / 2, step.dt)
    return state
