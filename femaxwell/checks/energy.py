"""How far the step and the mesh move a run's energy, whether noise, a source or the start feeds it.

Each estimate is the share by which the run's energy lies above the equation's.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femaxwell.checks.cures import finer_space, shorter_step
from femaxwell.checks.evidence import Evidence, Rates
from femaxwell.statistics.budget import AUDITED_SHARE
from femaxwell.stepping.additive import AdditiveNoise

# An estimated error above the first draws a warning, whose cure aims at the second.
LIMIT, TARGET = 0.05, 0.015
# Beyond this λ₁²Δt, the noise turns E into H a seventh too slowly.
STRONG_TURN = 0.3


@dataclass(frozen=True)
class Bias:
    share: float
    # The warning, if the share calls for one.
    warning: str | None = None


def energy_biases(run: Evidence) -> list[Bias]:
    """Their shares add up to the whole error."""
    rates, biases = run.rates, []
    if run.problem.is_thermal:
        # Under white noise the energy is no physical result, and the flux is meant to drain it.
        rates = Rates()
    elif run.problem.noise_power > 0 or not len(run.log["step"]):
        weight = 1 - rates.driven
        biases += [_of_step_under_noise(run, weight), _of_mesh_under_noise(run, weight)]
    if rates.driven:
        # In a good conductor the state's swing is no wave, and has its own check.
        biases += _under_drive(run) if rates.conductivity * run.dt < 2 else []
    elif not run.problem.noise_power and run.before.any():
        biases += _left_alone(run)
    x = run.snapshot.strong_turning * run.dt
    is_seen = run.problem.case.probes or len(run.problem.columns) > 1 or rates.conduction
    if x > STRONG_TURN and is_seen and not any(_TURNS in (b.warning or "") for b in biases):
        cure = shorter_step(run.problem.case, lambda divisor: x / divisor, 0.05)
        effect = f"turns E into H about {1 - 1 / (1 + x / 2):.0%} too slowly"
        biases.append(Bias(0.0, f"{_turns(x)}, so it {effect}. Use {cure}."))
    return biases


_TURNS = "The step is long for the multiplicative noise"


def _turns(x: float) -> str:
    return f"{_TURNS}: λ₁²Δt = {x:.2g} where the field is"


def _damps(run: Evidence) -> str:
    return (
        f"The step is long for this damping: σΔt = {run.rates.damping * run.dt:.2g}, and what "
        "enters in a step goes undamped in it"
    )


def off_by(share: float) -> str:
    """In words, as in "12% too low" or "3.1 times too high"."""
    if -0.5 < share < 1 or share < -0.9999:
        return f"{abs(share):.0%} too {'high' if share > 0 else 'low'}"
    factor = 1 + share if share > 0 else 1 / (1 + share)
    return f"{float(f'{factor:.2g}'):g} times too {'high' if share > 0 else 'low'}"


def _held_power(run: Evidence) -> float:
    """The mean power of the additive noises as the mesh holds them."""
    noises = (
        each for each in run.problem.forcings if isinstance(each, AdditiveNoise) and each.power
    )
    return sum(each.power * each.process.held_traces[0] / each.process.trace for each in noises)


def _of_step_under_noise(run: Evidence, weight: float) -> Bias:
    """Conductivity and walls give the equation's covariance at any step. The split σ does not."""
    problem, power = run.problem, run.statistics["budget"]["power"]
    offered = run.log["offered"]
    if not (power["noise"] > 0 and offered.sum() > 0):
        return Bias(0.0)
    kept = max(power["noise"] + power["source"] - power["flux"], 1e-9 * power["noise"])
    exact = min((power["conductivity"] + power["absorbed"]) / kept, 1)
    if run.has_averages and run.rates.is_fed and power["damping"] < 1e-9 * kept and exact > 0.5:
        exact = 1.0
    # Both are of the same increments, so their ratio has little scatter.
    taken = float(np.clip(run.log["noise"].sum() / offered.sum(), 1e-9, 1))
    doubt = (1 - taken) * math.sqrt(2 / (len(offered) * problem.case.ensemble.samples))
    decay = run.rates.damping * run.dt

    def error(divisor: float, taken: float = taken) -> float:
        x = 2 * decay / divisor
        undamped = x / -math.expm1(-x) if x else 1.0
        # The share that is missed falls like Δt² for a wave, and like Δt for a turn or a decay.
        order = 1 if run.snapshot.turning or exact > 0.1 else 2
        now = 1 / (1 + (1 / taken - 1) / divisor**order)
        return weight * ((1 - exact) * now * undamped + exact * (2 * undamped - 1) - 1)

    if min(abs(error(1, max(taken + side * doubt, 1e-9))) for side in (-1, 0, 1)) <= LIMIT:
        return Bias(error(1))
    cause = _damps(run)
    if error(1) < 0:
        x = run.snapshot.strong_turning * run.dt
        reason = _turns(x) if x / 4 > (1 - taken) / 2 else "The step is long for the waves"
        cause = f"{reason}. The additive noise puts in only {taken:.0%} of its power"
    cure = shorter_step(problem.case, error, TARGET)
    return Bias(
        error(1), f"{cause}. That alone makes the energy about {off_by(error(1))}. Use {cure}."
    )


