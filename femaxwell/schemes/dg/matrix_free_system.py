"""The matrix-free system, and the methods that solve it."""

from functools import cached_property

from petsc4py import PETSc

import numpy as np

from femaxwell.case import tables
from femaxwell.schemes.dg.matrix_free import MatrixFreeOperator
from femaxwell.schemes.dg.step_matrix import StepMatrix
from femaxwell.schemes.dg.sweeps import SweepPC, Sweeps, SweepsKSP
from femaxwell.solvers.options import chooses_method
from femaxwell.solvers.system import Method, use_own_iteration
from femaxwell.solvers.vectors import shell_matrix


class MatrixFreeSystem:
    """Sweeps, unless the multiplicative noise is too strong for them."""

    def __init__(self, A: StepMatrix, settings: tables.Solver, lanes: int) -> None:
        self.comm = A.space.comm
        self.operator = MatrixFreeOperator(A, lanes)
        # The solution takes the place of the values that the sweeps improve.
        self._values = self.operator.new_values()
        self.solution = self._values[: A.space.cells]
        self.angles = self.operator.angles
        self.matrix = shell_matrix(self.comm, self.solution.size, self.operator)
        # A user's Krylov method may need a preconditioner that is the same every time.
        self._sweeps_per_iteration = 1 if chooses_method(settings) else 32
        self.methods = [
            Method("sweeps", self._use_sweeps, checks_samples=True),
            Method("fgmres", self._use_fgmres, patience=24),
        ]

    @cached_property
    def sweeps(self) -> Sweeps:
        """A direct solver may never need them. Collective."""
        sweeps = Sweeps(self.operator)
        if sweeps.gradients:
            sweeps.gradients.allow_for_noise()
        return sweeps

    def set_rotation(self, theta: np.ndarray | None) -> None:
        self.operator.set_rotation(theta)
        if "sweeps" in vars(self) and self.sweeps.gradients:
            self.sweeps.gradients.allow_for_noise()

    def face_losses(self) -> np.ndarray:
        return self.operator.face_losses(self._values)

    def _use_sweeps(self, ksp: PETSc.KSP) -> None:
        use_own_iteration(ksp, self.matrix, SweepsKSP(self.sweeps, self._values))

    def _use_fgmres(self, ksp: PETSc.KSP) -> None:
        ksp.setOperators(self.matrix)
        ksp.setType("fgmres")
        ksp.setGMRESRestart(6)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(SweepPC(self.sweeps, self._sweeps_per_iteration))
