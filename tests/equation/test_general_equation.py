"""[drift], [noise.ito], [exact] and time.path_step, against exact solutions."""

import math

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from support.commands import command
from support.waves import BOX_SCHEME, UNIFORM, growing, ring

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.case.model import as_tables
from femaxwell.case.time import INTEGRATORS, Time
from femaxwell.noise.normals import KeyedNormals, Paths
from femaxwell.storage.csv_files import read_table

FINE = {"scheme": {"degree": 4}, "mesh": {"box": [2 * math.pi], "cells": [12]}}


def assert_order(result, order, at_most):
    """The stated error holds the order, and is no larger than this."""
    summary = result.summary
    assert abs(summary["order"] - order) < 2 * summary["order_stderr"] < 2 * at_most
    assert not summary["warnings"]


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_the_strong_order_is_a_half_with_itos_noise(integrator):
    case = growing(ensemble={"samples": 512}, time={"step": 1 / 16, "end": 0.125}, solver=None)
    assert_order(fm.study("time", case, integrator=integrator, levels=[1, 2, 4, 16, 64]), 0.5, 0.1)


def test_eulers_strong_order_is_one_with_additive_noise():
    exact = {"E": [0, 0, "sin(x - t) + W2"], "H": [0, "-sin(x - t)", 0]}
    case = ring(noise={"additive": UNIFORM | {"E": [0, 0, 1]}}, exact=exact, **FINE)
    result = fm.study("time", case, integrator="euler")
    assert_order(result, 1, 0.05)
    assert len(result.table["error"]) == 4 and result.summary["headlines"][-1][1].startswith(
        "the ex"
    )


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_so_is_that_of_all_where_the_noise_excites_a_wave(integrator):
    noise = {"additive": {"basis": ["cos(x)"], "E": [0, 0, 1]}}
    case = ring(
        noise=noise, ensemble={"samples": 128}, time={"step": 0.125, "end": 0.5}, solver=None
    )
    assert_order(fm.study("time", case, integrator=integrator, levels=[1, 2, 4, 32]), 1, 0.1)


def test_the_midpoint_rule_has_order_two_with_a_cubic_drift():
    wave = ring("1", drift={"E": [0, 0, "sin(x - t)^3 - Ez^3"]}, **FINE)
    assert_order(fm.study("time", wave), 2, 0.02)
    decay = {"drift": {"H": ["-Hx^3", 0, 0]}, "exact": {"H": ["1 / sqrt(1 + 2*t)", 0, 0]}}
    assert_order(fm.study("time", ring(initial={"H": [1, 0, 0]}, **decay, **BOX_SCHEME)), 2, 0.05)


def test_itos_noise_with_its_correction_tends_to_the_papers_stratonovich_term():
    q, normals = "1 + cos(x) / 2", np.random.default_rng(2).standard_normal((64, 256, 1))
    process = {"basis": [q], "normals": normals}
    turn = {"E": ["-Hx", "-Hy", "-Hz"], "H": ["Ex", "Ey", "Ez"]}
    correction = {f: [f"-({q})^2 / 2 * {f}{axis}" for axis in "xyz"] for f in "EH"}

    def final(factor, **tables):
        time = {"step": 1 / 256 * factor, "end": 1, "path_step": 1 / 256}
        case = ring(time=time, ensemble={"samples": 64}, solver=None, **tables, **BOX_SCHEME)
        last = next(state for state in fm.Simulation(case) if state.step == case.time.steps)
        return np.array([last.fields(sample) for sample in last.samples])

    papers = final(1, noise={"multiplicative": process | {"truncation": False}})
    gaps = [
        np.sqrt(np.mean((final(factor, noise={"ito": process | turn}, drift=drift) - papers) ** 2))
        for factor, drift in ((16, correction), (1, correction), (1, None))
    ]
    # Order ½, and nothing like it without the correction.
    assert 3 < gaps[0] / gaps[1] < 5.5 and gaps[2] > 10 * gaps[1]


def test_the_papers_noise_turns_the_field_by_w1():
    exact = {"E": [0, 0, "cos(2 * W1)"], "H": [0, 0, "sin(2 * W1)"]}
    noise = {"multiplicative": UNIFORM | {"strength": 2}}
    tables = {"initial": {"E": [0, 0, 1]}, "ensemble": {"samples": 256}, **BOX_SCHEME}
    case = ring(noise=noise, exact=exact, time={"step": 1 / 64, "end": 0.25}, **tables)
    assert_order(fm.study("time", case, levels=6), 1, 0.1)


