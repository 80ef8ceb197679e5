"""S-parameters, noise temperatures, the heat between two bodies, and totals over the band."""

import json

import numpy as np
import pytest
import tomli_w
from support.commands import command
from support.families.guides import Guide, guide_case, power_spectrum
from support.families.lines import Medium
from support.open_space import PLUGGED, by_eighths, plug, scattering
from support.stacks import line, slab

import femaxwell as fm
from femaxwell.analyses.spectrum.totals import rule
from femaxwell.case import revise
from femaxwell.storage.touchstone import write_touchstone

FREQUENCIES = np.array([5e9, 8.2e9, 10e9])


def test_one_matched_mode_carries_the_quantum_of_heat():
    """A line has two polarisations, so it has two such modes."""
    case = fm.Case(
        mesh={"box": [1], "cells": [4], "unit": "um"},
        scheme={"degree": 4},
        boundaries={"open": ["xmin", "xmax"]},
        noise={"thermal": {"walls": {"xmin": 300}, "law": "planck"}},
        monitors={"out": {"power_through": "xmax"}, "heat": {"heat_between": ["xmax", "xmin"]}},
        statistics={"frequencies": [1e6, 1.5e14]},
    )
    summary = fm.spectrum(case).summary
    for name, sign in [("out", 1), ("heat", -1)]:
        assert summary["totals"][name]["value"] / 2 == pytest.approx(sign * 42.589e-9, rel=2e-5)
    half = revise(case, {"statistics.frequencies": [1e6, 1e13]})
    summary = fm.spectrum(half, verify=False).summary
    within = summary["totals"]["out"]["value"] / (2 * 42.589e-9)
    assert summary["outside_the_band"]["one_mode"] == pytest.approx(1 - within, rel=1e-4)


@pytest.mark.parametrize("width", [1e-1, 1e-4, 1e-8])
def test_a_total_finds_a_line_however_narrow(width):
    f, weights = rule((0.5, 3), np.array([1.234 + 1j * width]))
    exact = np.diff(np.arctan((np.array([0.5, 3]) - 1.234) / width))
    assert weights @ (width / ((f - 1.234) ** 2 + width**2)) == pytest.approx(exact, rel=3e-5)


def test_a_total_holds_a_line_that_lies_between_two_rows(tmp_path):
    sharp = {"lorentz": [{"strength": 1e-4, "frequency": 0.4, "width": 1e-3}]}
    case = slab(tmp_path, sharp, statistics={"frequencies": [0.2, 0.6]})
    total = fm.spectrum(case).summary["totals"]["far"]
    rows = {"statistics.frequencies": {"from": 0.2, "to": 0.6, "count": 2001}}
    dense = fm.spectrum(revise(case, rows), verify=False).spectrum
    assert total["value"] == pytest.approx(np.trapezoid(dense["far"], dense["frequency"]), rel=1e-4)
    assert 0 < total["error"] < 0.05 * total["value"]


def test_heat_crosses_a_gap_by_polder_and_van_hoves_sum(tmp_path):
    """The second body is the warmer, by a thousandth."""
    layers = [
        (0.3, Medium(4, 1, 1000)),
        (0.05, Medium()),
        (0.05, Medium()),
        (0.3, Medium(2, 2, 1001)),
    ]
    guide, f = Guide(layers, (0.4,), ("pmc",)), np.linspace(0.1, 0.3, 21)
    case, exact = guide_case(guide, tmp_path, [0.3, 0.07, 0.1, 0.07, 0.3], 3, f, planes={"h": 2})
    result = fm.spectrum(revise(case, {"monitors": {"h": {"heat_between": [1, 4]}}}))
    assert (exact["h"] < 0).all()
    np.testing.assert_allclose(result.spectrum["h"], exact["h"], rtol=0.01)
    places, weights = np.polynomial.legendre.leggauss(12)
    total = 0.1 * weights @ power_spectrum(guide, 0.35, 0.2 + 0.1 * places)
    found = result.summary["totals"]["h"]
    assert abs(found["value"] - total) < found["error"] < 0.02 * abs(total)


@pytest.mark.parametrize(
    ("bodies", "words"),
    [
        (["l1", "l0"], "'l0' has no loss"),
        (["l1", "l1"], "two"),
        (["l1", "x1"], "no lossy wall"),
        (["l1", "nowhere"], "nowhere"),
    ],
)
def test_heat_needs_two_bodies_with_losses(tmp_path, bodies, words):
    tables = {"monitors": {"h": {"heat_between": bodies}}, "statistics": {"frequencies": [0.1]}}
    with pytest.raises(fm.CaseError, match=f"monitors.h.heat_between.*{words}"):
        fm.spectrum(slab(tmp_path, {"conductivity": 1}, **tables))


