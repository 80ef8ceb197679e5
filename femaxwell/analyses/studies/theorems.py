"""Whether a case meets the hypotheses of the paper's two theorems on the order.

Theorem 3.7 bounds the error of the midpoint rule before space is discretised, so it asks nothing of
the mesh's degree or flux. Theorem 4.5 is about dG, and asks for more.
"""

from collections.abc import Callable
from dataclasses import dataclass

from femaxwell.analyses.studies.smoothness import Smoothness
from femaxwell.case.model import is_linear, process_tables
from femaxwell.case.noise import processes
from femaxwell.case.time import is_midpoint
from femaxwell.stepping.problem import Problem

# The least b in the bound on the clipped normals.
TRUNCATION = 4


@dataclass(frozen=True)
class Theorem:
    number: str
    # What takes a case beyond it, if anything does; and a caution if nothing does. Collective.
    judge: Callable[[Problem], tuple[str | None, str]]


def _in_time(problem: Problem) -> tuple[str | None, str]:
    smoothness = Smoothness(problem)
    flaws = smoothness.flaws()
    # The theorem takes a noise that is not zero on the walls, but its proof takes that one's curl.
    on_walls = [flaw for flaw in flaws if flaw.is_on_wall and flaw.key.startswith("noise")]
    caution = "".join(
        f" But {flaw}, which the proof passes over, so the order may fall on finer meshes."
        for flaw in on_walls[:1]
    )
    caution += _of_dimension(problem)
    rough = (f"a case in which {flaw}" for flaw in flaws if flaw not in on_walls)
    return _outside_the_equation(problem, smoothness) or next(rough, None), caution


def _in_space(problem: Problem) -> tuple[str | None, str]:
    case, damping, smoothness = problem.case, problem.equation.damping, Smoothness(problem)
    departures = {
        "a degree other than 1": case.scheme.degree != 1,
        "an upwind weight other than 1": case.scheme.upwind != 1,
        "a damping that varies": damping.lowest < damping.highest,
        "a noise that is not zero on the walls": not all(
            smoothness.vanishes_on_walls(noise) for noise in processes(case.noise).values()
        ),
        "a start whose H has a normal part on a wall": smoothness.has_normal_h(),
    }
    return _in_time(problem)[0] or _first(departures), _of_dimension(problem)


def _of_dimension(problem: Problem) -> str:
    return " The paper states it in three dimensions." * (problem.space.dimension < 3)


def _outside_the_equation(problem: Problem, smoothness: Smoothness) -> str | None:
    case, space, rotation = problem.case, problem.space, problem.case.noise.multiplicative
    equation, tables = problem.equation, process_tables(case)
    # One material is the paper's vacuum in other units.
    materials = set(space.comm.allreduce(list({tuple(row) for row in space.material.tolist()})))
    departures = {
        "an integrator other than the midpoint rule": not is_midpoint(case.time),
        "a drift or Itô's noise": not is_linear(case),
        "thermal noise, which is white in space": equation.is_thermal,
        "periodic walls": bool(space.periods.any()),
        "a damping that is zero somewhere": not equation.damping.lowest,
        "several materials": len(materials) > 1,
        "a source": equation.is_driven,
        "a noise of another kind": any(noise.name not in tables for noise in equation.noises),
        "a medium with memory": equation.has_memory,
        "conductivity or another loss": any(term.field for term in equation.terms),
        "walls that are not pec": equation.is_lossy or bool(case.boundaries.pmc),
        "a domain that is not an empty box": not smoothness.is_box or space.has_sheets(),
        f"a truncation that is off or below {TRUNCATION}": bool(
            rotation and rotation.truncation < TRUNCATION
        ),
    }
    return _first(departures)


def _first(departures: dict[str, bool]) -> str | None:
    return next((reason for reason, applies in departures.items() if applies), None)


IN_TIME, IN_SPACE = Theorem("3.7", _in_time), Theorem("4.5", _in_space)
