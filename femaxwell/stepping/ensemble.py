"""The samples of a group of ranks, stepped together in batches."""

from collections.abc import Iterator

import numpy as np

from femaxwell.errors import RunError
from femaxwell.runtime.memory import return_freed_memory
from femaxwell.runtime.parallel import together
from femaxwell.schemes.space import aligned_zeros
from femaxwell.solvers.step_solver import inner
from femaxwell.stepping.midpoint import Stepper
from femaxwell.stepping.problem import Problem


class Ensemble:
    """Time is the outer loop and batches the inner one, so a sample needs only its state."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.layout = problem.layout
        self.stepper = Stepper(problem)
        return_freed_memory()
        shape = (*problem.initial.shape, self.layout.lanes)
        self.states = [aligned_zeros(shape) for _ in self.layout.batches]
        self.step = 0
        self.restart()

    @property
    def t(self) -> float:
        return self.step * self.problem.case.time.step

    def restart(self) -> None:
        self.step = 0
        for state in self.states:
            state[:] = 0
        for filled in self.batches():
            filled[:] = self.problem.initial[..., None]

    def batches(self) -> Iterator[np.ndarray]:
        """Each batch's state without its spare lanes."""
        for state, samples in zip(self.states, self.layout.batches, strict=True):
            yield state[..., : len(samples)]

    def sample(self, sample: int) -> np.ndarray:
        """A view of one of this group's samples, of shape (cells, functions, 6)."""
        batch, lane = divmod(self.layout.samples.index(sample), self.layout.lanes)
        return self.states[batch][..., lane]

    def advance(self, audit: bool = False) -> np.ndarray | None:
        """Take one step, and if asked return its audit for this group's samples.

        A failure in any group is raised in all, and leaves the states unusable.
        """
        take_step = self.stepper.audited_step if audit else self.stepper.step
        try:
            with together(self.layout.world), np.errstate(over="ignore", invalid="ignore"):
                draw = self.stepper.draw(self.step)
                audits = [take_step(u, draw, batch) for batch, u in enumerate(self.states)]
        except RunError as error:
            raise RunError(f"step {self.step + 1}, from t = {self.t:.6g}: {error}") from None
        self.step += 1
        return self._by_sample(audits) if audit else None

    def observe(self) -> np.ndarray:
        """For this group's samples: a row of energies, and six rows for each probe."""
        comm, probes = self.layout.group, self.problem.probes
        return self._by_sample([np.vstack([inner(comm, u, u) / 2, probes(u)]) for u in self.states])

    def _by_sample(self, by_batch: list) -> np.ndarray:
        return np.concatenate(by_batch, axis=-1)[..., : len(self.layout.samples)]
