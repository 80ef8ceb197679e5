"""Do the step and the mesh resolve a term within the cells? Conductors have rules of their own."""

import math
from collections.abc import Iterator

import numpy as np

from femaxwell.checks.a_priori.conductors import RINGS_FROM, amplification
from femaxwell.checks.cures import finer_space, step_at_most
from femaxwell.equation.terms.term import Term
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.stepping.problem import Problem


def _others(problem: Problem) -> list[Term]:
    return [term for term in problem.equation.terms if term.field and term.name != "conductivity"]


def check_stiffness(problem: Problem) -> Iterator[Diagnostic]:
    """Warn if a term without memory decays much within one step. Collective."""
    space, time = problem.space, problem.case.time
    for term in (term for term in _others(problem) if not term.shape[0]):
        diagonal = np.zeros((space.cells, 2))
        term.add_diagonal(time.step, diagonal)
        x = max(space.comm.allgather(float(diagonal.max(initial=0))))
        # A current drives only E, and H then follows smoothly.
        is_sudden = any(space.comm.allgather(problem.initial.any())) or problem.is_random
        if x > RINGS_FROM and (is_sudden or term.field == "E"):
            cure = step_at_most(time, time.step / x)
            sentence = (
                f"The step is long for {term.name}: it multiplies {term.field} there by "
                f"{amplification(x):.3g} in place of {math.exp(-x):.2g}. That spoils what a sudden "
                f"start or a noise puts into {term.field}. Use {cure}."
            )
            yield Diagnostic(Cause.STEP, sentence, cure=cure)


def check_skin_depth(problem: Problem, frequency: float) -> Iterator[Diagnostic]:
    """Warn if the source lies above the band. A loss in every cell has no skin. Collective."""
    equation, units = problem.equation, problem.space.units
    names = " and ".join(term.name for term in _others(problem))
    has_skin = names and (equation.has_memory or not equation.is_lossy_everywhere)
    if has_skin and frequency and (factor := equation.coarseness(frequency)) > 1:
        cure, resolved = finer_space(problem, factor), equation.highest_frequency
        sentence = (
            f"With {names}, the mesh resolves waves only up to {units.show(resolved, 'frequency')},"
            f" and the source flows at about {units.show(frequency, 'frequency')}. Use {cure}."
        )
        yield Diagnostic(Cause.MESH, sentence, cure=cure)