def _of_mesh_under_noise(run: Evidence, weight: float) -> Bias:
    problem, budget = run.problem, run.statistics["budget"]
    power = budget["power"]
    # While the energy still grows, the losses are only a part of what goes in.
    gains = power["noise"] + power["source"]
    drained = min(budget["flux_share"], power["flux"] / gains if gains > 0 else 1)
    held = _held_power(run) / problem.noise_power if problem.noise_power else 1.0
    share = weight * (held * (1 - drained) - 1)
    matters = power["flux"] * problem.case.time.end > 0.005 * run.energies.max()
    if share >= -LIMIT or weight * drained < LIMIT / 2 or not matters:
        return Bias(share)
    cause = "noise" if problem.noise_power else "field"
    return Bias(share, _drains(run, cause, share, drained / (1 - min(drained, 0.99))))


def _drains(run: Evidence, cause: str, share: float, excess: float) -> str:
    """``excess`` is a measure of the flux's loss that falls as that loss does."""
    factor = (excess / TARGET) ** (1 / (run.snapshot.waves.order - 1))
    return (
        f"The mesh is too coarse for this {cause}: the upwind flux causes "
        f"{run.statistics['budget']['flux_share']:.0%} of the energy loss. That alone makes the "
        f"energy about {off_by(share)}. Use {finer_space(run.problem.case, factor)}."
    )


def _under_drive(run: Evidence) -> list[Bias]:
    """From the one oscillator that has the field's losses and the source's reactive power."""
    rates, waves, dt, case = run.rates, run.snapshot.waves, run.dt, run.problem.case
    weight, felt = rates.driven, rates.frequency
    omega = 2 / dt * math.atan(felt * dt / 2)
    # The noise's turning damps the part of the field that follows the source.
    dephasing = run.snapshot.turning / 2
    # A line is no sharper than the run is long.
    walls = max(rates.walls, 1 / case.time.end - rates.decay)
    loss = rates.damping + walls + rates.conduction + rates.flux

    natural = max(waves.rates)
    if felt > loss + dephasing:
        detuning = (1 + dephasing / loss) * (rates.reactive / weight - rates.damping * loss) / felt
        if abs(detuning) < 0.8 * felt:
            square = felt**2 + (loss + dephasing - rates.conduction) ** 2
            natural = math.sqrt(square * (felt - detuning) / (felt + detuning))

    def energy(step: float, natural: float, flux: float) -> float:
        """The step makes the cavity feel s = σ + iω as (2/Δt)·tanh(sΔt/2)."""
        s, factor = complex(rates.damping, omega), 1.0
        if step:
            factor = math.exp(min(s.real * step, 50)) / abs(cmath.cosh(s * step / 2)) ** 2
            s = 2 / step * cmath.tanh(s * step / 2)
        s += walls + flux + dephasing
        return (
            factor
            * (abs(s) ** 2 + natural**2)
            / abs(s * (s + rates.conductivity) + natural**2) ** 2
        )

    shift = waves.shift(natural)
    true = natural / (1 + shift) if waves.is_exact else natural
    turn = run.snapshot.strong_turning * dt

    def of_waves(divisor: float) -> float:
        return weight * (energy(dt / divisor, true, 0) / energy(0, true, 0) - 1)

    def of_turning(divisor: float) -> float:
        slowed = 0.3 * turn / divisor + 2 * (felt * dt / (2 * divisor)) ** 2
        return weight * slowed * dephasing / (dephasing + loss)

    by_step = of_waves(1) + of_turning(1)
    warning = None
    if abs(by_step) > LIMIT:
        if of_turning(1) > abs(of_waves(1)):
            cause = _turns(turn)
        elif of_waves(1) > 0 and weight * math.expm1(min(rates.damping * dt, 50)) > of_waves(1) / 2:
            cause = _damps(run)
        else:
            cause = (
                f"The step is long for the source: the cavity feels its frequency of "
                f"{run.show(omega / (2 * math.pi), 'frequency')} as {felt / omega - 1:.2%} higher"
            )
            if abs(natural - omega) < 0.2 * omega and loss < 0.2 * omega:
                cause += f", which detunes it from a resonance only {2 * loss / omega:.2%} wide"
        cure = shorter_step(case, lambda n: abs(of_waves(n)) + of_turning(n), TARGET)
        warning = f"{cause}. That alone makes the energy about {off_by(by_step)}. Use {cure}."
    return [Bias(by_step, warning), _of_mesh_under_drive(run, energy, natural, shift)]


