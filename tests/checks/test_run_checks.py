"""The checks after a run: each names its cause and the size of the error, or keeps quiet."""

import math
import re

import numpy as np
import pytest
from support import problem_of
from support.cavities import cavity, reported

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.case.formula import Formula
from femaxwell.checks.a_posteriori.periods import period_bias

BOX = {"method": "fd"}
POINT = {"mesh": {"box": [1, 1, 1], "cells": [1, 1, 1]}, "scheme": BOX}


def line(cells):
    return {"box": [1, 1, 1], "cells": [cells, 1, 1]}


def slab(cells):
    return {"box": [1, 1, 1 / cells], "cells": [cells, cells, 1]}


def summary_of(**tables):
    return fm.run(fm.Case(**tables)).summary


def only(summary, words):
    (warning,) = summary["warnings"]
    assert words in warning
    return warning


def stated(warning):
    """The ratio to the true value that a warning claims."""
    size, unit, way = re.search(r"about ([\d.]+)(%| times) too (high|low)", warning).groups()
    if unit == "%":
        return 1 + float(size) / 100 * (1 if way == "high" else -1)
    return float(size) ** (1 if way == "high" else -1)


def advised(warning, key):
    return float(re.search(rf"{key} = ([\d.e-]*\d)", warning)[1])


@pytest.mark.parametrize(
    ("words", "mode"),
    [
        (
            "step is long for the source",
            cavity(line(135), 0.04, 70, {"damping": 0.1}, scheme=BOX, drive=1.0),
        ),
        (
            "step is long for this damping",
            cavity(line(45), 0.04, 5, {"damping": 3}, scheme=BOX, drive=0.8),
        ),
        (
            "too coarse for this drive",
            cavity(line(9), 0.02, 24, {"damping": 0.4}, scheme=BOX, drive=0.97),
        ),
        (
            "too coarse for this field",
            cavity(slab(3), 0.05, 30, {"conductivity": 0.6}, drive=1.0, statistics={"burn_in": 20}),
        ),
    ],
)
def test_a_driven_mode_is_told_how_far_off_it_is(words, mode):
    summary = fm.run(mode.case).summary
    ratio = summary["stationary"]["energy"] / mode.truth["stationary.energy"]
    assert abs(ratio - 1) > 0.1
    assert stated(only(summary, words)) == pytest.approx(ratio, rel=0.06)


def test_the_advised_step_cures_the_error():
    def run(step):
        mode = cavity(line(45), step, 5, {"damping": 3}, scheme=BOX, drive=0.8)
        summary = fm.run(mode.case).summary
        return summary, summary["stationary"]["energy"] / mode.truth["stationary.energy"]

    summary, ratio = run(advised(run(0.04)[0]["warnings"][0], "time.step"))
    assert ratio == pytest.approx(1, abs=0.03) and not summary["warnings"]


def test_faults_of_one_cause_are_one_warning_whose_cure_mends_them_all(caplog):
    tables = {"scheme": BOX, "drive": 0.97, "probe": (0.34, 0.5, 0.5)}
    mode = cavity(line(9), 0.02, 24, {"damping": 0.4}, **tables)
    warning = only(fm.run(mode.case).summary, "too coarse for this drive")
    assert "also too coarse at probes.p" in warning and warning.count("Use ") == 1
    cure = caplog.records[-1].diagnostic.cure
    summary = fm.run(revise(mode.case, cure.settings)).summary
    for path, truth in mode.truth.items():
        assert reported(summary, path)[0] == pytest.approx(truth, rel=0.05)


def test_a_longer_burn_in_leaves_room_for_the_segment_too():
    tables = {"medium": {"damping": 0.2}, "source": {"J": [1, 0, 0]}, "probes": {"p": [0.5] * 3}}
    statistics = {"burn_in": 2, "segment": 10}
    summary = summary_of(**POINT, **tables, time={"step": 0.1, "end": 9}, statistics=statistics)
    warning = only(summary, "burn-in is too short")
    assert "too short for a spectrum" in warning
    assert advised(warning, "time.end") >= advised(warning, "burn_in") + 2 * 10


def test_errors_of_the_step_and_the_mesh_that_cancel_draw_no_warning():
    tables = {"scheme": BOX, "statistics": {"burn_in": 4.8}}
    mode = cavity(line(45), 0.0218, 7.88, {"damping": 1.257}, drive=0.97, mode=2, **tables)
    summary = fm.run(mode.case).summary
    assert summary["stationary"]["energy"] == pytest.approx(mode.truth["stationary.energy"], 0.02)
    assert not summary["warnings"]


