"""Has the energy settled before the averages start, and is the run long enough to tell?"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from femaxwell.case.defaults import DECAY_TIMES
from femaxwell.checks.a_posteriori.bias import LIMIT, TARGET, off_by
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.periods import (
    PeriodBias,
    leading_period_biases,
    period,
    period_bias,
)
from femaxwell.checks.cures import whole_steps
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.statistics.stationary import FEW_EFFECTIVE_SAMPLES, MANY_SAMPLES

# If the average may lie so far from where the energy is heading, it is no stationary value.
UNSETTLED = 0.25
# A difference counts if it is so many standard errors.
SURE = 3.0


@dataclass(frozen=True)
class Settling:
    """How far the energy is from having forgotten its start."""

    # The share by which that leaves the time average above an endless run's.
    start_bias: float = 0.0
    # The energy's mean, early and late in the time of the averages.
    early: float = 0.0
    late: float = 0.0
    # The share by which those two could differ and not show it.
    resolution: float = 0.0

    @property
    def has_settled(self) -> bool:
        return bool(abs(self.start_bias) < UNSETTLED)


def measure_settling(run: Evidence) -> Settling:
    stationary, case = run.statistics["stationary"], run.problem.case
    average, stderr = stationary["energy"], stationary["energy_stderr"]
    if not average or not average > 1e-9 * run.energies.max():
        return Settling()
    window, dt = run.energies[run.first :], run.dt
    lag = period(window) if not run.problem.is_random or run.rates.driven else len(window) // 2
    early, late = float(window[:lag].mean()), float(window[-lag:].mean())
    scatter = 2 * stderr * math.sqrt(len(window) / (2 * lag))
    if case.ensemble.samples >= 8:
        # A drift inflates an error from the autocovariance, but not the samples' spread.
        spread = run.energy_variances[run.first :]
        both = spread[:lag].mean() + spread[-lag:].mean()
        scatter = min(scatter, math.sqrt(both / case.ensemble.samples))

    rate = _relaxation_rate(run)
    if not run.problem.is_random:
        average -= period_bias(window)
    limit = average
    if abs(late - early) > max(SURE * scatter, 1e-9 * average):
        ahead = 1 / max(math.expm1(min(rate * (len(window) - lag) * dt, 50)), 1e-3)
        # No more can be left of the start than its decay allows.
        most = 2 * math.exp(-rate * (case.time.end - lag * dt)) * max(run.energies.max(), late)
        most /= max(-math.expm1(-rate * case.time.end), 1e-3) ** 2
        limit = max(late + math.copysign(min(abs(late - early) * ahead, most), late - early), 0)
    start = average / max(limit, 1e-3 * average) - 1
    if run.equation.noise_power > 0:
        start = max([start, *_expected_under_noise(run)], key=abs)
    return Settling(start, early, late, SURE * scatter / average)


def _expected_under_noise(run: Evidence) -> Iterator[float]:
    """Two estimates of the start's share, which scatter hides less than it does a drift."""
    stationary, case = run.statistics["stationary"], run.problem.case
    average, relative = stationary["energy"], stationary["energy_stderr"] / stationary["energy"]
    if run.typical_decay:
        memory = _remainder(run, run.typical_decay)
        limit = (average - memory * run.energies[0]) / max(1 - memory, 1e-3)
        share = average / max(limit, 1e-3 * average) - 1
        yield share if abs(share) > relative / 2 else 0.0

    # The energy grows until the losses match what goes in.
    gains = (run.log["noise"] + run.log["source"])[run.late]
    losses = (
        sum(run.log[name][run.late].mean() for name in run.equation.losses) if len(gains) else 0.0
    )
    if len(gains) * case.ensemble.samples >= 30 and gains.mean() > 0 and not run.rates.driven:
        ratio, count = losses / gains.mean(), len(gains) * case.ensemble.samples
        scatter = math.hypot(relative, math.sqrt(2 / count))
        # Where σ is everywhere, the estimate above is the safer one.
        if ratio < math.exp(-SURE * scatter) and not run.equation.damping.lowest:
            yield ratio - 1


