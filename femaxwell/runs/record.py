"""Everything that a run learns of its energy and probes. It lives on rank 0."""

import math
from typing import Any

import numpy as np

from femaxwell.case import Case
from femaxwell.errors import RunError
from femaxwell.problem import Problem
from femaxwell.statistics.budget import Budget
from femaxwell.statistics.peaks import Recording, combined_density, measure_peaks
from femaxwell.statistics.series import Series, probe_columns
from femaxwell.statistics.spectra import Welch
from femaxwell.statistics.stationary import Stationary

Columns = dict[str, np.ndarray]


def first_stationary_step(case: Case) -> int:
    """The first step at or after the burn-in; beyond the run if there is none."""
    never = case.time.steps + 1
    if case.statistics.burn_in is None:
        return never
    return math.ceil(min(case.statistics.burn_in / case.time.step - 1e-6, never))


class Record:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._case = case = problem.case
        self._probes = probe_columns(case.probes)
        self._first = first_stationary_step(case)
        steps, samples, observables = case.time.steps, case.ensemble.samples, 1 + len(self._probes)
        self.series = Series(steps, observables)
        self._budget = Budget(samples)
        self._stationary = Stationary(samples, observables)
        self._welch = None
        if self._probes and case.statistics.segment and case.statistics.burn_in is not None:
            length = round(case.statistics.segment / case.time.step)
            self._welch = Welch(length, len(self._probes), samples, case.time.step)

    def add(self, values: np.ndarray, audit: np.ndarray | None) -> None:
        """Take every sample's observables, and the audit of the step that led to them."""
        step = len(self.series)
        if not np.isfinite(values).all() or np.abs(values).max() > 1e150:
            raise RunError(
                f"step {step}: the fields are too large for their statistics to be finite; reduce "
                "the initial field, the source or the noise"
            )
        self.series.add(values)
        if audit is not None:
            self._budget.add(audit, is_stationary=step > self._first)
        if step >= self._first:
            self._stationary.add(values)
            if self._welch:
                self._welch.add(values[1:])

    def tables(self, start: int = 0) -> dict[str, Columns]:
        """The rows of series.csv and spread.csv, from a given step on."""
        means, variances = self.series.means[start:], self.series.variances[start:]
        stderrs = np.sqrt(variances / self._case.ensemble.samples)
        t = np.arange(start, len(self.series)) * self._case.time.step
        series = {
            "t": t,
            "energy": means[:, 0],
            "energy_stderr": stderrs[:, 0],
            "energy_exact": self._problem.exact_energy(self.series.means[0, 0], t),
        }
        series.update(zip(self._probes, means.T[1:], strict=True))
        spread = {"t": t}
        for place, name in enumerate(["energy", *self._probes]):
            spread[f"{name}_variance"] = variances[:, place]
            spread[f"{name}_stderr"] = stderrs[:, place]
        return {"series": series, "spread": spread}

    def spectrum(self) -> Columns:
        """The columns of spectrum.csv; none until a segment is complete."""
        if not (self._welch and self._welch.segments):
            return {}
        frequency, density = self._welch.spectrum()
        return {"frequency": frequency} | dict(zip(self._probes, density.T, strict=True))

    def statistics(self) -> dict[str, Any]:
        """The statistical part of summary.json."""
        step = self._case.time.step
        stationary: dict[str, Any] = {"energy": None, "energy_stderr": None}
        if self._stationary.count > 1:
            rows = self.series.means[self._first :], self.series.variances[self._first :]
            stationary = self._stationary.summarise(*rows, step, self._probes)
        exact = None
        if self._problem.has_energy_law and self._problem.damping.lowest > 0:
            exact = self._problem.noise_power / (2 * self._problem.damping.lowest)
        stationary |= {"energy_exact": exact, "burn_in": self._case.statistics.burn_in}
        budget = self._budget.summarise(step) | {"noise_exact": self._problem.noise_power}
        return {"stationary": stationary, "budget": budget, "peaks": self._peaks()}

    def _peaks(self) -> list[dict[str, Any]]:
        """Peaks of |E|² + |Z₀H|², summed over the probes."""
        if not (self._welch and self._welch.segments):
            return []
        frequency, density = self._welch.spectrum()
        problem, case = self._problem, self._case
        recording = Recording(
            step=case.time.step,
            length=round((case.statistics.segment or 0) / case.time.step),
            samples=case.ensemble.samples,
            segments=self._welch.segments,
            damping=(problem.damping.lowest, problem.damping.highest),
            has_additive_noise=problem.noise_power > 0,
            has_multiplicative_noise="multiplicative" in problem.noises,
            has_source=problem.current is not None,
        )
        return measure_peaks(frequency, combined_density(density, problem.space.units), recording)

    def parts(self) -> dict[str, Any]:
        """What a checkpoint must hold: each part has ``save`` and ``load``."""
        parts = {"series": self.series, "budget": self._budget, "stationary": self._stationary}
        return parts | ({"welch": self._welch} if self._welch else {})
