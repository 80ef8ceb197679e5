"""The solver meets the tolerance on every sample, with no setting changed."""

import numpy as np
import pytest
from support import BOTH_NOISES, apply_forms, problem_of, small_case, solver_of

import femaxwell as fm
from femaxwell.schemes.dg.sweeps import ROUND_OFF, SINGLE
from femaxwell.solvers import step_solver as solver_module
from femaxwell.stepping.ensemble import Ensemble

SIZE = 0.34
HARD = {
    "ordinary": (1, SIZE / 4, 0.5),
    "central flux": (0, SIZE / 4, 0.5),
    "strong noise": (1, SIZE / 4, 8),
    "long step": (1, 20 * SIZE, 0.5),
    "all three": (0, 20 * SIZE, 8),
}


def worst_residual(operator, upwind, step, turn, petsc=None):
    """Of a batch whose samples differ hugely in size, by the UFL forms. λ₁ΔW₁ reaches ``turn``."""
    case = small_case(
        mesh={"box": [1, 1, 1], "cells": [3, 3, 3]},
        scheme={"upwind": upwind},
        time={"step": step, "end": step},
        ensemble={"samples": 4},
        solver={"operator": operator, "petsc": petsc or {}},
    )
    problem = problem_of(case)
    space, solver, noise = problem.space, solver_of(problem), problem.processes["multiplicative"]
    lanes = problem.layout.lanes
    theta = noise.increment(noise.amplitudes(0, range(lanes)))
    theta *= turn / 2 / np.abs(space.nodal_values() @ theta).max()
    b = np.random.default_rng(1).standard_normal(solver.system.solution.shape)
    b *= np.array([1, 1e-9, 1e9, 1])[:lanes]
    v = solver.solve(b, theta)
    return max(
        np.linalg.norm(b[..., s] - apply_forms(problem, theta[..., s], v[..., s]))
        / np.linalg.norm(b[..., s])
        for s in range(lanes)
    )


@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
@pytest.mark.parametrize("name", HARD)
def test_default_solver_converges(operator, name):
    assert worst_residual(operator, *HARD[name]) <= 1e-8


@pytest.mark.parametrize(
    "petsc",
    [{"ksp_type": "bcgs"}, {"ksp_type": "gmres", "ksp_gmres_restart": 5}, {"pc_type": "none"}],
)
def test_users_krylov_methods_meet_the_tolerance_too(petsc):
    assert worst_residual("matrix-free", *HARD["ordinary"], petsc) <= 1e-8


def test_sweeps_come_back_after_a_step_that_they_could_not_take():
    problem = problem_of(small_case(solver={"method": "sweeps", "tolerance": 1e-12}))
    solver, b = solver_of(problem), problem.initial[..., None].copy()
    wild = 30 * np.random.default_rng(0).standard_normal((*b.shape[:2], 1))
    by_sweeps = []
    for theta in (None, wild, None, None):
        solver.solve(b, theta)
        by_sweeps.append(solver.solves["sweeps"])
    assert by_sweeps == [1, 1, 1, 2]


@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"petsc": {"ksp_max_it": 1}}, "DIVERGED_"), ({"tolerance": 1e-30}, "stalled")],
)
def test_a_step_that_cannot_converge_says_why(operator, settings, reason):
    with pytest.raises(fm.RunError, match=f"step 1.*did not converge.*{reason}"):
        fm.run(small_case(solver={"operator": operator} | settings))


def test_a_fallback_that_would_not_fit_in_memory_is_an_error(monkeypatch):
    noise = {"multiplicative": BOTH_NOISES["multiplicative"] | {"strength": 100}}
    monkeypatch.setattr(solver_module, "available", lambda comm: 1000.0)
    with pytest.raises(fm.RunError, match="more memory"):
        fm.run(small_case(noise=noise))


def test_petsc_monitors_see_the_sweeps(capfd):
    case = small_case(time={"step": 0.05, "end": 0.05}, solver={"petsc": {"ksp_monitor": True}})
    iterations = fm.run(case).summary["iterations"]
    count, *_, residual = capfd.readouterr().out.splitlines()[-1].split()
    assert int(count) == iterations
    assert 0 < float(residual) <= 1e-8


def test_wide_batches_on_a_tiny_mesh_leave_each_samples_path_alone():
    wide, narrow = (
        Ensemble(problem_of(small_case(ensemble={"samples": samples}))) for samples in (520, 70)
    )
    assert (wide.layout.lanes, narrow.layout.lanes) == (64, 16)
    for _ in range(2):
        wide.advance(), narrow.advance()
    for sample in range(70):
        np.testing.assert_allclose(wide.sample(sample), narrow.sample(sample), atol=1e-11)


@pytest.mark.parametrize("step", [SIZE / 4, 20 * SIZE, 500 * SIZE])
def test_single_precision_measures_a_residual_within_its_stated_round_off(step):
    case = small_case(time={"step": step, "end": step}, solver={"method": "sweeps"})
    sweeps = solver_of(problem_of(case)).system.sweeps
    operator, ones = sweeps.operator, np.ones(sweeps.operator.lanes)
    b, v = np.random.default_rng(0).standard_normal(sweeps.r.shape), operator.new_values()
    b /= np.linalg.norm(b)
    operator.kernel.start(operator.double, b, ones, sweeps.r, sweeps.e)
    for done in range(40):
        sweeps(done)
    single, double = np.empty((2, operator.lanes))
    operator.kernel.leftover(operator.single, sweeps.r, sweeps.e, single)
    operator.kernel.correct(len(v), ones, True, sweeps.e, v)
    operator.kernel.defect(operator.double, v, b, ones, sweeps.r, double)
    bound = ROUND_OFF * SINGLE * (1 + sweeps.stiffness.largest)
    assert 0 < abs(np.sqrt(single) - np.sqrt(double)).max() < bound / 4
