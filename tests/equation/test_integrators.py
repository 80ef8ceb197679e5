"""The integrators, and a user's own, against dense formulas and with every other feature."""

import numpy as np
import pytest
import support
from scipy.linalg import expm
from support import meshing, problem_of, small_case
from support.dense_steps import general_case, largest_errors
from support.stacks import real_device
from support.waves import BOX_SCHEME, UNIFORM, euler, growing, ring

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.equation import exponential, solvers
from femaxwell.equation.ito_form import ItoForm
from femaxwell.stepping.ensemble import Ensemble

OTHERS = ["euler", "exponential"]


def test_each_integrator_is_its_dense_formula():
    errors = largest_errors(general_case({"box": [1, 0.8], "cells": [3, 2]}))
    assert len(errors) == 3 and max(errors.values()) < 1e-10


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_so_it_is_on_several_ranks(ranks):
    support.python(support.SUPPORT / "dense_steps.py", 1, ranks=ranks)


@pytest.mark.slow
@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
def test_so_it_is_on_tetrahedra(operator):
    case = general_case({"box": [1, 0.8, 0.6], "cells": [2, 1, 1]}, scheme={"degree": 2})
    assert max(largest_errors(revise(case, {"solver.operator": operator})).values()) < 1e-10


def equation_of(case):
    """What an integrator gets in the first step, and a rough state."""
    ensemble = Ensemble(problem_of(revise(case, {"time.integrator": "euler"})))
    u = np.random.default_rng(0).standard_normal(ensemble.states[0].shape)
    return ItoForm(next(ensemble.stepper.draw(0)), u.shape), u


def with_every_term(tmp_path):
    return real_device(meshing.write_msh(tmp_path / "cubes.msh"))


def with_an_open_guide(_):
    return small_case(
        mesh={"box": [1, 1], "cells": [2, 2]},
        boundaries={"open": ["xmax"]},
        statistics={"frequencies": [0.3, 0.8]},
    )


def in_si(_):
    return small_case(
        mesh={"box": [1], "cells": [4], "unit": "um"},
        time={"step": 2e-16, "end": 1e-15},
        medium={"drude": [{"frequency": 2e14, "width": 1e13}]},
        initial=None,
    )


def with_the_box_scheme(_):
    return ring(**BOX_SCHEME)


@pytest.mark.parametrize("make", [with_every_term, with_an_open_guide, in_si, with_the_box_scheme])
def test_maxwell_solve_and_propagate_are_of_one_matrix(make, tmp_path):
    equation, u = equation_of(revise(make(tmp_path), {"solver.tolerance": 1e-13}))
    dt, given = equation.dt, u.copy()
    v = equation.solve(u, 0.7 * dt)
    # The product is then taken with another solver's matrix.
    equation.solve(u, 0.2 * dt)
    np.testing.assert_allclose(v - 0.7 * dt * equation.maxwell(v), u, atol=1e-9)
    # Taylor's series, over so short a time that it does not cancel.
    term, moved, t = u, u.copy(), dt * np.linalg.norm(u) / np.linalg.norm(dt * equation.maxwell(u))
    for n in range(1, 60):
        moved += (term := t / 4 / n * equation.maxwell(term))
    np.testing.assert_allclose(equation.propagate(u, t / 4), moved, atol=1e-9)
    np.testing.assert_array_equal(u, given)


@pytest.mark.parametrize(("upwind", "step"), [(1, 0.5), (0, 2)])
def test_the_exponential_takes_a_rough_field_over_many_cells(upwind, step):
    scheme, mesh = {"degree": 2, "upwind": upwind}, {"box": [1], "cells": [8]}
    case = ring(mesh=mesh, scheme=scheme, time={"step": step, "end": 2}, ensemble={"samples": 2})
    equation, u = equation_of(case)
    units = np.eye(len(u))[..., None].repeat(2, axis=2)
    M = np.transpose([equation.maxwell(unit)[:, 0] for unit in units])
    u[:, 1] = 0
    np.testing.assert_allclose(
        equation.propagate(u, 1.5 * step), expm(1.5 * step * M) @ u, atol=1e-8
    )


def test_an_exponential_that_cannot_converge_says_so(monkeypatch):
    monkeypatch.setattr(exponential, "MOST_PARTS", 1)
    monkeypatch.setattr(exponential, "MOST_VECTORS", 4)
    equation, u = equation_of(ring())
    with pytest.raises(fm.RunError, match=r"did not converge.*shorten time\.step"):
        equation.propagate(u, equation.dt)


