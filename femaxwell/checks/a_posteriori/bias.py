"""An estimate of what one cause does to a run's energy, and the words that warn of it."""

import math
from dataclasses import dataclass

from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.cures import finer_space
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic

# An estimated error above the first draws a warning, whose cure aims at the second.
LIMIT, TARGET = 0.05, 0.015


@dataclass(frozen=True)
class Bias:
    # By which the run's energy lies above the equation's.
    share: float
    # If the share calls for one.
    diagnostic: Diagnostic | None = None
    # Otherwise the share is only a size.
    has_sign: bool = True

    @property
    def cause(self) -> Cause | None:
        return self.diagnostic.cause if self.diagnostic else None


def off_by(share: float) -> str:
    """A relative error in words, as in "12% too low" or "3.1 times too high"."""
    if -0.5 < share < 1 or share < -0.9999:
        return f"{abs(share):.0%} too {'high' if share > 0 else 'low'}"
    factor = 1 + share if share > 0 else 1 / (1 + share)
    return f"{float(f'{factor:.2g}'):g} times too {'high' if share > 0 else 'low'}"


def reported_bias(
    cause: Cause, reason: str, share: float, cure: Cure, what: str = "energy"
) -> Bias:
    sentence = f"{reason}. That alone makes the {what} about {off_by(share)}. Use {cure}."
    return Bias(share, Diagnostic(cause, sentence, abs(share), cure))


def long_for_rotation(x: float) -> str:
    return f"The step is long for the multiplicative noise: λ₁²Δt = {x:.2g} where the field is"


def long_for_damping(run: Evidence) -> str:
    return (
        f"The step is long for this damping: σΔt = {run.rates.damping * run.dt:.2g}, and what "
        "enters in a step goes undamped in it"
    )


def flux_bias(
    run: Evidence, what: str, share: float, excess: float, of_power: bool = False
) -> Bias:
    """``excess`` is a measure of the flux's loss that falls as that loss does."""
    lost = run.statistics["budget"]["flux_share"]
    cure = finer_space(run.problem, (excess / TARGET) ** (1 / (run.snapshot.waves.order - 1)))
    reason = (
        f"The mesh is too coarse for this {what}: the upwind flux causes {lost:.0%} of the energy "
        "loss"
    )
    if not of_power:
        return reported_bias(Cause.MESH, reason, share, cure)
    sentence = f"{reason}. No monitor sees that power. Use {cure}."
    return Bias(share, Diagnostic(Cause.MESH, sentence, lost, cure))


def dispersion_bias(
    run: Evidence, natural: float, shift: float, share: float, excess: float
) -> Bias:
    """``excess`` is a measure of the error that falls as the shift does."""
    waves = run.snapshot.waves
    effect = "makes the energy about" if waves.is_exact else "may make the energy"
    cure = finer_space(run.problem, (excess / TARGET) ** (1 / waves.order))
    sentence = (
        "The mesh is too coarse for this drive: its dispersion moves the resonance near "
        f"{run.show(natural / (2 * math.pi), 'frequency')} by about {abs(shift):.2%}. That alone "
        f"{effect} {off_by(share)}. Use {cure}."
    )
    return Bias(share, Diagnostic(Cause.MESH, sentence, abs(share), cure), waves.is_exact)
