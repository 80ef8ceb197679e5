"""The rules that take a state through a step. They know nothing of the terms and the forcings."""

from mpi4py import MPI

import numpy as np

from femaxwell.equation.step import Step
from femaxwell.solvers.vectors import as_vector


def midpoint(step: Step, u: np.ndarray) -> np.ndarray:
    """The paper's modified midpoint rule:

    w = π_h(e^(−σΔt) uⁿ),   v − (Δt/2) M v − (λ₁/2) π_h(ΔW̄₁ R v) = w + ΔF/2,   uⁿ⁺¹ = 2v − w
    """
    step.damp(u)
    step.force(u, 1 / 2)
    v = step.solve(u, 1 / 2)
    # 2v − w = 2v − (w + ΔF/2) + ΔF/2, which spares a copy of w. PETSc takes one pass for it.
    as_vector(MPI.COMM_SELF, u).axpby(2.0, -1.0, as_vector(MPI.COMM_SELF, v))
    step.force(u, 1 / 2)
    return v