def test_the_cost_of_the_exponential_hardly_depends_on_the_mesh():
    def solves(cells):
        changes = {
            "mesh.cells": [cells],
            "time.integrator": "exponential",
            "solver.tolerance": 1e-8,
        }
        ensemble = Ensemble(problem_of(revise(ring(), changes)))
        ensemble.advance()
        return ensemble.stepper.solvers.take_counts()[0]

    assert solves(512) <= solves(8) < 20


@pytest.mark.parametrize("scheme", [{}, BOX_SCHEME], ids=["dg", "fd"])
def test_a_users_copy_of_euler_is_the_built_in_one(scheme):
    case = growing(ensemble={"samples": 5}, probes={"p": [1.0]}, **scheme)
    ours, theirs = (fm.run(case, integrator=each) for each in ("euler", euler))
    np.testing.assert_equal(ours.series, theirs.series)
    assert theirs.summary["integrator"] == "Python function euler"
    last = [state.fields(4)[0] for state in fm.Simulation(case, integrator=euler)][-1]
    other = [state.fields(4)[0] for state in fm.Simulation(case)][-1]
    gap = abs(last - other if scheme else last.x.array - other.x.array).max()
    assert 1e-3 < gap < 1


def test_a_scheme_of_several_stages_has_its_order():
    def heun(equation, u):
        """It solves nothing, and changes its argument."""
        t, dt = equation.t, equation.dt
        first = equation.maxwell(u) + equation.drift(u)
        guess = u + dt * first
        u += dt / 2 * (first + equation.maxwell(guess) + equation.drift(guess, t + dt))
        return u

    case = ring(
        initial={"E": [0, 0, 1]},
        medium={"damping": 1},
        source={"J": [0, 0, "-cos(t)"]},
        exact={"E": [0, 0, "(sin(t) + cos(t) + exp(-t)) / 2"]},
        **BOX_SCHEME,
    )
    summary = fm.study("time", case, integrator=heun).summary
    assert abs(summary["order"] - 2) < summary["order_stderr"] < 0.1
    assert fm.run(case, integrator=heun).summary["iterations"] == 0


def test_many_different_solves_keep_few_solvers_and_all_counts():
    def creeping(equation, u):
        return equation.solve(u, equation.dt + equation.t)

    ensemble = Ensemble(problem_of(revise(ring(**BOX_SCHEME), {"time.integrator": creeping})))
    list(ensemble.march())
    assert len(ensemble.stepper.solvers) == solvers.MOST_SOLVERS
    assert ensemble.stepper.solvers.take_counts()[0] == 8


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda equation, u: None, "the function returned None"),
        (lambda equation, u: u[:, 0], r"returned an array of float64 and shape \(\d+,\)"),
        (lambda equation, u: equation.solve(1j * u, 1), "equation.solve was given an array of co"),
        (lambda equation, u: equation.propagate(u, -1), "propagate was given the time -1"),
        (
            lambda equation, u: equation.laplace(u),
            r"raised AttributeError.* in test_integrators.py, line \d+",
        ),
    ],
)
def test_a_faulty_integrator_is_named(function, words):
    with pytest.raises(fm.RunError, match=rf"step 1, from t = 0: time\.integrator: .*{words}"):
        fm.run(ring(**BOX_SCHEME), integrator=function)


@pytest.mark.parametrize(
    ("given", "words"),
    [("eular", "did you mean 'euler'"), (lambda u: u, r"\(equation, u\)"), (3, "3 is no integ")],
)
def test_what_is_no_integrator_is_refused(given, words):
    with pytest.raises(fm.CaseError, match=rf"time\.integrator: .*{words}"):
        fm.run(ring(), integrator=given)


def test_an_integrator_that_fails_on_one_rank_stops_all():
    script = """
from mpi4py import MPI
import femaxwell as fm
from support.waves import euler, ring

def faulty(equation, u):
    return euler(equation, u if MPI.COMM_WORLD.rank == 0 or equation.t < 0.2 else 1 / 0)

for groups in (1, 2):
    try:
        fm.run(ring(ensemble={"samples": 2, "groups": groups}), integrator=faulty)
    except fm.RunError as error:
        print(error)
"""
    printed = support.python("-c", script, ranks=2, seconds=60).stdout
    assert printed.count("step 3, from t = 0.25: time.integrator: raised ZeroDivisionError") == 4


def theta_method(theta):
    def step(equation, u):
        b = u + equation.dt * ((1 - theta) * equation.maxwell(u) + equation.drift(u))
        return equation.solve(b + equation.noise(u), theta * equation.dt)

    return step


