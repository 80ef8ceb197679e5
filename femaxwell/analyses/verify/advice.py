"""The step, the space and the samples that would bring the leading numbers within 1%."""

import math
from dataclasses import dataclass, replace
from typing import Any

from femaxwell.analyses.verify.error_budget import ErrorBudget
from femaxwell.analyses.verify.rates import SLOWEST
from femaxwell.analyses.verify.reruns import effort, size_of
from femaxwell.case.tables import MAX_SAMPLES
from femaxwell.checks.cures import HIGHEST_DEGREE, finer_cells, keeping_paths, step_divisor
from femaxwell.runtime.wording import rounded_up
from femaxwell.stepping.problem import Problem

# Twice the sampling error, the step's and the mesh's should add up to no more than this share.
GOAL = 0.01
# What the step and the mesh may each take of it, if sampling needs the rest.
PART = GOAL / 4
# Cells that must shrink by more than the first, to more unknowns than the second, are out of reach.
MOST_FACTOR, MOST_UNKNOWNS = 4, 1e7


@dataclass(frozen=True)
class Refinement:
    """What brings the errors of the step and the mesh down to their part of the goal."""

    part: float
    # The step is divided by the first, and the cells' size by the last.
    divisor: int
    degree: int | None
    factor: float
    # "measured" if the reruns reach as far as this space, "estimate" if their rate is carried
    # further, and "out_of_reach" if it leads nowhere. The space is then only the next to try.
    outlook: str


def refine(problem: Problem, budgets: list[ErrorBudget], is_longer: bool) -> Refinement:
    """``is_longer`` says that the run's length takes a part of the goal too."""
    budgets, own = _judged(budgets), problem.case.scheme.degree
    is_sampled = any(errors.number.sampling for errors in budgets)
    part = PART if is_sampled else (1.25 if is_longer else 1.6) * PART

    def of_step(errors: ErrorBudget, divisor: float) -> float:
        # The step does not move a peak, so what a rerun shows of that is mostly the fit's scatter.
        if errors.number.is_of_peak:
            return errors.of_step.firm / divisor**2 / errors.number.size
        return errors.of_step.after(divisor) / errors.number.size

    divisor = step_divisor(lambda divisor: all(of_step(e, divisor) <= part for e in budgets))
    divisor = keeping_paths(problem.case.time, divisor)
    # Without a deficit to confirm it, a stall may only be a coarser space that is far out of tune.
    coarse = [
        replace(e, order=None) if e.order == SLOWEST and not e.order_of_field else e
        for e in budgets
        if _of_mesh(e) > part
    ]
    spaces = [_space_for(own, errors, part) for errors in coarse]
    degree = max((degree or 0 for degree, _ in spaces), default=0) or own
    factor = max((factor for _, factor in spaces), default=1.0)

    dimension = problem.scheme.calculus.dimension
    functions = math.comb((degree or 0) + dimension, dimension)
    unknowns = 6 * functions * problem.space.global_cells * factor**dimension
    if any(e.order == SLOWEST for e in coarse) or (
        factor > MOST_FACTOR and unknowns > MOST_UNKNOWNS
    ):
        return Refinement(part, divisor, degree, min(factor, 2.0), "out_of_reach")
    is_rerun = factor <= 2 if own in (None, HIGHEST_DEGREE) else factor == 1
    is_rerun &= (degree or 0) <= (own or 0) + 1 and all(errors.order for errors in coarse)
    return Refinement(part, divisor, degree, factor, "measured" if is_rerun else "estimate")


def reach_goal(
    problem: Problem, leading: list[ErrorBudget], longer: dict[str, float], is_converged: bool
) -> dict[str, Any]:
    """The ``settings`` that change, those that are ``kept``, and the ``cost`` over this run's.

    ``longer`` has the burn-in and the end that the averages need, if they need others.
    ``smaller_cells`` is a factor for a mesh that no key refines.
    """
    case, leading = problem.case, _judged(leading)
    present = {"time.step": case.time.step, "ensemble.samples": case.ensemble.samples}
    present |= {"scheme.degree": case.scheme.degree} if case.scheme.degree else {}
    found = refine(problem, leading, bool(longer))
    if all(e.bound + abs(e.by_length) <= GOAL * e.number.size for e in leading):
        found, longer, leading = Refinement(PART, 1, case.scheme.degree, 1.0, "measured"), {}, []

    samples, settings = case.ensemble.samples, dict[str, Any](longer)
    if found.divisor > 1:
        settings["time.step"] = float(f"{case.time.step / found.divisor:.12g}")
    if found.degree != case.scheme.degree:
        settings["scheme.degree"] = found.degree
    cells = finer_cells(problem, found.factor) if found.factor > 1 else {}
    share = max((2 * errors.number.sampling / errors.number.size for errors in leading), default=0)
    needed = samples * (share / (GOAL - 2 * found.part)) ** 2
    # More samples are wasted while the mesh's error stays.
    if needed > samples and found.outlook != "out_of_reach":
        samples = min(math.ceil(rounded_up(needed)), MAX_SAMPLES)
        settings["ensemble.samples"] = samples
    steps = found.divisor * longer.get("time.end", case.time.end) / case.time.end
    size = size_of(problem, found.degree, found.factor) if settings or found.factor > 1 else 1.0
    is_doubted = found.outlook == "measured" and not is_converged
    return {
        "settings": settings | cells,
        "kept": {key: value for key, value in present.items() if key not in settings},
        "smaller_cells": rounded_up(found.factor) if found.factor > 1 and not cells else None,
        "cost": steps * size * effort(samples) / effort(case.ensemble.samples),
        "outlook": "estimate" if is_doubted else found.outlook,
    }


def _judged(budgets: list[ErrorBudget]) -> list[ErrorBudget]:
    """Those of which a share means something, with only the errors that a setting lowers."""
    return [
        e
        if e.number.gains_by_samples
        else replace(e, number=replace(e.number, sampling=0, fit_error=0))
        for e in budgets
        if e.number.size and not e.is_zero
    ]


def _of_mesh(errors: ErrorBudget) -> float:
    number = errors.number
    return (errors.of_mesh.firm if number.is_of_peak else errors.sizes["mesh"]) / number.size


def _space_for(degree: int | None, errors: ErrorBudget, target: float) -> tuple[int | None, float]:
    """The degree, and how many times smaller the cells must be.

    Where the reruns show no order, the scheme's own for smooth data stands in.
    """
    excess = _of_mesh(errors) / target
    if degree is None:
        # The box scheme is of second order, but not at a point off the centre of a cell.
        off_centre = errors.number.least_mesh_error / errors.number.size / target
        return None, max(excess ** (1 / min(errors.order or 2, 2)), off_centre)
    order = errors.order or 2 * degree + 1
    higher = min(math.ceil((degree + 1) * excess ** (1 / order)) - 1, HIGHEST_DEGREE)
    left = excess * ((degree + 1) / (higher + 1)) ** order
    # At a sharp edge, smaller cells may have only half the order of a higher degree.
    of_cells = order if degree == HIGHEST_DEGREE else max(order / 2, errors.order_of_field or 0)
    return higher, max(left, 1) ** (1 / min(of_cells, HIGHEST_DEGREE))
