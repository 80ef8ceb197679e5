"""The user's own functions of E and H, and every sample's paths."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support import meshing, small_case
from support.devices import ball, device

import femaxwell as fm

LONG = {"time": {"step": 0.1, "end": 2}, "statistics": {"burn_in": 0.5}, "ensemble": {"samples": 3}}


def energy(E, H):
    return (ufl.inner(E, E) + ufl.inner(H, H)) / 2 * ufl.dx


def test_an_observable_that_restates_the_energy_has_all_of_its_statistics(tmp_path):
    path = meshing.write_msh(tmp_path / "m.msh", meshing.BALL, ElementOrder=2)
    observables = {
        "form": energy,
        "number": lambda E, H: fem.assemble_scalar(fem.form(energy(E, H))),
    }
    result = fm.run(ball(path, **LONG), observables=observables)
    stationary = result.summary["stationary"]
    for name in observables:
        assert result.series[name] == pytest.approx(result.series["energy"], rel=1e-12)
        assert result.spread[f"{name}_stderr"] == pytest.approx(result.spread["energy_stderr"])
        for key, value in stationary["monitors"][name].items():
            assert value == pytest.approx(stationary[f"energy_{key}".removesuffix("_mean")])


def test_measures_know_the_physical_groups_even_where_they_overlap(cubes):
    def restated(E, H):
        in_glass = (3 * ufl.inner(E, E) + 0.5 * ufl.inner(H, H)) / 2 * ufl.dx(2)
        return (ufl.inner(E, E) + ufl.inner(H, H)) / 2 * ufl.dx(9) + in_glass

    # At the start, E = (y, zx, 1).
    observables = {
        "restated": restated,
        "walls": lambda E, H: E[2] * ufl.ds((1, 5)),
        "sheet": lambda E, H: ufl.avg(E[0]) * ufl.dS(4),
    }
    series = fm.run(device(cubes), observables=observables).series
    assert series["restated"] == pytest.approx(series["energy"], rel=1e-12)
    assert (series["walls"][0], series["sheet"][0]) == pytest.approx((3, 0.5))


def test_the_box_scheme_passes_arrays():
    case = small_case(mesh={"box": [1, 2, 1], "cells": [3, 5, 3]}, scheme={"method": "fd"}, **LONG)
    result = fm.run(case, observables={"again": lambda E, H: (E**2 + H**2).sum(axis=-1).mean()})
    assert result.series["again"] == pytest.approx(result.series["energy"], rel=1e-12)


def test_paths_hold_what_the_series_averages(tmp_path):
    case = small_case(
        **LONG, probes={"p": [0.3, 0.4, 0.6]}, output={"paths": True, "fields_every": 0}
    )
    result = fm.run(case, tmp_path, observables={"file": energy})
    paths = dict(np.load(tmp_path / "paths.npz"))
    assert [*paths] == [name for name in result.series if not name.startswith("energy_")]
    assert paths.pop("t") == pytest.approx(result.series["t"])
    for name, values in paths.items():
        assert values.shape == (3, 21)
        assert values.mean(axis=0) == pytest.approx(result.series[name])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert 'alt="file against time"' in page and "<td>file</td>" in page


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (3, "must be a function"),
        (lambda E, H: ufl.inner(E, E), "returned a Inner.*ufl.dx"),
        (lambda E, H: 1j, "returned a complex"),
        (lambda E: 1, "raised TypeError"),
        (lambda E, H: ufl.inner(E, ufl.TestFunction(E.function_space)) * ufl.dx, "test or trial"),
        (lambda E, H: E[0] * ufl.dx(3), "no volume 3"),
        (lambda E, H: E[0] * ufl.ds(4), "inside the mesh; use ufl.dS"),
        (lambda E, H: E[0] * ufl.dS, "a fault in the form.*restricted"),
    ],
)
def test_a_bad_observable_is_refused_before_anything_is_written(cubes, tmp_path, function, words):
    with pytest.raises(fm.CaseError, match=words) as refusal:
        fm.run(device(cubes), tmp_path / "out", observables={"mine": function})
    assert refusal.value.key == "observables.mine"
    assert not (tmp_path / "out").exists()


def test_an_observable_that_fails_later_is_named():
    with pytest.raises(fm.RunError, match=r"step 1: observables\.mine is not finite"):
        fm.run(small_case(), observables={"mine": lambda E, H: np.nan if H.x.array.any() else 0})
    with pytest.raises(fm.RunError, match=r"step 1.*observables\.mine: raised ZeroDivisionError"):
        fm.run(small_case(), observables={"mine": lambda E, H: 1 / int(not H.x.array.any())})


def test_a_resumed_run_needs_its_own_observables_and_paths(tmp_path, monkeypatch):
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)
    fm.run(small_case(), tmp_path, observables={"mine": energy})

    def resume(observables, **changes):
        case = small_case(time={"step": 0.05, "end": 0.6}, **changes)
        return " ".join(
            fm.run(case, tmp_path, resume=True, observables=observables).summary["warnings"]
        )

    with pytest.raises(fm.CaseError, match=r"observables.*were mine and are none"):
        resume(None)
    with pytest.raises(fm.CaseError, match=r"output\.paths was False"):
        resume({"mine": energy}, output={"paths": True})
    assert "another value" not in resume({"mine": energy})
    assert "mine gives another value" in resume({"mine": lambda E, H: 2 * energy(E, H)})


def test_an_observable_may_take_the_time():
    def of_number(E, H, t):
        return math.cos(t) * (t > 0.2)

    observables = {
        "integral": lambda E, H, t: t * ufl.cos(t) * E[2] * ufl.dx,
        "number": of_number,
        # A third argument with a default is not the time.
        "own": lambda E, H, k=2: E[k] * ufl.dx,
    }
    series = fm.run(small_case(), observables=observables).series
    t = series["t"]
    np.testing.assert_allclose(series["integral"], t * np.cos(t) * series["own"], atol=1e-14)
    np.testing.assert_allclose(series["number"], np.cos(t) * (t > 0.2))


@pytest.mark.parametrize(
    "of_time", [float, math.cos, np.cos, lambda t: math.cos(2 * t), lambda t: 1 + (float(t) > 0.2)]
)
def test_an_integral_that_would_freeze_the_time_is_refused(of_time):
    with pytest.raises(fm.CaseError, match=r"observables\.mine: needs t as a number"):
        fm.run(small_case(), observables={"mine": lambda E, H, t: of_time(t) * E[2] * ufl.dx})
