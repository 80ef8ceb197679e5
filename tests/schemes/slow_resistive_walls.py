"""The Q of a cube with resistive walls."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs
from support import problem_of

import femaxwell as fm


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
    matrix = problem_of(case).discretisation.build_system().matrix
    A = sparse.csr_array(matrix.convert("aij").getValuesCSR()[::-1]).astype(complex)
    rates = 1 - eigs(A, 3, sigma=1 - 1j * omega, return_eigenvectors=False, tol=1e-9)
    print(-omega / (2 * rates.real) / (omega / 6 / resistance))
    np.testing.assert_allclose(rates.imag, omega, rtol=1e-3)
    np.testing.assert_allclose(-omega / (2 * rates.real), omega / 6 / resistance, rtol=0.02)
