"""What the rules know of a finished run: its statistics, its audited steps and its last field."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femaxwell.checks.a_posteriori.snapshot import Snapshot
from femaxwell.equation.equation import Equation
from femaxwell.statistics.budget import LOSSES, losses_among
from femaxwell.stepping.problem import Problem


def within_cells(rows: Mapping[str, Any]) -> Any:
    """What conductivity and any further terms take, in a budget or its log."""
    others = (row for row in losses_among(rows) if row not in (*LOSSES, "step", "probes"))
    # The drift and the integrator may add energy, which is no loss.
    return rows["conductivity"] + sum(np.maximum(rows[row], 0) for row in others)


@dataclass(frozen=True)
class Rates:
    """How fast the whole field decays and turns, during the time that its statistics cover."""

    # σ, and the rates at which the walls and the flux damp the amplitude.
    damping: float = 0.0
    absorption: float = 0.0
    flux: float = 0.0
    # The rates of the losses on E alone, as κ/ε is, and on H alone.
    conductivity: float = 0.0
    magnetic_loss: float = 0.0
    # The rate at which all terms within the cells damp the amplitude of the whole.
    conduction: float = 0.0
    # The angular frequency at which the midpoint value turns, as the cavity feels it.
    frequency: float = 0.0
    # The current's reactive power over twice the energy, times that frequency, plus σ's share.
    reactive: float = 0.0
    # The share of the energy that a source sustains, and whether anything sustains it.
    driven: float = 0.0
    is_fed: bool = False

    @property
    def decay(self) -> float:
        """The equation's own rate of the amplitude."""
        return self.damping + self.absorption + self.conduction