def _remainder(run: Evidence, decay: float) -> float:
    """The mean over the averages' time of what is left of an energy whose amplitude so decays."""
    span = 2 * decay * (len(run.energies) - run.first) * run.dt
    return math.exp(-2 * decay * run.first * run.dt) * -math.expm1(-span) / span


def longer_run(run: Evidence, start: float, target: float) -> dict[str, float]:
    """The burn-in and the end that bring the start's bias and the periods' below the target."""
    case = run.problem.case
    burn_in = case.statistics.burn_in or 0.0
    span = case.time.end - burn_in
    changes = {}
    if abs(start) > target and run.slowest_decay:
        burn_in = max(2 * burn_in, math.log(max(start, 2) / target) / _relaxation_rate(run))
        changes["statistics.burn_in"] = burn_in = whole_steps(case, burn_in)
    wide = [each.bound for each in leading_period_biases(run) if abs(each.share) > target]
    if changes or wide:
        # Another window may cut a period anywhere.
        reach = max((each.bound for each in leading_period_biases(run)), default=0)
        changes["time.end"] = whole_steps(case, burn_in + max(span, reach / target))
    return changes


def _relaxation_rate(run: Evidence) -> float:
    """The energy forgets twice as fast as the amplitude, unless that adds to a source's field."""
    return run.slowest_decay * (1 if run.rates.driven > 0.5 else 2)


def check_time_averages(run: Evidence, settling: Settling) -> Iterator[Diagnostic]:
    problem, case = run.problem, run.problem.case
    burn_in, sigma = case.statistics.burn_in, problem.equation.damping.lowest
    if burn_in is None:
        return
    if not run.has_averages:
        # Without noise, the series is result enough unless the user has asked for averages.
        if problem.equation.noise_power or not math.isclose(burn_in * sigma, DECAY_TIMES):
            end = whole_steps(case, max(2 * burn_in, burn_in + 8 * run.dt))
            cure = Cure.of({"time.end": end})
            sentence = (
                f"The run is too short for stationary statistics: it ends at {case.time.end:g}, "
                f"and they start after statistics.burn_in = {burn_in:g}. Use {cure} or more, and "
                "resume this run."
            )
            yield Diagnostic(Cause.LENGTH, sentence, cure=cure)
        return
    # Averages over a ring-down are only the by-product of its spectrum.
    is_left = run.statistics["stationary"]["energy"] > 0.01 * run.energies.max()
    if run.rates.is_fed or (is_left and not run.has_spectrum):
        yield from _check_drift(run, settling)
    if run.rates.is_fed and problem.is_random and settling.has_settled:
        yield from _check_run_length(run, settling)


