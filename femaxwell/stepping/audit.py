"""Measures what each term of one step does to the energy."""

from collections.abc import Iterator, Mapping

import numpy as np

from femaxwell.runtime.parallel import total
from femaxwell.solvers.step_solver import StepSolver
from femaxwell.solvers.vectors import inner
from femaxwell.statistics.budget import TERMS
from femaxwell.stepping.forcing import Forcing, Share


class Audit:
    """No term rests on another, so their balance is a check of the step.

    ``batches`` gets an array for each batch, with a column for each lane. Its rows are the
    budget's TERMS, and last the scale of their imbalance.
    """

    def __init__(self, solver: StepSolver) -> None:
        self._solver = solver
        self.batches: list[np.ndarray] = []

    def follow(
        self, u: np.ndarray, shares: Mapping[Forcing, Share], stages: Iterator[np.ndarray]
    ) -> np.ndarray:
        """Take a batch through the stages of its step, and return the midpoint value."""
        system = self._solver.system
        comm = system.comm

        def work(state: np.ndarray, term: str, joins_damping: bool = False) -> np.ndarray:
            own = np.zeros(state.shape[-1])
            for forcing, share in shares.items():
                if (forcing.term, forcing.joins_damping) == (term, joins_damping):
                    own += share.work_on(state)
            return total(comm, own)

        before = inner(comm, u, u) / 2
        damped = next(stages)
        left = inner(comm, damped, damped) / 2
        terms = {"damping": before - left}
        # A state does not know the noise that is about to enter, so this work has the mean zero.
        fluctuation = work(damped, "noise", joins_damping=True)
        w = next(stages)
        is_heated = any(forcing.joins_damping for forcing in shares)
        heat = inner(comm, w, w) / 2 - left if is_heated else 0
        terms["noise_fluctuation"] = fluctuation + 2 * work(w, "noise")
        v = next(stages)
        terms["noise"] = heat + 2 * work(v, "noise") - terms["noise_fluctuation"]
        terms["source"] = 2 * work(v, "source")
        terms["stored"] = inner(comm, u, u) / 2 - before
        terms["flux"], terms["absorbed"], terms["conductivity"] = system.losses()
        # A relative residual ρ spoils the balance by at most ρ times this.
        scale = 2 * self._solver.sizes**2
        self.batches.append(np.array([*(terms[name] for name in TERMS), scale]))
        return v
