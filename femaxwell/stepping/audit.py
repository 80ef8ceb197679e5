"""Measures what each term of one step does to the energy."""

from collections.abc import Iterator

import numpy as np

from femaxwell.runtime.parallel import total
from femaxwell.solvers.step_solver import StepSolver
from femaxwell.solvers.vectors import inner
from femaxwell.statistics.budget import TERMS
from femaxwell.stepping.forcing import Forcing


class Audit:
    """No term rests on another, so their balance is a check of the step.

    ``batches`` gets an array for each batch, with a column for each lane. Its rows are the
    budget's TERMS, and last the scale of their imbalance.
    """

    def __init__(self, solver: StepSolver) -> None:
        self._solver = solver
        self.batches: list[np.ndarray] = []

    def follow(self, u: np.ndarray, f: Forcing, stages: Iterator[np.ndarray]) -> np.ndarray:
        """Take a batch through the stages of its step, and return the midpoint value."""
        system = self._solver.system
        comm = system.comm
        before = inner(comm, u, u) / 2
        w = next(stages)
        terms = {"damping": before - inner(comm, w, w) / 2}
        # w does not know ΔW₂, so this part of the noise's work has the mean zero.
        terms["noise_fluctuation"], _ = total(comm, f.work_on(w))
        v = next(stages)
        noise, terms["source"] = total(comm, f.work_on(v))
        terms["noise"] = noise - terms["noise_fluctuation"]
        terms["stored"] = inner(comm, u, u) / 2 - before
        terms["flux"], terms["absorbed"], terms["conductivity"] = system.losses()
        # A relative residual ρ spoils the balance by at most ρ times this.
        scale = 2 * self._solver.sizes**2
        self.batches.append(np.array([*(terms[name] for name in TERMS), scale]))
        return v
