"""Error bars, the budget, warnings and memory, on the scheme itself."""

import gc
import tracemalloc

import numpy as np
import pytest
from scipy import signal
from support import BOTH_NOISES, lyapunov, problem_of, small_case
from support.averages import summarise
from support.interruptions import TABLES

import femaxwell as fm
import femaxwell.analyses.run.summary
from femaxwell.statistics.budget import budget_rows, imbalance
from femaxwell.stepping.ensemble import Ensemble

ONE_CUBE = {"box": [1, 1, 1], "cells": [1, 1, 1]}
SMOOTH = {"additive": {"E": [1, 1, 1], "H": [1, 1, 1], "modes": 1}}


@pytest.mark.parametrize(("samples", "span"), [(1, 100), (8, 12), (32, 2)])
def test_intervals_cover_the_lyapunov_energy(samples, span):
    """Samples are as independent as seeds, so one wide ensemble holds a hundred runs."""
    case = lyapunov.case(100 * samples, span)
    ensemble, energies = Ensemble(problem_of(case)), []
    while ensemble.step < case.time.steps:
        ensemble.advance()
        if ensemble.t >= lyapunov.BURN_IN:
            energies.append(ensemble.energies())
    runs = np.transpose(energies).reshape(100, samples, -1)
    exact = lyapunov.stationary_energy()
    assert 90 <= sum(lyapunov.covers(summarise(paths), exact) for paths in runs) <= 99


def test_a_runs_statistics_are_those_of_its_paths():
    case = small_case(
        mesh=ONE_CUBE,
        time={"step": 0.1, "end": 5},
        ensemble={"samples": 3},
        probes={"p": [0.3, 0.4, 0.6]},
        statistics={"burn_in": 1.0, "segment": 1.6},
    )
    result, ensemble = fm.run(case), Ensemble(problem_of(case))
    values = []

    def observe(batch):
        values.append(np.vstack([m.read(batch).values for m in ensemble.problem.monitors])[:, :3])

    ensemble.show(observe)
    list(ensemble.march(observe=observe))
    energy, Ey = np.array(values)[:, 0], np.array(values)[:, 2]
    assert result.series["energy"] == pytest.approx(energy.mean(axis=1))
    assert result.series["energy_stderr"] == pytest.approx(energy.std(axis=1, ddof=1) / 3**0.5)
    assert result.spread["p.Ey_variance"] == pytest.approx(Ey.var(axis=1, ddof=1))
    stationary = result.summary["stationary"]
    assert stationary["energy"] == pytest.approx(energy[10:].mean())
    assert stationary["energy_stderr"] == pytest.approx(summarise(energy[10:].T)["energy_stderr"])
    assert stationary["probes"]["p.Ey"]["mean"] == pytest.approx(Ey[10:].mean())
    assert stationary["probes"]["p.Ey"]["variance"] == pytest.approx(Ey[10:].var())
    seen, density = signal.welch(Ey[10:].T, fs=10, nperseg=16)
    expected = density.mean(axis=0) * np.cos(np.pi * seen / 10) ** 2
    assert result.spectrum["p.Ey"] == pytest.approx(expected[:-1])


@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
@pytest.mark.parametrize("tolerance", [1e-5, 1e-12])
def test_the_budget_closes_with_every_term_at_work(operator, tolerance):
    case = small_case(
        medium={"damping": "1 + x", "conductivity": 0.5, "permittivity": 2},
        boundaries={"absorbing": ["xmax"]},
        source={"J": [0, "y * cos(3*t)", 1]},
        ensemble={"samples": 3},
        solver={"operator": operator, "tolerance": tolerance},
    )
    ensemble = Ensemble(problem_of(case))
    for _ in range(5):
        before = ensemble.energies()
        audit = ensemble.advance(audit=True)
        assert imbalance(audit).max() <= tolerance
        assert np.abs([audit[row] for row in budget_rows()]).min() > 1e-6
        assert audit["stored"] == pytest.approx(ensemble.energies() - before)
    audit["flux"] *= 1.5
    assert imbalance(audit).min() > tolerance


def test_the_budget_of_the_central_flux_is_noise_against_damping():
    case = small_case(
        scheme={"degree": 2, "upwind": 0},
        time={"step": 0.02, "end": 4},
        initial=None,
        noise=SMOOTH,
        ensemble={"samples": 16},
        statistics={"burn_in": 2},
    )
    summary = fm.run(case).summary
    budget, power = summary["budget"], summary["budget"]["power"]
    assert (budget["period"], budget["noise_exact"]) == ("stationary", pytest.approx(3, 1e-4))
    assert power["noise"] == pytest.approx(3, abs=3 * budget["noise_stderr"])
    assert power["damping"] == pytest.approx(2 * summary["stationary"]["energy"], rel=0.05)
    assert power["flux"] == pytest.approx(0, abs=1e-12)
    assert budget["closure"] <= 1e-12


