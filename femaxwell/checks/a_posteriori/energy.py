"""How far the step and the mesh move a run's energy, whatever feeds it."""

from femaxwell.checks.a_posteriori.bias import LIMIT, Bias, long_for_rotation
from femaxwell.checks.a_posteriori.driven import of_driven
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.free_decay import of_free_decay
from femaxwell.checks.a_posteriori.noise_driven import of_noise_driven
from femaxwell.checks.cures import shorter_step
from femaxwell.runtime.diagnostics import Cause, Diagnostic

# Beyond this λ₁²Δt, the noise turns E into H a seventh too slowly.
STRONG_ROTATION = 0.3


def energy_biases(run: Evidence) -> list[Bias]:
    """Their shares add up to the whole error."""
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
    biases = of_noise_driven(run) if run.equation.noise_power or not len(run.log["step"]) else []
    if not run.rates.driven:
        return biases or of_free_decay(run)
    # In a good conductor the state's swing is no wave, and has a check of its own.
    return biases + (of_driven(run) if run.rates.conductivity * run.dt < 2 else [])
