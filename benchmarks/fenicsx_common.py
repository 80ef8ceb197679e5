"""What the plain and the tuned FEniCSx script share. Neither imports femaxwell.

Both take a ``.npz`` file with the mesh, the degree, the step and the normals of one sample, and
print the seconds of a step and the energies as JSON.
"""

import itertools
import json
import os
import statistics
import sys
import time
from collections.abc import Callable

from mpi4py import MPI
from petsc4py import PETSc

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from scipy import sparse
from ufl import cross, curl, dot

TOLERANCE = 1e-8
DAMPING = 1.0
TARGET = os.environ.get("FEMAXWELL_CFLAGS", "-march=native")
OPTIMISED = {"cffi_extra_compile_args": ["-O3", *TARGET.split(), "-g0"]}


def compiled(form: ufl.Form) -> fem.Form:
    return fem.form(form, jit_options=OPTIMISED)


def halves(u: ufl.core.expr.Expr) -> tuple:
    return ufl.as_vector([u[0], u[1], u[2]]), ufl.as_vector([u[3], u[4], u[5]])


def maxwell(u: ufl.Argument, test: ufl.Argument, n: ufl.FacetNormal) -> ufl.Form:
    """The paper's ⟨M_h u, test⟩, as it writes it."""
    (E, H), (psi, phi) = halves(u), halves(test)

    def jump(v: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        return cross(n("+"), v("-") - v("+"))

    central = dot(jump(H), ufl.avg(psi)) - dot(jump(E), ufl.avg(phi))
    upwind = dot(jump(E), jump(psi)) + dot(jump(H), jump(phi))
    wall = dot(cross(n, E), phi) - dot(cross(n, E), cross(n, psi))
    volume = dot(curl(H), psi) - dot(curl(E), phi)
    return volume * ufl.dx + (central - upwind / 2) * ufl.dS + wall * ufl.ds


def assembled(form: ufl.Form) -> PETSc.Mat:
    matrix = petsc.assemble_matrix(compiled(form))
    matrix.assemble()
    return matrix


def as_scipy(matrix: PETSc.Mat) -> sparse.csr_array:
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


class Setting:
    """The mesh, the spaces, the projected modes and the initial field."""

    def __init__(self) -> None:
        given = np.load(sys.argv[1])
        degree, self.step, self.normals = (
            int(given["degree"]),
            float(given["step"]),
            given["normals"],
        )
        order = int(given["order"])
        element = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", order, shape=(3,)))
        self.mesh = mesh.create_mesh(MPI.COMM_SELF, given["cells"], x=given["points"], e=element)
        self.space = fem.functionspace(self.mesh, ("DG", degree, (6,)))
        self.scalars = fem.functionspace(self.mesh, ("DG", degree))
        self.u, self.test = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self.f, self.g = ufl.TrialFunction(self.scalars), ufl.TestFunction(self.scalars)
        self.wave = dot(self.u, self.test) * ufl.dx
        self.wave -= self.step / 2 * maxwell(self.u, self.test, ufl.FacetNormal(self.mesh))

        mass = assembled(self.f * self.g * ufl.dx)
        self.mass = as_scipy(mass)
        solver = PETSc.KSP().create(MPI.COMM_SELF)
        solver.setOperators(mass)
        solver.setType("preonly")
        solver.getPC().setType("lu")

        x = ufl.SpatialCoordinate(self.mesh)
        waves, phases = fem.Constant(self.mesh, np.ones(3)), fem.Constant(self.mesh, np.zeros(3))
        sines = [ufl.sin(np.pi * waves[axis] * x[axis] + phases[axis]) for axis in range(3)]
        dx = ufl.dx(degree=2 * degree + 4 + 3 * (order - 1))
        moments = compiled(sines[0] * sines[1] * sines[2] * self.g * dx)

        def project(numbers: tuple[int, ...]) -> np.ndarray:
            waves.value[:], phases.value[:] = numbers, np.pi / 2 * np.equal(numbers, 0)
            right = petsc.assemble_vector(moments)
            solution = right.duplicate()
            solver.solve(right, solution)
            return solution.array.copy()

        self.modes = np.column_stack(
            [
                np.sqrt(8 * self.step * (3 / np.dot(numbers, numbers)) ** 3) * project(numbers)
                for numbers in itertools.product((1, 2, 3), repeat=3)
            ]
        )
        self.field = fem.Function(self.space)
        self.values = self.field.x.array.reshape(-1, 6)
        self.values[:, 2] = project((1, 1, 0))

    def run(self, solve: Callable[[np.ndarray, np.ndarray], None]) -> None:
        """``solve(ΔW₁, right-hand side)`` improves ``self.field`` from w to v."""
        bound = np.sqrt(8 * max(abs(np.log(self.step)), 1))
        seconds, energies = [], []
        for first, second in self.normals:
            began = time.perf_counter()
            w = np.exp(-DAMPING * self.step) * self.values
            self.values[:] = w
            right = self.mass @ (w + (self.modes @ second)[:, None] / 2)
            solve(self.modes @ np.clip(first, -bound, bound), right)
            self.values[:] = 2 * self.values - w
            energies.append(np.vdot(self.values, self.mass @ self.values) / 2)
            seconds.append(time.perf_counter() - began)
        print(json.dumps({"seconds": statistics.median(seconds), "energies": energies}))


def gmres(matrix: PETSc.Mat, for_preconditioner: PETSc.Mat) -> PETSc.KSP:
    solver = PETSc.KSP().create(MPI.COMM_SELF)
    solver.setOperators(matrix, for_preconditioner)
    solver.setType("gmres")
    solver.getPC().setType("ilu")
    solver.setTolerances(rtol=TOLERANCE)
    solver.setInitialGuessNonzero(True)
    solver.setErrorIfNotConverged(True)
    return solver