def test_the_error_column_is_the_root_mean_square_distance_in_the_energy_norm(tmp_path):
    """The run has Ex = W, and is held against 3W."""
    case = ring(
        medium={"permittivity": 4},
        initial=None,
        noise={"additive": {"wind": {"basis": ["x"], "E": [1, 0, 0]}}},
        exact={"E": ["3 * W2", 0, 0]},
        boundaries=None,
        ensemble={"samples": 70},
        output={"paths": True},
    )
    result = fm.run(case, tmp_path, observables={"one": lambda E, H: 1})
    assert list(read_table(tmp_path / "series.csv"))[-2:] == ["one", "error"]
    np.testing.assert_allclose(result.series["error"], 2 * np.sqrt(2 * result.series["energy"]))
    np.testing.assert_allclose(result.paths["error"], 2 * np.sqrt(2 * result.paths["energy"]))
    share = result.series["energy_stderr"][-1] / result.series["energy"][-1]
    assert result.spread["error_stderr"][-1] == pytest.approx(
        result.series["error"][-1] * share / 2
    )
    assert "Final error" in (tmp_path / "report.html").read_text("utf-8")


def test_a_study_in_space_sees_what_the_mesh_lacks_of_the_process():
    noise = {"additive": {"basis": ["sin(x)"], "E": [1, 0, 0]}}
    tables = {"initial": None, "scheme": {"degree": 2}, "exact": {"E": ["W2", 0, 0]}}
    result = fm.study("space", ring(noise=noise, **tables), levels=[2, 4, 8])
    assert result.table["cells"].tolist() == [8, 16, 32]
    assert_order(result, 3, 0.05)
    noise = {"additive": {"correlation_length": 2, "E": [1, 0, 0]}}
    assert fm.run(ring(noise=noise, **tables)).series["error"].max() < 1e-9
    with pytest.raises(fm.CaseError, match=r"exact: takes W2 as each mesh holds it"):
        fm.study("space", ring(noise=noise, **tables))


def test_a_floor_under_the_errors_and_a_start_that_differs_are_named():
    (warning,) = fm.study("time", ring("1", scheme={"degree": 2})).summary["warnings"]
    assert "The error levels off" in warning and "the mesh" in warning
    for levels in (None, 2):
        (warning,) = fm.study("space", ring("1"), integrator="euler", levels=levels).summary[
            "warnings"
        ]
        assert "The error levels off" in warning and "the step" in warning
    (warning,) = fm.run(ring("2")).summary["warnings"]
    assert "[exact] differs from [initial] by 50%" in warning


def test_python_functions_and_si_units_give_what_formulas_do():
    def drift(x, y, z, t, Ex, Ey, Ez, Hx, Hy, Hz):
        return 1e9 * (t * 1e9 * Hy * 377 - Ez**3)

    def tables(F, G, exact):
        return {
            "mesh": {"box": [1], "cells": [2], "unit": "m"},
            "time": {"step": 1e-10, "end": 5e-10},
            "initial": {"E": [0, 0, 1], "H": [0, 1 / 377, 0]},
            "drift": {"E": [0, 0, F]},
            "noise": {"ito": UNIFORM | {"E": [G, 0, 0]}},
            "exact": {"E": [exact, 0, 1]},
            "probes": {"p": [0.3]},
        }

    text = fm.run(ring(**tables("1e9 * (t * 1e9 * Hy * 377 - Ez^3)", "1e4 * x", "1e4 * x * W3")))
    functions = drift, lambda x, t: 1e4 * x[0], lambda x, y, z, t, W1, W2, W3: 1e4 * x * W3
    for name, column in fm.run(ring(**tables(*functions))).series.items():
        np.testing.assert_allclose(column, text.series[name], rtol=1e-9, atol=1e-14)
    from scipy.integrate import solve_ivp

    Ez = solve_ivp(lambda t, E: t - E**3, (0, 0.5), [1], rtol=1e-9).y[0, -1]
    assert text.series["p.Ez"][-1] == pytest.approx(Ez, rel=3e-3)


