"""The modified midpoint rule, written once for both schemes."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from femaxwell.runtime.parallel import total
from femaxwell.schemes.space import aligned_zeros, chunks
from femaxwell.solvers.step_solver import as_vector, inner
from femaxwell.stepping.problem import Problem


@dataclass(frozen=True)
class Draw:
    """What all of a group's samples need for one step."""

    # √(Δt η) ξ of each noise, with a column for each lane of each batch.
    amplitudes: dict[str, np.ndarray]
    # −Δt π_h(j/ε) at the middle of the step.
    current: np.ndarray | None


class Forcing:
    """f = ½ a ΔW₂ − (Δt/2) π_h(j/ε, 0) for one batch, kept in its small factors."""

    def __init__(
        self,
        noises: list[tuple[np.ndarray, np.ndarray]],
        current: tuple[np.ndarray, np.ndarray] | None,
    ) -> None:
        self._noises = noises  # ½ a by cell and component, and ΔW₂
        self._current = current  # the cells that carry it, and −(Δt/2) π_h(j/ε)

    def add_to(self, state: np.ndarray) -> None:
        for amplitude, increment in self._noises:
            for part in chunks(len(state), state[:1].size or 1):
                state[part] += np.einsum("ck,cfl->cfkl", amplitude[part], increment[part])
        if self._current is not None:
            cells, change = self._current
            for part in chunks(len(cells), state[:1].size or 1):
                state[cells[part], :, :3] += change[part, ..., None]

    def work_on(self, state: np.ndarray) -> np.ndarray:
        """This rank's part of 2⟨state, f⟩: a row for the noise and a row for the source."""
        work = np.zeros((2, state.shape[-1]))
        for amplitude, increment in self._noises:
            for part in chunks(len(state), state[:1].size or 1):
                along = np.einsum("ck,cfkl->cfl", amplitude[part], state[part])
                work[0] += np.einsum("cfl,cfl->l", along, increment[part])
        if self._current is not None:
            cells, change = self._current
            for part in chunks(len(cells), state[:1].size or 1):
                work[1] += np.einsum("cfk,cfkl->l", change[part], state[cells[part], :, :3])
        return 2 * work


class Stepper:
    """Takes one batch of samples through one step, in place:

    w = π_h(e^(−σΔt) uⁿ)
    v − (Δt/2) M_h v − (λ₁/2) π_h(ΔW̄₁ J v) = w + f
    uⁿ⁺¹ = 2v − w
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.solver = problem.build_solver()
        self._comm = problem.space.comm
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

    def step(self, u: np.ndarray, draw: Draw, batch: int) -> None:
        theta, f = self._noise_and_forcing(draw, batch)
        self.problem.damping(u)  # u holds w
        f.add_to(u)  # u holds w + f
        v = self.solver.solve(u, theta)
        self._reflect(u, v, f)

    def audited_step(self, u: np.ndarray, draw: Draw, batch: int) -> np.ndarray:
        """The same step, returning each lane's audit for the budget. No term rests on another."""
        comm = self._comm
        theta, f = self._noise_and_forcing(draw, batch)
        before = inner(comm, u, u) / 2
        self.problem.damping(u)
        damping = before - inner(comm, u, u) / 2
        # w does not know ΔW₂, so this part of the noise's work has the mean zero.
        fluctuation, _ = total(comm, f.work_on(u))
        f.add_to(u)
        # A relative residual ρ spoils the balance by at most ρ times this.
        scale = 2 * inner(comm, u, u)
        v = self.solver.solve(u, theta)
        noise, source = total(comm, f.work_on(v))
        self._reflect(u, v, f)
        stored = inner(comm, u, u) / 2 - before
        losses = self.solver.system.losses()
        return np.array([noise - fluctuation, fluctuation, source, damping, *losses, stored, scale])

    def _reflect(self, u: np.ndarray, v: np.ndarray, f: Forcing) -> None:
        """From w + f to 2v − w. Not keeping w saves a copy of the batch."""
        as_vector(MPI.COMM_SELF, u).axpby(2.0, -1.0, as_vector(MPI.COMM_SELF, v))
        f.add_to(u)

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
