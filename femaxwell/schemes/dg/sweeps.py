"""Block Gauss–Seidel for the matrix-free operator, as a PETSc KSP and as a preconditioner."""

import math

from petsc4py import PETSc

import numpy as np

from femaxwell.runtime.parallel import total
from femaxwell.schemes.dg.gradients import GradientCorrection
from femaxwell.schemes.dg.kernel.blocks import diagonal_blocks
from femaxwell.schemes.dg.kernel.build import to_c
from femaxwell.schemes.dg.matrix_free import MatrixFreeOperator
from femaxwell.schemes.dg.stiffness import Stiffness
from femaxwell.schemes.space import aligned_zeros

Reason = PETSc.KSP.ConvergedReason

# Single precision can take a residual down by about this much before it must be renewed.
SINGLE_REACH = 1e-5
# A product with A errs by less than this times the precision, and one plus the largest stiffness.
ROUND_OFF = 8
SINGLE, DOUBLE = (float(np.finfo(real).eps) for real in (np.float32, np.float64))
# Among stiff cells, a whole change only turns the phase of some errors. This share shrinks them.
# With an upwind weight between 0 and 1 they would grow, and need the second.
RELAXATION, MIXED_RELAXATION = 0.95, 0.85
SWEEPS_PER_CORRECTION = 6


class Sweeps:
    """Sweeps for A e = r in single precision. Across ranks they are block Jacobi."""

    def __init__(self, operator: MatrixFreeOperator) -> None:
        self.operator = operator
        self.stiffness = stiffness = Stiffness(operator.space, operator.A.tau)
        self.gradients = None
        if stiffness.corrects_gradients:
            self.gradients = GradientCorrection(operator, stiffness)
        self.blocks = diagonal_blocks(
            operator.A, operator.kernel, operator.cells["curved"], operator.curved
        )
        is_straight = operator.cells["curved"] < 0
        self.blocks["is_upwind_and_straight"] = is_straight & (operator.space.upwind == 1)
        relaxation = MIXED_RELAXATION if 0 < operator.space.upwind < 1 else RELAXATION
        self.blocks["relaxation"] = np.where(stiffness.cells > 3, relaxation, 1)
        self.e = operator.new_values(np.float32)
        self.r = aligned_zeros(self.e[: operator.count].shape, np.float32)
        self._squares = np.empty(operator.lanes)
        # On a few dozen cells, converting these for each sweep would take as long as the sweep.
        self._sweep = operator.kernel.sweep
        *self._arrays, self._sums = map(to_c, (self.blocks, self.r, self.e, self._squares))

    def __call__(self, done: int) -> float:
        """The sweep after so many. Returns about the largest residual that it met in a sample."""
        operator = self.operator
        if self.gradients and done and done % SWEEPS_PER_CORRECTION == 0:
            self.gradients(self.r, self.e)
        self._sweep(operator.single, *self._arrays, done % 2, self._sums)
        operator.halo.update(self.e)
        return math.sqrt(total(operator.comm, self._squares).max())


class Cycle:
    """Follows the residuals that the sweeps meet, between two renewals in double precision."""

    def __init__(self, patience: float) -> None:
        self.met: list[float] = []
        self._patience = patience
        self._best = 0

    def add(self, residual: float) -> None:
        self.met.append(residual)
        if residual < 0.95 * self.met[self._best]:
            self._best = len(self.met) - 1

    @property
    def estimate(self) -> float:
        """What the last sweep left: it met the residual of the one before it."""
        recent = self.met[-5:]
        if not recent[-1] < recent[0]:
            return recent[-1]
        return recent[-1] * (recent[-1] / recent[0]) ** (1 / (len(recent) - 1))

    @property
    def has_stalled(self) -> bool:
        """Slow progress is no stall: a Krylov method would be slower still, and far larger."""
        is_diverging = not self.met[-1] <= 100 * self.met[self._best]
        return is_diverging or len(self.met) - self._best > max(self._patience, len(self.met) / 4)


