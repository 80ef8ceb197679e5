"""Draws the steps of a problem, batch by batch, and takes states through them."""

from collections.abc import Iterator

import numpy as np

from femaxwell.case.model import file_of
from femaxwell.case.time import is_midpoint
from femaxwell.equation.audit import EndsAudit, MidpointAudit
from femaxwell.equation.exponential import Exponential
from femaxwell.equation.integrators import integrator_of, usual_solves
from femaxwell.equation.solvers import Solvers
from femaxwell.equation.step import Step
from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.wording import command
from femaxwell.solvers.plan import Plan
from femaxwell.solvers.step_solver import Overflow, StepSolver
from femaxwell.statistics.moments import LARGEST
from femaxwell.stepping.problem import Problem

BLOWN_UP = "the field has blown up; shorten time.step, unless the solution itself does so here"


class Stepper:
    def __init__(self, problem: Problem) -> None:
        self._problem, case = problem, problem.case
        if (
            problem.equation.is_thermal
            and case.noise.thermal
            and case.noise.thermal.law == "planck"
        ):
            raise CaseError(
                'a run samples white noise, which is the law "classical"; choose that, or get the '
                f"spectra under Planck's law from {command('spectrum')}",
                "noise.thermal.law",
                file_of(case),
            )
        self._integrator = integrator_of(case.time)
        self._audited = MidpointAudit if is_midpoint(case.time) else EndsAudit
        self.solvers = Solvers(problem.build_solver, tau := usual_solves(case.time)[0])
        self._exponential = Exponential(problem.equation, self.solvers)
        # All groups plan together, which they cannot do within a step.
        self._plan = problem.plan
        # Bad options are refused before any step. Only a user's function knows its own τ.
        if isinstance(case.time.integrator, str) or case.solver.petsc:
            self.solvers(tau)

    @property
    def solver(self) -> StepSolver:
        return self.solvers.latest

    @property
    def plan(self) -> Plan:
        """That of the last solve, if there has been one."""
        return self.solver.plan if self.solvers else self._plan

    def draw(self, number: int, is_audited: bool = False) -> Iterator[Step]:
        """The step with this number, for each of this group's batches in turn."""
        problem, kind = self._problem, self._audited if is_audited else Step
        equation, batches, lanes = problem.equation, problem.layout.batches, problem.layout.lanes
        names = ["multiplicative"] * bool(equation.rotation) + list(equation.ito_noises)
        by_process = {n: problem.processes[n].by_batch(number, batches, lanes) for n in names}
        by_forcing = {forcing: forcing.draw(number, batches) for forcing in equation.forcings}
        tools = self.solvers, self._exponential
        for samples in batches:
            amplitudes = {name: next(drawn) for name, drawn in by_process.items()}
            increments = {forcing: next(drawn) for forcing, drawn in by_forcing.items()}
            yield kind(equation, number, samples, increments, amplitudes, *tools)

    def take(self, step: Step, u: np.ndarray) -> np.ndarray:
        """Take a state through a step in place, and return its value in the middle."""
        if self._problem.is_plain:
            return self._integrator(step, u)
        # Spare lanes have no noise and no drift, and must not blow up for lack of them.
        u[:, len(step.samples) :] = 0
        try:
            v = self._integrator(step, u)
        except Overflow:
            raise RunError(BLOWN_UP) from None
        if not (step.equation.energy(u) < LARGEST).all():
            raise RunError(BLOWN_UP)
        return v
