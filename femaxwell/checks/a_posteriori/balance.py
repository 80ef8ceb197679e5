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


def check_balance(run: Evidence) -> Iterator[Fault]:
    """The equation has neither row, so each is an error of the run's energy balance."""
    # Under white noise the energy is no physical result, and is meant to be drained.
    if run.equation.is_thermal or len(run.log["step"]) < 2:
        return
    if (share := _share(run, "flux")) > LIMIT:
        text = f"for this field: the upwind flux takes {share:.0%} of its energy"
        yield too_coarse(text, share, run.snapshot.waves.order - 1)
    if INTEGRATOR in run.log and abs(share := _share(run, INTEGRATOR)) > LIMIT:
        text = (
            f"The integrator, {integrator_name(run.problem.case.time)}, itself "
            f"{'takes' if share > 0 else 'adds'} {min(abs(share), 1):.0%} of the field's energy at "
            "this step, as the budget shows"
        )
        divisor = step_divisor(lambda divisor: abs(share) / divisor <= TARGET)
        yield Fault(Cause.STEP, text, abs(share), divisor)


def _share(run: Evidence, row: str) -> float:
    """Of all the energy that the run has had: what it has lost, and what is left.

    It is zero unless it stands clear of the scatter between the audited steps.
    """
    works, steps = run.log[row], len(run.energies) - 1
    stderr = works.std(ddof=1) / np.sqrt(len(works)) * run.problem.is_random
    if abs(works.mean()) <= SURE * stderr:
        return 0.0
    lost = sum(max(run.log[name].mean(), 0) for name in run.equation.losses)
    whole = lost + run.energies[-1] / steps
    return float(works.mean() / whole) if whole else 0.0