@pytest.mark.parametrize("integrator", ["exponential", theta_method(0.6)])
def test_a_run_resumes_with_its_own_integrator_alone(integrator, tmp_path, monkeypatch):
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)
    case = growing(ensemble={"samples": 3}, output={"fields_every": 0}, **BOX_SCHEME)
    fm.run(revise(case, {"time.end": 0.5}), tmp_path, integrator=integrator)
    for other in (None, theta_method(0.7)):
        with pytest.raises(fm.CaseError, match=r"cannot resume.*time\.integrator"):
            fm.run(case, tmp_path, resume=True, integrator=other)
    resumed = fm.run(case, tmp_path, resume=True, integrator=integrator)
    whole = fm.run(case, integrator=integrator)
    assert resumed.summary["budget"]["power"] == pytest.approx(whole.summary["budget"]["power"])
    for name, column in whole.series.items():
        np.testing.assert_allclose(resumed.series[name], column, rtol=1e-9)
    if callable(integrator):
        with pytest.raises(fm.CaseError, match="was a Python function"):
            fm.Case.from_file(tmp_path / "case.toml")


@pytest.mark.parametrize(
    "process", [{"modes": 3, "basis": "fourier"}, {"correlation_length": 1.5}], ids=str
)
@pytest.mark.parametrize("scheme", [{"scheme": {"degree": 1}}, BOX_SCHEME], ids=["dg", "fd"])
def test_itos_correction_takes_what_the_turn_gives_on_any_mesh(process, scheme):
    """Otherwise Euler's mean energy would drift, however short the step."""
    noise = {"multiplicative": process | {"truncation": False}}
    case = ring(noise=noise, ensemble={"samples": 4096}, **scheme)
    ensemble = Ensemble(problem_of(revise(case, {"time.integrator": "euler"})))
    u = np.random.default_rng(1).standard_normal((len(ensemble.states[0]), 1))
    u = u.repeat(ensemble.layout.lanes, axis=1)
    equations = (ItoForm(step, u.shape) for step in ensemble.stepper.draw(0))
    gains = np.hstack([(e.noise(u) ** 2 + 2 * e.dt * u * e.drift(u)).sum(0) for e in equations])
    assert abs(gains.mean()) < 4 * gains.std() / 64 < abs(gains.min()) / 8


@pytest.mark.parametrize("integrator", OTHERS)
def test_a_warm_damping_and_a_warm_pole_keep_equipartition(integrator):
    case = ring(
        mesh={"box": [10], "cells": [1]},
        scheme={"degree": 1, "upwind": 0},
        time={"step": 0.01, "end": 6},
        medium={"damping": 1, "drude": [{"frequency": 0.1, "width": 0.4}]},
        noise={"thermal": {"temperature": 2}},
        statistics={"burn_in": 3},
        ensemble={"samples": 32},
        solver=None,
    )
    found = fm.run(case, integrator=integrator).summary["stationary"]
    # Twelve unknowns of the field and six of the pole. The step's own error is about σΔt.
    assert found["energy"] == pytest.approx(18, abs=3 * found["energy_stderr"] + 0.2)


def noisy_mode(**tables):
    noise = {"additive": {"E": [0, 0, 1], "basis": ["sin(x)"]}}
    return ring(**{"noise": noise, "initial": None, "solver": None} | tables)


def test_the_budget_shows_what_euler_takes_and_a_warning_cures_it(caplog):
    step, sigma = 0.1, 0.1
    tables = {"medium": {"damping": sigma}, "ensemble": {"samples": 64}}
    case = noisy_mode(time={"step": step, "end": 60}, statistics={"burn_in": 20}, **tables)
    summary = fm.run(case, integrator="euler").summary
    power, stationary = summary["budget"]["power"], summary["stationary"]
    # The mode has ω = 1, and a step divides its energy by 1 + ω²Δt².
    assert power["integrator"] / power["damping"] == pytest.approx(step / (2 * sigma), rel=0.15)
    expected = 2 / 3 * stationary["energy_exact"]
    assert abs(stationary["energy"] - expected) < 4 * stationary["energy_stderr"] < expected / 3
    assert summary["budget"]["closure"] is None
    (record,) = caplog.records
    assert "euler, itself takes 3" in record.message
    assert record.diagnostic.cure.settings["time.step"] < step / 10
    assert not fm.run(case, integrator="exponential").summary["warnings"]


def explicit_euler(equation, u):
    return u + equation.dt * (equation.maxwell(u) + equation.drift(u)) + equation.noise(u)


