"""The step's operator as a dense matrix, and the kernel against the forms."""

import numpy as np

from femaxwell.schemes.dg.matrix_free_system import MatrixFreeSystem
from femaxwell.solvers.step_solver import StepSolver
from femaxwell.solvers.vectors import as_vector
from support import problem_of, system_of


def dense_maxwell(case):
    """M_h in an orthonormal basis, column by column, from A = I − (Δt/2) M_h at Δt = 2."""
    system = system_of(problem_of(case))
    identity = np.eye(system.solution.size)
    columns = np.empty_like(identity)
    for unit, column in zip(identity, columns, strict=True):
        system.matrix.mult(as_vector(system.comm, unit), as_vector(system.comm, column))
    return identity - columns.T


def check_kernel(A, settings, lanes, *, seed, theta_size, of_product, of_solution):
    """Every lane gets its own field and noise; then the sweeps must solve the same system."""
    system, random = MatrixFreeSystem(A, settings, lanes), np.random.default_rng(seed)
    v = random.standard_normal(system.solution.shape)
    theta = theta_size * random.standard_normal(system.angles.shape)
    values, product = system.operator.new_values(), np.empty_like(v)
    system.set_rotation(theta)
    system.operator.to_values(v, values)
    system.operator.apply(values, product)
    for lane in {0, lanes // 2, lanes - 1}:
        expected = A.apply(theta[..., lane], v[..., lane])
        assert np.abs(product[..., lane] - expected).max() < of_product * np.abs(expected).max()

    solver = StepSolver(system, settings)
    np.testing.assert_allclose(solver.solve(product, theta), v, atol=of_solution)
    assert list(solver.solves) == ["sweeps"]
    return system