def _check_drift(run: Evidence, settling: Settling) -> Iterator[Diagnostic]:
    case = run.problem.case
    worst = max(
        leading_period_biases(run), key=lambda each: abs(each.share), default=PeriodBias("", 0, 0)
    )
    if abs(settling.start_bias) + abs(worst.share) <= LIMIT:
        return
    course = f"from {run.show(settling.early, 'energy')} to {run.show(settling.late, 'energy')}"
    is_forgotten = 8 * math.exp(-run.slowest_decay * run.first * run.dt) < abs(settling.start_bias)
    if abs(worst.share) > abs(settling.start_bias):
        cure = Cure.of({"time.end": longer_run(run, 0, TARGET)["time.end"]})
        sentence = (
            "The run is too short for its averages, which cover only a few periods of the source: "
            f"{worst.name} is about {off_by(worst.share)}. Use {cure}, and resume this run."
        )
        yield Diagnostic(Cause.LENGTH, sentence, abs(worst.share), cure)
    elif is_forgotten and run.equation.is_driven:
        also = "" if run.is_damped_everywhere else ", or that feeds a field which nothing damps"
        yield Diagnostic(
            Cause.MODEL,
            f"The energy is still drifting, {course} over the time of the averages. The start is "
            f"forgotten by then, so it is the source that changes{also}, and the averages are no "
            "stationary values. Read the series, or put statistics.burn_in after the change.",
            abs(settling.start_bias),
        )
    elif run.slowest_decay * case.time.end < 0.02 or (
        is_forgotten and not run.is_damped_everywhere
    ):
        yield Diagnostic(
            Cause.MODEL,
            f"The energy is still drifting, {course} over the time of the averages, so there is no "
            "stationary value. No loss that the run shows would stop it: the damping is zero "
            "somewhere, no wall takes a field without curl, and an invariant measure is not "
            "guaranteed. Add medium.damping or conductivity where the field is driven, or read "
            "the series and not its averages.",
            abs(settling.start_bias),
        )
    else:
        cure = Cure.of(longer_run(run, settling.start_bias, TARGET))
        effect = f"the start leaves the stationary energy about {off_by(settling.start_bias)}"
        if not settling.has_settled:
            effect = (
                f"the energy is still drifting, {course} over the time of the averages, so they "
                "are no stationary values"
            )
        sentence = f"The burn-in is too short{_beside_slowest(run)}: {effect}. Use {cure}."
        if not run.is_damped_everywhere:
            sentence += " If it drifts then too, nothing damps a part of the field."
        yield Diagnostic(Cause.LENGTH, sentence, abs(settling.start_bias), cure)


def _beside_slowest(run: Evidence) -> str:
    return f" beside the slowest decay, which takes {run.show(1 / run.slowest_decay, 'time', 2)}"


def _check_run_length(run: Evidence, settling: Settling) -> Iterator[Diagnostic]:
    case, stationary = run.problem.case, run.statistics["stationary"]
    samples, span = case.ensemble.samples, case.time.end - (case.statistics.burn_in or 0)
    is_open = not (run.is_damped_everywhere or run.equation.is_thermal)
    if is_open and (samples < 4 or settling.resolution > 2 * UNSETTLED):
        cure = Cure.of({"ensemble.samples": max(MANY_SAMPLES, 4 * samples)})
        sentence = (
            "The damping is zero somewhere, so an invariant measure is not guaranteed, and this "
            f"run is too short to show whether the energy has stopped drifting. Use {cure}, or "
            "raise time.end."
        )
        yield Diagnostic(Cause.LENGTH, sentence, cure=cure)
    is_hidden = run.slowest_decay < run.typical_decay / 2 and run.equation.noise_power
    if (
        is_hidden
        and abs(settling.start_bias) <= LIMIT
        and _remainder(run, run.slowest_decay) > 3 * LIMIT
    ):
        cure, missing = Cure.of(longer_run(run, 1, TARGET)), _remainder(run, run.slowest_decay)
        sentence = (
            f"The burn-in is too short{_beside_slowest(run)}: a field where the damping is least "
            f"has reached only {1 - missing:.0%} of its energy. Use {cure}."
        )
        yield Diagnostic(Cause.LENGTH, sentence, missing, cure)
    if samples >= MANY_SAMPLES or stationary["effective_samples"] is None:
        return
    # A slow, weak mode hides from the autocovariance, and a short run can look good by luck.
    slowest = samples * (1 + run.slowest_decay * span)
    effective = min(stationary["effective_samples"], slowest)
    if effective >= FEW_EFFECTIVE_SAMPLES:
        return
    beside = _beside_slowest(run) if slowest == effective and run.slowest_decay else ""
    longer = 1.2 * FEW_EFFECTIVE_SAMPLES * span / max(effective - samples, effective / 2)
    cure = Cure.of({"time.end": whole_steps(case, case.time.end - span + longer)})
    sentence = (
        f"The run is too short for a reliable error bar on the stationary energy{beside}: it holds "
        f"about {int(effective)} independent values, and needs {FEW_EFFECTIVE_SAMPLES}. Use {cure} "
        f"and resume this run, or use ensemble.samples = {MANY_SAMPLES}."
    )
    yield Diagnostic(Cause.LENGTH, sentence, cure=cure)