@pytest.mark.parametrize("steps", [1, 4, 28])
def test_a_field_that_is_about_to_blow_up_draws_one_warning(steps):
    """The longest run starts to between two audited steps."""
    drift = {"E": [0, 0, f"-Ez^3 * (t > {(steps - 4.5) / 8})"]}
    time = {"step": 0.125, "end": steps / 8}
    case = ring(time=time, initial={"E": [0, 0, 5]}, drift=drift, **BOX_SCHEME)
    (warning,) = fm.run(case, integrator="euler").summary["warnings"]
    assert "euler, is unstable" in warning


@pytest.mark.parametrize("step", [0.1, 0.5])
def test_an_explicit_step_beyond_its_limit_blames_no_mesh(step):
    case = noisy_mode(time={"step": step, "end": 100 * step}, ensemble={"samples": 4})
    case = revise(case, {"scheme.upwind": 0.1})
    (warning,) = fm.run(case, integrator=explicit_euler).summary["warnings"]
    assert "explicit_euler, i" in warning and "time.step" in warning


def test_verify_does_not_take_an_unstable_rerun_for_the_meshs_error():
    def by_degree(equation, u):
        return euler(equation, u) * (1 if len(u) <= 96 else 3)

    summary = fm.run(ring(), integrator=by_degree, verify=True).summary
    assert "errors" not in summary and "unstable there" in summary["warnings"][-1]


def test_a_tamed_step_takes_each_samples_own_norm():
    def tamed(equation, u):
        drift = equation.dt * equation.drift(u)
        return u + drift / (1 + equation.norm(drift))

    start = {"E": [0, 0, 5], "random": UNIFORM | {"E": [0, 0, 1]}}
    tables = {"drift": {"E": [0, 0, "-Ez^3"]}, "ensemble": {"samples": 3}, "probes": {"p": [1.0]}}
    E = fm.run(ring(initial=start, output={"paths": True}, **tables), integrator=tamed).paths[
        "p.Ez"
    ]
    drift = -(E[:, :-1] ** 3) / 8
    np.testing.assert_allclose(np.diff(E), drift / (1 + np.sqrt(2 * np.pi) * abs(drift)))


@pytest.mark.parametrize("integrator", OTHERS)
def test_the_midpoint_rules_own_warnings_are_silent(integrator):
    case = ring(initial={"E": [0, 0, 1]}, medium={"conductivity": 40}, probes={"p": [1.0]})
    assert any("Each step multiplies E" in each for each in fm.run(case).summary["warnings"])
    assert not any(
        "multiplies" in w for w in fm.run(case, integrator=integrator).summary["warnings"]
    )


def test_the_exponentials_spectra_are_not_shifted_as_the_midpoint_rules_are():
    """With ωΔt = 0.8, undoing a shift that is not there would raise the line by 6%."""
    tables = {"medium": {"damping": 0.02}, "probes": {"p": [1.5]}, "ensemble": {"samples": 16}}
    statistics = {"burn_in": 40, "segment": 320}
    case = noisy_mode(time={"step": 0.8, "end": 400}, statistics=statistics, **tables)
    case = revise(case, {"solver.tolerance": 1e-4})
    (peak,) = fm.run(case, integrator="exponential").summary["peaks"]
    assert peak["stretch"] == 1
    assert abs(peak["frequency"] - 1 / (2 * np.pi)) < 4 * peak["frequency_stderr"] < 0.004
    rows = {"statistics.frequencies": [0.15, 1 / (2 * np.pi), 0.168]}
    assert fm.run(revise(case, rows), integrator="exponential").spectrum["p.Ez"].argmax() == 1


def test_verify_measures_eulers_error():
    case = ring(medium={"damping": 0.3}, time={"step": 0.05, "end": 1})
    errors = fm.run(case, integrator=euler, verify=True).summary["errors"]["energy"]
    off = abs(errors["value"] - np.pi * np.exp(-0.6))
    assert off < errors["step"] + errors["mesh"] < 1.5 * off


def test_spectrum_has_no_use_for_an_integrator_or_for_paths():
    tables = {
        "medium": {"damping": 1},
        "probes": {"p": [1.5]},
        "statistics": {"frequencies": [0.2]},
    }
    case = noisy_mode(noise={"additive": UNIFORM | {"E": [0, 0, 1]}}, **tables)
    changes = {"time.integrator": "euler", "time.path_step": 0.5, "exact": {"E": [0, 0, "W2"]}}
    plain, other = (fm.spectrum(each, verify=False) for each in (case, revise(case, changes)))
    np.testing.assert_equal(plain.spectrum, other.spectrum)
