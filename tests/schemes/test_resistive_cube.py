"""The Q of a cube with resistive walls, and the solver on a graded mesh with them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigs
from support import meshing, problem_of, solver_of, system_of
from support.graded import GEO, graded

import femaxwell as fm
from femaxwell.schemes.dg import stiffness

pytestmark = pytest.mark.slow


def test_the_cubes_lowest_mode_has_its_q():
    """The eigenvalue of M_h is iω − ω/2Q."""
    resistance, omega = 1e-3, np.pi * np.sqrt(2)
    case = fm.Case(
        mesh={"box": [1, 1, 1], "cells": [2, 2, 2]},
        scheme={"degree": 4},
        time={"step": 2, "end": 2},
        boundaries={
            "resistive": {f"{a}{end}": resistance for a in "xyz" for end in ("min", "max")}
        },
        solver={"operator": "assembled"},
    )
    matrix = system_of(problem_of(case)).matrix
    A = sparse.csr_array(matrix.convert("aij").getValuesCSR()[::-1]).astype(complex)
    rates = 1 - eigs(A, 3, sigma=1 - 1j * omega, return_eigenvectors=False, tol=1e-9)
    print(-omega / (2 * rates.real) / (omega / 6 / resistance))
    np.testing.assert_allclose(rates.imag, omega, rtol=1e-3)
    np.testing.assert_allclose(-omega / (2 * rates.real), omega / 6 / resistance, rtol=0.02)


@pytest.mark.parametrize(("resistance", "share"), [(1e-4, 0.5), (0.02, 1), (1, 0.5)])
def test_gradient_corrections_still_save_sweeps(tmp_path, resistance, share, monkeypatch):
    path = meshing.write_msh(tmp_path / "graded.msh", GEO)
    boundaries = {"resistive": {"floor": resistance, "sheet": resistance}}
    case = graded(path, boundaries=boundaries, solver={"tolerance": 1e-8})
    b = np.random.default_rng(1).standard_normal((*problem_of(case).initial.shape, 4))
    sweeps = []
    for threshold in (stiffness.STIFF, np.inf):
        monkeypatch.setattr(stiffness, "STIFF", threshold)
        solver = solver_of(problem_of(case))
        solver.solve(b, None)
        assert solver.solves == {"sweeps": 1}
        sweeps.append(solver.iterations)
    assert sweeps[0] < share * sweeps[1]
