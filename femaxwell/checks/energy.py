"""How far the step and the mesh move a run's energy, whatever feeds it."""

from femaxwell.checks.bias import LIMIT, TURNS, Bias, turns
from femaxwell.checks.cures import shorter_step
from femaxwell.checks.evidence import Evidence
from femaxwell.checks.left_alone import left_alone
from femaxwell.checks.under_drive import under_drive
from femaxwell.checks.under_noise import under_noise

# Beyond this λ₁²Δt, the noise turns E into H a seventh too slowly.
STRONG_TURN = 0.3


def energy_biases(run: Evidence) -> list[Bias]:
    """Their shares add up to the whole error."""
    biases = _unless_they_cancel(_by_what_feeds_it(run))
    x = run.snapshot.strong_turning * run.dt
    is_seen = len(run.problem.columns) > 1 or run.rates.conduction
    if x > STRONG_TURN and is_seen and not any(TURNS in (b.warning or "") for b in biases):
        cure = shorter_step(run.problem.case, lambda divisor: x / divisor, STRONG_TURN / 6)
        effect = f"turns E into H about {1 - 1 / (1 + x / 2):.0%} too slowly"
        biases.append(Bias(0.0, f"{turns(x)}, so it {effect}. Use {cure}."))
    return biases


def _unless_they_cancel(biases: list[Bias]) -> list[Bias]:
    """The step often adds what the flux takes. Only small shares are known well enough for that."""
    is_small = all(bias.has_sign and abs(bias.share) < 2 * LIMIT for bias in biases)
    if not is_small or abs(sum(bias.share for bias in biases)) > 0.7 * LIMIT:
        return biases
    return [Bias(bias.share) if abs(bias.share) > LIMIT else bias for bias in biases]


def _by_what_feeds_it(run: Evidence) -> list[Bias]:
    # Under white noise the energy is no physical result, and the flux is meant to drain it.
    if run.problem.is_thermal:
        return []
    # Without a log, the budget still shows the flux.
    biases = under_noise(run) if run.problem.noise_power or not len(run.log["step"]) else []
    if not run.rates.driven:
        return biases or left_alone(run)
    # In a good conductor the state's swing is no wave, and has a check of its own.
    return biases + (under_drive(run) if run.rates.conductivity * run.dt < 2 else [])
