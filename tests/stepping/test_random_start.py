"""[initial.random]: each sample's start gains a·W(1)."""

import numpy as np
import pytest
from support import problem_of, small_case
from support.correlated_on_ranks import rough_case
from support.devices import assert_same_series

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.stepping.ensemble import Ensemble

LINEAR = {"E": [1, 0, 2], "H": [0, 3, 0], "basis": [1, "x"], "eigenvalues": [0.25, 4]}


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)


def test_a_start_is_the_formulas_plus_a_times_w_and_its_normals_are_kept(tmp_path):
    normals = np.array([[[1, 2]], [[-40, 0.5]], [[0, 0]]])
    np.save(tmp_path / "start.npy", normals)
    case = small_case(
        time={"step": 0.05, "end": 0.1},
        medium={"permittivity": 4, "permeability": 2},
        initial={"E": [0, 0, "y"], "random": LINEAR | {"normals": tmp_path / "start.npy"}},
        ensemble={"samples": 3},
        probes={"p": [0.3, 0.6, 0.1]},
        output={"paths": True, "fields_every": 0},
    )
    result = fm.run(case, tmp_path / "out")
    W = normals[:, 0] @ [0.5, 2 * 0.3]
    for name, expected in {"p.Ex": W, "p.Ey": 0, "p.Ez": 0.6 + 2 * W, "p.Hy": 3 * W}.items():
        np.testing.assert_allclose(result.paths[name][:, 0], expected, atol=1e-12)

    np.save(tmp_path / "start.npy", -normals)
    with pytest.raises(fm.CaseError, match=r"initial\.random\.normals changed"):
        fm.run(case, tmp_path / "out", resume=True)
    assert_same_series(fm.run(fm.Case.from_file(tmp_path / "out/case.toml")).series, result.series)


def test_the_exact_law_starts_from_the_expected_energy_and_spectra_have_error_bars():
    case = small_case(
        mesh={"box": [1, 1, 1], "cells": [1, 1, 1]},
        scheme={"upwind": 0},
        medium={"damping": 1, "permittivity": 4, "permeability": 2},
        initial={"E": [0, 0, "y"], "random": LINEAR},
        noise=None,
        ensemble={"samples": 400},
        probes={"p": [0.3, 0.6, 0.1]},
        statistics={"frequencies": [2]},
    )
    result = fm.run(case)
    series, start = result.series, 4 / 3 / 2 + (4 * 5 + 2 * 9) / 2 * (0.25 + 4 / 3)
    assert series["energy_exact"] == pytest.approx(start * np.exp(-2 * series["t"]))
    assert (np.abs(series["energy"] - series["energy_exact"]) < 3 * series["energy_stderr"]).all()
    assert series["energy_stderr"][0] < 0.08 * start
    assert result.spectrum_stderr["p.Ez"][0] > 0


def test_a_start_is_independent_of_the_noise_and_of_the_step():
    case = small_case(
        mesh={"box": [1, 1, 1], "cells": [1, 1, 1]},
        initial={"random": LINEAR},
        noise={"additive": LINEAR},
        ensemble={"samples": 3},
    )
    problem, refined = problem_of(case), problem_of(revise(case, {"time.step": 0.025}), halvings=1)
    np.testing.assert_array_equal(Ensemble(problem).states, Ensemble(refined).states)
    processes = problem.random_start.process, problem.processes["additive"]
    start, noise = (process.amplitudes(0, range(4000))[0] for process in processes)
    assert abs(np.corrcoef(start, noise)[0, 1]) < 4 / np.sqrt(4000)


def test_each_loop_of_a_simulation_has_the_same_starts():
    simulation = fm.Simulation(rough_case("fd", ensemble={"samples": 3}))
    first, second = ([state.fields(2)[1] for state in simulation] for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert first[0].any()


@pytest.mark.parametrize("method", ["dg", "fd"])
def test_a_resumed_run_is_the_unbroken_one_and_keeps_its_start(method, tmp_path):
    case = rough_case(method, ensemble={"samples": 3}, output={"fields_every": 0})
    fm.run(case, tmp_path)
    longer = revise(case, {"time.end": 0.2})
    with pytest.raises(fm.CaseError, match=r"initial\.random\.correlation_length was 0\.4"):
        fm.run(revise(longer, {"initial.random.correlation_length": 1}), tmp_path, resume=True)
    assert_same_series(fm.run(longer, tmp_path, resume=True).series, fm.run(longer).series, 1e-13)