class SweepsKSP:
    """The context of a Python KSP: sweeps inside a defect correction in double precision.

    It ends when every sample's true residual is within the KSP's relative tolerance. Monitors see
    the worst sample: an estimate after most sweeps, and the true value after the last of a cycle.
    """

    def __init__(self, sweeps: Sweeps, values: np.ndarray) -> None:
        self._sweeps = sweeps
        self._values = values
        # Stiff cells magnify rounding errors, and hold the residual up for longer.
        self._reach = float(np.clip(1e-7 * sweeps.stiffness.worst, SINGLE_REACH, 0.01))
        self._patience = 12 + min(sweeps.stiffness.worst / 4, 50)

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        sweeps, operator, v = self._sweeps, self._sweeps.operator, self._values
        kernel, A = operator.kernel, operator.double
        tolerance, _, _, limit = ksp.getTolerances()
        rhs = b.array_r.reshape(sweeps.r.shape)
        size = ksp.getAttr("sizes")
        squares = np.empty(operator.lanes)

        kernel.start(A, rhs, size, sweeps.r, sweeps.e)
        operator.halo.update(sweeps.e)
        # The sweeps measure residuals roughly. Each true one shows by how much they are off.
        done, residual, calibration, reason = 0, 1.0, 1.0, Reason.ITERATING
        while reason == Reason.ITERATING:
            cycle, goal = Cycle(self._patience), self._goal(residual, tolerance)
            while True:
                cycle.add(calibration * sweeps(done))
                done += 1
                if cycle.estimate <= goal or cycle.has_stalled or done >= limit:
                    break
                ksp.monitor(done, cycle.estimate)
            is_first = done == len(cycle.met)
            if not is_first and (left := self._left_within(residual, tolerance, cycle)):
                ksp.monitor(done, left)
                kernel.conclude(A, size, sweeps.e, v, x.array_w)
                return _report(ksp, done, left, Reason.CONVERGED_RTOL)
            before = max(1.0, cycle.met[0]) if is_first else residual
            kernel.correct(len(v), size, is_first, sweeps.e, v)
            kernel.defect(A, v, rhs, size, sweeps.r, squares)
            residual = float(np.sqrt(total(operator.comm, squares).max()))
            ksp.monitor(done, residual)
            if residual <= tolerance:
                reason = Reason.CONVERGED_RTOL
            elif done >= limit:
                reason = Reason.DIVERGED_MAX_IT
            elif not residual < (0.5 if cycle.has_stalled else 1) * before:
                reason = Reason.DIVERGED_DTOL
            elif cycle.estimate:
                calibration = float(np.clip(calibration * residual / cycle.estimate, 0.25, 4))
        kernel.values_to_state(A, v, x.array_w)
        return _report(ksp, done, residual, reason)

    def _left_within(self, residual: float, tolerance: float, cycle: Cycle) -> float:
        """What the cycle has left of the last true residual, if that surely passes; or else 0.

        That residual is small, so single precision can measure what is left, in half the time.
        """
        sweeps, operator = self._sweeps, self._sweeps.operator
        round_off = ROUND_OFF * (1 + sweeps.stiffness.largest) * (SINGLE * residual + DOUBLE)
        if not cycle.estimate + round_off < tolerance:
            return 0.0
        squares = np.empty(operator.lanes)
        operator.kernel.leftover(operator.single, sweeps.r, sweeps.e, squares)
        left = math.sqrt(total(operator.comm, squares).max()) + round_off
        return left if left <= tolerance else 0.0

    def _goal(self, residual: float, tolerance: float) -> float:
        """The cycles that are left take equal shares of the way, with a margin against one more."""
        cycles = max(1, math.ceil(math.log(tolerance / residual, self._reach)))
        return 0.8 * residual * (tolerance / residual) ** (1 / cycles)


def _report(ksp: PETSc.KSP, done: int, residual: float, reason: int) -> None:
    ksp.setIterationNumber(done)
    ksp.setResidualNorm(residual)
    ksp.setConvergedReason(reason)


class SweepPC:
    """The context of a Python PC: sweeps from zero, up to a limit, for as long as they help.

    The first sweep is bounded whatever the noise. With a limit of one, the PC is linear.
    """

    def __init__(self, sweeps: Sweeps, limit: int) -> None:
        self._sweeps = sweeps
        self._limit = limit

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        sweeps, operator = self._sweeps, self._sweeps.operator
        sizes = np.ones(operator.lanes)
        operator.kernel.start(operator.double, x.array_r, sizes, sweeps.r, sweeps.e)
        sweeps.e[:] = 0
        previous = np.inf
        for done in range(self._limit):
            met = sweeps(done)
            if done > 1 and not met < previous:
                break
            previous = met
        result = y.array_w
        result[:] = sweeps.e[: operator.count].reshape(-1)
        operator.kernel.values_to_state(operator.double, result, result)