def _of_mesh_under_drive(
    run: Evidence, energy: Callable[[float, float, float], float], natural: float, shift: float
) -> Bias:
    rates, waves = run.rates, run.snapshot.waves

    def error(shift: float, flux: float) -> float:
        """With no error of the step, so that this is what a shorter step would leave."""
        true = natural / (1 + shift) if waves.is_exact else natural
        moved = energy(0, true * (1 + shift), flux)
        return rates.driven * (moved / energy(0, true, 0) - 1)

    drained = error(0, rates.flux) if not waves.is_exact else 0.0
    shifts = [shift] if waves.is_exact else [shift, -min(shift, 0.5)]
    share = max((error(each, rates.flux) for each in shifts), key=abs)
    if abs(share) <= LIMIT:
        return Bias(share if waves.is_exact else drained)
    if abs(drained) > abs(share) / 2:
        return Bias(drained, _drains(run, "field", drained, -drained / (1 + max(drained, -0.99))))
    width = max(rates.decay, 1 / run.problem.case.time.end)
    factor = (max(abs(share), min(abs(shift) * natural / width, 1e3)) / TARGET) ** (1 / waves.order)
    effect = "makes the energy about" if waves.is_exact else "may make the energy"
    return Bias(
        share,
        f"The mesh is too coarse for this drive: its dispersion moves the resonance near "
        f"{run.show(natural / (2 * math.pi), 'frequency')} by about {abs(shift):.2%}. That "
        f"alone {effect} {off_by(share)}. Use {finer_space(run.problem.case, factor)}.",
    )


def _left_alone(run: Evidence) -> list[Bias]:
    """The errors of the final energy, where the start or a pulse has put it there."""
    log, energies, case = run.log, run.energies, run.problem.case
    # The first step's loss is mostly the projection's, and stands for no other step's.
    rows = (log["step"] > 0) & (run.before > 1e-12 * energies.max())
    if not rows.any():
        return []
    before, midpoint = run.before[rows], (log["electric"] + log["magnetic"])[rows]
    tangents = run.motion[rows] / np.maximum(midpoint, 1e-12 * before)
    # What happened to the field before a source renewed it no longer counts.
    renewal = np.maximum(log["source"][rows], 0) / before / AUDITED_SHARE
    weights = np.exp(renewal.cumsum() - renewal.sum()) / before / AUDITED_SHARE

    # The last of a pulse that has left the mesh is of no interest.
    power = run.statistics["budget"]["power"]
    floor = 1e-2 if power["absorbed"] > power["damping"] + power["conductivity"] else 1e-6
    remains = energies[-1] > floor * energies.max()
    drained = log["flux"][rows].sum() / AUDITED_SHARE / energies.max()
    if remains:
        drained = max(drained, weights @ log["flux"][rows])
    by_mesh = math.expm1(-drained)
    biases = [Bias(by_mesh, _drains(run, "field", by_mesh, drained) if -by_mesh > LIMIT else None)]
    if not remains:
        return biases

    # These losses act on the midpoint value, which holds g times less energy than the state.
    spared = float(weights @ ((log["conductivity"] + log["absorbed"])[rows] * tangents))
    # A source puts g times too little into a wave.
    missed = 0.0
    if energies.max() > 2 * energies[0]:
        waves = np.average(tangents, weights=before) - (run.rates.damping * run.dt / 2) ** 2
        missed = max(float(waves), 0)

    def error(divisor: float) -> float:
        return math.exp(min(spared / divisor**2, 50)) / (1 + missed / divisor**2) - 1

    warning = None
    if abs(error(1)) > LIMIT:
        cause = "decay too slowly" if error(1) > 0 else "take too little from the source"
        warning = (
            f"The step is long for the waves in this field, which {cause}. So the final energy is "
            f"about {off_by(error(1))}. Use {shorter_step(case, error, TARGET)}."
        )
    return [*biases, Bias(error(1), warning)]
