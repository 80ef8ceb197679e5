"""The solvers of a problem, one for each τ that its integrator asks for."""

from collections.abc import Callable

import numpy as np

from femaxwell.solvers.step_solver import StepSolver

# Each takes about as much memory as the first.
MOST_SOLVERS = 4


class Solvers:
    """Calls are collective over the group."""

    def __init__(self, build: Callable[[float], StepSolver], usual_tau: float) -> None:
        self._build, self._usual_tau = build, usual_tau
        # The one that was used last comes last.
        self._kept: dict[float, StepSolver] = {}
        self._counts_of_dropped = np.zeros(2, dtype=int)

    def __call__(self, tau: float) -> StepSolver:
        solver = self._kept.pop(tau, None)
        if solver is None and len(self._kept) == MOST_SOLVERS:
            self._counts_of_dropped += self._kept.pop(next(iter(self._kept))).take_counts()
        self._kept[tau] = solver = solver or self._build(tau)
        return solver

    def __len__(self) -> int:
        return len(self._kept)

    @property
    def latest_tau(self) -> float:
        """For whatever needs the matrix of some solver, and not of a certain one."""
        return next(reversed(self._kept), self._usual_tau)

    @property
    def latest(self) -> StepSolver:
        return self(self.latest_tau)

    def take_counts(self) -> tuple[int, int]:
        """The solves and iterations since the last call."""
        counts = sum((each.take_counts() for each in self._kept.values()), self._counts_of_dropped)
        self._counts_of_dropped = np.zeros(2, dtype=int)
        return int(counts[0]), int(counts[1])
