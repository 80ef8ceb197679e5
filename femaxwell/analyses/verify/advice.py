"""The step, the space and the samples that would bring the leading numbers within 1%."""

import math
from dataclasses import replace
from typing import Any

from femaxwell.analyses.verify.error_budget import ErrorBudget
from femaxwell.analyses.verify.reruns import effort, size_of
from femaxwell.case import Case
from femaxwell.case.tables import MAX_SAMPLES
from femaxwell.checks.cures import HIGHEST_DEGREE, finer_cells, step_divisor
from femaxwell.runtime.wording import rounded_up
from femaxwell.schemes.calculus import Waves
from femaxwell.stepping.problem import Problem

# Twice the sampling error, the step's and the mesh's should add up to no more than this share.
GOAL = 0.01
# What the step and the mesh may each take of it, if sampling needs the rest.
PART = GOAL / 4


def reach_goal(
    problem: Problem, leading: list[ErrorBudget], longer: dict[str, float], waves: Waves
) -> dict[str, Any]:
    """The ``settings`` that change, those that are ``kept``, and the ``cost`` over this run's.

    ``longer`` has the burn-in and the end that the averages need, if they need others.
    ``smaller_cells`` is a factor for a mesh that no key refines.
    """
    case = problem.case
    present = {"time.step": case.time.step, "ensemble.samples": case.ensemble.samples}
    present |= {"scheme.degree": case.scheme.degree} if case.scheme.degree else {}
    leading = [errors for errors in leading if errors.number.size and not errors.is_zero]
    leading = [
        e
        if e.number.gains_by_samples
        else replace(e, number=replace(e.number, sampling=0, fit_error=0))
        for e in leading
    ]
    if all(e.bound + abs(e.by_length) <= GOAL * e.number.size for e in leading):
        return {"settings": {}, "kept": present, "smaller_cells": None, "cost": 1.0}
    is_sampled = any(errors.number.sampling for errors in leading)
    part = PART if is_sampled else (1.25 if longer else 1.6) * PART

    def of_step(errors: ErrorBudget, divisor: float) -> float:
        # The step does not move a peak, so what a rerun shows of that is mostly the fit's scatter.
        if errors.number.is_of_peak:
            return errors.of_step.firm / divisor**2 / errors.number.size
        return errors.of_step.after(divisor) / errors.number.size

    divisor = step_divisor(lambda divisor: all(of_step(e, divisor) <= part for e in leading))
    spaces = [_space_for(case, errors, part, waves) for errors in leading]
    degree = max((degree or 0 for degree, _ in spaces), default=0) or case.scheme.degree
    factor = max((factor for _, factor in spaces), default=1.0)

    samples, settings = case.ensemble.samples, dict[str, Any](longer)
    if divisor > 1:
        settings["time.step"] = float(f"{case.time.step / divisor:.12g}")
    if degree != case.scheme.degree:
        settings["scheme.degree"] = degree
    cells = finer_cells(problem, factor) if factor > 1 else {}
    if is_sampled:
        shares = (2 * errors.number.sampling / errors.number.size for errors in leading)
        needed = samples * (max(shares) / (GOAL - 2 * part)) ** 2
        if needed > samples:
            samples = min(math.ceil(rounded_up(needed)), MAX_SAMPLES)
            settings["ensemble.samples"] = samples
    steps = divisor * longer.get("time.end", case.time.end) / case.time.end
    cost = (
        steps * size_of(problem, degree, factor) * effort(samples) / effort(case.ensemble.samples)
    )
    smaller = rounded_up(factor) if factor > 1 and not cells else None
    kept = {key: value for key, value in present.items() if key not in settings}
    return {"settings": settings | cells, "kept": kept, "smaller_cells": smaller, "cost": cost}


def _space_for(
    case: Case, errors: ErrorBudget, target: float, waves: Waves
) -> tuple[int | None, float]:
    """The degree, and how many times smaller the cells must be."""
    number, degree = errors.number, case.scheme.degree
    share = (errors.of_mesh.firm if number.is_of_peak else errors.sizes["mesh"]) / number.size
    if share <= target:
        return degree, 1.0
    if degree is None:
        # The box scheme is of second order, but not at a point off the centre of a cell.
        off_centre = number.least_mesh_error / number.size
        return None, max(math.sqrt(share / target), off_centre / target)
    # What one more degree leaves of the error, by the waves' size or else by the error's own.
    phase, order = max(waves.rates) * waves.crossing, 2 * degree + 1
    gain = max(phase**2 / 2, share ** (2 / order) / 2, 0.08)
    if number.quantity in ("E", "H"):
        gain = max(0.6 * phase, 0.7 * share ** (1 / (degree + 1)), 0.15)
    gain = min(gain, 0.5)
    higher = min(degree + math.ceil(math.log(target / share, gain)), HIGHEST_DEGREE)
    left = share * gain ** (higher - degree)
    return higher, max(left / target, 1) ** (1 / HIGHEST_DEGREE)
