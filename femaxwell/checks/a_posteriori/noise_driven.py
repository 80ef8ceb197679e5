"""What the step and the mesh do to the energy that additive noise sustains."""

import math

import numpy as np

from femaxwell.checks.a_posteriori.bias import Bias, flux_bias, for_damping, for_rotation, step_bias
from femaxwell.checks.a_posteriori.evidence import Evidence, within_cells
from femaxwell.checks.a_posteriori.faults import LIMIT


def noise_driven_biases(run: Evidence) -> list[Bias]:
    weight = 1 - run.rates.driven
    return [_step_bias(run, weight), _mesh_bias(run, weight)]


def _step_bias(run: Evidence, weight: float) -> Bias:
    """Conductivity and walls give the equation's covariance at any step. The split σ does not."""
    problem, power = run.problem, run.statistics["budget"]["power"]
    offered = run.log["offered"]
    if not (power["noise"] > 0 and offered.sum() > 0):
        return Bias(0.0)
    exact_losses = within_cells(power) + power["absorbed"]
    # Until the energy has settled, much of what goes in is stored, and misses the same share.
    whole = power["noise"] + power["source"] - power["flux"]
    if run.has_averages and exact_losses + power["damping"] > whole / 2:
        whole = exact_losses + power["damping"]
    exact = min(exact_losses / whole, 1) if whole > 0 else 0.0
    # Both are of the same increments, so their ratio has little scatter.
    taken = float(np.clip(run.log["noise"].sum() / offered.sum(), 1e-9, 1))
    scatter = (1 - taken) * math.sqrt(2 / (len(offered) * problem.case.ensemble.samples))
    decay = run.rates.damping * run.dt

    def error(divisor: float, taken: float = taken) -> float:
        x = 2 * decay / divisor
        undamped = x / -math.expm1(-x) if x else 1.0
        # The share that is missed falls like Δt² for a wave, and like Δt for a turn or a decay.
        order = 1 if run.snapshot.rotation or exact > 0.1 else 2
        now = 1 / (1 + (1 / taken - 1) / divisor**order)
        return weight * ((1 - exact) * now * undamped + exact * (2 * undamped - 1) - 1)

    if min(abs(error(1, max(taken + side * scatter, 1e-9))) for side in (-1, 0, 1)) <= LIMIT:
        return Bias(error(1))
    if error(1) > 0:
        return step_bias(for_damping(run), error)
    is_turned = run.snapshot.peak_rotation * run.dt / 4 > (1 - taken) / 2
    reason = for_rotation(run) if is_turned else "for the waves"
    return step_bias(f"{reason}. The additive noise puts in only {taken:.0%} of its power", error)


def _mesh_bias(run: Evidence, weight: float) -> Bias:
    problem, budget = run.problem, run.statistics["budget"]
    power = budget["power"]
    # While the energy still grows, the losses are only a part of what goes in.
    gains = power["noise"] + power["source"]
    drained = min(budget["flux_share"], power["flux"] / gains if gains > 0 else 1)
    offered, noises = run.equation.noise_power, run.equation.noises
    held = sum(noise.power * noise.held_share for noise in noises) / offered if offered else 1.0
    share = weight * (held * (1 - drained) - 1)
    matters = power["flux"] * problem.case.time.end > 0.005 * run.energies.max()
    if share >= -LIMIT or weight * drained < LIMIT / 2 or not matters:
        return Bias(share)
    excess = drained / (1 - min(drained, 0.99))
    return flux_bias(run, "noise" if offered else "field", share, excess)