@dataclass(frozen=True)
class Evidence:
    """What a finished run has measured of itself. Only rank 0 has it."""

    problem: Problem
    # The statistical part of summary.json.
    statistics: dict[str, Any]
    # Each column's mean over the samples, and the energy's variance, at each step.
    means: dict[str, np.ndarray]
    energy_variances: np.ndarray
    # The columns of the ``AuditLog``. A checkpoint of an earlier release has none of its rows.
    log: dict[str, np.ndarray]
    snapshot: Snapshot
    # The first step of the time averages.
    first: int
    # The columns of spectrum.csv and spectrum_stderr.csv.
    spectrum: dict[str, np.ndarray]
    spectrum_stderr: dict[str, np.ndarray]

    @property
    def equation(self) -> Equation:
        return self.problem.equation

    @property
    def dt(self) -> float:
        return self.problem.case.time.step

    @property
    def energies(self) -> np.ndarray:
        return self.means["energy"]

    @property
    def has_spectrum(self) -> bool:
        return bool(self.spectrum)

    @property
    def has_averages(self) -> bool:
        return self.statistics["stationary"]["energy"] is not None

    @cached_property
    def late(self) -> np.ndarray:
        """The rows of the log that the averages cover or, without them, the run's second half."""
        steps, half = self.log["step"], (len(self.energies) - 1) // 2
        chosen = steps >= (min(self.first, half + half // 2) if self.has_averages else half)
        return chosen if chosen.any() else steps >= 0

    @cached_property
    def before(self) -> np.ndarray:
        """The mean energy at the start of each audited step."""
        return self.energies[self.log["step"].astype(int)]

    @cached_property
    def change(self) -> np.ndarray:
        """½‖v − w‖² on each audited step. Over ½‖v‖², it is (ωΔt/2)² for a wave."""
        log = self.log
        ends = 2 * self.before + log["stored"] - log["damping"]
        return np.maximum(ends / 2 - log["electric"] - log["magnetic"], 0)

    @cached_property
    def rates(self) -> Rates:
        if not self.before[self.late].sum() > 0:
            return Rates()
        dt, late = self.dt, self.late
        mean = {name: column[late].mean(axis=0) for name, column in self.log.items()}
        energy = self.before[late].mean()
        midpoint = max(mean["electric"] + mean["magnetic"], 1e-12 * energy)
        damping = -math.log1p(-min(mean["damping"] / energy, 1 - 1e-12)) / (2 * dt)
        # The noises move the field too, and that is no frequency.
        tangent = (self.change[late].mean() - mean["noise"] / 4) / midpoint
        square = 4 * tangent / dt**2 - self.snapshot.rotation / dt - damping**2

        noise, flowing = max(mean["noise"], 0), np.abs(self.log["source"][late]).mean()
        source = max(mean["source"], 0)
        if not noise:
            # The work oscillates about its mean, which may be far smaller. The losses do not.
            source = max(flowing, sum(mean[name] for name in self.equation.losses)) * (flowing > 0)
        # A pulse has its own check.
        quarters = [np.linalg.norm(part) for part in np.array_split(self.snapshot.waveform, 4)]
        is_steady = quarters[-1] > max(quarters) / 4 or len(self.snapshot.waveform) < 4
        matters = 0.05 * energy / len(self.energies)
        # The work of a drift or of Itô's noise may die away with the field.
        is_fed = noise * bool(self.equation.noise_power) + flowing > matters or bool(
            self.equation.formulas and self.statistics["budget"]["period"] == "stationary"
        )
        # The midpoint's energy is that of the field alone.
        held = energy if self.equation.has_memory else midpoint

        def rate_on(field: str, its_energy: float) -> float:
            lost = sum(mean[row] for row in self.equation.rows_of_losses_on(field))
            return lost / (2 * dt * max(its_energy, 1e-12 * energy))

        return Rates(
            damping=max(damping, 0),
            absorption=max(mean["absorbed"], 0) / (2 * dt * midpoint),
            flux=max(mean["flux"], 0) / (2 * dt * midpoint),
            conductivity=rate_on("E", mean["electric"]),
            magnetic_loss=rate_on("H", mean["magnetic"]),
            conduction=within_cells(mean) / (2 * dt * held),
            frequency=math.sqrt(max(square, 0)),
            reactive=mean["reactive"] / (midpoint * dt**2),
            driven=source / (source + noise) if is_steady and flowing > matters else 0.0,
            is_fed=is_fed,
        )

    @property
    def slowest_decay(self) -> float:
        """The least decay rate of an amplitude. A field without curl may feel only σ₀.

        A σ₀ that does nothing within the run tells nothing, and the typical rate stands in.
        """
        lowest = self.equation.damping.lowest
        if lowest * self.problem.case.time.end < 0.5:
            return self.typical_decay
        return self.typical_decay - max(self.rates.damping - lowest, 0)

    @property
    def is_damped_everywhere(self) -> bool:
        """Whether every cell has a loss that matters within this run."""
        case, damping = self.problem.case, self.equation.damping
        is_damped = damping.lowest > min(0.5 / case.time.end, damping.highest / 10)
        return bool(self.equation.is_lossy_everywhere or is_damped)

    @cached_property
    def typical_decay(self) -> float:
        """The decay rate of the amplitude of the field that the run holds."""
        rates, conduction = self.rates, self.rates.conduction
        electric, magnetic = (self.log[name][self.late].sum() for name in ("electric", "magnetic"))
        curl_E, curl_H = self.snapshot.waves.rates
        # Where a loss on E overdamps a mode, its H leaks away the more slowly the larger the loss
        # is. The same holds with E and H exchanged.
        for half, curl, is_left in (
            (rates.conductivity / 2, curl_H, magnetic > 1e-4 * electric),
            (rates.magnetic_loss / 2, curl_E, electric > 1e-4 * magnetic),
        ):
            if half > curl and is_left:
                conduction = min(conduction, curl**2 / (half + math.sqrt(half**2 - curl**2)))
        return max(rates.damping, self.equation.damping.lowest) + rates.absorption + conduction

    def show(self, value: float, kind: str, digits: int = 3) -> str:
        return self.problem.space.units.show(value, kind, digits)
