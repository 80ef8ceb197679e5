"""A small case with additive noise only, and the scheme's exact stationary law for it."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from support import problem_of, small_case, solver_of

STEP, BURN_IN = 0.25, 4.0


def case(samples, span, seed=0):
    """Six cells and a long step: the scheme's energy is far from the equation's."""
    return small_case(
        mesh={"box": [1, 1, 1], "cells": [1, 1, 1]},
        time={"step": STEP, "end": BURN_IN + span},
        noise={"additive": {"E": [1, 1, 1], "H": [1, 1, 1], "modes": 2}},
        ensemble={"samples": samples, "seed": seed},
        statistics={"burn_in": BURN_IN},
        solver={"tolerance": 1e-8},
    )


def stationary_energy():
    """½ tr C, where C = T C Tᵀ + B Bᵀ for the step u ← T u + B ξ. It draws no random number."""
    problem = problem_of(case(1, 1))
    solver, identity = solver_of(problem), np.eye(problem.initial.size)
    units = identity.reshape(-1, *problem.initial.shape, 1)
    inverse = np.column_stack([solver.solve(unit.copy(), None).flatten() for unit in units])
    noise = problem.processes["additive"]
    modes = noise.modes.coefficients * np.sqrt(STEP * noise.eigenvalues)
    B = inverse @ modes.repeat(6, axis=1).reshape(len(identity), -1)
    T = (2 * inverse - identity) * np.exp(-STEP)
    return np.trace(solve_discrete_lyapunov(T, B @ B.T)) / 2


def covers(stationary, energy):
    return abs(stationary["energy"] - energy) < 1.96 * stationary["energy_stderr"]
