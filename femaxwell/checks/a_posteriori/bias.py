"""An estimate of what the step or the mesh does to a run's energy."""

import math
from collections.abc import Callable
from typing import NamedTuple

from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.faults import LIMIT, Fault, off_by, too_coarse, too_long


class Bias(NamedTuple):
    # By which the run's energy lies above the equation's.
    share: float
    # If the share calls for one.
    fault: Fault | None = None
    # Otherwise the share is only a size.
    has_sign: bool = True


def step_bias(reason: str, error: Callable[[int], float]) -> Bias:
    """``error`` takes the number by which the step is divided."""
    if abs(share := error(1)) <= LIMIT:
        return Bias(share)
    return Bias(share, too_long(f"{reason}. That makes the energy about {off_by(share)}", error))


def for_rotation(run: Evidence) -> str:
    x = run.snapshot.peak_rotation * run.dt
    return f"for the multiplicative noise: λ₁²Δt = {x:.2g} where the field is"


def for_damping(run: Evidence) -> str:
    x = run.rates.damping * run.dt
    return f"for this damping: σΔt = {x:.2g}, and what enters in a step goes undamped in it"


def flux_bias(run: Evidence, what: str, share: float, excess: float) -> Bias:
    """``excess`` is a measure of the flux's loss that falls as that loss does."""
    lost = run.statistics["budget"]["flux_share"]
    effect = f"That makes the energy about {off_by(share)}"
    if abs(share) < LIMIT / 2:
        effect = "No monitor sees that power"
    text = f"for this {what}: the upwind flux causes {lost:.0%} of the energy loss. {effect}"
    return Bias(share, too_coarse(text, abs(share), run.snapshot.waves.order - 1, excess))


def dispersion_bias(run: Evidence, natural: float, share: float, excess: float) -> Bias:
    """``excess`` is a measure of the error that falls as the mode's shift does."""
    waves = run.snapshot.waves
    effect = "makes the energy about" if waves.is_exact else "may make the energy"
    text = (
        "for this drive: its dispersion moves the resonance near "
        f"{run.show(natural / math.tau, 'frequency')} by about {abs(waves.shift(natural)):.2%}. "
        f"That {effect} {off_by(share)}"
    )
    return Bias(share, too_coarse(text, abs(share), waves.order, excess), waves.is_exact)
