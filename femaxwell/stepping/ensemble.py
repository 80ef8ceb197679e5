"""The samples of a group of ranks, stepped together in batches."""

from collections.abc import Callable, Iterator

import numpy as np

from femaxwell.monitors.monitor import Batch
from femaxwell.runtime.errors import RunError
from femaxwell.runtime.memory import return_freed_memory
from femaxwell.runtime.parallel import together
from femaxwell.schemes.space import aligned_zeros
from femaxwell.solvers.vectors import inner
from femaxwell.stepping.audit import Audit
from femaxwell.stepping.midpoint import Stepper
from femaxwell.stepping.problem import Problem

Observer = Callable[[Batch], None]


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
        for filled, samples in zip(self.batches(), self.layout.batches, strict=True):
            filled[:] = self.problem.initial[..., None]
            if self.problem.random_start:
                self.problem.random_start.add_to(filled, samples)

    def batches(self) -> Iterator[np.ndarray]:
        """Each batch's state without its spare lanes."""
        for state, samples in zip(self.states, self.layout.batches, strict=True):
            yield state[..., : len(samples)]

    def sample(self, sample: int) -> np.ndarray:
        """A view of one of this group's samples, of shape (cells, functions, 6)."""
        batch, lane = self.layout.batch_and_lane(sample)
        return self.states[batch][..., lane]

    def energies(self) -> np.ndarray:
        """Of this group's samples."""
        return self.by_sample([inner(self.layout.group, u, u) / 2 for u in self.states])

    def march(
        self,
        last: int | None = None,
        observe: Observer | None = None,
        is_audited: Callable[[int], bool] = lambda step: False,
    ) -> Iterator[np.ndarray | None]:
        """The time loop, up to a step or to the end. Yields what ``advance`` returns."""
        while self.step < (self.problem.case.time.steps if last is None else last):
            yield self.advance(is_audited(self.step), observe)

    def advance(self, audit: bool = False, observe: Observer | None = None) -> np.ndarray | None:
        """Take one step, and if asked return its audit for this group's samples.

        ``observe`` sees each batch after its step. A failure in any group is raised in all, and
        leaves the states unusable.
        """
        auditor = Audit(self.stepper.solver) if audit else None
        try:
            with together(self.layout.world), np.errstate(over="ignore", invalid="ignore"):
                draws = self.stepper.draw(self.step)
                for samples, u, draw in zip(self.layout.batches, self.states, draws, strict=True):
                    v = self.stepper.step(u, draw, auditor)
                    if observe:
                        observe(Batch(samples, u, v, draw.emissions))
        except RunError as error:
            message = f"step {self.step + 1}, from t = {self.t:.6g}: {error}"
            raise RunError(message) from error.__cause__
        self.step += 1
        return self.by_sample(auditor.batches) if auditor else None

    def show(self, observe: Observer) -> None:
        """Let ``observe`` see each batch as it stands, with no step behind it."""
        with together(self.layout.world), np.errstate(over="ignore", invalid="ignore"):
            for samples, u in zip(self.layout.batches, self.states, strict=True):
                observe(Batch(samples, u, None))

    def by_sample(self, by_batch: list[np.ndarray]) -> np.ndarray:
        """Join the batches' lanes along the last axis, without the spare ones."""
        return np.concatenate(by_batch, axis=-1)[..., : len(self.layout.samples)]
