"""Plain FEniCSx: assemble the step's matrix, and solve by GMRES with a new ILU, in every step."""

from mpi4py import MPI  # noqa: F401  (loads libmpi)
from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from fenicsx_common import Setting, compiled, gmres, halves

setting = Setting()
noise = fem.Function(setting.scalars)
(E, H), (psi, phi) = halves(setting.u), halves(setting.test)
form = compiled(setting.wave - noise / 2 * (ufl.dot(E, phi) - ufl.dot(H, psi)) * ufl.dx)
matrix = petsc.create_matrix(form)
solver = gmres(matrix, matrix)


def solve(increment: np.ndarray, right: np.ndarray) -> None:
    noise.x.array[:] = increment
    matrix.zeroEntries()
    petsc.assemble_matrix(matrix, form)
    matrix.assemble()
    solver.solve(PETSc.Vec().createWithArray(right), setting.field.x.petsc_vec)


setting.run(solve)
