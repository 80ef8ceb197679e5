"""The settings that a diagnostic advises."""

import math
from collections.abc import Callable
from typing import Any

from femaxwell.case import Case
from femaxwell.case.model import formulas_of, process_tables
from femaxwell.case.time import MAX_STEPS, Time
from femaxwell.noise.product_lattice import SPACING
from femaxwell.runtime.diagnostics import Cure
from femaxwell.runtime.wording import rounded_down, rounded_up
from femaxwell.stepping.problem import Problem

# A step divided by one of these still divides time.end, and is written in few digits.
_DIVISORS = sorted({first * 10**n for first in (1, 2, 4, 5, 8, 16, 25) for n in range(16)})
HIGHEST_DEGREE = 4


def step_divisor(is_enough: Callable[[int], bool]) -> int:
    """The least round number by which to divide the step."""
    return next(filter(is_enough, _DIVISORS), _DIVISORS[-1])


def keeping_paths(time: Time, divisor: int) -> int:
    """With ``time.path_step``, only a power of two may divide the step."""
    return 1 << (divisor - 1).bit_length() if time.path_step else divisor


def step_at_most(time: Time, longest: float) -> Cure:
    divisor = step_divisor(lambda divisor: divisor > 1 and time.step / divisor <= longest)
    divisor = keeping_paths(time, divisor)
    is_too_many = time.steps * divisor > MAX_STEPS
    cure = Cure.of({"time.step": float(f"{time.step / divisor:.12g}")})
    return Cure(cure.settings, f"{cure} and a shorter run") if is_too_many else cure


def whole_steps(case: Case, time: float) -> float:
    """The time, raised to two digits and then to a whole number of steps."""
    return float(f"{math.ceil(rounded_up(time) / case.time.step - 1e-9) * case.time.step:.12g}")


def finer_cells(problem: Problem, factor: float) -> dict[str, Any]:
    """The key that makes the cells so many times smaller. A mesh from a file has none."""
    mesh = problem.case.mesh
    if mesh.cells:
        return {"mesh.cells": problem.scheme.finer_grid(factor, _varying_axes(problem.case))}
    return {"mesh.size": rounded_down(mesh.size / factor)} if mesh.size else {}


def finer_space(problem: Problem, factor: float) -> Cure:
    """Cells so many times smaller or, as it is usually cheaper, a higher degree."""
    factor = max(factor, 1.25)
    cells = Cure({}, f"a mesh with cells {float(f'{factor:.2g}'):g} times smaller")
    if settings := finer_cells(problem, factor):
        cells = Cure.of(settings)
    # One more degree does about as much as halving the cells.
    higher = (problem.case.scheme.degree or HIGHEST_DEGREE) + math.ceil(math.log2(factor) - 0.2)
    if higher > HIGHEST_DEGREE:
        return cells
    return Cure({"scheme.degree": higher}, f"scheme.degree = {higher}, or {cells}")


def _varying_axes(case: Case) -> set[str]:
    """The axes along which any of the case's data may vary."""
    axes = {name for _, formula in formulas_of(case) for name in formula.uses}
    for process in process_tables(case).values():
        if (length := process.correlation_length) and (box := case.mesh.box):
            axes |= {a for a, side in zip("xyz", box, strict=False) if side > SPACING * length}
        if process.modes:
            is_level = process.basis in ("cosine", "fourier")
            axes |= {a for a, n in zip("xyz", process.modes, strict=False) if n > 1 or not is_level}
    return axes
