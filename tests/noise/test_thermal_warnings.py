"""What a user is told about white noise: the band, and each warning with its cure."""

import re

import numpy as np
import pytest
from support import meshing, small_case, warnings_of, write_case
from support.commands import command
from support.thermal import GUIDE, guide, problem_of

import femaxwell as fm
from femaxwell.case.model import revise
from femaxwell.checks.a_priori.rules import check_before_sampling
from femaxwell.runtime.diagnostics import Cause

SLAB = {"regions": {"slab": 1}}
# A cube of side 1 in the middle of one of side 4.
NESTED = """
SetFactory("OpenCASCADE");
Box(1) = {-2, -2, -2, 4, 4, 4};
Box(2) = {-0.5, -0.5, -0.5, 1, 1, 1};
BooleanFragments{ Volume{1, 2}; Delete; }{}
Physical Volume("body") = {2};
Physical Volume("space") = {3};
Physical Surface("sky") = CombinedBoundary{ Volume{:}; };
MeshSize{ PointsOf{ Volume{:}; } } = 2;
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return meshing.write_msh(tmp_path_factory.mktemp("warnings") / "guide.msh", GUIDE)


def warnings(case, words):
    return [warning for warning in warnings_of(problem_of(case)) if words in warning]


def number(pattern, text):
    return float(re.search(pattern.replace("#", r"([\d.]+(?:e[+-]\d+)?)"), text)[1])


@pytest.mark.parametrize("thermal", [SLAB, {"temperature": 1}, {"walls": {"near": 1}}])
def test_a_sound_case_draws_no_warning(path, thermal):
    problem = problem_of(guide(path, thermal, probes={"air": [0.1, 0.1, 0.3]}))
    assert warnings_of(problem) == []
    assert problem.band.lowest == 0


def test_the_band_allows_for_the_skin_depth():
    def wavenumber(kappa):
        medium = {"permittivity": 4, "conductivity": kappa}
        omega = 2 * np.pi * problem_of(small_case(medium=medium)).equation.highest_frequency
        return abs(omega * np.sqrt(4 + 1j * kappa / omega))

    np.testing.assert_allclose([wavenumber(2), wavenumber(1e9)], wavenumber(0), rtol=1e-12)


def test_frequencies_beyond_the_band_draw_a_warning_with_the_cure():
    statistics = {"burn_in": 0, "frequencies": [0.4]}
    tables = {"noise": {"thermal": {"temperature": 1}}, "time": {"step": 0.1, "end": 10}}
    case = small_case(statistics=statistics, **tables)
    (found,) = (
        d for d in check_before_sampling(problem_of(case)) if "resolves waves" in d.sentence
    )
    assert found.cause is Cause.MESH and found.cure.words in found.sentence
    assert not warnings(revise(case, found.cure.settings), "resolves waves only")


def test_planck_is_named_where_hf_nears_kt(path):
    def case(kelvin, **law):
        tables = {"mesh": {"file": path, "unit": "mm"}, "time": {"step": 1e-12, "end": 1e-9}}
        statistics = {"burn_in": 0, "frequencies": [1e11]}
        return guide(path, {"regions": {"slab": kelvin}} | law, statistics=statistics, **tables)

    (warning,) = warnings(case(4), "classical limit")
    assert "hf/kT = 1.2 and Planck's law gives 0.52 times" in warning
    assert not warnings(case(50), "classical limit")
    assert not warnings(case(4, law="planck"), "classical limit")


def test_monitors_and_probes_that_touch_a_warm_body_are_named(path):
    monitors = {
        "body": {"power_out_of": "slab"},
        "around": {"power_out_of": "air"},
        "core": {"energy_in": "slab"},
        "far": {"power_through": "far"},
    }
    probes = {"inside": [0.1, 0.1, 1], "air": [0.1, 0.1, 0.3], "end": [0.1, 0.1, 0]}
    case = guide(path, SLAB | {"walls": {"near": 1}}, monitors=monitors, probes=probes)
    (warning,) = warnings(case, "the warm")
    names = "monitors.body, monitors.around, monitors.core, probes.inside, probes.end"
    assert warning.startswith(f"{names} touch the warm body noise.thermal.regions.slab and ")
    assert "the warm wall noise.thermal.walls.near" in warning


def test_an_absorbing_wall_within_half_a_wavelength_draws_a_warning(tmp_path):
    def case(frequency):
        return fm.Case(
            mesh={"file": path},
            scheme={"degree": 4},
            time={"step": 0.1, "end": 100},
            medium={"permittivity": 4},
            regions={"body": {"conductivity": 1}},
            boundaries={"absorbing": ["sky"]},
            noise={"thermal": {"regions": {"body": 1}}},
            statistics={"frequencies": [frequency]},
        )

    path = meshing.write_msh(tmp_path / "nested.msh", NESTED)
    (warning,) = warnings(case(0.1), "absorbing wall")
    assert number("stands #", warning) == pytest.approx(1.5, rel=0.02)
    assert "boundaries.open" in warning
    assert problem_of(case(0.1)).band.lowest == pytest.approx(1 / 6, rel=0.02)
    assert not warnings(case(0.17), "absorbing wall")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scheme.upwind": 0}, "Use scheme.upwind = 1"),
        ({"regions.slab.damping": 1}, "as if it were 2 times as large"),
        ({"medium.conductivity": 1, "noise.thermal.regions.air": 1}, "absorbing wall touches"),
        ({"noise.thermal.regions.air": 1}, "regions.air has no loss"),
        (
            {"noise.thermal": {"temperature": 1}, "regions": None, "boundaries": None},
            "nothing warm has a loss",
        ),
    ],
)
def test_other_doubtful_cases_draw_a_warning(path, changes, words):
    assert warnings(revise(guide(path, SLAB), changes), words)


def test_the_band_is_told_everywhere_and_the_energy_is_not_called_physical(tmp_path):
    case = write_case(
        tmp_path / "warm.toml",
        mesh={"box": [1, 1, 1], "cells": [5, 5, 5]},
        scheme={"method": "fd"},
        noise={"thermal": {"temperature": 2}},
        output={"fields_every": 0},
    )
    _, checked, _ = command("check", case)
    assert re.search(r"noise.thermal.medium +kT = 2 in the damping of 125 cells", checked)
    status, printed, _ = command("run", case, "-o", tmp_path / "run")
    assert status == 0
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    for text in (checked, printed, page):
        assert "spectra are resolved up to 0.25" in text
    assert re.search(r"final energy .*depends on the mesh", printed)
    assert "are no physical results" in page
    assert '"highest": 0.25' in (tmp_path / "run" / "summary.json").read_text("utf-8")
