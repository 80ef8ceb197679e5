"""The modified midpoint rule, written once for both schemes."""

from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from femaxwell.schemes.space import aligned_zeros
from femaxwell.solvers.vectors import as_vector
from femaxwell.stepping.audit import Audit
from femaxwell.stepping.forcing import Forcing
from femaxwell.stepping.problem import Problem


@dataclass(frozen=True)
class Draw:
    """What all of a group's samples need for one step."""

    # √(Δt η) ξ of each noise, with a column for each lane of each batch.
    amplitudes: dict[str, np.ndarray]
    # −Δt π_h(j/ε) at the middle of the step.
    current: np.ndarray | None


class Stepper:
    """Takes one batch of samples through one step, in place:

    w = π_h(e^(−σΔt) uⁿ)
    v − (Δt/2) M_h v − (λ₁/2) π_h(ΔW̄₁ R v) = w + f
    uⁿ⁺¹ = 2v − w
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.solver = problem.build_solver()
        scale = problem.space.field_scale()
        self._half_amplitudes = {name: a * scale / 2 for name, a in problem.amplitudes.items()}
        shape = (problem.space.cells, problem.space.functions, problem.layout.lanes)
        self._increments = {name: aligned_zeros(shape) for name in problem.noises}

    def draw(self, step: int) -> Draw:
        problem, layout = self.problem, self.problem.layout
        spare_lanes = -len(layout.samples) % layout.lanes
        amplitudes = {
            name: np.pad(noise.amplitudes(step, layout.samples), ((0, 0), (0, spare_lanes)))
            for name, noise in problem.noises.items()
        }
        midpoint = (step + 0.5) * problem.case.time.step
        return Draw(amplitudes, problem.current(midpoint) if problem.current else None)

    def step(self, u: np.ndarray, draw: Draw, batch: int, audit: Audit | None) -> np.ndarray:
        """Returns the midpoint value v, which stays valid until the next call."""
        theta, f = self._noise_and_forcing(draw, batch)
        stages = self._stages(u, theta, f)
        if audit:
            return audit.follow(u, f, stages)
        *_, v = stages
        return v

    def _stages(self, u: np.ndarray, theta: np.ndarray | None, f: Forcing) -> Iterator[np.ndarray]:
        """Yields w, and then v once u holds the new state. Not keeping w saves a copy of u."""
        self.problem.damping(u)
        yield u
        f.add_to(u)
        v = self.solver.solve(u, theta)
        # 2v − w = 2v − (w + f) + f
        as_vector(MPI.COMM_SELF, u).axpby(2.0, -1.0, as_vector(MPI.COMM_SELF, v))
        f.add_to(u)
        yield v

    def _noise_and_forcing(self, draw: Draw, batch: int) -> tuple[np.ndarray | None, Forcing]:
        """θ = λ₁ΔW̄₁/2 and f."""
        problem = self.problem
        lanes = slice(batch * problem.layout.lanes, (batch + 1) * problem.layout.lanes)

        def increment(name: str, factor: float = 1.0) -> np.ndarray:
            amplitudes = factor * draw.amplitudes[name][:, lanes]
            return problem.noises[name].increment(amplitudes, out=self._increments[name])

        rotation = problem.case.noise.multiplicative
        theta = increment("multiplicative", rotation.strength / 2) if rotation else None
        noises = [(half, increment(name)) for name, half in self._half_amplitudes.items()]
        current = None
        if problem.current and draw.current is not None:
            current = problem.current.cells, draw.current / 2
        return theta, Forcing(noises, current)
