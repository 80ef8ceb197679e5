"""Block Gauss–Seidel for the matrix-free operator, as a PETSc KSP and as a preconditioner."""

from petsc4py import PETSc

import numpy as np

from femaxwell.dg import reference
from femaxwell.dg.domain import Wall
from femaxwell.dg.kernel.coefficients import cell_coefficients, cell_type
from femaxwell.dg.kernel.tables import reference_matrices
from femaxwell.dg.matrix_free import MatrixFreeOperator
from femaxwell.parallel import total
from femaxwell.solver import Reason, norms_of_right_hand_side
from femaxwell.space import aligned_zeros, chunks

# Single precision can take a residual down by about this much before it must be renewed.
SINGLE_REACH = 3e-6


def diagonal_blocks(operator: MatrixFreeOperator) -> np.ndarray:
    """Each cell's ``Block`` of sweep.c, from the kernel's action on the cell alone.

    They are the blocks of the upwind flux whatever the case's is. Its dissipation keeps a sweep
    bounded, so that sweeps converge for the central flux too.
    """
    space = operator.space
    size = 6 * space.functions
    padded = -(-size // 8) * 8
    block_type = np.dtype([("inverse", np.float32, (size, padded)), ("response", np.float32, 8)])
    blocks = aligned_zeros((space.cells,), block_type)
    to_coefficients = np.kron(reference_matrices(space.degree)["TO_COEFFICIENTS"], np.eye(6))
    for part in chunks(space.cells, size * size // 4):
        cells = cell_coefficients(space, part, operator.step, upwind=1.0)
        cells["face"]["mirror"][space.domain.walls[part] == Wall.NONE] = 0
        inverse = np.linalg.inv(_matrices_of_lone_cells(operator, cells))
        blocks["inverse"][part, :, :size] = inverse.mT
        # The mean eigenvalue of the inverse, once it maps coefficients to coefficients.
        scales = np.tile(cells["scale"].repeat(3, axis=1), space.functions)
        typical = np.einsum("cij,ji,ci->c", inverse, to_coefficients, scales) / size
        # The first orthonormal function is 1 / √volume.
        blocks["response"][part, 0] = typical / np.sqrt(space.geometry.volumes[part])
    return blocks


def _matrices_of_lone_cells(operator: MatrixFreeOperator, cells: np.ndarray) -> np.ndarray:
    """Apply the kernel to unit vectors, a batch at a time."""
    space, lanes, count = operator.space, operator.lanes, len(cells)
    size = 6 * space.functions
    own = np.arange(count)[:, None, None] * space.functions + reference.face_nodes(space.degree)
    across, theta = own.astype(np.int32), np.zeros((count, space.functions, lanes))
    unit_vectors = np.eye(size, -(-size // lanes) * lanes)
    values, columns = np.empty((2, count, size, lanes))
    matrices = np.empty((count, *unit_vectors.shape))
    for first in range(0, size, lanes):
        values[:] = unit_vectors[:, first : first + lanes]
        operator.kernel.apply(count, cells, across, theta, values, columns)
        matrices[:, :, first : first + lanes] = columns
    return matrices[:, :, :size]


class Sweeps:
    """Sweeps for A e = r in single precision. Across ranks they are block Jacobi."""

    def __init__(self, operator: MatrixFreeOperator) -> None:
        self.operator = operator
        self.blocks = diagonal_blocks(operator)
        self.cells = operator.cells.astype(cell_type(np.float32))
        self.theta = aligned_zeros(operator.theta.shape, np.float32)
        self.e = operator.new_values(np.float32)
        self.r = aligned_zeros(self.e[: operator.count].shape, np.float32)

    def __call__(self, backwards: bool) -> float:
        """One sweep. Returns the largest norm, over samples, of the residuals that it met."""
        operator = self.operator
        squares = np.empty(operator.lanes)
        operator.kernel.sweep(
            operator.count, self.cells, operator.across, self.theta, self.blocks,
            self.r, self.e, backwards, squares,
        )  # fmt: skip
        operator.halo.update(self.e)
        return float(np.sqrt(total(operator.comm, squares).max()))


class SweepsKSP:
    """The context of a Python KSP: sweeps inside a defect correction in double precision.

    It ends when every sample's true residual is within the KSP's relative tolerance. Monitors see
    the worst sample: an estimate after most sweeps, and the true value after the last of a cycle.
    """

    def __init__(self, sweeps: Sweeps, values: np.ndarray) -> None:
        self._sweeps = sweeps
        self._values = values

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        sweeps, operator, v = self._sweeps, self._sweeps.operator, self._values
        kernel, count, cells = operator.kernel, operator.count, operator.cells
        tolerance, _, _, limit = ksp.getTolerances()
        rhs = b.array_r.reshape(sweeps.r.shape)
        size = norms_of_right_hand_side(operator.comm, rhs)
        squares = np.empty(operator.lanes)

        kernel.start(count, cells, rhs, size, sweeps.r, sweeps.e)
        operator.halo.update(sweeps.e)
        done, residual, reason = 0, 1.0, Reason.ITERATING
        while reason == Reason.ITERATING:
            is_first, before = done == 0, residual
            goal = max(tolerance, SINGLE_REACH * residual)
            done, has_stalled = self._cycle(ksp, done, goal, limit)
            kernel.correct(len(v), size, is_first, sweeps.e, v)
            kernel.defect(
                count, cells, operator.across, operator.theta, v, rhs, size, sweeps.r, squares
            )
            residual = float(np.sqrt(total(operator.comm, squares).max()))
            ksp.monitor(done, residual)
            if residual <= tolerance:
                reason = Reason.CONVERGED_RTOL
            elif done >= limit:
                reason = Reason.DIVERGED_MAX_IT
            elif not residual < (0.01 if has_stalled else 1) * before:
                # A stall after a large gain is only the end of single precision.
                reason = Reason.DIVERGED_DTOL
        kernel.values_to_state(count, cells, v, x.array_w)
        ksp.setIterationNumber(done)
        ksp.setResidualNorm(residual)
        ksp.setConvergedReason(reason)

    def _cycle(self, ksp: PETSc.KSP, done: int, goal: float, limit: int) -> tuple[int, bool]:
        """Sweep until the residual should have reached the goal, or stops falling."""
        met: list[float] = []
        while True:
            met.append(self._sweeps(backwards=done % 2 == 1))
            done += 1
            # A sweep meets the residual that the one before it left.
            rate = min(1.0, met[-1] / met[-2]) if len(met) > 1 and met[-2] > 0 else 1.0
            estimate = met[-1] * rate
            has_stalled = len(met) > 4 and not met[-1] < 0.95 * met[-1 - max(4, len(met) // 4)]
            if not estimate > goal or has_stalled or done >= limit:
                return done, has_stalled
            ksp.monitor(done, estimate)


class SweepPC:
    """The context of a Python PC: sweeps from zero, up to a limit, for as long as they help.

    The first sweep is bounded whatever the noise. With a limit of one, the PC is linear.
    """

    def __init__(self, sweeps: Sweeps, limit: int) -> None:
        self._sweeps = sweeps
        self._limit = limit

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        sweeps, operator = self._sweeps, self._sweeps.operator
        sweeps.r.reshape(-1)[:] = x.array_r
        sweeps.e[:] = 0
        previous = np.inf
        for done in range(self._limit):
            met = sweeps(backwards=done % 2 == 1)
            if done > 1 and not met < previous:
                break
            previous = met
        result = y.array_w
        result[:] = sweeps.e[: operator.count].reshape(-1)
        operator.kernel.values_to_state(operator.count, operator.cells, result, result)
