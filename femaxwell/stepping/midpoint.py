"""The modified midpoint rule, written once for both schemes."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

from mpi4py import MPI

import numpy as np

from femaxwell.monitors.monitor import Emission
from femaxwell.schemes.space import aligned_zeros
from femaxwell.solvers.vectors import as_vector
from femaxwell.stepping.audit import Audit
from femaxwell.stepping.forcing import Forcing, Share
from femaxwell.stepping.problem import Problem
from femaxwell.stepping.thermal import FromWall, refuse_planck


@dataclass(frozen=True)
class Draw:
    """What one batch needs for one step. It is valid until the next is drawn."""

    # θ = λ₁ΔW̄₁/2
    theta: np.ndarray | None
    shares: dict[Forcing, Share]

    @property
    def emissions(self) -> list[Emission]:
        return [share.emission for share in self.shares.values() if isinstance(share, FromWall)]

    def add_to(self, state: np.ndarray, joins_damping: bool = False) -> None:
        """Add f, or else the damping's own noise."""
        for forcing, share in self.shares.items():
            if forcing.joins_damping == joins_damping:
                share.add_to(state)


class Stepper:
    """Takes one batch of samples through one step, in place:

    w = π_h(e^(−σΔt) uⁿ) + the damping's own noise
    v − (Δt/2) M_h v − (λ₁/2) π_h(ΔW̄₁ R v) = w + f
    uⁿ⁺¹ = 2v − w
    """

    def __init__(self, problem: Problem) -> None:
        if problem.is_thermal:
            refuse_planck(problem.case)
        self.problem = problem
        self.solver = problem.build_solver()
        if problem.case.noise.multiplicative:
            space = problem.space
            self._theta = aligned_zeros((space.cells, space.functions, problem.layout.lanes))

    def draw(self, step: int) -> Iterator[Draw]:
        """For each of this group's batches in turn."""
        problem, batches = self.problem, self.problem.layout.batches
        thetas: Iterator[np.ndarray | None] = repeat(None, len(batches))
        if rotation := problem.case.noise.multiplicative:
            process = problem.noises["multiplicative"]
            thetas = process.increments(step, batches, self._theta, rotation.strength / 2)
        by_forcing = [forcing.draw(step, batches) for forcing in problem.forcings]
        for theta, *shares in zip(thetas, *by_forcing, strict=True):
            yield Draw(theta, dict(zip(problem.forcings, shares, strict=True)))

    def step(self, u: np.ndarray, draw: Draw, audit: Audit | None = None) -> np.ndarray:
        """Returns the midpoint value v, which stays valid until the next call."""
        stages = self._stages(u, draw)
        if audit:
            return audit.follow(u, draw.shares, stages)
        *_, v = stages
        return v

    def _stages(self, u: np.ndarray, draw: Draw) -> Iterator[np.ndarray]:
        """Yields the damped state, w, and then v once u holds the new state.

        Not keeping w saves a copy of u.
        """
        self.problem.damping(u)
        yield u
        draw.add_to(u, joins_damping=True)
        yield u
        draw.add_to(u)
        v = self.solver.solve(u, draw.theta)
        # 2v − w = 2v − (w + f) + f
        as_vector(MPI.COMM_SELF, u).axpby(2.0, -1.0, as_vector(MPI.COMM_SELF, v))
        draw.add_to(u)
        yield v
