"""Studies of cases with a random start, a correlation length or thermal noise."""

from mpi4py import MPI

import numpy as np
import pytest
from support import problem_of, small_case

import femaxwell as fm
from femaxwell.analyses.studies.smoothness import Smoothness
from femaxwell.analyses.studies.study import StudyRequest
from femaxwell.analyses.studies.theorems import IN_SPACE, IN_TIME
from femaxwell.api.studies import run_study

LINE = {"mesh": {"box": [1, 1, 1], "cells": [9, 1, 1]}, "scheme": {"method": "fd"}}
# A field at rest, whose expected ‖u‖² is 9/2. Every grid holds it exactly.
AT_REST = {"initial": {"random": {"E": [3, 0, 0], "basis": ["sin(2*pi*x)"]}}, "noise": None}
WARM = {"noise": {"thermal": {"temperature": 2}}}


def study(kind, levels=None, refine=None, **changes):
    case = small_case(**LINE | {"time": {"step": 0.1, "end": 0.2}} | changes)
    return run_study(kind, StudyRequest(case, MPI.COMM_WORLD, levels, refine, ["time.end"]))


@pytest.mark.parametrize("kind", ["time", "space"])
def test_all_levels_get_the_same_random_start(kind):
    summary, table = study(kind, "1,2,4", **AT_REST)
    assert summary["samples"] == 16
    assert table["relative_error"].max() < 1e-10


def test_the_exact_law_starts_from_the_expected_energy():
    summary, table = study("regularity", **AT_REST)
    exact = summary["panels"][0]["curves"][-1]
    np.testing.assert_allclose(exact["y"], 4.5 * np.exp(-2 * table["t"]))
    assert 0 < abs(table["field_2"][0] - 4.5) < 4 * table["field_2_stderr"][0]
    assert np.ptp(summary["div_2"]["refinement"]["means"]) < 1e-9


def test_mixing_sizes_its_starts_by_the_expected_energy():
    summary, table = study("mixing", **AT_REST)
    assert table["average_hot"][0] == pytest.approx(10 * 4.5 / 2)
    assert summary["rate"] == pytest.approx(1)


def test_a_rough_random_start_is_named():
    start = {"random": {"E": [1, 0, 0], "basis": ["x < 0.4"]}}
    summary, _ = study("regularity", initial=start, noise=None)
    assert summary["div_2"]["refinement"]["verdict"] == "grows"
    assert "initial.random.basis jumps" in summary["warnings"][-1]


@pytest.mark.parametrize("changes", [AT_REST, WARM], ids=["start", "thermal"])
def test_the_laws_of_a_step_hold(changes):
    assert study("structure", **changes)[0]["residual"] < 1e-10


def test_a_correlation_length_is_smooth_but_not_zero_on_walls():
    noise = {"additive": {"E": [1, 1, 1], "correlation_length": 0.5}}
    cavity = problem_of(small_case(noise=noise))
    reason, caution = IN_TIME.judge(cavity)
    assert reason is None and "noise.additive drives a tangential field" in caution
    assert "not zero on the walls" in IN_SPACE.judge(cavity)[0]
    assert not Smoothness(problem_of(small_case(**LINE, initial=None, noise=noise))).flaws()


@pytest.mark.parametrize(
    ("kind", "refine"), [("space", None), ("regularity", None), ("measure", "space")]
)
def test_thermal_noise_is_refused_on_finer_meshes(kind, refine):
    with pytest.raises(fm.CaseError, match=r"noise\.thermal.*white in space"):
        study(kind, refine=refine, **WARM)


def test_thermal_noise_converges_in_time_on_its_mesh_and_under_no_theorem():
    summary, _ = study("measure", "1,2,16", **WARM, time={"step": 0.01, "end": 0.1})
    assert summary["samples"] == 16 and summary["order"] > 0.8
    assert "does not cover thermal noise" in summary["notes"][-1]


@pytest.mark.parametrize("damping", [2, "2 + x"])
def test_a_warm_field_mixes_to_equipartition(damping):
    time = {"step": 0.25, "end": 4}
    summary, _ = study("mixing", **WARM, medium={"damping": damping}, time=time)
    # Each of the 9 × 6 unknowns holds kT/2.
    assert summary["time_average_exact"] == pytest.approx(54, rel=1e-3)
    assert abs(summary["time_average"] - 54) < 4 * summary["time_average_stderr"]
