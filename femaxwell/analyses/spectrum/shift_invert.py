"""The shift-and-invert solve that Arnoldi's method repeats: T = (I − τ(M + σ̄))⁻¹."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from femaxwell.analyses.spectrum.response import Shift
from femaxwell.analyses.spectrum.steps import FINER, FINEST
from femaxwell.case.model import file_of
from femaxwell.equation.cellwise import multiply
from femaxwell.runtime.errors import RunError, blame
from femaxwell.runtime.parallel import together
from femaxwell.schemes.space import aligned_zeros
from femaxwell.solvers.options import chooses_method
from femaxwell.solvers.plan import Plan
from femaxwell.solvers.step_solver import StepSolver, Unsolved
from femaxwell.solvers.vectors import call_with_vectors, squared_norms
from femaxwell.stepping.problem import Problem

# No solve is coarser than this, unless solver.tolerance asks for it.
COARSEST = 1e-3
# A long solve looks for a signal to stop after each so many iterations.
ITERATIONS_APART = 100


class ShiftInvert:
    """Applies T by the step's solver. Calls are collective."""

    def __init__(
        self, problem: Problem, shift: Shift, plan: Plan, check: Callable[[], None]
    ) -> None:
        case, damping, tau = problem.case, problem.equation.damping, shift.tau
        self._problem, self._comm, self._tau = problem, problem.space.comm, tau
        # τ(π_h σ − σ̄), which the solver's matrix lacks, and a bound on its norm.
        self._uneven, self._unevenness = None, tau * (damping.highest - shift.damping)
        if self._unevenness:
            rates = damping.rates
            self._uneven = tau * (rates - shift.damping * np.eye(rates.shape[1]))

        def on_iteration(count: int) -> None:
            if count % ITERATIONS_APART == ITERATIONS_APART - 1:
                check()

        with blame(file=file_of(case)):
            # Where a factor cannot help, MINRES is all that is left.
            system, with_minres = problem.build_system(tau), not plan.factorise
            self.solver = StepSolver(system, case.solver, plan, with_minres, on_iteration)
        self.solver.coarsest = COARSEST
        with self._solving(max(case.solver.tolerance / FINER, FINEST)):
            self.solver.close(problem.equation.loops(tau))
        self.solver.spot_checks = True

    def __call__(self, b: np.ndarray, tolerance: float) -> np.ndarray:
        """T b"""
        return self._problem.equation.solve(b, self._tau, lambda b: self._solve_field(b, tolerance))

    def _solve_field(self, b: np.ndarray, tolerance: float) -> np.ndarray:
        """The part of σ that varies is taken in by a defect correction."""
        if self._uneven is None:
            return self._solve(b, tolerance)
        comm, v, residual = self._comm, aligned_zeros(b.shape), aligned_zeros(b.shape)
        residual[:], sizes, worst = b, np.maximum(squared_norms(comm, b), 1e-300), 1.0
        while worst > tolerance:
            v += self._solve(residual, max(self._unevenness, tolerance / worst) / 2)
            call_with_vectors(self.solver.system.matrix.mult, comm, v, residual)
            residual += multiply(self._uneven, v)
            if self.solver.feedback:
                self.solver.feedback.add_product(v, residual)
            np.subtract(b, residual, out=residual)
            before, worst = worst, math.sqrt((squared_norms(comm, residual) / sizes).max())
            if not worst < 0.9 * before:
                self._accept(worst, tolerance)
                break
        return v

    def _solve(self, b: np.ndarray, tolerance: float) -> np.ndarray:
        with self._solving(tolerance):
            return self.solver.solve(b, None)

    @contextmanager
    def _solving(self, tolerance: float) -> Iterator[None]:
        self.solver.tolerance = tolerance
        try:
            with together(self._comm):
                yield
        except Unsolved:
            raise self._failure(self._why_unsolved()) from None

    def _accept(self, residual: float, tolerance: float) -> None:
        if not residual <= max(tolerance, COARSEST):
            raise self._failure(f"round-off leaves a residual of {residual:.2g}; ")
        self.solver.round_off = max(self.solver.round_off, residual)

    def _why_unsolved(self) -> str:
        if chooses_method(self._problem.case.solver):
            return "the method in solver.petsc does not converge there; remove that, or "
        if self.solver.plan.factorise:
            return "round-off leaves too large a residual; "
        return (
            f"no iteration converges there (the solver is {self.solver.plan.description}); use "
            "fewer cells or a lower degree, or "
        )

    def _failure(self, reason: str) -> RunError:
        space = self._problem.space
        size = (space.volume / space.global_cells) ** (1 / space.dimension)
        lengths = space.units.speed * 2 * self._tau / size
        return RunError(
            f"the frequencies are so low that light crosses {lengths:.2g} cells in a step, and "
            f"{reason}add a higher one to statistics.frequencies"
        )
