"""Judges a finished run: how far to trust its numbers, and what to change."""

from femaxwell.checks.a_posteriori.bias import LIMIT, Bias, long_for_rotation
from femaxwell.checks.a_posteriori.driven import driven_biases
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.free_decay import free_decay_biases
from femaxwell.checks.a_posteriori.noise_driven import noise_driven_biases
from femaxwell.checks.a_posteriori.probes import check_probes
from femaxwell.checks.a_posteriori.settling import Settling, check_time_averages
from femaxwell.checks.a_posteriori.spectra import check_spectra
from femaxwell.checks.cures import shorter_step
from femaxwell.runtime.diagnostics import Cause, Diagnostic

# Beyond this λ₁²Δt, the noise turns E into H a seventh too slowly.
STRONG_ROTATION = 0.3


def check_run(run: Evidence, settling: Settling) -> list[Diagnostic]:
    biases = energy_biases(run)
    return [
        *(bias.diagnostic for bias in biases if bias.diagnostic),
        *check_time_averages(run, settling),
        *check_probes(run, biases),
        *check_spectra(run),
    ]


def energy_biases(run: Evidence) -> list[Bias]:
    """How far the step and the mesh move the energy. The shares add up to the whole error."""
    biases = _unless_they_cancel(_by_regime(run))
    x = run.snapshot.peak_rotation * run.dt
    is_seen = len(run.problem.columns) > 1 or run.rates.conduction
    if x > STRONG_ROTATION and is_seen and not any(b.cause is Cause.ROTATION for b in biases):
        cure = shorter_step(run.problem.case, lambda divisor: x / divisor, STRONG_ROTATION / 6)
        slowed = 1 - 1 / (1 + x / 2)
        effect = f"it turns E into H about {slowed:.0%} too slowly"
        sentence = f"{long_for_rotation(x)}, so {effect}. Use {cure}."
        biases.append(Bias(0.0, Diagnostic(Cause.ROTATION, sentence, slowed, cure)))
    return biases


def _unless_they_cancel(biases: list[Bias]) -> list[Bias]:
    """The step often adds what the flux takes. Only small shares are known well enough for that."""
    is_small = all(bias.has_sign and abs(bias.share) < 2 * LIMIT for bias in biases)
    if not is_small or abs(sum(bias.share for bias in biases)) > 0.7 * LIMIT:
        return biases
    return [Bias(bias.share) if abs(bias.share) > LIMIT else bias for bias in biases]


def _by_regime(run: Evidence) -> list[Bias]:
    """The models are those of one mode of the field, so they know nothing of a term's memory."""
    # Under white noise the energy is no physical result, and the flux is meant to drain it.
    if run.equation.is_thermal or run.equation.has_memory:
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
