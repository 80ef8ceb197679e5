"""The step with which ``spectrum`` solves, and the solver that it will take for that."""

import math
from typing import Any

from femaxwell.analyses.spectrum.response import Shift
from femaxwell.case import Case
from femaxwell.case.model import as_tables, has_time, revise
from femaxwell.case.noise import mode_count
from femaxwell.runtime.layout import MAX_LANES, lanes_for
from femaxwell.solvers.plan import Plan
from femaxwell.stepping.problem import Problem

# ωΔt at the highest frequency. A longer step takes fewer solves, and more sweeps for each.
PHASE = 1.9
# The same at the highest frequency that the mesh resolves. Sweeps take no longer a step, unless it
# is the case's own.
MESH_PHASE = 4.0
# The same for a factor, which a longer step costs nothing but digits.
FACTOR_PHASE = 2000.0
# A solve is so many times finer than the residual that is asked for.
FINER = 20.0
# Round-off may keep the solve of a long step from doing better.
FINEST = 1e-12
# About the steps from a start for each digit, and the batches that a monitor's channels take.
STEPS_PER_DIGIT, MONITOR_BATCHES = 5, 8


def stationary(case: Case) -> Case:
    """The case without what only a run heeds, and with a lane for each simultaneous solve."""
    changes: dict[str, Any] = dict.fromkeys(["initial", "output", "statistics.segment"])
    changes |= dict.fromkeys(["exact", "time.integrator", "time.path_step"])
    changes |= {"ensemble.samples": starts_at_once(case), "ensemble.groups": 1}
    if not has_time(case):
        # This step is too short to have a say in the solves, and there is no end of them.
        step = 1e-6 / max(case.statistics.frequencies or ())
        changes["time"] = {"step": step, "end": 1e8 * step}
    keyed = {
        n: each.model_copy(update={"normals": None}) for n, each in case.noise.additive.items()
    }
    return revise(case, changes | {"noise.additive": as_tables(keyed, lambda f: f.source)})


def starts_at_once(case: Case) -> int:
    """How many lanes the solves can fill."""
    # A file's mesh may have fewer dimensions, which leaves some lanes spare.
    dimension = len(case.mesh.box or "xyz")
    modes = sum(mode_count(table, dimension) or math.inf for table in case.noise.additive.values())
    has_others = any(table for key, table in case.noise if key != "additive")
    if case.boundaries.open:
        return MAX_LANES
    adjoint = math.inf if case.monitors else 6 * len(case.probes)
    return int(min(adjoint, math.inf if has_others else modes, MAX_LANES))


def plan_steps(problem: Problem) -> tuple[Shift, Plan]:
    """Collective."""
    case, equation = problem.case, problem.equation
    # σ̄ shifts every unknown, but σ damps only the field. So with a term's own, σ̄ must be zero.
    highest = equation.damping.highest
    lowest = -highest if equation.has_memory else equation.damping.lowest
    middle, spread = (highest + lowest) / 2, highest - lowest
    best = min(
        PHASE / math.hypot(2 * math.pi * max(case.statistics.frequencies or ()), middle),
        # The correction for a varying σ then gains a factor of two or more in each pass.
        1 / spread if spread else math.inf,
    )
    tolerance, lanes = case.solver.tolerance, lanes_for(starts_at_once(case), MAX_LANES)
    has_channels = case.monitors or case.boundaries.open
    batches = MONITOR_BATCHES if has_channels else math.ceil(6 * len(case.probes) / MAX_LANES)
    solves = batches * STEPS_PER_DIGIT * max(4, -math.log10(tolerance)) * (3 if spread else 1)

    def planned(dt: float) -> tuple[Shift, Plan]:
        # Later solves may be rougher than the first.
        typical = math.sqrt(max(tolerance / FINER, FINEST) * max(tolerance, 1e-4))
        return Shift(dt / 2, middle), problem.plan_solver(dt / 2, solves, lanes, typical)

    resolved = 2 * math.pi * equation.highest_frequency
    short = min(best, max(MESH_PHASE / resolved, case.time.step))
    shift, plan = planned(short)
    if not plan.factorise:
        return shift, plan
    # Conductors lower the resolved frequency, but not the cells' stiffness.
    fastest = max(
        problem.space.comm.allgather(problem.scheme.resolved_frequencies().max(initial=0))
    )
    long = min(best, max(MESH_PHASE / resolved, FACTOR_PHASE / fastest))
    return planned(long) if long != short else (shift, plan)
