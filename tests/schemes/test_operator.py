"""The properties of M_h, and the order in space that they give."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support import problem_of, small_case
from support.operators import dense_maxwell

import femaxwell as fm
from femaxwell.schemes.dg.jit import compile_form
from femaxwell.stepping.ensemble import Ensemble


def maxwell_matrix(operator, upwind):
    case = small_case(
        mesh={"box": [1, 0.8, 0.6], "cells": [2, 1, 1]},
        scheme={"upwind": upwind},
        time={"step": 2, "end": 2},
        solver={"operator": operator},
    )
    return dense_maxwell(case)


@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
def test_central_flux_is_skew(operator):
    M = maxwell_matrix(operator, upwind=0)
    assert np.abs(M).max() > 1
    assert np.abs(M + M.T).max() < 1e-13 * np.abs(M).max()


@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
@pytest.mark.parametrize("upwind", [0.3, 1])
def test_upwind_flux_dissipates(operator, upwind):
    M = maxwell_matrix(operator, upwind)
    growth = np.linalg.eigvalsh(M + M.T)
    assert growth.min() < -1
    assert growth.max() < 1e-13 * -growth.min()


def test_reversing_time_makes_the_operator_symmetric():
    M = maxwell_matrix("matrix-free", upwind=1)
    reversed_M = np.resize([1, 1, 1, -1, -1, -1], len(M))[:, None] * M
    assert np.abs(reversed_M - reversed_M.T).max() < 1e-13 * np.abs(M).max()


def test_general_flux_is_the_papers_operator_in_vacuum():
    case = small_case()
    problem = problem_of(case)
    forms = problem.space.forms()
    u, test = fem.Function(forms.vector_space), fem.Function(forms.vector_space)
    u.x.array[:], test.x.array[:] = np.random.default_rng(0).standard_normal((2, len(u.x.array)))
    E, H, psi, phi = (ufl.as_vector([f[i], f[i + 1], f[i + 2]]) for f in (u, test) for i in (0, 3))
    n, dot, cross = ufl.FacetNormal(forms.mesh), ufl.dot, ufl.cross

    def jump(v):
        return cross(n("+"), v("-") - v("+"))

    inner_faces = dot(jump(H), psi("+") + psi("-")) - dot(jump(E), phi("+") + phi("-"))
    inner_faces -= dot(jump(E), jump(psi)) + dot(jump(H), jump(phi))
    paper = (dot(ufl.curl(H), psi) - dot(ufl.curl(E), phi)) * ufl.dx + inner_faces / 2 * ufl.dS
    paper += (dot(cross(n, E), phi) - dot(cross(n, E), cross(n, psi))) * ufl.ds
    ours, theirs = (
        fem.assemble_scalar(compile_form(problem.space.comm, form))
        for form in (forms.maxwell(u, test), paper)
    )
    assert ours == pytest.approx(theirs, rel=1e-12)


def cavity_mode_error(degree, n, end):
    """The relative L² error at the end, against the mode at the midpoint rule's own phase."""
    case = small_case(
        mesh={"box": [1, 1, 1], "cells": [n, n, n]},
        scheme={"degree": degree},
        time={"step": 0.025, "end": end},
        medium=None,
        noise=None,
    )
    ensemble = Ensemble(problem_of(case))
    for _ in range(case.time.steps):
        ensemble.advance()
    phase = case.time.steps * 2 * np.arctan(np.sqrt(2) * np.pi * case.time.step / 2)
    space, square = ensemble.problem.space, 0.0
    for rule in space.rules(space.cells_in(None)):
        x, y = np.pi * rule.points[:2]
        exact = np.zeros((*x.shape, 6))
        exact[..., 2] = np.sin(x) * np.sin(y) * np.cos(phase)
        exact[..., 3] = -np.sin(x) * np.cos(y) * np.sin(phase) / np.sqrt(2)
        exact[..., 4] = np.cos(x) * np.sin(y) * np.sin(phase) / np.sqrt(2)
        error = rule.basis.mT @ ensemble.sample(0)[rule.cells] - exact
        square += np.sum(rule.weights[..., None] * error**2)
    return np.sqrt(square / 0.25)


@pytest.mark.parametrize(
    ("degree", "n", "end"), [(1, 4, 0.5), (2, 2, 0.5), (3, 2, 0.25), (4, 2, 0.075)]
)
def test_cavity_mode_converges_at_order_p_plus_one(degree, n, end):
    coarse, fine = (cavity_mode_error(degree, cells, end) for cells in (n, 2 * n))
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.3)


def test_fields_are_dolfinx_functions_with_the_energy_of_the_series():
    case = small_case(medium={"damping": 1, "permittivity": 2, "permeability": 3})
    *_, last = simulation = fm.Simulation(case)
    E, H = last.fields(0)
    energy = (2 * ufl.dot(E, E) + 3 * ufl.dot(H, H)) / 2 * ufl.dx
    form = compile_form(E.function_space.mesh.comm, energy)
    assert fem.assemble_scalar(form) == pytest.approx(fm.run(case).series["energy"][-1], rel=1e-12)
    assert next(iter(simulation)).t == 0
