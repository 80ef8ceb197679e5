"""The whole state of a run in progress."""

import time
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from femaxwell.runs.fields import add_fields, no_fields
from femaxwell.runs.record import Record, first_stationary_step
from femaxwell.runtime.parallel import together
from femaxwell.statistics.budget import is_audited
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem


@dataclass
class Tally:
    """What a run has spent and written, over all the parts of a resumed one."""

    setup: float = 0.0
    stepping: float = 0.0
    solves: int = 0
    iterations: int = 0
    # The steps that have a field file; known to rank 0.
    field_steps: list[int] = field(default_factory=list)


class Progress:
    """Collective over all ranks. ``record`` is filled on rank 0 only."""

    def __init__(self, problem: Problem, writes_fields: bool) -> None:
        self.problem = problem
        self.world = problem.layout.world
        self.ensemble = Ensemble(problem)
        self.record = Record(problem)
        self.tally = Tally()
        # The moments of the fields, over this group's samples and the steps after the burn-in.
        self.field_average = no_fields(problem.space)
        self._averages_fields = writes_fields and bool(problem.case.output.fields_every)
        self._first_stationary = first_stationary_step(problem.case)

    @classmethod
    def at_start(cls, problem: Problem, writes_fields: bool) -> Self:
        """A new run, with its initial state observed."""
        progress = cls(problem, writes_fields)
        progress._observe(audit=None)
        return progress

    def advance(self) -> None:
        began = time.perf_counter()
        self._observe(self.ensemble.advance(audit=is_audited(self.ensemble.step)))
        self.tally.stepping += time.perf_counter() - began

    def count_iterations(self) -> None:
        """Move the solvers' counts into the tally."""
        solves, iterations = self.ensemble.stepper.solver.take_counts()
        is_leader = self.problem.layout.group.rank == 0
        self.tally.solves += self.world.allreduce(solves * is_leader)
        self.tally.iterations += self.world.allreduce(iterations * is_leader)

    def _observe(self, audit: np.ndarray | None) -> None:
        ensemble, layout = self.ensemble, self.problem.layout
        # The record refuses what has overflowed.
        with np.errstate(over="ignore", invalid="ignore"):
            if self._averages_fields and ensemble.step >= self._first_stationary:
                add_fields(self.field_average, self.problem.space, ensemble.batches())
            values = layout.gather_samples(ensemble.observe())
        if audit is not None:
            audit = layout.gather_samples(audit)
        with together(self.world):
            if self.world.rank == 0:
                self.record.add(values, audit)
