"""Judges a finished run: how far to trust its numbers, and what to change."""

from femaxwell.case.time import is_midpoint
from femaxwell.checks.a_posteriori.balance import check_balance, check_stability
from femaxwell.checks.a_posteriori.bias import Bias, for_rotation
from femaxwell.checks.a_posteriori.driven import driven_biases
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.faults import LIMIT, Fault, too_long
from femaxwell.checks.a_posteriori.free_decay import free_decay_biases
from femaxwell.checks.a_posteriori.noise_driven import noise_driven_biases
from femaxwell.checks.a_posteriori.probes import check_probes
from femaxwell.checks.a_posteriori.settling import Settling, check_time_averages
from femaxwell.checks.a_posteriori.spectra import check_spectra

# Beyond this λ₁²Δt, the noise turns E into H a seventh too slowly.
STRONG_ROTATION = 0.3


def find_faults(run: Evidence, settling: Settling) -> list[Fault]:
    if unstable := check_stability(run):
        return [unstable]
    biases = _unless_they_cancel(_by_regime(run))
    faults = [bias.fault for bias in biases if bias.fault]
    faults += () if run.problem.is_plain else check_balance(run)
    x = run.snapshot.peak_rotation * run.dt * is_midpoint(run.problem.case.time)
    if x > STRONG_ROTATION and (len(run.problem.columns) > 1 or run.rates.conduction):
        # The energy's fault may have given the reason already.
        is_named = any(for_rotation(run) in fault.text for fault in faults)
        reason = "for that noise" if is_named else for_rotation(run)
        text = f"{reason}, so it turns E into H about {x / (2 + x):.0%} too slowly"
        faults.append(too_long(text, lambda divisor: x / (2 * divisor + x)))
    return [
        *faults,
        *check_time_averages(run, settling),
        *check_probes(run, sum(bias.share for bias in biases if not bias.fault)),
        *check_spectra(run),
    ]


def _unless_they_cancel(biases: list[Bias]) -> list[Bias]:
    """The step often adds what the flux takes. Only small shares are known well enough for that."""
    is_small = all(bias.has_sign and abs(bias.share) < 2 * LIMIT for bias in biases)
    if not is_small or abs(sum(bias.share for bias in biases)) > 0.7 * LIMIT:
        return biases
    return [Bias(bias.share) if abs(bias.share) > LIMIT else bias for bias in biases]


def _by_regime(run: Evidence) -> list[Bias]:
    """The models are those of one linear mode under the midpoint rule, with no term's memory."""
    # Under white noise the energy is no physical result, and the flux is meant to drain it.
    if run.equation.is_thermal or run.equation.has_memory or not run.problem.is_plain:
        return []
    # Without a log, the budget still shows the flux.
    biases = (
        noise_driven_biases(run) if run.equation.noise_power or not len(run.log["step"]) else []
    )
    if not run.rates.driven:
        return biases or free_decay_biases(run)
    # In a good conductor E changes sign at each step, which is no wave and has its own check.
    is_modelled = max(run.rates.conductivity, run.rates.magnetic_loss) * run.dt < 2
    return biases + (driven_biases(run) if is_modelled else [])
