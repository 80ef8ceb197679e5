"""Tuned FEniCSx: the wave matrix and its cell-block ILU are kept; the noise is a scalar matrix."""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem
from fenicsx_common import Setting, as_scipy, assembled, compiled, gmres

setting = Setting()
size = 6 * setting.scalars.dofmap.list.shape[1]
blocks = as_scipy(assembled(setting.wave)).tobsr((size, size))
blocks.sort_indices()
wave = PETSc.Mat().createBAIJ(blocks.shape, size, nnz=5, comm=MPI.COMM_SELF)
for row, (start, stop) in enumerate(zip(blocks.indptr, blocks.indptr[1:], strict=False)):
    wave.setValuesBlocked([row], blocks.indices[start:stop], np.hstack(blocks.data[start:stop]))
wave.assemble()

noise = fem.Function(setting.scalars)
form = compiled(noise / 2 * setting.f * setting.g * ufl.dx)
weighted = fem.create_matrix(form)
weighted_view = weighted.to_scipy()


class StepMatrix:
    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        wave.mult(x, y)
        turned, result = weighted_view @ x.array_r.reshape(-1, 6), y.array_w.reshape(-1, 6)
        result[:, :3] += turned[:, 3:]
        result[:, 3:] -= turned[:, :3]


solver = gmres(PETSc.Mat().createPython(blocks.shape, StepMatrix(), MPI.COMM_SELF).setUp(), wave)
solver.setUp()


def solve(increment: np.ndarray, right: np.ndarray) -> None:
    noise.x.array[:] = increment
    weighted.data[:] = 0
    fem.assemble_matrix(weighted, form)
    solver.solve(PETSc.Vec().createWithArray(right), setting.field.x.petsc_vec)


setting.run(solve)