def test_the_box_scheme_at_a_step_of_one_cell_keeps_its_tune_and_draws_no_warning():
    """The step alone would change the energy by a third, and so would the mesh."""
    tables = {"scheme": BOX, "statistics": {"burn_in": 24}}
    mode = cavity(line(15), 0.065, 36, {"damping": 0.25}, drive=1.04, **tables)
    summary = fm.run(mode.case).summary
    assert summary["stationary"]["energy"] == pytest.approx(mode.truth["stationary.energy"], 0.035)
    assert not summary["warnings"]


def test_a_probe_among_jumps_that_no_fit_explains_is_named():
    """The central flux loses no energy, but leaves some of it in waves of the cells' size."""
    mode = cavity(
        slab(3),
        0.03,
        8,
        {"damping": 1},
        scheme={"upwind": 0},
        drive=1.0,
        probe=(0.55, 0.61, 0.17),
        statistics={"burn_in": 5},
    )
    summary = fm.run(mode.case).summary
    path = "stationary.probes.p.Ez.variance"
    assert reported(summary, path)[0] < 0.85 * mode.truth[path]
    assert any("probes.p: the field jumps" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("words", "signal", "end"),
    [("wrong share of the source", "sin(6.6*t) * (t < 10)", 16), ("set ringing", "sin(4*t)", 20)],
)
def test_a_final_energy_that_the_step_spoils_is_warned_of(words, signal, end):
    """Without losses, the mode's energy is half the squared transform of the source."""
    t = np.linspace(0, end, 100_001)
    exact = abs(np.trapezoid(Formula(signal, "t")(t) * np.exp(2j * np.pi * t), t)) ** 2 / 2
    source = {"J": [0, 0, f"sqrt(2) * cos(2*pi*x) * {signal}"]}
    result = fm.run(
        fm.Case(mesh=line(135), scheme=BOX, time={"step": 0.04, "end": end}, source=source)
    )
    assert result.series["energy"][-1] < 0.85 * exact
    only(result.summary, words)


def test_a_source_that_keeps_growing_is_not_blamed_on_the_burn_in():
    tables = {"medium": {"damping": 1}, "source": {"J": [0, 0, "t"]}}
    only(summary_of(**POINT, **tables, time={"step": 0.04, "end": 8}), "the source that changes")


def test_strong_multiplicative_noise_is_named():
    summary = summary_of(
        **POINT,
        time={"step": 0.02, "end": 6},
        medium={"damping": 1.5},
        source={"J": [0, 0, 1]},
        noise={"multiplicative": {"strength": 6, "basis": ["1"]}},
        ensemble={"samples": 32},
    )
    only(summary, "multiplicative noise: λ₁²Δt = 0.72")


def test_a_long_step_is_no_fault_where_conductivity_takes_the_noise():
    """The midpoint rule then has the equation's own covariance."""
    mode = cavity(
        slab(2),
        0.3,
        45,
        {"conductivity": 1},
        scheme={"degree": 2},
        ensemble={"samples": 32},
        statistics={"burn_in": 8},
    )
    summary = fm.run(mode.case).summary
    energy, stderr = reported(summary, "stationary.energy")
    assert summary["budget"]["power"]["noise"] < 0.75 * summary["budget"]["noise_exact"]
    assert energy == pytest.approx(0.5, abs=3 * stderr) and not summary["warnings"]


def test_a_ring_down_in_a_conductor_decays_too_slowly_at_a_long_step():
    summary = fm.run(
        case := fm.Case(
            mesh=slab(2),
            scheme={"degree": 3},
            time={"step": 0.15, "end": 12},
            medium={"conductivity": 0.3},
            initial={"E": [0, 0, "sin(pi*x) * sin(pi*y)"]},
        )
    )
    ratio = (
        summary.series["energy"][-1] / summary.series["energy"][0] / math.exp(-0.3 * case.time.end)
    )
    assert stated(only(summary.summary, "decay too slowly")) == pytest.approx(ratio, rel=0.15)


def test_a_wave_that_falls_behind_at_a_probe_is_named():
    tables = {
        "mesh": line(135),
        "scheme": BOX,
        "initial": {"E": [0, 0, "cos(2*pi*x)"]},
        "probes": {"p": [0.5] * 3},
    }
    warning = only(summary_of(**tables, time={"step": 0.05, "end": 10}), "out of phase")
    lag = 10 * (2 * math.pi - 40 * math.atan(math.pi / 20))
    assert float(re.search(r"about ([\d.]+) rad", warning)[1]) == pytest.approx(lag, rel=0.1)
    assert not summary_of(**tables, time={"step": 0.02, "end": 4})["warnings"]


