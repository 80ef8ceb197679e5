"""The rules that take a state through a step. They know nothing of the terms and the forcings."""

from functools import partial

from mpi4py import MPI

import numpy as np

from femaxwell.case.time import Time
from femaxwell.equation.exponential import REACH
from femaxwell.equation.ito_form import ItoForm, WholeStep, take_step
from femaxwell.equation.step import Integrator, Step
from femaxwell.solvers.vectors import as_vector


def midpoint(step: Step, u: np.ndarray) -> np.ndarray:
    """The paper's modified midpoint rule, with F at v, and G ΔW₃ at uⁿ as a part of ΔF:

    w = π_h(e^(−σΔt) uⁿ),   v − (Δt/2) M v − (λ₁/2) π_h(ΔW̄₁ R v) = w + ΔF/2,   uⁿ⁺¹ = 2v − w
    """
    step.freeze_noise(u)
    step.damp(u)
    step.force(u, 1 / 2)
    v = step.solve(u, 1 / 2)
    # 2v − w = 2v − (w + ΔF/2) + ΔF/2, which spares a copy of w. PETSc takes one pass for it.
    as_vector(MPI.COMM_SELF, u).axpby(2.0, -1.0, as_vector(MPI.COMM_SELF, v))
    step.force(u, 1 / 2)
    return v


def euler(equation: ItoForm, u: np.ndarray) -> np.ndarray:
    """Semi-implicit Euler, of Chen, Hong and Ji (arXiv:1802.10219)."""
    return equation.solve(u + equation.dt * equation.drift(u) + equation.noise(u), equation.dt)


def exponential(equation: ItoForm, u: np.ndarray) -> np.ndarray:
    """Exponential Euler, of Cohen, Cui, Hong and Sun (arXiv:1903.03758)."""
    return equation.propagate(u + equation.dt * equation.drift(u) + equation.noise(u), equation.dt)


def _in_place(function: WholeStep, step: Step, u: np.ndarray) -> np.ndarray:
    """The mean of the step's two ends stands for its middle."""
    new = take_step(function, step, u)
    v = u + new
    v /= 2
    u[:] = new
    return v


def integrator_of(time: Time) -> Integrator:
    if not isinstance(time.integrator, str):
        return partial(_in_place, time.integrator.source)
    whole = {"euler": euler, "exponential": exponential}.get(time.integrator)
    return partial(_in_place, whole) if whole else midpoint


def usual_solves(time: Time) -> tuple[float, int]:
    """The τ with which it solves, and about how often in a step. A user's may be like Euler's."""
    share, count = {"midpoint": (1 / 2, 1), "exponential": (1 / REACH, 12)}.get(
        str(time.integrator), (1.0, 1)
    )
    return share * time.step, count
