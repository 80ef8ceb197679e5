"""The samples of a group of ranks, stepped together in batches."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from femaxwell.monitors.monitor import Batch
from femaxwell.runtime.errors import RunError
from femaxwell.runtime.layout import Distributed
from femaxwell.runtime.memory import return_freed_memory
from femaxwell.runtime.parallel import together
from femaxwell.schemes.space import aligned_zeros
from femaxwell.statistics.budget import Audit
from femaxwell.stepping.problem import Problem
from femaxwell.stepping.stepper import Stepper

Observer = Callable[[Batch], None]


class Ensemble:
    """Time is the outer loop and batches the inner one, so a sample needs only its state."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.layout = problem, problem.layout
        self.stepper = Stepper(problem)
        return_freed_memory()
        shape = problem.equation.size, self.layout.lanes
        self.states = [aligned_zeros(shape) for _ in self.layout.batches]
        self.restart()

    @property
    def t(self) -> float:
        return self.step * self.problem.case.time.step

    def restart(self) -> None:
        """The terms' own unknowns start at rest."""
        self.step = 0
        for state in self.states:
            state[:] = 0
        for field, samples in zip(self.fields(), self.layout.batches, strict=True):
            field[:] = self.problem.initial[..., None]
            if self.problem.random_start:
                self.problem.random_start.add_to(field, samples)

    def fields(self) -> Iterator[np.ndarray]:
        """A view of each batch's field, without its spare lanes."""
        for state, samples in zip(self.states, self.layout.batches, strict=True):
            yield self.problem.space.field(state)[..., : len(samples)]

    def sample(self, sample: int, part: int = 0) -> np.ndarray:
        """A view of one of this group's samples: its field, or another of the equation's parts."""
        batch, lane = self.layout.batch_and_lane(sample)
        return self.problem.equation.parts(self.states[batch])[part][..., lane]

    @property
    def arrays(self) -> dict[str, Distributed]:
        """All of the samples' states: the field under "", and each block under its term's name."""
        terms = self.problem.equation.memories
        places = {"": self.problem.space.cell_ids}
        places |= {term.name: self.layout.places_of(term.ids) for term in terms}
        return {
            name: Distributed(rows, partial(self.sample, part=part))
            for part, (name, rows) in enumerate(places.items())
        }

    def energies(self) -> np.ndarray:
        """The energies of this group's samples."""
        return self.by_sample([self.problem.equation.energy(u) for u in self.states])

    def march(
        self,
        last: int | None = None,
        observe: Observer | None = None,
        is_audited: Callable[[int], bool] = lambda step: False,
    ) -> Iterator[Audit]:
        """The time loop, up to a step or to the end. Yields what ``advance`` returns."""
        while self.step < (self.problem.case.time.steps if last is None else last):
            yield self.advance(is_audited(self.step), observe)

    def advance(self, audit: bool = False, observe: Observer | None = None) -> Audit:
        """Take one step. Returns its audit for this group's samples, which is empty unless asked.

        ``observe`` sees each batch after its step. A failure in any group is raised in all, and
        leaves the states unusable.
        """
        audits, space = [], self.problem.space
        try:
            with together(self.layout.world), np.errstate(over="ignore", invalid="ignore"):
                steps = self.stepper.draw(self.step, audit)
                for samples, u, step in zip(self.layout.batches, self.states, steps, strict=True):
                    v = self.stepper.take(step, u)
                    audits.append(step.audit(u, v))
                    if observe:
                        field, *blocks = self.problem.equation.parts(u)
                        sent = step.emissions + self.problem.equation.emissions(v)
                        observe(Batch(samples, field, blocks, space.field(v), sent, self.step + 1))
        except RunError as error:
            message = f"step {self.step + 1}, from t = {self.t:.6g}: {error}"
            raise RunError(message) from error.__cause__
        self.step += 1
        return {row: self.by_sample([each[row] for each in audits]) for row in audits[0]}

    def show(self, observe: Observer) -> None:
        """Let ``observe`` see each batch as it stands, with no step behind it."""
        with together(self.layout.world), np.errstate(over="ignore", invalid="ignore"):
            for samples, u in zip(self.layout.batches, self.states, strict=True):
                field, *blocks = self.problem.equation.parts(u)
                observe(Batch(samples, field, blocks, step=self.step))

    def by_sample(self, by_batch: list[np.ndarray]) -> np.ndarray:
        """Join the batches' lanes along the last axis, without the spare ones."""
        return np.concatenate(by_batch, axis=-1)[..., : len(self.layout.samples)]