@pytest.mark.parametrize(
    "mode",
    [
        cavity(
            slab(2), 0.005, 1.5, {"damping": 5}, probe=(0.5, 0.5, 0.25), ensemble={"samples": 32}
        ),
        cavity(
            line(9),
            0.005,
            1.5,
            {"damping": 5},
            scheme=BOX,
            probe=(0.34, 0.5, 0.5),
            ensemble={"samples": 32},
        ),
    ],
)
def test_a_probe_on_coarse_cells_is_told_its_error(mode):
    summary = fm.run(mode.case).summary
    energy, variance = (reported(summary, path)[0] / truth for path, truth in mode.truth.items())
    # The two share most of their sampling error.
    assert stated(only(summary, "probes.p")) == pytest.approx(variance / energy, rel=0.15)


@pytest.mark.parametrize(("mesh", "scheme"), [(slab(3), {"degree": 1}), (line(15), BOX)])
def test_the_recovered_value_is_exact_for_a_polynomial_of_higher_degree(mesh, scheme):
    field = {"E": [0, 0, "(x - 0.2)^3 + x^2"]}
    problem = problem_of(
        fm.Case(mesh=mesh, scheme=scheme, time={"step": 1, "end": 1}, initial=field)
    )
    point = (0.46, 0.3, 0.1)
    cells, weights = problem.scheme.calculus.recover(point, problem.space.locate(point)[0])
    assert (weights * problem.initial[cells, :, 2]).sum() == pytest.approx(0.26**3 + 0.46**2, 1e-9)


def test_the_grids_dispersion_is_told_at_a_peak():
    mode = cavity(
        line(5), 0.04, 30, {"damping": 0.5}, scheme=BOX, probe=(0.5,) * 3, ensemble={"samples": 32}
    )
    shift = 5 * math.tan(math.pi / 5) / math.pi - 1
    only(fm.run(mode.case).summary, f"raises it by up to {shift:.1%}")


@pytest.mark.parametrize("segment", [2, 5])
def test_a_line_has_its_true_height_or_the_segment_is_named(segment):
    """The line is 1/π wide and 1/σ² = 1 high, and the bins 1/segment wide."""
    mode = cavity(
        {"box": [0.5, 2, 1], "cells": [15, 1, 1]},
        0.02,
        14,
        {"damping": 1},
        scheme=BOX,
        probe=(0.25, 1, 0.5),
        ensemble={"samples": 32},
        statistics={"segment": segment},
    )
    result = fm.run(mode.case)
    (peak,) = result.summary["peaks"]
    if segment == 2:
        assert advised(only(result.summary, "segment is too short"), "segment") > 10
    else:
        assert result.spectrum["p.Ez"].max() < 0.85 and not result.summary["warnings"]
        assert peak["density"] == pytest.approx(1, abs=3 * peak["density_stderr"])
        assert peak["density_stderr"] < 0.25


@pytest.mark.parametrize("segment", [3, 16])
@pytest.mark.slow
def test_a_monitors_line_that_the_window_smears_is_named(tmp_path, segment):
    geo = tmp_path / "cube.geo"
    geo.write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Physical Volume("all") = {1};\n'
    )
    mode = cavity(
        slab(1),
        0.1,
        10 + segment + 6,
        {"conductivity": 1},
        scheme={"degree": 2},
        ensemble={"samples": 32},
        monitors={"stored": {"energy_in": "all"}},
        statistics={
            "burn_in": 10,
            "segment": segment,
            "frequencies": {"from": 0.1, "to": 1.3, "count": 25},
        },
    )
    summary = summary_of(**mode.tables | {"mesh": {"file": geo, "size": 1}})
    assert any("line of stored" in warning for warning in summary["warnings"]) == (segment == 3)


def test_a_sharp_line_is_named_although_the_field_as_a_whole_decays_fast():
    """Most of a white noise goes into waves that the flux drains at once."""
    summary = summary_of(
        mesh=slab(2),
        scheme={"degree": 2},
        time={"step": 0.1, "end": 28},
        medium={"conductivity": 0.04},
        noise={"thermal": {"temperature": 1}},
        ensemble={"samples": 16},
        probes={"p": [0.45, 0.5, 0.2]},
        statistics={"burn_in": 4, "segment": 16},
    )
    assert any("hardly wider than the window" in warning for warning in summary["warnings"])


