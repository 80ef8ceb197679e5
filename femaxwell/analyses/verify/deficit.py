"""The energy that a rerun lacks because its mesh did not hold it, or its flux drained it."""

import math

import numpy as np

from femaxwell.analyses.run.state import RunState
from femaxwell.analyses.verify.unheld import unheld_of_source, unheld_of_start
from femaxwell.statistics.budget import Audit


class Deficit:
    """Each sample's, from the audits of all steps. Collective, and right on rank 0.

    Had the lost energy stayed, the equation's own losses would have gone on taking their share.
    That share is not known, so two accounts are kept, and the larger counts: one decays as the
    run's field does, and one as a short wave would, which has half of its energy in E.
    """

    def __init__(self, run: RunState) -> None:
        self._run, problem = run, run.problem
        shape = 2, problem.case.ensemble.samples
        self._now, self._sums = np.full(shape, unheld_of_start(problem)), np.zeros(shape)
        missed = sum(noise.power * (1 - noise.held_share) for noise in problem.equation.noises)
        self._missed_in_a_step = max(missed, 0) * problem.case.time.step
        self._undriven = unheld_of_source(problem)
        self._count, self.largest = 0, 0.0
        self.final = np.zeros(shape[1])
        self._note()

    def add(self, audit: Audit) -> None:
        rows = self._run.problem.layout.gather_samples(np.vstack(list(audit.values())))
        if self._run.world.rank == 0:
            audit = dict(zip(audit, rows, strict=True))
            kept = self._kept({row: float(values.mean()) for row, values in audit.items()})
            self._now = kept[:, None] * self._now + audit["flux"] + self._missed_in_a_step
            self._note()

    @property
    def average(self) -> np.ndarray:
        """Over the steps of the time averages."""
        return _larger(self._sums) / max(self._count, 1)

    def _note(self) -> None:
        if self._run.world.rank > 0:
            return
        both = self._now + self._undriven * self._run.energy
        self.final = _larger(both)
        self.largest = max(self.largest, float(self.final.mean()))
        if self._run.ensemble.step >= self._run.record.first:
            self._sums += both
            self._count += 1

    def _kept(self, mean: dict[str, float]) -> np.ndarray:
        """The share of each account that outlasts this step's physical losses."""
        equation, (before, after) = self._run.problem.equation, self._run.record.energies[-2:]
        if not min(before, after) > 0:
            return np.full(2, math.exp(-2 * equation.damping.lowest * equation.case.time.step))
        of_field = of_wave = sum(mean[r] for r in equation.losses if r not in ("damping", "flux"))
        half = (mean["electric"] + mean["magnetic"]) / 2
        for field, held in (("E", mean["electric"]), ("H", mean["magnetic"])):
            if held > 0:
                of_wave += sum(mean[r] for r in equation.rows_of_losses_on(field)) * (
                    half / held - 1
                )
        return (1 - mean["damping"] / before) * after / (after + np.maximum([of_field, of_wave], 0))


def _larger(accounts: np.ndarray) -> np.ndarray:
    return np.maximum(accounts[accounts.sum(axis=1).argmax()], 0)
