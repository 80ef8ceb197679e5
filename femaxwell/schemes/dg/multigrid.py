"""A V-cycle for a Poisson problem, on all the samples of a batch at once.

PETSc's GAMG picks the levels. The kernel runs the cycle, as PETSc would take the samples in turn.
"""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from scipy import sparse

from femaxwell.schemes.dg.kernel.build import Kernel, Struct
from femaxwell.schemes.space import aligned_zeros

# So few unknowns are solved by a dense inverse.
COARSEST = 60


def for_kernel(matrix: sparse.sparray) -> Struct:
    rows = sparse.csr_array(matrix)
    starts, columns = rows.indptr.astype(np.int64), rows.indices.astype(np.int32, copy=False)
    return Struct("Sparse", rows.shape[0], starts, columns, rows.data.astype(np.float32))


def interpolations(matrix: sparse.csr_array) -> list[sparse.csr_array]:
    """By smoothed aggregation, from each level to the one above it. The finest comes first."""
    if matrix.shape[0] <= COARSEST:
        return []
    matrix.sort_indices()
    rows = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data)
    operator = PETSc.Mat().createAIJ(matrix.shape, csr=rows, comm=MPI.COMM_SELF)
    operator.setOption(PETSc.Mat.Option.SPD, True)
    pc = PETSc.PC().create(MPI.COMM_SELF)
    pc.setOptionsPrefix("femaxwell_potentials_")
    options = PETSc.Options(pc.getOptionsPrefix())
    settings = {"pc_type": "gamg", "pc_gamg_aggressive_coarsening": 0}
    for name, value in settings.items():
        options[name] = value
    pc.setOperators(operator)
    pc.setFromOptions()
    pc.setUp()
    for name in settings:
        del options[name]
    found = [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]
    copies = [sparse.csr_array(P.getValuesCSR()[::-1], shape=P.getSize()) for P in found]
    for made in (*found, pc, operator):
        made.destroy()
    return copies


class Multigrid:
    """``cycle`` takes ``b`` to an approximate solution ``x``. The matrix is positive definite."""

    def __init__(
        self, kernel: Kernel, matrix: sparse.csr_array, interpolations: list[sparse.csr_array]
    ) -> None:
        self._kernel = kernel
        size = matrix.shape[0]
        self.b, self.x = aligned_zeros((2, size, kernel.lanes), np.float32)
        self._coarser = None
        self._inverse = None
        if not interpolations and size <= COARSEST:
            self._inverse = for_kernel(sparse.csr_array(np.linalg.inv(matrix.toarray())))
            return
        self._matrix = for_kernel(matrix)
        self._weights = (1 / matrix.diagonal()).astype(np.float32)
        if interpolations:
            up, *others = interpolations
            self._up, self._down = for_kernel(up), for_kernel(up.T)
            self._minus_product_down = for_kernel(-up.T @ matrix)
            self._coarser = Multigrid(kernel, sparse.csr_array(up.T @ matrix @ up), others)

    def cycle(self) -> None:
        kernel, coarser = self._kernel, self._coarser
        self.x[:] = 0
        if self._inverse:
            kernel.add_product(self._inverse, self.b, self.x)
            return
        kernel.relax(self._matrix, self._weights, self.b, self.x, False)
        if coarser:
            coarser.b[:] = 0
            kernel.add_product(self._down, self.b, coarser.b)
            kernel.add_product(self._minus_product_down, self.x, coarser.b)
            coarser.cycle()
            kernel.add_product(self._up, coarser.x, self.x)
        kernel.relax(self._matrix, self._weights, self.b, self.x, True)
