"""--verify where a finer space gains little: data that break a wall's condition, or short waves."""

import math

import numpy as np
import pytest

import femaxwell as fm
from femaxwell.analyses.verify.error_budget import ErrorBudget
from femaxwell.analyses.verify.estimates import Estimate
from femaxwell.analyses.verify.numbers import Reported
from femaxwell.analyses.verify.rates import SLOWEST, order_of_three
from femaxwell.case import revise
from femaxwell.report.accuracy import advice
from femaxwell.storage.saved_run import RunSummary

TWO_WAVES = "sin(pi*x) + 0.25*sin(14*pi*x)"


def line(cells, degree, E=0, **tables):
    usual = {"time": {"step": 0.02, "end": 2}, "medium": {"damping": 0.5}}
    usual |= {"scheme": {"degree": degree}, "initial": {"E": [0, 0, E]}}
    return fm.Case(mesh={"box": [1], "cells": [cells]}, **usual | tables)


def verified(case, truth, path="energy"):
    """The summary, once its errors are known to hold the truth and not to be far larger."""
    summary = fm.run(case, verify=True).summary
    errors = summary["errors"][path]
    off, stated = abs(errors["value"] - truth), errors["step"] + errors["mesh"]
    assert stated / 4 - 2 * errors["sampling"] < off < stated + 2 * errors["sampling"]
    return summary


def words(summary):
    return advice(RunSummary.model_validate(summary))


@pytest.mark.parametrize("order", [0.2, 0.8, 3, 12])
def test_three_spaces_give_the_order(order):
    resolutions = [3.0, 4.0, 10.0]
    values = [np.array([each**-order]) for each in resolutions]
    assert order_of_three(values, resolutions) == pytest.approx(max(order, SLOWEST), rel=0.01)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_stated_error_is_the_energy_that_the_flux_drained_from_a_uniform_start(degree):
    summary = verified(line(8, degree, 1), truth := math.exp(-2) / 2)
    errors = summary["errors"]["energy"]
    assert errors["mesh"] == pytest.approx(1.2 * (truth - errors["value"]), rel=1e-4)
    assert "only an estimate" in words(summary)
    assert ["not converged" in warning for warning in summary["warnings"]] == [True] * (degree == 1)


def test_the_advice_for_a_uniform_start_follows_its_low_rate():
    case = line(8, 2, 1)
    settings = fm.run(case, verify=True).summary["verification"]["advice"]["settings"]
    energy = fm.run(revise(case, settings)).series["energy"][-1]
    assert energy == pytest.approx(math.exp(-2) / 2, rel=0.01)


def test_a_short_wave_that_both_degrees_lose_is_counted_and_no_promise_is_made():
    summary = verified(line(8, 1, TWO_WAVES), (1 + 0.25**2) / 4 * math.exp(-2))
    assert "out of reach" in words(summary)


def test_a_short_wave_is_counted_under_conductivity():
    def energy(omega):
        """Of e′ = −e + ωh and h′ = −ωe, from e = 1."""
        rates, modes = np.linalg.eig([[-1, omega], [-omega, 0]])
        return (abs(modes @ (np.exp(2 * rates) * np.linalg.solve(modes, [1, 0]))) ** 2).sum() / 4

    truth = energy(math.pi) + 0.25**2 * energy(14 * math.pi)
    verified(line(8, 1, TWO_WAVES, medium={"conductivity": 1}), truth)


def test_what_the_projection_loses_is_counted_where_no_flux_drains():
    case = line(4, 1, TWO_WAVES, scheme={"degree": 1, "upwind": 0})
    verified(case, (1 + 0.25**2) / 4 * math.exp(-2))


def test_a_probe_is_not_converged_while_both_degrees_lose_a_wave():
    case = line(4, 1, TWO_WAVES, probes={"p": [0.4]})
    assert "series.p.Ez" in fm.run(case, verify=True).summary["verification"]["not_converged"]


def test_a_noise_loses_what_the_mesh_does_not_hold_and_what_the_flux_drains():
    noise = {"additive": {"E": [0, 0, 1], "basis": ["sin(pi*x)", "0.5*sin(14*pi*x)"]}}
    tables = {"noise": noise, "ensemble": {"samples": 16}, "statistics": {"burn_in": 4}}
    case = line(4, 1, time={"step": 0.02, "end": 6}, **tables)
    errors = fm.run(case, verify=True).summary["errors"]["stationary.energy"]
    # The short wave's own energy is P/2σ.
    assert 1 < errors["mesh"] / (0.5**2 / 4) < 2


def test_a_wave_that_the_source_would_ring_and_no_rerun_can_is_counted():
    J = [0, 0, "sin(pi*t)*sin(pi*x) + 0.5*sin(14*pi*t)*sin(14*pi*x)"]
    t = np.linspace(0, 2, 20_001)

    def energy(omega):
        return (
            abs(np.trapezoid(np.sin(omega * t) * np.exp((0.5 + 1j * omega) * (t - 2)), t)) ** 2 / 4
        )

    truth = energy(math.pi) + 0.5**2 * energy(14 * math.pi)
    verified(line(6, 1, source={"J": J}, time={"step": 0.01, "end": 2}), truth)


def test_a_smooth_start_keeps_a_tight_error_and_gets_a_promise_that_holds():
    case, truth = line(8, 1, "sin(pi*x)"), math.exp(-2) / 4
    summary = verified(case, truth)
    assert summary["verification"]["advice"]["outlook"] == "measured" and not summary["warnings"]
    better = verified(revise(case, summary["verification"]["advice"]["settings"]), truth)
    assert words(better) == "These settings reach 1% already."
    # As an earlier release wrote it.
    del summary["verification"]["advice"]["outlook"]
    assert "only an estimate" in words(summary)


def test_a_large_error_is_marked_even_if_it_is_all_scatter():
    scatter, none = Estimate(*np.array([0.0, 0.7, 0.2])), Estimate(*np.zeros(3))
    assert ErrorBudget(Reported("x", 1.0, 0.05, ""), none, scatter).unconverged == ["mesh"]
