"""What every term with unknowns of its own must obey."""

import numpy as np
import pytest

from femaxwell.analyses.spectrum.inputs import Excitation
from femaxwell.analyses.spectrum.transfer import Output


def assert_one_reciprocal_matrix(problem):
    """By the resolvent identity, a T_a − b T_b = (a − b) T_a T_b."""
    equation, solvers = problem.equation, {tau: problem.build_solver(tau) for tau in (0.05, 2)}

    def solve(b, tau):
        return equation.solve(b, tau, lambda rhs: solvers[tau].solve(rhs, None)).copy()

    a, b = np.random.default_rng(0).normal(size=(2, equation.size, 1))
    expected = (2 - 0.05) * solve(solve(b, 0.05), 2)
    np.testing.assert_allclose(2 * solve(b, 2) - 0.05 * solve(b, 0.05), expected, atol=1e-9)
    back = equation.reverse_time(solve(equation.reverse_time(a.copy()), 2))
    assert np.vdot(back, b) == pytest.approx(np.vdot(a, solve(b, 2)), rel=1e-9)


def assert_transposes(problem):
    """Those of the thermal noises and of the monitors."""
    random = np.random.default_rng(1)
    state = random.normal(size=(problem.equation.size, 1))
    for noise in problem.equation.thermal_noises:
        normals = random.normal(size=(rows := noise.transposed(state)).shape)
        assert noise.increment(normals).work_on(state) == pytest.approx(np.vdot(normals, rows))
    for monitor in problem.monitors.sums:
        output = Output(problem, monitor, 0)
        signals = output.signals(state, Excitation(state[:, 0], []))[:, 0]
        pattern = random.normal(size=len(signals))
        assert output.transposed(pattern) @ state[:, 0] == pytest.approx(pattern @ signals)