def test_a_function_gets_the_arguments_that_it_names():
    texts = "-x * Ez^3", "Hy", "W3"
    functions = lambda x, y, z, Ez: -x * Ez**3, lambda Hy: Hy, lambda x, y, z, t, W1, W3: W1 + W3
    series = [
        fm.run(
            ring(drift={"E": [0, 0, F]}, noise={"ito": {"E": [G, 0, 0]}}, exact={"H": [u, 0, 0]})
        ).series
        for F, G, u in (texts, functions)
    ]
    np.testing.assert_allclose(series[0]["error"], series[1]["error"], rtol=1e-9)


def test_the_iterations_error_does_not_add_up_over_many_steps():
    tables = {"drift": {"E": [0, 0, "Ez - Ez^3"]}, "initial": {"E": [0, 0, 0.5]}, "solver": None}
    exact = {"E": [0, 0, "1 / sqrt(1 + 3 * exp(-2*t))"]}
    case = ring(time={"step": 1 / 64, "end": 1}, exact=exact, **tables, **BOX_SCHEME)
    assert fm.study("time", case).table["order"][-1] == pytest.approx(2, abs=0.1)


def test_a_field_that_itos_noise_does_not_sustain_needs_no_longer_burn_in():
    case = growing(0.5, medium={"damping": 1}, time={"step": 0.02, "end": 6}, **BOX_SCHEME)
    assert not fm.run(case).summary["warnings"]


def test_the_budget_closes_with_a_drift_and_itos_noise():
    noise = {"ito": {"modes": 2, "E": [0, 0, "sin(Ez)"]}, "multiplicative": {"modes": 2}}
    case = ring(noise=noise, drift={"E": [0, 0, "-Ez^3"]}, ensemble={"samples": 3})
    result = fm.run(case)
    budget = result.summary["budget"]
    assert budget["closure"] < 1e-11 and budget["power"]["drift"] > 0.1
    assert budget["noise_exact"] is None and np.isnan(result.series["energy_exact"]).all()
    assert result.series["energy_stderr"][-1] > 0


def test_spare_lanes_need_no_finite_formula():
    tables = {"initial": {"E": [0, 0, 1]}, "ensemble": {"samples": 3}, **BOX_SCHEME}
    case = ring(drift={"E": [0, 0, "1 / Ez"]}, exact={"E": [0, 0, "sqrt(1 + 2*t)"]}, **tables)
    assert fm.run(case).series["error"].max() < 1e-9


@pytest.mark.parametrize(
    ("integrator", "drift", "words"),
    [
        ("midpoint", "Ez^3", "the iteration on [drift] does not converge"),
        ("euler", "Ez^3", "the field has blown up"),
        ("exponential", "exp(Ez)", "blow"),
        ("euler", "-3 * sqrt(Ez)", "drift.E: '-3 * sqrt(Ez)' is not finite at x = "),
    ],
)
def test_a_failed_step_gives_its_time_and_a_cure_and_keeps_the_rows(
    integrator, drift, words, tmp_path
):
    time = {"step": 0.05, "end": 2, "integrator": integrator}
    case = ring(time=time, initial={"E": [0, 0, 1]}, drift={"E": [0, 0, drift]}, **BOX_SCHEME)
    (file := tmp_path / "case.toml").write_text(tomli_w.dumps(as_tables(case)))
    status, _, said = command("run", file, "-o", tmp_path / "out")
    t = read_table(tmp_path / "out/series.csv")["t"]
    assert status == 1 and 0.3 < t[-1] < 1.2
    assert f"from t = {t[-1]:g}: " in said and words in said and "shorten time.step" in said


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"drift": {"E": [0, 0, "Ezz"]}}, r"drift\.E\[2\]: unknown name 'Ezz'; did you mean 'Ez'"),
        ({"drift": {}}, "drift: is empty"),
        ({"noise.ito": {"modes": 2}}, r"noise\.ito: drives no field"),
        ({"noise.additive.E": [0, 0, "Ez"]}, r"noise\.additive\.E: .*use \[noise\.ito\]"),
        ({"drift.E": [0, 0, "-E^3"]}, "E is a vector; write a component, such as Ez"),
        ({"drift.E": [0, 0, lambda t, u: -u]}, "arguments must be named among x, y, z, t, Ex"),
        (
            {"drift.E": [0, 0, lambda x, y, z, t, E, H: 0]},
            r"must take the arguments \(x, y, z, t, Ex",
        ),
        ({"exact.E": [0, 0, "W1"]}, r"exact\.E: W1 is the process of \[noise\.multiplicative\]"),
        (
            {"exact.H": ["W2", 0, 0], "noise.additive": {n: {"E": [1, 0, 0]} for n in "ab"}},
            r"exact\.H: W2 .* has 2 of them",
        ),
        ({"exact.E": [0, 0, "log(t)"]}, r"exact\.E: 'log\(t\)' is not finite"),
        ({"exact.E": [0, 0, 0], "monitors.error.energy_in": 1}, r"monitors\.error: is the name"),
        ({"time.path_step": 0.3}, r"time\.path_step: is 2\.4 times .* as with 0\.25"),
        ({"noise.ito": {"E": [1, 0, 0], "normals": np.zeros(3)}}, r"normals: must be an array"),
        ({"noise.ito": {"E": [1, 0, 0], "normals": np.zeros((1, 8, 2))}}, r"= \(1, 8, 3\)"),
    ],
)
def test_bad_input_names_its_key(changes, words):
    with pytest.raises(fm.CaseError, match=words):
        fm.run(revise(ring(), changes))


