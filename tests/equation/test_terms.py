"""Terms with and without unknowns of their own, on E and on H, and integrators other than ours."""

import re

import numpy as np
import pytest
from support import problem_of, small_case, warnings_of

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.checks.a_priori.rules import check_before_sampling
from femaxwell.equation import registry
from femaxwell.equation.terms.local import LocalTerm
from femaxwell.runtime.diagnostics import Cause
from femaxwell.statistics.budget import imbalance
from femaxwell.stepping.ensemble import Ensemble

# A field, a matrix and the signs of its own unknowns.
KINDS = {
    "magnetic loss": ("H", [[-0.7]], []),
    "Lorentz": ("E", [[0, -2, 0], [2, -0.3, -1.5], [0, 1.5, 0]], [-1, 1]),
    "magnetic Debye": ("H", [[-0.8, 0.4], [0.4, -0.2]], [-1]),
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
SIDES, LIDS = ["xmin", "xmax", "ymin", "ymax"], ["zmin", "zmax"]


@pytest.fixture
def with_term(monkeypatch):
    def register(field, matrix, signs):
        def terms(context):
            return LocalTerm(context, "new", field, matrix, signs).if_present()

        monkeypatch.setattr(registry, "TERMS", [*registry.TERMS, terms])

    return register


def uniform(field, **changes):
    """A field along z that the walls leave alone, so that it has no curl."""
    walls = {"pmc": SIDES if field == "E" else LIDS}
    tables = {"medium": None, "noise": None, "boundaries": walls, "initial": {field: [0, 0, 1]}}
    return small_case(**tables | {"probes": {"p": [0.3, 0.4, 0.6]}} | changes)


@each_kind
@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
def test_a_uniform_field_follows_the_terms_own_matrix(with_term, kind, operator):
    with_term(*kind)
    field, A = kind[0], np.array(kind[1])
    series = fm.run(uniform(field, solver={"tolerance": 1e-13, "operator": operator})).series
    one = np.eye(len(A))
    step = np.linalg.solve(one - 0.025 * A, one + 0.025 * A)
    z = np.array([np.linalg.matrix_power(step, n)[:, 0] for n in range(11)])
    np.testing.assert_allclose(series[f"p.{field}z"], z[:, 0], atol=1e-10)
    np.testing.assert_allclose(series["energy"], (z**2).sum(axis=1) / 2, atol=1e-10)


def test_a_memory_without_loss_keeps_the_energy(with_term):
    with_term("E", [[0, -2, 0], [2, 0, -1.5], [0, 1.5, 0]], [-1, 1])
    case = small_case(
        medium=None,
        scheme={"upwind": 0},
        noise={"multiplicative": {"modes": 2}},
        solver={"tolerance": 1e-14},
    )
    energy = fm.run(case).series["energy"]
    np.testing.assert_allclose(energy, energy[0], rtol=1e-12)


@each_kind
def test_the_budget_closes_with_a_warm_term(with_term, kind):
    with_term(*kind)
    noise = {"multiplicative": {"modes": 2}, "thermal": {"temperature": 1e-3}}
    ensemble = Ensemble(problem_of(small_case(noise=noise, ensemble={"samples": 2})))
    for audit in ensemble.march(is_audited=lambda step: True):
        assert imbalance(audit).max() < 1e-11
        assert (audit["new"] > 1e-6 * audit["scale"]).all()


@each_kind
def test_a_terms_noise_balances_its_loss(with_term, kind):
    """BBᵀ = −kT Δt (A + Aᵀ), on every component and basis function."""
    with_term(*kind)
    equation = problem_of(small_case(medium=None, noise={"thermal": {"temperature": 3}})).equation
    (noise,), term, A = equation.noises, equation.terms[-1], np.array(kind[1])
    state = np.random.default_rng(1).normal(size=(equation.size, 1))
    z = term.gather(equation.space.field(state), term.block(state), slice(None))
    expected = -3 * 0.05 * np.einsum("cmkl,mn,cnkl->", z, A + A.T, z)
    assert np.sum(noise.transposed(state) ** 2) == pytest.approx(expected, rel=1e-12)
    energies = []
    for step in range(50):
        energies.append(next(noise.draw(step, [range(1)])).energy()[0] / 0.05)
    assert abs(np.mean(energies) - noise.power) < 4 * np.std(energies) / np.sqrt(50)


@each_kind
def test_reversing_time_transposes_the_solve(with_term, kind):
    with_term(*kind)
    problem = problem_of(small_case(noise=None, solver={"tolerance": 1e-13}))
    equation, solver = problem.equation, problem.build_solver(0.1)

    def solve(b):
        return equation.solve(b, 0.1, lambda rhs: solver.solve(rhs, None)).copy()

    a, b = np.random.default_rng(2).normal(size=(2, equation.size, problem.layout.lanes))
    back = equation.reverse_time(solve(equation.reverse_time(a.copy())))
    assert np.vdot(back, b) == pytest.approx(np.vdot(a, solve(b)), rel=1e-9)


@pytest.mark.parametrize(
    ("matrix", "signs", "words"),
    [
        ([[0.1]], [], "new: gains energy"),
        ([[0, -1], [2, 0]], [-1], "new: gains energy"),
        ([[0, -1], [1, 0]], [1], "new: is not reciprocal"),
        ([[0, -1], [1, 0]], [], "new: is not reciprocal"),
    ],
)
def test_an_unphysical_matrix_is_refused(with_term, matrix, signs, words):
    with_term("E", matrix, signs)
    with pytest.raises(fm.CaseError, match=words):
        problem_of(small_case())


def test_the_box_scheme_refuses_a_term(with_term):
    with_term(*KINDS["magnetic loss"])
    with pytest.raises(fm.CaseError, match=r"scheme\.method: the box scheme takes no loss"):
        fm.run(small_case(scheme={"method": "fd"}, mesh={"box": [1, 1, 1], "cells": [3, 3, 3]}))


def test_another_integrator_needs_to_know_nothing_of_the_terms(with_term):
    with_term(*KINDS["Lorentz"])
    ensemble = Ensemble(problem_of(revise(uniform("E"), {"time.integrator": "euler"})))
    list(ensemble.march())
    step = np.linalg.inv(np.eye(3) - 0.05 * np.array(KINDS["Lorentz"][1]))
    z = np.linalg.matrix_power(step, 10)[:, 0]
    assert ensemble.energies()[0] == pytest.approx(z @ z / 2, rel=1e-9)


def of_dual(field, tables):
    """The mode of a flat cavity on E between pec walls, or on H between pmc walls."""
    mode = [0, 0, "sin(pi*x) * sin(pi*y)"]
    curl = ["sin(pi*x) * cos(pi*y)", "-cos(pi*x) * sin(pi*y)", 0]
    other = "H" if field == "E" else "E"
    curl = curl if field == "E" else [f"-({part})" for part in curl]
    return {
        "mesh": {"box": [1, 1, 0.3], "cells": [3, 3, 1]},
        "scheme": {"degree": 2},
        "boundaries": {"pmc": SIDES + LIDS} if field == "H" else {},
        "solver": {"tolerance": 1e-10},
    } | tables(field, other, mode, curl)


DUALS = {
    "a deep decay": (
        1,
        lambda F, G, mode, curl: {"time": {"step": 0.1, "end": 8}, "initial": {F: mode}},
        "decay too slowly",
    ),
    "overdamped": (
        40,
        lambda F, G, mode, curl: {
            "time": {"step": 0.02, "end": 2},
            "noise": {"additive": {F: [0, 0, 1], "basis": mode[2:]}},
            "initial": {G: curl},
            "ensemble": {"samples": 4},
            "statistics": {"burn_in": 0.5},
        },
        "The burn-in is too short",
    ),
    "a strong rotation": (
        0.5,
        lambda F, G, mode, curl: {
            "time": {"step": 0.05, "end": 1},
            "noise": {"multiplicative": {"strength": 3.9, "basis": ["1"]}},
            "initial": {F: mode},
        },
        "turns E into H",
    ),
    "a skin": (
        20,
        lambda F, G, mode, curl: {
            "time": {"step": 0.05, "end": 0.1},
            "noise": {"thermal": {"temperature": 1}},
            "statistics": {"frequencies": [0.5]},
        },
        "resolves waves only up to",
    ),
}


@pytest.mark.parametrize(("rate", "tables", "words"), DUALS.values(), ids=DUALS)
def test_a_loss_on_h_draws_the_warnings_of_the_same_loss_on_e(with_term, rate, tables, words):
    """Exchanging E with H, and pec with pmc, leaves the equation as it is."""
    expected = fm.run(fm.Case(**of_dual("E", tables), medium={"conductivity": rate}))
    with_term("H", [[-rate]], [])
    warnings = fm.run(fm.Case(**of_dual("H", tables))).summary["warnings"]
    assert warnings == expected.summary["warnings"]
    assert any(words in warning for warning in warnings)


def test_a_term_that_the_step_or_the_mesh_misses_is_named_with_a_cure(monkeypatch):
    def in_one_half(context):
        rates = 60 * (context.space.cell_ids < context.space.global_cells / 2)
        return LocalTerm(context, "new", "H", [[-rates]]).if_present()

    monkeypatch.setattr(registry, "TERMS", [*registry.TERMS, in_one_half])
    case = small_case(noise=None, source={"J": [0, 0, "sin(t)"]}, time={"step": 0.05, "end": 20})
    for cause, words in ((Cause.STEP, "multiplies H there by -0.2"), (Cause.MESH, "With new")):
        (found,) = (d for d in check_before_sampling(problem_of(case)) if d.cause is cause)
        assert words in found.sentence
        case = revise(case, found.cure.settings)
    assert not warnings_of(problem_of(case))


@pytest.mark.parametrize("rate", [1, 15])
def test_the_steps_error_under_a_source_is_told_with_a_loss_on_h(with_term, rate):
    with_term("H", [[-rate]], [])

    def summary(step):
        J = [0, 0, "sin(pi*x) * sin(pi*y) * sin(1.25*pi*t) * (1 - exp(-t^2))"]
        tables = {"time": {"step": step, "end": 16}, "source": {"J": J}}
        case = fm.Case(**of_dual("E", lambda *_: tables), statistics={"burn_in": 12.8})
        return fm.run(case).summary

    coarse, fine = summary(0.1), summary(0.025)
    error = coarse["stationary"]["energy"] / fine["stationary"]["energy"] - 1
    told = re.findall(r"step is long.* about (\d+)% too high", " ".join(coarse["warnings"]))
    assert [int(each) / 100 for each in told] == pytest.approx([error] * (error > 0.05), rel=0.25)
    assert bool(told) == (rate == 1)
