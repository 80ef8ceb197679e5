"""What the flux and the integrator take of the energy, where no model gives their effect."""

from collections.abc import Iterator

import numpy as np

from femaxwell.case.time import integrator_name
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.faults import LIMIT, TARGET, Fault, too_coarse
from femaxwell.checks.a_posteriori.settling import SURE
from femaxwell.checks.cures import step_divisor
from femaxwell.runtime.diagnostics import Cause
from femaxwell.statistics.budget import INTEGRATOR

# A step that doubles the energy out of nothing adds this share of the energies at its two ends.
BLOWN = 1 / 3


def check_stability(run: Evidence) -> Fault | None:
    """A fault beside which no other is worth naming."""
    if INTEGRATOR not in run.log or not (is_blown := _relative(run, INTEGRATOR) < -BLOWN).any():
        return None
    t = run.show(run.log["step"][is_blown.argmax()] * run.dt, "time")
    text = (
        f"The integrator, {integrator_name(run.problem.case.time)}, is unstable: by t = {t} a "
        "single step adds more energy than the equation can account for, so no number of this run "
        "holds. It may need a still shorter step"
    )
    return Fault(Cause.STEP, text, 1.0, 4)


def check_balance(run: Evidence) -> Iterator[Fault]:
    """The equation has neither row, so each is an error of the run's energy balance."""
    # Under white noise the energy is no physical result, and is meant to be drained.
    if run.equation.is_thermal or not len(run.log["step"]):
        return
    share = _share(run, INTEGRATOR) if INTEGRATOR in run.log else 0.0
    if abs(share) > LIMIT:
        text = (
            f"The integrator, {integrator_name(run.problem.case.time)}, itself "
            f"{'takes' if share > 0 else 'adds'} {min(abs(share), 1):.0%} of the field's energy at "
            "this step, as the budget shows"
        )
        divisor = step_divisor(lambda divisor: abs(share) / divisor <= TARGET)
        yield Fault(Cause.STEP, text, abs(share), divisor)
    # The flux drains the short waves that an unstable step makes, and a finer mesh makes more.
    if share >= -LIMIT and (share := _share(run, "flux")) > LIMIT:
        text = f"for this field: the upwind flux takes {share:.0%} of its energy"
        yield too_coarse(text, share, run.snapshot.waves.order - 1)


def _relative(run: Evidence, row: str) -> np.ndarray:
    """On each audited step, over the energies at its two ends and what the noises offer."""
    scale = 2 * run.before + run.log["stored"] + run.log["offered"]
    return run.log[row] / np.where(scale > 0, scale, np.inf)


def _share(run: Evidence, row: str) -> float:
    """Of all the energy that the run has had: what it has lost, and what is left.

    It is zero unless it stands clear of the scatter between the audited steps.
    """
    if run.problem.is_random:
        parts = _relative(run, row)
        if len(parts) < 2 or abs(parts.mean()) <= SURE * parts.std(ddof=1) / np.sqrt(len(parts)):
            return 0.0
    lost = sum(max(run.log[name].mean(), 0) for name in run.equation.losses)
    whole = lost + run.energies[-1] / (len(run.energies) - 1)
    return float(run.log[row].mean() / whole) if whole else 0.0