@pytest.mark.parametrize("key", ["drift", "noise.ito"])
def test_spectrum_refuses_them_by_name(key):
    noise, statistics = {"additive": {"E": [0, 0, 1]}}, {"frequencies": [0.1]}
    case = ring(noise=noise, probes={"p": [1.0]}, statistics=statistics)
    with pytest.raises(fm.CaseError, match=rf"{key}: .*can only be sampled"):
        fm.spectrum(revise(case, {key: {"E": [0, 0, "-Ez"]}}))


@given(st.integers(-3, 3), st.integers(-3, 3))
def test_all_steps_follow_the_paths_of_one_path_step(first, second):
    def at_the_end(halvings):
        time = Time(step=2.0**-halvings, end=8, path_step=1)
        places = np.zeros((3, 1), dtype=int)
        normals = Paths.of(time).normals(lambda level: KeyedNormals(0, "ito", places, level))
        return math.sqrt(time.step) * sum(normals(n, range(2)) for n in range(time.steps))

    np.testing.assert_allclose(at_the_end(first), at_the_end(second), atol=1e-13)


@pytest.mark.parametrize(
    "noise",
    [
        {"additive": {"E": [1, 0, 0], "modes": 2}},
        {"additive": {"E": [1, 0, 0], "correlation_length": 2}},
        {"ito": {"a": {"E": [1, 0, 0]}, "b": {"H": ["x", 0, 0]}}},
    ],
    ids=str,
)
def test_runs_with_one_path_step_end_with_the_same_sum_of_noise(noise):
    case = ring(noise=noise, initial=None, ensemble={"samples": 3})
    own = fm.run(case).series["energy"][-1]
    for step in (0.5, 1 / 32):
        other = revise(case, {"time.step": step, "time.path_step": 0.125})
        assert fm.run(other).series["energy"][-1] == pytest.approx(own, rel=1e-9)


def test_an_array_of_normals_is_kept_with_its_run(tmp_path, monkeypatch):
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)
    normals = np.random.default_rng(0).standard_normal((2, 4, 1))

    def case_with(normals, end=1):
        noise = {"additive": UNIFORM | {"E": [1, 0, 0], "normals": normals}}
        time = {"step": 0.125, "end": end, "path_step": 0.25}
        return ring(noise=noise, time=time, initial=None, ensemble={"samples": 2}, **BOX_SCHEME)

    exact = np.pi * np.mean((normals.sum(axis=1) / 2) ** 2)
    fm.run(case_with(normals, end=0.375), tmp_path)
    with pytest.raises(fm.CaseError, match=r"noise\.additive\.normals changed"):
        fm.run(case_with(-normals), tmp_path, resume=True)
    stored = fm.Case.from_file(tmp_path / "case.toml", {"time.end": 1})
    for case in (stored, case_with(normals)):
        assert fm.run(case, tmp_path, resume=True).series["energy"][-1] == pytest.approx(exact)
    case = case_with(normals)
    normals[:] = 0
    assert fm.run(case).series["energy"][-1] == pytest.approx(exact)
