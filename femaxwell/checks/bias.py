"""An estimate of what one cause does to a run's energy, and the words that warn of it."""

import math
from dataclasses import dataclass

from femaxwell.checks.cures import finer_space
from femaxwell.checks.evidence import Evidence

# An estimated error above the first draws a warning, whose cure aims at the second.
LIMIT, TARGET = 0.05, 0.015
COARSE = "The mesh is too coarse"
TURNS = "The step is long for the multiplicative noise"


@dataclass(frozen=True)
class Bias:
    # By which the run's energy lies above the equation's.
    share: float
    # The warning, if the share calls for one.
    warning: str | None = None
    # Otherwise the share is only a size.
    has_sign: bool = True


def off_by(share: float) -> str:
    """In words, as in "12% too low" or "3.1 times too high"."""
    if -0.5 < share < 1 or share < -0.9999:
        return f"{abs(share):.0%} too {'high' if share > 0 else 'low'}"
    factor = 1 + share if share > 0 else 1 / (1 + share)
    return f"{float(f'{factor:.2g}'):g} times too {'high' if share > 0 else 'low'}"


def turns(x: float) -> str:
    return f"{TURNS}: λ₁²Δt = {x:.2g} where the field is"


def damps(run: Evidence) -> str:
    return (
        f"The step is long for this damping: σΔt = {run.rates.damping * run.dt:.2g}, and what "
        "enters in a step goes undamped in it"
    )


def drains(run: Evidence, cause: str, share: float | None, excess: float) -> str:
    """``excess`` is a measure of the flux's loss that falls as that loss does."""
    factor = (excess / TARGET) ** (1 / (run.snapshot.waves.order - 1))
    effect = "No monitor sees that power"
    if share is not None:
        effect = f"That alone makes the energy about {off_by(share)}"
    return (
        f"{COARSE} for this {cause}: the upwind flux causes "
        f"{run.statistics['budget']['flux_share']:.0%} of the energy loss. {effect}. Use "
        f"{finer_space(run.problem.case, factor)}."
    )


def detunes(run: Evidence, natural: float, shift: float, share: float, excess: float) -> Bias:
    """``excess`` is a measure of the error that falls as the shift does."""
    waves = run.snapshot.waves
    effect = "makes the energy about" if waves.is_exact else "may make the energy"
    cure = finer_space(run.problem.case, (excess / TARGET) ** (1 / waves.order))
    warning = (
        f"{COARSE} for this drive: its dispersion moves the resonance near "
        f"{run.show(natural / (2 * math.pi), 'frequency')} by about {abs(shift):.2%}. That alone "
        f"{effect} {off_by(share)}. Use {cure}."
    )
    return Bias(share, warning, waves.is_exact)
