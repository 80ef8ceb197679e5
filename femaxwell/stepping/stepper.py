"""Draws the steps of a problem, batch by batch, and keeps their solvers."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import repeat

import numpy as np

from femaxwell.case.model import file_of
from femaxwell.equation.audit import AuditedStep
from femaxwell.equation.step import Step
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import command
from femaxwell.stepping.problem import Problem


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
        self._solver_for = cache(problem.build_solver)
        # The midpoint rule's is made at once, so that bad options are refused before any step.
        self.solver = self._solver_for(case.time.step / 2)

    def draw(self, number: int, is_audited: bool = False) -> Iterator[Step]:
        """The step with this number, for each of this group's batches in turn."""
        equation, layout = self._problem.equation, self._problem.layout
        kind = AuditedStep if is_audited else Step
        angles: Iterator[np.ndarray | None] = repeat(None, len(layout.batches))
        if equation.rotation:
            angles = equation.rotation.by_batch(number, layout.batches, layout.lanes)
        by_forcing = [forcing.draw(number, layout.batches) for forcing in equation.forcings]
        for amplitudes, *drawn in zip(angles, *by_forcing, strict=True):
            increments = dict(zip(equation.forcings, drawn, strict=True))
            angle = partial(self._angle, amplitudes)
            yield kind(equation, equation.case.time.step, increments, angle, self._solver_for)

    def _angle(self, amplitudes: np.ndarray | None, share: float) -> np.ndarray | None:
        process, table = self._problem.equation.rotation, self._problem.case.noise.multiplicative
        if amplitudes is None or process is None or table is None:
            return None
        return process.increment(share * table.strength * amplitudes, self.solver.system.angles)
