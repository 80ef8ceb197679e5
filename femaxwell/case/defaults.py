"""The defaults that are known only once there is a mesh."""

import math
from typing import Any

from femaxwell.case.model import Case, is_transient, revise

# The default burn-in, in units of 1/σ₀. The energy has then forgotten all but e⁻⁸ of its start.
DECAY_TIMES = 4


def with_defaults(case: Case, lowest_damping: float, dimension: int) -> Case:
    """Fill in the defaults that depend on σ₀, on the length of the run and on the mesh."""
    dt, steps = case.time.step, case.time.steps
    burn_in, segment = case.statistics.burn_in, case.statistics.segment
    if burn_in is None and not is_transient(case) and lowest_damping * dt > 1e-12:
        burn_in = DECAY_TIMES / lowest_damping
    if segment is None and burn_in is not None:
        limits = [4096.0, 32 / (lowest_damping * dt) if lowest_damping else math.inf]
        if steps > burn_in / dt:
            limits.append((steps - burn_in / dt) / 2)
        segment = max(8, int(min(limits))) * dt
    every = case.output.fields_every
    changes: dict[str, Any] = {
        "statistics.burn_in": burn_in,
        "statistics.segment": segment,
        "output.fields_every": math.ceil(steps / 50) if every is None else every,
    }
    if case.scheme.method == "fd":
        changes["boundaries.periodic"] = list("xyz"[:dimension])
    return revise(case, changes)
