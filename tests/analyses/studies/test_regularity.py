"""Regularity under refinement, rough inputs, and the cases that the paper's theorems cover."""

from mpi4py import MPI

import numpy as np
import pytest
from support import problem_of, small_case
from support.meshing import write_geo

from femaxwell.analyses.studies.smoothness import Smoothness, holder_exponents
from femaxwell.analyses.studies.study import StudyRequest
from femaxwell.analyses.studies.theorems import IN_SPACE, IN_TIME
from femaxwell.analyses.studies.trends import trend_of
from femaxwell.api.studies import run_study
from femaxwell.case.formula import Formula
from femaxwell.schemes.dg.jumps import Jumps

LINE = {"mesh": {"box": [1, 1, 1], "cells": [15, 1, 1]}, "scheme": {"method": "fd"}}
BUBBLE = "sin(pi*y) * sin(pi*z)"
HALVES = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 0.5, 1, 1}; Box(2) = {0.5, 0, 0, 0.5, 1, 1}; Coherence;
Physical Volume("left") = {1}; Physical Volume("right") = {2};
Physical Surface("sheet") = Surface In BoundingBox{0.49, -1, -1, 0.51, 2, 2};
MeshSize{:} = 1;
"""


def additive(basis, E=(1, 0, 0), **keys):
    return {"noise": {"additive": {"E": E, "basis": basis, **keys}}}


def regularity(levels=None, samples=4, **changes):
    short = {"time": {"step": 0.05, "end": 0.4}, "statistics": {"burn_in": 0.2}}
    case = small_case(**short, initial=None, solver=None, ensemble={"samples": samples}, **changes)
    return run_study("regularity", StudyRequest(case, MPI.COMM_WORLD, levels))[0]


def verdicts(summary):
    return [summary[f"{name}_2"]["refinement"]["verdict"] for name in ("field", "curl", "div")]


@pytest.mark.parametrize(
    ("E", "moment", "expected"),
    [
        ([1, 0, 0], "div", ["converges", "converges", "grows"]),
        ([0, 1, 0], "curl", ["converges", "grows", "converges"]),
    ],
)
def test_a_noise_that_jumps_makes_a_derivative_grow_like_one_over_h(E, moment, expected):
    summary = regularity(**LINE, **additive(["0.2 < x < 0.6"], E))
    assert verdicts(summary) == expected
    assert summary[f"{moment}_2"]["refinement"]["exponent"] == pytest.approx(1, abs=0.25)
    (warning,) = summary["warnings"]
    assert f"‖{moment} u‖²" in warning and "noise.additive.basis jumps" in warning


def test_a_current_spoils_the_divergence_only_if_it_jumps_along_itself():
    along = regularity(**LINE, noise=None, samples=1, source={"J": ["t * (x < 0.4)", 0, 0]})
    assert verdicts(along)[2] == "grows" and "source.J jumps" in along["warnings"][-1]
    across = small_case(**LINE, initial=None, noise=None, source={"J": [0, "x < 0.4", 0]})
    assert not Smoothness(problem_of(across)).flaws()


def test_dg_sees_a_jump_that_lies_on_the_faces_of_every_mesh():
    summary = regularity("1,2", **additive([f"(x < 0.5) * {BUBBLE}"]))
    assert verdicts(summary)[2] == "grows"


def test_a_smooth_noise_converges_to_what_itos_formula_gives():
    """One wave number k is driven, so ‖curl u‖² + ‖div u‖² = k² ‖u‖² on every path."""
    summary = regularity(**LINE, **additive(["sin(4*pi*x)"], [1, 2, 0]))
    field, curl, div = (
        np.array(summary[f"{name}_2"]["refinement"]["means"]) for name in ("field", "curl", "div")
    )
    np.testing.assert_allclose(curl + div, (4 * np.pi) ** 2 * field, rtol=1e-9)
    np.testing.assert_allclose(summary["wave_number_2"], (4 * np.pi) ** 2, rtol=1e-9)
    assert verdicts(summary) == ["converges"] * 3 and not summary["warnings"]


def test_a_kink_converges_and_a_steep_bump_is_not_called_infinite():
    kink = regularity(**LINE, **additive(["max(0, 0.23 - abs(x - 0.4))"]))
    assert verdicts(kink) == ["converges"] * 3
    steep = regularity(**LINE, **additive(["tanh(500 * sin(2*pi*x - 1))"]))
    assert verdicts(steep)[2] == "unsettled"
    assert "Try the levels 4,8" in steep["warnings"][-1] and "infinite" not in steep["warnings"][-1]


@pytest.mark.parametrize("power", [2, 4])
@pytest.mark.parametrize(
    ("law", "is_rough", "verdict"),
    [
        (lambda h: 1 / h, True, "grows"),
        (lambda h: 100 + 0.1 / h, True, "grows"),
        (lambda h: 1 - h**2, True, "unsettled"),
        (lambda h: 1 - h**2, False, "converges"),
        (lambda h: h**2, False, "converges"),
        (lambda h: 1 / h, False, "unsettled"),
    ],
)
def test_verdicts_on_known_laws(law, is_rough, verdict, power):
    h = np.array([0.4, 0.2, 0.1])
    values = np.outer(law(h), [1, 2, 4]) ** (power / 2)
    assert trend_of(h, values, power, 0, is_rough).verdict == verdict


@pytest.mark.parametrize("degree", [1, 3])
def test_the_jumps_of_a_known_field(degree):
    """On x = ½, each of the cells is ½ high. The polynomial part has no jumps."""
    E = ["3 * y * (x < 0.5) + z", "2 * (x < 0.5)", f"(x + y - z)^{degree}"]
    problem = problem_of(small_case(initial={"E": E}, scheme={"degree": degree}, noise=None))
    found = Jumps(problem.space).squares(problem.initial[..., None])
    np.testing.assert_allclose(found[:, 0], [4 / 0.5, 3 / 0.5], rtol=1e-10)


def test_a_field_may_jump_between_materials_but_a_sheet_or_a_cut_noise_is_named(tmp_path):
    mesh = {"file": write_geo(tmp_path / "halves.geo", HALVES)}
    glass = {"mesh": mesh, "regions": {"left": {"permittivity": 4}}, "initial": {"E": [1, 0, 0]}}
    noises = {
        name: {"E": [1, 1, 1], "basis": name, "modes": 1, "region": "left"}
        for name in ("sine", "cosine")
    }
    problem = problem_of(small_case(**glass, noise={"additive": noises}))
    assert problem.scheme.calculus.full_derivative_squares(problem.initial[..., None]).max() < 1e-20
    assert [flaw.key for flaw in Smoothness(problem).flaws()] == [
        "initial.E",
        "noise.additive.cosine",
    ]
    assert IN_TIME.judge(problem)[0] == "several materials"
    sheet = problem_of(small_case(mesh=mesh, boundaries={"pec": ["sheet"]}))
    assert "not an empty box" in IN_TIME.judge(sheet)[0]


@pytest.mark.parametrize(
    ("formula", "exponents"),
    [
        ("sin(40*x) + 0.01 * (x > 0.31)", [0, 1, 1]),
        ("hypot(x - 0.4, y - 1) < 0.2", [0, 0, 1]),
        ("abs(z)^0.3", [1, 1, 0.3]),
        ("abs(x - 0.3) + tanh(1000 * (y - 0.7))", [1, 1, 1]),
        ("sin(x)^2 + cos(x)^2", [1, 1, 1]),
        ("sqrt(x - 0.5)", [1, 1, 1]),
    ],
)
def test_holder_exponents(formula, exponents):
    bounds = np.array([[0, 0, -1], [1, 2, 2]])
    np.testing.assert_allclose(holder_exponents(Formula(formula), bounds), exponents, atol=0.05)


@pytest.mark.parametrize(
    ("changes", "in_time", "in_space"),
    [
        ({}, None, None),
        ({"medium": {"damping": "1 + abs(x - 0.3)"}}, None, "damping that varies"),
        ({"scheme": {"degree": 2}}, None, "degree"),
        ({"scheme": {"upwind": 0}}, None, "upwind"),
        ({"medium": {"damping": 1, "permittivity": 4}}, None, None),
        ({"boundaries": {"pec": ["xmin"]}}, None, None),
        (additive([f"x * (1 - x) * {BUBBLE}"]), None, None),
        (additive("cosine"), None, "not zero on the walls"),
        (additive([f"(x < 0.4) * x * {BUBBLE}"]), "basis jumps", "basis jumps"),
        ({"medium": {"damping": "1 + (x < 0.3)"}}, "damping jumps", "damping jumps"),
        ({"medium": {"damping": "1 + sqrt(x)"}}, "infinite slope", "infinite slope"),
        ({"medium": None}, "zero somewhere", "zero somewhere"),
        ({"initial": {"E": [0, 0, 1]}}, "tangential", "tangential"),
        ({"noise": {"multiplicative": {"truncation": False}}}, "truncation", "truncation"),
        (LINE, "periodic walls", "periodic walls"),
        ({"initial": {"H": ["x", 0, 0]}}, None, "a normal part"),
        ({"initial": {"random": {"H": [0, 1, 0], "basis": ["y"]}}}, None, "a normal part"),
        ({"initial": {"H": ["sin(pi*x)", 0, "x * z * (1 - z)"]}}, None, None),
        ({"time": {"step": 0.1, "end": 1, "integrator": "euler"}}, "integrator", "integrator"),
        ({"drift": {"E": [0, 0, "-Ez^3"]}}, "a drift", "a drift"),
    ],
)
def test_each_theorem_has_its_own_hypotheses(changes, in_time, in_space):
    problem = problem_of(small_case(**changes))
    for theorem, expected in ((IN_TIME, in_time), (IN_SPACE, in_space)):
        reason, _ = theorem.judge(problem)
        assert reason is None if expected is None else expected in reason


def test_study_time_draws_the_theorem_for_a_varying_damping():
    changes = {"medium": {"damping": "1 + x"}, "time": {"step": 0.1, "end": 0.1}}
    case = small_case(**changes, **additive("cosine", modes=1))
    summary, _ = run_study("time", StudyRequest(case, MPI.COMM_WORLD, "2"))
    assert summary["panels"][0]["curves"][-1]["style"] == "theory"
    assert "Theorem 3.7" in summary["notes"][-1] and "passes over" in summary["notes"][-1]