def test_a_plug_in_a_guide_has_its_s_parameters_and_its_noise(tmp_path):
    (tmp_path / "plug.geo").write_text(PLUGGED)
    tables = {
        "mesh": {"file": "plug.geo", "unit": "mm"},
        "scheme": {"degree": 2},
        "regions": {"plug": {"permittivity": 2.5, "conductivity": 0.5}},
        "boundaries": {"open": ["in", "out"]},
        "noise": {"thermal": {"regions": {"plug": 300}}},
        "statistics": {"frequencies": FREQUENCIES.tolist()},
        "solver": {"tolerance": 1e-4},
    }
    (tmp_path / "plug.toml").write_text(tomli_w.dumps(tables))
    folder = tmp_path / "out"
    status, printed, _ = command("spectrum", tmp_path / "plug.toml", "-o", folder, "--no-verify")
    assert status == 0
    assert "TE above 6.557 GHz with E along (0, 0, 1)" in printed
    S11, S21, S22 = plug(FREQUENCIES)
    rows = np.loadtxt(folder / "scattering.s2p", comments=("!", "#"))
    np.testing.assert_array_equal(rows[:, 0], FREQUENCIES)
    np.testing.assert_allclose(rows[:, 1:].copy().view(complex).T, [S11, S21, S21, S22], atol=0.005)
    port = json.loads((folder / "summary.json").read_text())["ports"]["out"]
    warmth = 300 * (1 - abs(S22) ** 2 - abs(S21) ** 2) * (S21 != 0)
    np.testing.assert_allclose(port["temperature"], warmth, rtol=0.01)
    assert "S-parameters" in (folder / "report.html").read_text("utf-8")


def test_ports_need_no_noise_and_may_lie_in_unlike_materials(tmp_path):
    f = np.array([0.1, 0.3])
    case = fm.Case(
        mesh={"file": line(tmp_path, [(1, 5), (0.5, 5)])},
        scheme={"degree": 3},
        regions={"l1": {"permittivity": 4}},
        boundaries={"open": ["x2", "x0"]},
        statistics={"frequencies": f},
    )
    S, errors = scattering(fm.spectrum(case))
    fresnel = np.array([[1, 8**0.5], [8**0.5, -1]]) / 3
    off = abs(S - fresnel * np.exp(-4j * np.pi * f)[:, None, None])
    assert (off <= errors).all()
    assert errors.max() < 1e-3


def test_touchstone_gives_many_ports_row_by_row(tmp_path):
    S = np.random.default_rng(0).normal(size=(2, 5, 10)).view(complex)
    write_touchstone(file := tmp_path / "a.s5p", list("abcdé"), np.array([2.0, 1.0]), S)
    lines = [each.split() for each in file.read_text("ascii").splitlines() if each[0] not in "!#"]
    assert max(map(len, lines)) == 9
    numbers = np.concatenate(lines).astype(float).reshape(2, -1)
    np.testing.assert_array_equal(numbers[:, 0], [1, 2])
    np.testing.assert_allclose(numbers[:, 1:].copy().view(complex), S[::-1].reshape(2, -1), 1e-8)


def test_heat_far_below_the_highest_frequency_keeps_a_small_error(tmp_path):
    """There the patterns' truncation does far more harm than the first of them let one expect."""
    layers = [(0.3, Medium(11.7, 1e4, 400)), (0.1, Medium()), (0.3, Medium(11.7, 1e4, 300))]
    guide, f = Guide(layers, (0.3, 0.3), ("pec", "pmc"), unit="um"), np.linspace(5e11, 1e14, 40)
    case, _ = guide_case(guide, tmp_path, [0.3, 0.12, 0.12, 0.3], 2, f)
    changes = {"monitors": {"h": {"heat_between": [1, 3]}}, "time": None, "solver": None}
    result = fm.spectrum(revise(case, changes), verify=False)
    assert (result.spectrum_stderr["h"] < 0.006 * result.spectrum["h"]).all()


def test_the_heat_into_an_open_wall_is_what_leaves_for_good(tmp_path):
    """The wall also drains a trace of the near field, which the space beyond it would not."""
    monitors = {"out": {"power_through": "sky"}, "heat": {"heat_between": ["body", "sky"]}}
    _, (_, case), *_ = by_eighths(tmp_path, [0.05], {"sky": 1.3}, monitors=monitors)
    spectrum = fm.spectrum(case, verify=False).spectrum
    assert spectrum["heat"] == pytest.approx(spectrum["out"], rel=0.01)
