"""Has the energy settled before the averages start, and is the run long enough to tell?"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from femaxwell.case.defaults import DECAY_TIMES
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.faults import LIMIT, TARGET, Fault, off_by
from femaxwell.checks.a_posteriori.periods import leading_period_biases, period, period_bias
from femaxwell.checks.cures import whole_steps
from femaxwell.runtime.diagnostics import Cause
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
    # The share by which the energy could drift over the averages' time and not show it.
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
    if run.equation.noise_power > 0 and run.typical_decay and not run.equation.formulas:
        # Scatter hides a drift, but not what the measured decay has left of the start.
        memory = _remainder(run, run.typical_decay)
        limit = (average - memory * run.energies[0]) / max(1 - memory, 1e-3)
        expected = average / max(limit, 1e-3 * average) - 1
        if abs(expected) > max(abs(start), stderr / average / 2):
            start = expected
    return Settling(start, SURE * scatter / average)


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
    periods = list(leading_period_biases(run))
    if changes or any(abs(each.share) > target for each in periods):
        # Another window may cut a period anywhere.
        reach = max((each.bound for each in periods), default=0)
        changes["time.end"] = whole_steps(case, burn_in + max(span, reach / target))
    return changes


def _relaxation_rate(run: Evidence) -> float:
    """The energy forgets twice as fast as the amplitude, unless that adds to a source's field."""
    return run.slowest_decay * (1 if run.rates.driven > 0.5 else 2)


def check_time_averages(run: Evidence, settling: Settling) -> Iterator[Fault]:
    problem, case = run.problem, run.problem.case
    burn_in, sigma = case.statistics.burn_in, problem.equation.damping.lowest
    if burn_in is None:
        return
    if not run.has_averages:
        # Without noise, the series is result enough unless the user has asked for averages.
        if problem.equation.noise_power or not math.isclose(burn_in * sigma, DECAY_TIMES):
            end = whole_steps(case, max(2 * burn_in, burn_in + 8 * run.dt))
            text = (
                f"The run is too short for stationary statistics: it ends at {case.time.end:g}, "
                f"and they start after statistics.burn_in = {burn_in:g}"
            )
            yield Fault(Cause.LENGTH, text, settings={"time.end": end})
        return
    # Averages over a ring-down are only the by-product of its spectrum.
    is_left = run.statistics["stationary"]["energy"] > 0.01 * run.energies.max()
    if run.rates.is_fed or (is_left and not run.has_spectrum):
        yield from _check_drift(run, settling)
    if run.rates.is_fed and problem.is_random and settling.has_settled:
        yield from _check_run_length(run, settling)


def _check_drift(run: Evidence, settling: Settling) -> Iterator[Fault]:
    start, periods = abs(settling.start_bias), leading_period_biases(run)
    worst = max(periods, key=lambda each: abs(each.share), default=None)
    if start + abs(worst.share if worst else 0) <= LIMIT:
        return
    is_forgotten = 8 * math.exp(-run.slowest_decay * run.first * run.dt) < start
    is_undamped = run.slowest_decay * run.problem.case.time.end < 0.02
    if worst and abs(worst.share) > start:
        text = (
            "The run is too short for its averages, which cover only a few periods of the source: "
            f"{worst.name} is about {off_by(worst.share)}"
        )
        yield Fault(Cause.LENGTH, text, abs(worst.share), settings=longer_run(run, 0, TARGET))
    elif is_undamped or (is_forgotten and (run.equation.is_driven or not run.is_damped_everywhere)):
        causes = ["the source that changes"] * run.equation.is_driven
        if not run.is_damped_everywhere:
            causes.append("a field that nothing damps, and an invariant measure is not guaranteed")
        first, last = (run.show(run.energies[step], "energy") for step in (run.first, -1))
        text = (
            f"The energy is still drifting, from {first} to {last} over the time of the averages. "
            f"The cause is {', or '.join(causes) or 'too weak a loss'}. Read the series, or give "
            "the field a loss and put statistics.burn_in after any change"
        )
        yield Fault(Cause.MODEL, text, start)
    else:
        effect = f"the start leaves the stationary energy about {off_by(settling.start_bias)}"
        effect += ", and it is still drifting" * (not settling.has_settled)
        yield _short_burn_in(run, effect, start)


def _short_burn_in(run: Evidence, effect: str, size: float) -> Fault:
    text = f"The burn-in is too short{_beside_slowest(run)}: {effect}"
    return Fault(Cause.LENGTH, text, size, settings=longer_run(run, size, TARGET))


def _beside_slowest(run: Evidence) -> str:
    return f" beside the slowest decay, which takes {run.show(1 / run.slowest_decay, 'time', 2)}"


def _check_run_length(run: Evidence, settling: Settling) -> Iterator[Fault]:
    case, stationary = run.problem.case, run.statistics["stationary"]
    samples, span = case.ensemble.samples, case.time.end - (case.statistics.burn_in or 0)
    if run.slowest_decay < run.typical_decay / 2 and run.equation.noise_power:
        missing = _remainder(run, run.slowest_decay)
        if abs(settling.start_bias) <= LIMIT and missing > 3 * LIMIT:
            effect = f"a field where the damping is least lacks {missing:.0%} of its energy"
            yield _short_burn_in(run, effect, missing)
    is_open = not (run.is_damped_everywhere or run.equation.is_thermal)
    if is_open and (samples < 4 or settling.resolution > 2 * UNSETTLED):
        text = (
            "The damping is zero somewhere, so an invariant measure is not guaranteed, and this "
            "run is too short to show whether the energy has stopped drifting"
        )
        # So many samples also give a reliable error bar.
        samples = max(MANY_SAMPLES, 4 * samples)
        yield Fault(Cause.LENGTH, text, settings={"ensemble.samples": samples})
    if samples >= MANY_SAMPLES or stationary["effective_samples"] is None:
        return
    # A slow, weak mode hides from the autocovariance, and a short run can look good by luck.
    slowest = samples * (1 + run.slowest_decay * span)
    effective = min(stationary["effective_samples"], slowest)
    if effective >= FEW_EFFECTIVE_SAMPLES:
        return
    beside = _beside_slowest(run) if slowest == effective and run.slowest_decay else ""
    longer = 1.2 * FEW_EFFECTIVE_SAMPLES * span / max(effective - samples, effective / 2)
    text = (
        f"The run is too short for a reliable error bar on the stationary energy{beside}: it holds "
        f"about {int(effective)} independent values, and needs {FEW_EFFECTIVE_SAMPLES}, or else "
        f"{MANY_SAMPLES} samples"
    )
    end = whole_steps(case, case.time.end - span + longer)
    yield Fault(Cause.LENGTH, text, settings={"time.end": end})