def test_a_sources_line_stays_at_its_frequency_without_damping():
    mode = cavity(
        slab(2),
        0.06,
        30,
        {"conductivity": 2},
        scheme={"degree": 2},
        drive=1.2,
        probe=(0.4, 0.45, 0.2),
        statistics={"burn_in": 10},
    )
    (peak,) = fm.run(mode.case).summary["peaks"]
    assert peak["is_driven"] and peak["frequency"] == pytest.approx(1.2 / 2**0.5, abs=0.002)


def test_an_early_average_is_no_stationary_value_and_the_advice_gives_one():
    def run(burn_in, end):
        return summary_of(
            **POINT,
            time={"step": 0.1, "end": end},
            medium={"damping": 0.2},
            source={"J": [1, 0, 0]},
            statistics={"burn_in": burn_in},
        )

    early = run(2, 9)
    warning = only(early, "burn-in is too short")
    assert not early["stationary"]["has_settled"]
    late = run(advised(warning, "burn_in"), advised(warning, "time.end"))
    assert late["stationary"]["energy"] == pytest.approx(12.5, rel=0.03)
    assert late["stationary"]["has_settled"] and not late["warnings"]


@pytest.mark.parametrize("samples", [1, 32])
def test_a_field_that_no_wall_absorbs_has_no_stationary_energy(samples):
    summary = summary_of(
        mesh=line(1),
        time={"step": 0.1, "end": 30 if samples == 1 else 8},
        boundaries={"absorbing": ["ymin", "ymax"], "pmc": ["xmin", "xmax", "zmin", "zmax"]},
        noise={"additive": {"E": [0, 1, 0], "basis": ["1"]}},
        ensemble={"samples": samples},
        statistics={"burn_in": 2},
    )
    assert "not guaranteed" in summary["warnings"][0]


def test_the_slow_field_of_an_overdamped_mode_is_not_taken_for_settled():
    """Half of the energy is in H, which fills at the rate 2ω²/κ, and not κ."""
    mode = cavity(
        slab(2),
        0.005,
        0.8,
        {"conductivity": 100},
        scheme={"degree": 2},
        ensemble={"samples": 32},
        statistics={"burn_in": 0.4},
    )
    summary = fm.run(mode.case).summary
    assert summary["stationary"]["energy"] < 0.7 * mode.truth["stationary.energy"]
    assert any("burn-in is too short" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("feed", ["noise", "source"])
def test_a_damping_that_vanishes_somewhere_raises_no_alarm_for_a_travelling_wave(feed):
    mode = cavity(
        line(45),
        0.02,
        12,
        {"damping": "2 * sin(pi*x)^2"},
        scheme=BOX,
        drive=1.0 if feed == "source" else None,
        ensemble={"samples": 32 if feed == "noise" else 1},
        statistics={"burn_in": 6},
    )
    summary = fm.run(mode.case).summary
    assert summary["stationary"]["has_settled"] and not summary["warnings"]


def test_one_path_is_too_short_beside_a_slow_weak_mode():
    summary = summary_of(
        mesh=line(3),
        scheme=BOX,
        time={"step": 0.05, "end": 60},
        medium={"damping": "0.1 + 0.9 * (x < 2/3)"},
        noise={"additive": {"E": [1, 0, 0], "basis": ["x < 2/3", "0.3 * (x > 2/3)"]}},
    )
    only(summary, "beside the slowest decay, which takes 10")


@pytest.mark.parametrize("samples", [1, 4])
def test_a_run_without_noise_has_no_sampling_error(samples):
    mode = cavity(
        line(15),
        0.02,
        4,
        {"damping": 2},
        scheme=BOX,
        drive=0.6,
        probe=(0.5,) * 3,
        ensemble={"samples": samples},
    )
    summary = fm.run(mode.case).summary
    assert [reported(summary, path)[1] for path in mode.truth] == [0, 0]


@pytest.mark.parametrize("periods", [2.3, 5.7, 31.4])
def test_the_period_bias_is_what_part_of_a_period_adds_to_a_mean(periods):
    wave = np.sin(np.linspace(0.4, 0.4 + 2 * np.pi * periods, 3000))
    assert period_bias(3 + wave + np.linspace(0, 0.2, 3000)) == pytest.approx(wave.mean(), rel=0.1)
