"""The whole state of a run in progress."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from femaxwell.analyses.run.fields import add_fields, no_fields
from femaxwell.analyses.run.measurements import Measurements
from femaxwell.analyses.run.record import Record, first_stationary_step
from femaxwell.case.time import is_midpoint
from femaxwell.checks.a_posteriori.audit_log import ProbeRecovery
from femaxwell.monitors.monitor import Batch
from femaxwell.runtime.diagnostics import Diagnostic
from femaxwell.runtime.parallel import on_root, only_root
from femaxwell.statistics.budget import Audit, is_audited
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem


@dataclass
class Tally:
    """What a run has spent, over all the parts of a resumed one."""

    setup: float = 0.0
    stepping: float = 0.0
    solves: int = 0
    iterations: int = 0


class RunState:
    """Collective over all ranks. ``record`` is filled on rank 0 only."""

    def __init__(self, problem: Problem, writes_fields: bool, is_checked: bool = True) -> None:
        """A run that is not checked has no audits, and so no budget and no warnings."""
        self.problem = problem
        self.world = problem.layout.world
        self.ensemble = Ensemble(problem)
        self.record = Record(problem)
        self.measurements = Measurements(self.ensemble)
        self._recovery = ProbeRecovery(problem) if is_checked else None
        # What that has read of each batch in this step.
        self._squares: list[np.ndarray] = []
        self.tally = Tally()
        # What was known of it before it stepped.
        self.diagnostics: list[Diagnostic] = []
        # The steps that had a field file when the run was resumed.
        self.earlier_fields: list[int] = []
        # The moments of the fields, over this group's samples and the steps after the burn-in.
        self.field_average = no_fields(problem.space)
        self._averages_fields = writes_fields and bool(problem.case.output.fields_every)
        self._first_stationary = first_stationary_step(problem.case)

    @classmethod
    def at_start(cls, problem: Problem, writes_fields: bool, is_checked: bool = True) -> Self:
        """A new run, with its initial state observed."""
        run = cls(problem, writes_fields, is_checked)
        run.ensemble.show(run.measurements.take)
        run._record(audit={})
        return run

    @property
    def energy(self) -> float:
        """The latest mean energy, on rank 0."""
        return self.record.energies[-1] if self.world.rank == 0 else np.nan

    def steps(self, audits_all: bool = False) -> Iterator[Audit]:
        """Take the steps that are left, and yield each one's audit after it has been recorded.

        The record gets the same audits, whether or not all steps have one.
        """
        began, ensemble = time.perf_counter(), self.ensemble
        for audit in ensemble.march(
            None, self._observe, lambda n: audits_all or self._is_audited(n)
        ):
            self._record(audit if self._is_audited(ensemble.step - 1) else {})
            self.tally.stepping += time.perf_counter() - began
            yield audit
            began = time.perf_counter()

    def changed_observables(self) -> list[str]:
        """The observables that no longer give the series' last row, in a run just resumed."""
        if not (monitor := self.problem.monitors.observables):
            return []
        readings: list[np.ndarray] = []
        self.ensemble.show(lambda batch: readings.append(monitor.read(batch).values))
        values = self.problem.layout.gather_samples(self.ensemble.by_sample(readings))

        def compare() -> list[str]:
            series = self.record.tables()["series"]
            return [
                column.name
                for column, mean in zip(monitor.columns, values.mean(axis=1), strict=True)
                if not abs(mean - series[column.name][-1]) <= 1e-6 * abs(series[column.name]).max()
            ]

        return on_root(self.world, compare)

    def count_iterations(self) -> None:
        """Move the solvers' counts into the tally."""
        solves, iterations = self.ensemble.stepper.solvers.take_counts()
        is_leader = self.problem.layout.group.rank == 0
        self.tally.solves += self.world.allreduce(solves * is_leader)
        self.tally.iterations += self.world.allreduce(iterations * is_leader)

    def _is_audited(self, step: int) -> bool:
        """Another integrator may blow up at any time, which its last step then shows."""
        time = self.problem.case.time
        is_last = step == time.steps - 1 and not is_midpoint(time)
        return self._recovery is not None and (is_audited(step) or is_last)

    def _observe(self, batch: Batch) -> None:
        self.measurements.take(batch)
        if self._recovery and self._is_audited(self.ensemble.step):
            self._squares.append(self._recovery.squares(batch))

    def _record(self, audit: Audit) -> None:
        ensemble, layout = self.ensemble, self.problem.layout
        # The record refuses what has overflowed.
        with np.errstate(over="ignore", invalid="ignore"):
            if self._averages_fields and ensemble.step >= self._first_stationary:
                add_fields(self.field_average, self.problem.space, ensemble.fields())
            values, periodograms = self.measurements.collect()
        audited = None
        if audit:
            squares, self._squares = ensemble.by_sample(self._squares), []
            rows = layout.gather_samples(np.vstack([*audit.values(), squares]))
            audited = dict(zip(audit, rows, strict=False)), rows[len(audit) :]
        only_root(self.world, lambda: self.record.add(values, periodograms, audited))
