"""What the step and the mesh do to the energy that a steady source sustains."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from femaxwell.checks.a_posteriori.bias import (
    Bias,
    dispersion_bias,
    flux_bias,
    for_damping,
    for_rotation,
    step_bias,
)
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.faults import LIMIT, too_coarse, too_long
from femaxwell.checks.a_posteriori.free_decay import source_spectrum

# A burst of length T responds like an oscillator whose amplitude decays at this over T.
SHARPEST = 3.5


@dataclass(frozen=True)
class Oscillator:
    """The one mode that has the field's losses and the source's reactive power."""

    run: Evidence
    # The source's angular frequency, and the mode's own on the mesh.
    omega: float
    natural: float
    # The rate of the amplitude's loss to walls, and to all causes but the noise.
    walls: float
    loss: float
    # The multiplicative noise damps the part of the field that follows the source.
    dephasing: float

    @classmethod
    def of(cls, run: Evidence) -> "Oscillator":
        rates, felt, dephasing = run.rates, run.rates.frequency, run.snapshot.rotation / 2
        walls = max(rates.absorption, SHARPEST / run.problem.case.time.end - rates.decay)
        loss = rates.damping + walls + rates.conduction + rates.flux
        # The field's curl gives the mode's frequency, but near a sharp line not well enough.
        natural = max(run.snapshot.waves.rates)
        if felt > loss + dephasing:
            reactive = rates.reactive / rates.driven - rates.damping * loss
            offset = (1 + dephasing / loss) * reactive / felt
            if abs(offset) < 0.8 * felt:
                of_H = loss + dephasing - rates.conduction + rates.magnetic_loss
                square = felt**2 + of_H**2
                natural = math.sqrt(square * (felt - offset) / (felt + offset))
        omega = 2 / run.dt * math.atan(felt * run.dt / 2)
        return cls(run, omega, natural, walls, loss, dephasing)

    @property
    def shift(self) -> float:
        return self.run.snapshot.waves.shift(self.natural)

    def error(self, step: float = 0, shift: float = 0, flux: float = 0) -> float:
        """What a step, a shift of the mode and a loss to the flux do to the equation's energy."""
        true = self.natural / (1 + self.shift * self.run.snapshot.waves.is_exact)
        ratio = self._energy(step, true * (1 + shift), flux) / self._energy(0, true, 0)
        return self.run.rates.driven * (ratio - 1)

    def _energy(self, step: float, natural: float, flux: float) -> float:
        """The step makes the cavity feel s = σ + iω as (2/Δt)·tanh(sΔt/2)."""
        s, factor = complex(self.run.rates.damping, self.omega), 1.0
        if step:
            factor = math.exp(min(s.real * step, 50)) / abs(cmath.cosh(s * step / 2)) ** 2
            s = 2 / step * cmath.tanh(s * step / 2)
        s += self.walls + flux + self.dephasing
        of_E, of_H = s + self.run.rates.conductivity, s + self.run.rates.magnetic_loss
        return factor * (abs(of_H) ** 2 + natural**2) / abs(of_E * of_H + natural**2) ** 2


def driven_biases(run: Evidence) -> list[Bias]:
    mode = Oscillator.of(run)
    biases = _cancelling_dispersion(run, mode) or [_step_bias(run, mode), _mesh_bias(run, mode)]
    if run.has_averages or run.problem.is_random:
        return biases
    return _beats(run, mode, max(LIMIT, *(2 * abs(bias.share) for bias in biases))) or biases


def _cancelling_dispersion(run: Evidence, mode: Oscillator) -> list[Bias]:
    """Near Δt = h, the box scheme raises a mode as far as the step raises the source's tone."""
    if not (run.snapshot.waves.is_exact and mode.omega) or run.snapshot.rotation:
        return []
    left = run.rates.frequency / mode.omega - 1 - mode.shift
    share = mode.error(run.dt, mode.shift)
    return [Bias(share)] if abs(left) < mode.shift / 4 and abs(share) < 0.7 * LIMIT else []


def _step_bias(run: Evidence, mode: Oscillator) -> Bias:
    rates, dt, turn = run.rates, run.dt, run.snapshot.peak_rotation * run.dt

    def of_rotation(divisor: float) -> float:
        """The step slows the noise's turn where it is large, and by g² in a wave."""
        slowed = 0.3 * turn / divisor + 2 * (rates.frequency * dt / (2 * divisor)) ** 2
        return rates.driven * slowed * mode.dephasing / (mode.dephasing + mode.loss)

    of_waves = mode.error(dt)
    if of_rotation(1) > abs(of_waves):
        reason = for_rotation(run)
    elif rates.driven * math.expm1(min(rates.damping * dt, 50)) > of_waves / 2 > 0:
        reason = for_damping(run)
    elif not mode.omega:
        return Bias(of_waves + of_rotation(1))
    else:
        reason = (
            "for the source: the cavity feels its frequency of "
            f"{run.show(mode.omega / math.tau, 'frequency')} as "
            f"{rates.frequency / mode.omega - 1:.2%} higher"
        )
    return step_bias(reason, lambda divisor: mode.error(dt / divisor) + of_rotation(divisor))


def _mesh_bias(run: Evidence, mode: Oscillator) -> Bias:
    flux, is_exact, shift = run.rates.flux, run.snapshot.waves.is_exact, mode.shift
    drained = mode.error(flux=flux)
    shifts = [shift] if is_exact else [shift, -min(shift, 0.5)]
    share = max((mode.error(shift=each, flux=flux) for each in shifts), key=abs)
    if abs(share) > LIMIT and abs(drained) > abs(share) / 2:
        return flux_bias(run, "field", drained, -drained / (1 + max(drained, -0.99)))
    if abs(share) > LIMIT:
        excess = max(abs(share), min(abs(shift) * mode.natural / mode.loss, 1e3))
        return dispersion_bias(run, mode.natural, share, excess)
    # Far from a line the energy hardly feels the losses, but a power does.
    lost = run.statistics["budget"]["flux_share"]
    has_power = any(column.quantity in ("power", "intensity") for column in run.problem.columns)
    if has_power and lost > LIMIT and flux * run.problem.case.time.end > 0.005:
        return flux_bias(run, "field", drained, lost)
    return Bias(share if is_exact else drained)


def _beats(run: Evidence, mode: Oscillator, least: float) -> list[Bias]:
    """Switching the source on rings the mode, whose phase at the end then sets the energy."""
    taken, case = source_spectrum(run, floor=1e-9), run.problem.case
    # The mode's frequency is not known to within a turn of that phase, so take a whole turn.
    around = mode.natural + np.linspace(-1, 1, 9)[:-1] * math.pi / case.time.end
    energies = np.array([taken(omega) for omega in around])

    def change(shift: float) -> float:
        moved = np.array([taken(omega + shift * mode.natural) for omega in around])
        return float(np.linalg.norm(moved - energies) / np.linalg.norm(energies))

    slowed = (mode.natural * run.dt) ** 2 / 12
    size = change(mode.shift * run.snapshot.waves.is_exact - slowed)
    if not run.snapshot.waves.is_exact:
        size = max(size, change(mode.shift))
    if size <= least:
        return []
    text = (
        "for the mode that the source has set ringing, which drifts out of phase with it. The "
        f"final energy may be off by {size:.0%}"
    )
    if mode.shift > slowed:
        return [Bias(0.0, too_coarse(text, size, run.snapshot.waves.order))]
    return [Bias(0.0, too_long(text, lambda divisor: size / divisor**2))]
