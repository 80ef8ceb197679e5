"""Everything that a run learns from its monitors. It lives on rank 0."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from femaxwell.case import Case
from femaxwell.case.model import is_linear, is_transient
from femaxwell.case.time import is_midpoint
from femaxwell.checks.a_posteriori.audit_log import AuditLog
from femaxwell.runtime.errors import RunError
from femaxwell.statistics.budget import Audit, Budget, is_audited
from femaxwell.statistics.moments import LARGEST, TOO_LARGE
from femaxwell.statistics.peaks import Recording, combined_density, measure_peaks
from femaxwell.statistics.periodograms import Periodograms
from femaxwell.statistics.series import Rows, Series
from femaxwell.statistics.spectra import Welch, stretch
from femaxwell.statistics.stationary import Stationary
from femaxwell.stepping.problem import Problem

Table = dict[str, np.ndarray]


def first_stationary_step(case: Case) -> int:
    """The first step at or after the burn-in; beyond the run if there is none."""
    never = case.time.steps + 1
    if case.statistics.burn_in is None:
        return never
    return math.ceil(min(case.statistics.burn_in / case.time.step - 1e-6, never))


def first_spectral_step(case: Case) -> int:
    return (
        0 if is_transient(case) and case.statistics.burn_in is None else first_stationary_step(case)
    )


def segment_steps(case: Case) -> int | None:
    """None if the run has no segments."""
    if case.statistics.segment is None or case.statistics.burn_in is None:
        return None
    return round(case.statistics.segment / case.time.step)


def warp_of(case: Case) -> float:
    return case.time.step * is_midpoint(case.time)


class Record:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._case = case = problem.case
        steps, samples = case.time.steps, case.ensemble.samples
        self._names = [column.name for column in problem.columns]
        self._energy = self._names.index("energy")
        self.first = first_stationary_step(case)
        self._is_probe = np.array([column.section == "probes" for column in problem.columns])
        oscillates = np.array([column.quantity in ("E", "H") for column in problem.columns])
        self.series = Series(steps, len(self._names))
        self._budget = Budget(samples, problem.equation.losses)
        self.log = AuditLog(steps, problem.equation.losses, len(case.probes))
        self._stationary = Stationary(samples, oscillates, self._energy)
        self._paths = Rows(steps, (len(self._names), samples)) if case.output.paths else None
        # The probes' whole spectra, in which peaks are sought whatever the frequencies are.
        self._welch = None
        if case.probes and (length := segment_steps(case)):
            channels = self._is_probe.sum()
            self._welch = Welch(length, channels, samples, case.time.step, warp_of(case))
        # The columns that have a spectrum, and whether each is taken at the midpoint.
        self._spectral = {
            column.name: monitor.signals.at_midpoint
            for monitor in problem.monitors
            if monitor.signals
            for column in monitor.columns
        }
        self._shape = len(case.statistics.frequencies or ()), len(self._spectral), samples
        self._periodograms = Periodograms(*self._shape)

    @property
    def energies(self) -> np.ndarray:
        """The mean energy at each step so far."""
        return self.series.means[:, self._energy]

    def add(
        self,
        values: np.ndarray,
        periodograms: np.ndarray | None,
        audit: tuple[Audit, np.ndarray] | None,
    ) -> None:
        """Take what ``Measurements`` collects, and the last step's audit and probes' squares."""
        step = len(self.series)
        self._refuse_overflow(values)
        self.series.add(values)
        if self._paths is not None:
            self._paths.append(values)
        if audit is not None:
            self.log.add(step - 1, *audit)
            if is_audited(step - 1):
                self._budget.add(audit[0], is_stationary=step > self.first)
        if periodograms is not None:
            self._periodograms.add(periodograms)
        if step >= self.first:
            self._stationary.add(values)
            if self._welch:
                self._welch.add(values[self._is_probe])

    def _refuse_overflow(self, values: np.ndarray) -> None:
        is_fine = (np.abs(values) <= LARGEST).all(axis=1)
        if is_fine.all():
            return
        column = self._problem.columns[is_fine.argmin()]
        fault = TOO_LARGE
        if column.section == "error":
            fault = "exact: is above 1e75; correct it"
        elif not column.quantity:
            table = "monitors" if column.name in self._case.monitors else "observables"
            fault = f"{table}.{column.name} is not finite, or is above 1e150; correct it"
        raise RunError(f"step {len(self.series)}: {fault}")

    def tables(self, start: int = 0) -> dict[str, Table]:
        """The rows of series.csv and spread.csv, from a given step on."""
        means, variances = self.series.means[start:].T, self.series.variances[start:].T
        stderrs = np.sqrt(variances / self._case.ensemble.samples)
        t, law = self._times(start), self._problem.energy_law
        random_start = self._problem.random_start
        start_energy = random_start.start_energy if random_start else self.energies[0]
        series = {
            "t": t,
            "energy": means[self._energy],
            "energy_stderr": stderrs[self._energy],
            "energy_exact": law.mean(start_energy, t) if law else t * np.nan,
        }
        spread = {"t": t}
        for name, mean, variance, stderr in zip(
            self._names, means, variances, stderrs, strict=True
        ):
            series[name] = mean
            spread |= {f"{name}_variance": variance, f"{name}_stderr": stderr}
        if self._case.exact:
            # The record has the square, whose scatter gives that of the root to first order.
            series["error"] = error = np.sqrt(series["error"])
            slope = 1 / np.where(error > 0, 2 * error, np.inf)
            spread["error_variance"] = slope**2 * spread["error_variance"]
            spread["error_stderr"] = slope * spread["error_stderr"]
        return {"series": series, "spread": spread}

    def paths(self) -> Table:
        """The arrays of paths.npz; none unless the case asks for them."""
        if self._paths is None:
            return {}
        paths = dict(zip(self._names, self._paths.filled.transpose(1, 2, 0), strict=True))
        if self._case.exact:
            paths["error"] = np.sqrt(paths["error"])
        return {"t": self._times()} | paths

    def spectra(self, of_whole_run: np.ndarray | None) -> tuple[Table, Table]:
        """The columns of spectrum.csv and spectrum_stderr.csv; none until a segment is complete."""
        periodograms, g = self._at_frequencies(of_whole_run)
        if periodograms.segments:
            frequency = np.array(self._case.statistics.frequencies)
            names, density, stderr = self._spectral, periodograms.mean / g, periodograms.stderr / g
        elif self._welch and self._welch.segments and not self._case.statistics.frequencies:
            names = dict.fromkeys(compress(self._names, self._is_probe), False)
            (frequency, density), stderr = self._welch.spectrum(), self._welch.stderr()
        else:
            return {}, {}
        if not self._problem.is_random:
            stderr = np.zeros_like(density)
        first = {"frequency": frequency}
        densities, stderrs = (dict(zip(names, a.T, strict=True)) for a in (density, stderr))
        return first | densities, first | stderrs

    def spectra_by_sample(self, of_whole_run: np.ndarray | None) -> Table:
        """Each column's spectrum at ``statistics.frequencies``: shape (frequencies, samples)."""
        periodograms, g = self._at_frequencies(of_whole_run)
        if not periodograms.segments:
            return {}
        densities = periodograms.by_sample / g[..., None]
        return dict(zip(self._spectral, densities.swapaxes(0, 1), strict=True))

    def _at_frequencies(self, of_whole_run: np.ndarray | None) -> tuple[Periodograms, np.ndarray]:
        """The periodograms, and the factor by which they lie above the equation's density."""
        periodograms = self._periodograms
        if of_whole_run is not None:
            periodograms = Periodograms(*self._shape)
            periodograms.add(of_whole_run)
        # The midpoint value has the equation's own density, and the state g times that.
        g = stretch(np.array(self._case.statistics.frequencies or ()), warp_of(self._case))
        return periodograms, np.where(list(self._spectral.values()), 1, g[:, None])

    def averages_by_sample(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each column, the samples' shares of its mean and its variance; none if too short."""
        has_averages = self._stationary.count > 1
        return list(zip(*self._stationary.by_sample(), strict=True)) if has_averages else []

    def statistics(self, tones: tuple[float, ...]) -> dict[str, Any]:
        """The statistical part of summary.json, given the source's tones."""
        law = self._problem.energy_law
        stationary = self._time_averages() | {
            "energy_exact": law.stationary if law else None,
            "burn_in": self._case.statistics.burn_in,
        }
        budget = self._budget.summarise(self._case.time.step)
        equation = self._problem.equation
        budget["noise_exact"] = None if equation.ito_noises else equation.noise_power
        return {"stationary": stationary, "budget": budget, "peaks": self.peaks(tones)}

    def _time_averages(self) -> dict[str, Any]:
        if self._stationary.count < 2:
            return {"energy": None, "energy_stderr": None}
        rows = self.series.means[self.first :], self.series.variances[self.first :]
        averages = self._stationary.averages(*rows, self._problem.is_random)
        sections: dict[str, dict[str, Any]] = {"energy": {}, "probes": {}, "monitors": {}}
        for column, average in zip(self._problem.columns, averages, strict=True):
            if column.section in sections:
                sections[column.section][column.name] = average.summarise()
        energy = sections.pop("energy")["energy"]
        return {
            "energy": energy.pop("mean"),
            **{f"energy_{key}": value for key, value in energy.items()},
            **self._stationary.describe_energy(averages[self._energy], self._case.time.step),
            **sections,
        }

    def _times(self, start: int = 0) -> np.ndarray:
        return np.arange(start, len(self.series)) * self._case.time.step

    def peaks(
        self, tones: tuple[float, ...], expected: Sequence[dict[str, float]] = ()
    ) -> list[dict[str, Any]]:
        """Peaks of |E|² + |Z₀H|², summed over the probes."""
        if not (self._welch and self._welch.segments):
            return []
        frequency, density = self._welch.spectrum()
        problem, case, damping = self._problem, self._case, self._problem.equation.damping
        recording = Recording(
            dt=case.time.step,
            length=segment_steps(case) or 0,
            samples=case.ensemble.samples,
            segments=self._welch.segments,
            # A drift or Itô's noise may undo the damping.
            damping=(damping.lowest * is_linear(case), damping.highest),
            has_additive_noise=problem.equation.is_noise_driven,
            has_multiplicative_noise=problem.equation.rotation is not None,
            tones=tones,
            is_warped=is_midpoint(case.time),
        )
        combined = combined_density(density, problem.space.units)
        return measure_peaks(frequency, combined, recording, expected)

    def parts(self) -> dict[str, Any]:
        """What a checkpoint must hold: each part has ``save`` and ``load``."""
        parts = {
            "series": self.series,
            "budget": self._budget,
            "log": self.log,
            "stationary": self._stationary,
            "welch": self._welch,
            "periodograms": self._periodograms if self._case.statistics.frequencies else None,
            "paths": self._paths,
        }
        return {name: part for name, part in parts.items() if part is not None}