def warnings(**changes):
    return "\n".join(fm.run(small_case(**{"solver": None} | changes)).summary["warnings"])


def test_the_flux_warning_appears_at_size_a_fifth_and_degree_one():
    spectrum = {"modes": 3, "eigenvalues": "(3 / (i^2 + j^2 + k^2))^3"}
    assert "mesh is too coarse for this noise" in warnings(
        mesh={"box": [1, 1, 1], "size": 0.2},
        time={"step": 0.02, "end": 1},
        noise={kind: table | spectrum for kind, table in BOTH_NOISES.items()},
        ensemble={"samples": 4},
    )


def test_a_resolved_decaying_mode_raises_no_warning():
    assert not warnings(scheme={"degree": 3}, noise=None, time={"step": 0.05, "end": 4.5})


SOUND = {
    "scheme": {"degree": 3},
    "time": {"step": 0.05, "end": 5},
    "noise": SMOOTH,
    "ensemble": {"samples": 32},
    "probes": {"p": [0.3, 0.4, 0.6]},
}


def test_a_sound_ensemble_raises_no_warning():
    assert not warnings(**SOUND)


def test_a_probe_that_the_central_flux_leaves_rough_is_warned_of():
    """The variances of p.Ey and p.Hx are 12% low, beside degree 4 on 3³ cubes."""
    assert "may be off by 14%" in warnings(**SOUND | {"scheme": {"degree": 2, "upwind": 0}})


@pytest.mark.parametrize(
    ("phrase", "fault"),
    [
        ("too short for stationary", {"statistics": {"burn_in": 9}}),
        ("too short for a reliable", {"ensemble": {"samples": 16}}),
        ("too short for a spectrum", {"statistics": {"segment": 3}}),
        ("burn-in is too short", {"statistics": {"burn_in": 0}, "initial": {"E": [0, 0, 9]}}),
        ("not guaranteed", {"medium": None, "statistics": {"burn_in": 1}}),
        ("step is long for this damping", {"medium": {"damping": 4}}),
    ],
)
def test_each_fault_raises_its_warning(phrase, fault):
    assert phrase in warnings(**SOUND | {"scheme": None, "mesh": ONE_CUBE} | fault)


def test_a_step_too_long_for_the_noise_is_warned_of():
    fault = {"time": {"step": 0.5, "end": 20}, "medium": {"damping": 0.01}}
    assert "noise puts in only" in warnings(**SOUND | fault)


@pytest.mark.parametrize(("step", "is_long"), [(0.2, True), (0.08, False)])
def test_a_long_step_keeps_a_peak_in_place_and_is_warned_of(step, is_long):
    case = small_case(
        scheme={"degree": 3},
        time={"step": step, "end": 16},
        medium={"damping": 0.01},
        noise=None,
        probes={"p": [0.3, 0.4, 0.6]},
        statistics={"burn_in": 0, "segment": 16},
        solver=None,
    )
    summary = fm.run(case).summary
    assert [peak["frequency"] for peak in summary["peaks"]] == pytest.approx([0.5**0.5], 3e-3)
    assert any("step is long for the peaks" in text for text in summary["warnings"]) == is_long


def test_memory_grows_only_by_the_rows_of_the_series(tmp_path, monkeypatch):
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)

    def conclude(*arguments):
        """Count what the steps left, but not the tuples that Python keeps for reuse."""
        gc.collect()
        tracemalloc.reset_peak()
        return femaxwell.analyses.run.summary.conclude(*arguments)

    monkeypatch.setattr("femaxwell.analyses.run.runner.conclude", conclude)

    def peak(steps):
        case = small_case(
            mesh=ONE_CUBE,
            # A constant energy, as the histogram grows with the energy's range.
            scheme={"upwind": 0},
            medium=None,
            noise={"multiplicative": {"strength": 1, "modes": 1}},
            output={"fields_every": steps},
            time={"step": 0.05, "end": 0.05 * steps},
            ensemble={"samples": 16},
            probes={"p": [0.3, 0.4, 0.6]},
            statistics={"burn_in": 0, "segment": 1},
            solver=None,
        )
        tracemalloc.start()
        fm.run(case, tmp_path, overwrite=True)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    fm.run(small_case(**TABLES), tmp_path)  # loads what is imported late
    # A row of both tables has 25 numbers. Keeping every sample's values would take 112 more.
    assert peak(400) - peak(40) < 360 * 8 * 100
