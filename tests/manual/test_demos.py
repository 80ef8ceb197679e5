"""The demos of statistics, run small. Each must give its answer and draw its picture."""

import io
import re
import runpy

import numpy as np
import pytest
from support import ROOT

import femaxwell as fm


def demo(name):
    return runpy.run_path(str(ROOT / "demos" / f"{name}.py"))


def test_the_mean_energy_of_256_samples_follows_the_exact_law():
    relaxation, step = demo("relaxation"), 0.02
    answer = relaxation["relax"]({"time": {"step": step, "end": 0.6}, "solver.tolerance": 1e-6})
    for series in answer.values():
        # The noise of each step goes undamped in it, which is a bias of σΔt in what noise sustains.
        sustained = 1.5 * -np.expm1(-2 * series["t"])
        allowed = 3.5 * series["energy_stderr"] + step * sustained + 1e-12
        assert np.all(np.abs(series["energy"] - series["energy_exact"]) <= allowed)
        assert series["energy_stderr"][-1] < 0.06 * series["energy"][-1]
    assert answer["from rest"]["energy_exact"] == pytest.approx(sustained, rel=1e-4)
    relaxation["draw"](answer).savefig(io.BytesIO())


def test_a_time_average_is_the_ensemble_mean():
    ergodicity = demo("ergodicity")
    answer = ergodicity["compare"](
        {"mesh.cells": [2, 2, 2], "scheme.degree": 1, "time": {"step": 0.15, "end": 150}}, 128
    )
    (first, first_error), (second, second_error) = answer.over_time, answer.over_samples
    assert abs(first - second) < 3 * np.hypot(first_error, second_error) < 0.3 * second
    ergodicity["draw"](answer).savefig(io.BytesIO())


@pytest.mark.slow
def test_the_three_lowest_resonances_are_within_one_percent(tmp_path, monkeypatch):
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)
    small = {
        "mesh.cells": [2, 2, 2],
        "time": {"step": 0.125, "end": 130},
        "medium.damping": 0.02,
        "ensemble.samples": 16,
        "statistics": {"burn_in": 10, "segment": 120},
        "solver.tolerance": 1e-4,
        "output.fields_every": 0,
    }
    found, exact = np.transpose(demo("resonances")["resonances"](small, tmp_path))
    assert exact == pytest.approx([0.80039, 0.97183, 1.04167], abs=1e-5)
    assert found == pytest.approx(exact, rel=0.01)
    assert (tmp_path / "resonances.png").exists()


@pytest.mark.slow
def test_the_lowest_mode_has_its_exact_share_until_noise_scatters_it():
    observable, small = demo("observable"), {"time": {"step": 0.05, "end": 6}}
    small |= {"ensemble.samples": 16, "solver.tolerance": 1e-5}
    answer = {s: observable["share"](small | {"noise.multiplicative.strength": s}) for s in (0, 1)}
    assert answer[0][0] == pytest.approx(8 / np.pi**2, abs=3 * answer[0][1])
    assert answer[1][0] + 3 * answer[1][1] < answer[0][0] - 3 * answer[0][1]
    observable["draw"](answer).savefig(io.BytesIO())


@pytest.mark.slow
def test_euler_loses_the_energy_that_the_midpoint_rule_keeps():
    euler, dt, sigma = demo("euler"), 0.1, 1.0
    small = {"time": {"step": dt, "end": 6}, "medium.damping": sigma, "ensemble.samples": 12}
    answer = euler["compare"](small | {"noise.multiplicative.strength": 0})
    means, stderrs = euler["mean_and_stderr"](answer.energies[..., answer.t > 2].mean(axis=2).T)
    # What each recursion sustains in one mode of frequency ω, given the power ½.
    omega = np.sqrt(2) * np.pi
    midpoint = dt / 2 / -np.expm1(-2 * sigma * dt) / (1 + (omega * dt / 2) ** 2)
    implicit = 1 / 2 / (2 * sigma + (sigma**2 + omega**2) * dt)
    assert np.all(np.abs(means - [midpoint, implicit]) < 3 * stderrs)
    assert means[1] + 3 * stderrs[1] < answer.exact[-1]
    euler["draw"](answer).savefig(io.BytesIO())


@pytest.mark.slow
def test_euler_meets_the_midpoint_rule_path_by_path_as_the_step_shrinks():
    """Without Itô's drift, Euler's energy would be e^(λ₁²t) = 1.49 times as large."""
    steps, dt, strength = 100, 0.001, 2
    small = {"time": {"step": dt, "end": steps * dt}, "noise.multiplicative.strength": strength}
    small |= {"initial.E": [0, 0, "sin(pi*x) * sin(pi*y)"], "ensemble.samples": 2}
    midpoint, implicit = demo("euler")["compare"](small).energies
    # The two differ by λ₁² Σ (ΔW₁² − Δt), which has this standard deviation.
    deviation = strength**2 * dt * np.sqrt(2 * steps)
    assert implicit == pytest.approx(midpoint, rel=3 * deviation)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["demos/cavity.toml", *(f"femaxwell/case/example-{d}d.toml" for d in (1, 2, 3))]
)
def test_the_cases_that_a_new_user_runs_first_draw_no_warning(case):
    assert not fm.run(fm.Case.from_file(ROOT / case)).summary["warnings"]


def test_the_demo_of_make_run_is_resolved():
    """On its own mesh and with its own noise, but in longer and fewer steps."""
    changes = {"time": {"step": 0.1, "end": 6}, "statistics.burn_in": 3, "ensemble.samples": 16}
    changes["solver.tolerance"] = 1e-4
    summary = fm.run(fm.Case.from_file(ROOT / "demos/cavity.toml", changes)).summary
    assert 0 < summary["budget"]["flux_share"] < 0.04


@pytest.mark.slow
def test_three_integrators_have_their_orders_and_euler_loses_energy():
    integrators = demo("integrators")
    answer = integrators["compare"]({"ensemble.samples": 64})
    for (name, (study, run)), order in zip(answer.items(), (1, 0.5, 0.5), strict=True):
        assert abs(study.summary["order"] - order) < 2 * study.summary["order_stderr"]
        late = run.summary["stationary"]
        # Euler adds ω²Δt/2 to σ, which doubles it here.
        expected = late["energy_exact"] / (2 if name == "euler" else 1)
        assert abs(late["energy"] - expected) < 3 * late["energy_stderr"] < expected / 4
    integrators["draw"](answer).savefig(io.BytesIO())


@pytest.mark.slow
def test_multilevel_and_plain_sampling_both_reach_their_tolerance():
    multilevel, tolerance = demo("multilevel"), 0.03
    exact, found = multilevel["compare"](tolerance)
    for estimate, _ in found.values():
        assert abs(estimate.mean - exact) < 3 * estimate.stderr + estimate.bias
        assert np.hypot(estimate.stderr, estimate.bias) < 1.1 * tolerance
    levels, plain = (np.dot(each.steps, each.samples) for each, _ in found.values())
    assert levels < plain / 3
    multilevel["draw"](found).savefig(io.BytesIO())


@pytest.mark.parametrize("script", sorted((ROOT / "demos").rglob("*.py")), ids=lambda f: f.stem)
def test_a_demo_uses_only_public_names(script):
    text = script.read_text("utf-8")
    assert "from femaxwell" not in text and "import femaxwell." not in text
    assert set(re.findall(r"\bfm\.(\w+)", text)) <= set(fm.__all__)
