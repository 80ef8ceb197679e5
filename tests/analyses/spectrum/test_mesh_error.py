"""``spectrum`` measures its mesh's error, and refines to an accuracy. Truths are closed forms."""

import json

from mpi4py import MPI

import numpy as np
import pytest
import support
from support import meshing
from support.commands import command
from support.families import further, rounds
from support.families.guides import Guide, guide_case
from support.families.lines import Medium, Wall

import femaxwell as fm
from femaxwell.case.model import as_toml, revise
from femaxwell.runtime import memory
from femaxwell.stepping.problem import set_up

HOT = Medium(4, 1, temperature=1)
RING = rounds.Round(2, 1.0, Wall("resistive", 2e-3, 1))


def slab(folder, size=0.1, degree=3):
    """A warm slab on a line, with a probe beside it and a monitor at the open end."""
    guide = Guide([(0.5, HOT), (1.0, Medium())], ends=(Wall(), Wall("absorbing")))
    return guide_case(guide, folder, [size] * 2, degree, [0.2, 0.5], {"p": [1.13]}, {"out": 2})


def near_probe(folder, height=0.04):
    """Cells that are far larger than the probe's height over a warm layer."""
    guide = Guide([(0.3, HOT), (0.7, Medium())], (0.6,), ("pec",))
    return guide_case(guide, folder, [0.3] * 3, 2, [0.1, 0.3], {"p": [0.23, 0.3 + height]})


def ring(folder, order, frequencies, size=0.4):
    return rounds.round_case(
        RING, folder, [size], order, 3, np.array(frequencies), {"p": [0.3, 0.2]}
    )


def off_and_stated(result, truth):
    """By column, as shares of the truth."""
    for name, exact in truth.items():
        yield abs(result.spectrum[name] / exact - 1), result.spectrum_stderr[name] / exact


def declared(result):
    return result.summary["verification"]["not_converged"]


def test_a_resolved_spectrum_takes_one_rerun_that_changes_no_value(tmp_path):
    case, truth = slab(tmp_path)
    plain, result = fm.spectrum(case, verify=False), fm.spectrum(case)
    np.testing.assert_equal(result.spectrum, plain.spectrum)
    assert result.summary["verification"]["reruns"] == ["at degree 2"]
    assert "verification" not in plain.summary and not result.summary["warnings"]
    assert all(
        (off < stated).all() and stated.max() < 0.01
        for off, stated in off_and_stated(result, truth)
    )


@pytest.mark.parametrize(("degree", "size"), [(1, 0.1), (2, 0.25), (4, 0.5)])
def test_the_stated_error_holds_the_truth_that_the_solvers_own_misses(tmp_path, degree, size):
    case, truth = slab(tmp_path, size, degree)
    case = revise(case, {"solver.tolerance": 1e-8})
    assert any((a > b).any() for a, b in off_and_stated(fm.spectrum(case, verify=False), truth))
    result = fm.spectrum(case)
    assert not declared(result)
    assert all((off < stated).all() for off, stated in off_and_stated(result, truth))


def test_a_near_field_on_large_cells_is_declared_in_one_warning_and_shows_no_digits(tmp_path):
    case, _ = near_probe(tmp_path)
    (file := tmp_path / "near.toml").write_text(as_toml(case))
    status, stdout, stderr = command("spectrum", file, "-o", tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert status == 0 and summary["verification"]["not_converged"]["p.Ex"] == ["mesh"]
    assert len(summary["warnings"]) == 1 and "not converged" in stderr
    assert "not converged" in next(line for line in stdout.splitlines() if line.startswith("p "))
    assert "not converged" in (tmp_path / "out/report.html").read_text("utf-8")
    stdout = command("spectrum", file, "-o", tmp_path / "plain", "--no-verify")[1]
    assert "not measured" in stdout and "on this mesh" in stdout


def test_straight_cells_on_a_round_wall_count_in_a_peaks_error(tmp_path):
    frequency, q = rounds.resistive_lines(RING)[0]
    case, _ = ring(tmp_path, 1, [0.9 * frequency, 1.1 * frequency])
    result = fm.spectrum(case)
    peak = result.summary["peaks"][0]
    assert "on a closer geometry" in result.summary["verification"]["reruns"]
    off = abs(peak["frequency"] - frequency)
    assert 0.005 * frequency < off < peak["frequency_stderr"] < 4 * off
    assert abs(peak["q"] - q) < peak["q_stderr"]


@pytest.mark.slow
def test_a_leak_of_static_fields_is_named_and_straight_cells_cure_it(tmp_path):
    shield = rounds.Round(3, 1.0, Wall("resistive", 1e-5, 1))

    def spectrum(order):
        case, truth = rounds.round_case(
            shield, tmp_path, [0.5], order, 2, np.array([0.001]), {"p": [0.03, 0.02, 0.01]}
        )
        return fm.spectrum(case), truth["p.Ex"]

    result, truth = spectrum(order=2)
    assert result.spectrum["p.Ex"] > 10 * truth and "p.Ex" in declared(result)
    assert "Static fields leak into p.Ex" in result.summary["warnings"][-1]
    result, truth = spectrum(order=1)
    assert abs(result.spectrum["p.Ex"] - truth) < min(result.spectrum_stderr["p.Ex"], truth / 4)
    assert "mesh.order = 2" not in " ".join(result.summary["warnings"])


@pytest.mark.parametrize(
    ("shape", "walls", "exponent"),
    [
        ("Rectangle(1) = {0, 0, 0, 1, 1};", {}, 1),
        ("Rectangle(1) = {0, 0, 0, 1, 1}; Disk(2) = {0.5, 0.5, 0, 0.2}; CUT", {}, 1),
        ("Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {0.5, 0.5, 0, 1, 1}; CUT", {}, 2 / 3),
        ("Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0.5, 0.5, 0, 1, 1, 1}; CUT", {}, 2 / 3),
        (
            "Rectangle(1) = {0, 0, 0, 1, 1}; Point(5) = {0.3, 0.5, 0}; Point(6) = {0.7, 0.5, 0};"
            'Line(5) = {5, 6}; Line{5} In Surface{1}; Physical Curve("fin") = {5};',
            {"pec": ["fin"]},
            1 / 2,
        ),
    ],
)
def test_the_sharpest_edge_has_meixners_exponent(tmp_path, shape, walls, exponent):
    kind = "Volume" if "Box" in shape else "Surface"
    cut = f"BooleanDifference{{ {kind}{{1}}; Delete; }}{{ {kind}{{2}}; Delete; }}"
    text = f'SetFactory("OpenCASCADE"); {shape} Physical {kind}(1) = {kind}{{:}};\n'
    (file := tmp_path / "shape.geo").write_text(text.replace("CUT", cut))
    mesh = {"file": file, "size": 0.3, "order": 2}
    case = fm.Case(mesh=mesh, time={"step": 1, "end": 1}, boundaries=walls)
    found = set_up(case, MPI.COMM_SELF).scheme.least_exponent()
    assert found == pytest.approx(exponent, rel=0.02)


@pytest.mark.slow
def test_the_errors_hold_the_truth_beside_a_sharp_corner(tmp_path):
    """Two degrees differ by only a quarter of their error there."""
    known = further.sector(np.random.default_rng(7), tmp_path)
    result = fm.spectrum(known.case)
    truth = {name: exact for name, exact in known.spectrum.items() if name not in declared(result)}
    assert truth and all((off < stated).all() for off, stated in off_and_stated(result, truth))


def test_inside_a_warm_body_the_slow_convergence_counts(tmp_path):
    guide = Guide([(0.5, HOT), (1.0, Medium())], ends=(Wall(), Wall("absorbing")))
    case, truth = guide_case(guide, tmp_path, [0.1] * 2, 3, [0.2, 0.5], {"p": [0.23]})
    result = fm.spectrum(case)
    off = abs(result.spectrum["p.Hy"] - truth["p.Hy"])
    assert (off > 0.01 * truth["p.Hy"]).any() and (off < result.spectrum_stderr["p.Hy"]).all()


def test_a_monitor_that_shares_an_edge_with_a_warm_wall_is_named():
    """A line between two plates, one of which is lossy and warm. Its loss is R_s L/h."""
    case = fm.Case(
        mesh={"box": [1, 0.25], "cells": [4, 1]},
        scheme={"degree": 2},
        boundaries={"absorbing": ["xmin", "xmax"], "resistive": {"ymin": 1e-4}},
        noise={"thermal": {"walls": {"ymin": 1}}},
        monitors={"out": {"power_through": "xmax"}},
        statistics={"frequencies": [0.1]},
    )
    result = fm.spectrum(case)
    assert result.spectrum["out"] > 1.5 * 1e-4 / 0.25 and "out" in declared(result)
    (warning,) = result.summary["warnings"]
    assert "monitors.out touches the warm wall" in warning and "stretch of wall" in warning
    on_the_wall = revise(case, {"monitors.out.power_through": "ymin"})
    assert not fm.spectrum(on_the_wall, verify=False).summary["warnings"]


def as_mesh_file(case, folder):
    file = meshing.write_msh(folder / "given.msh", case.mesh.file.read_text(), dimension=2)
    return revise(case, {"mesh.file": file})


@pytest.mark.parametrize("source", ["script", "mesh file"])
def test_an_accuracy_is_reached_and_a_run_takes_the_kept_mesh(tmp_path, source):
    case, truth = near_probe(tmp_path)
    case = revise(case if source == "script" else as_mesh_file(case, tmp_path), {"time": None})
    result = fm.spectrum(case, tmp_path / "out", accuracy=0.01)
    rounds = result.summary["verification"]["rounds"]
    assert rounds[0]["error"] > 1 and rounds[-1]["error"] <= 0.01 and not result.summary["warnings"]
    assert max(off.max() for off, _ in off_and_stated(result, truth)) < 0.01
    # Cells that were small enough everywhere would be thousands.
    assert rounds[0]["cells"] < result.summary["cells"] == rounds[-1]["cells"] < 600

    (tmp_path / "out").rename(tmp_path / "moved")
    kept = fm.Case.from_file(tmp_path / "moved/case.toml")
    again = fm.spectrum(kept, verify=False)
    np.testing.assert_allclose(again.spectrum["p.Ex"], result.spectrum["p.Ex"], rtol=1e-4)
    run = fm.run(revise(kept, {"time": {"step": 0.1, "end": 0.1}, "scheme.degree": 1}))
    assert run.summary["cells"] == result.summary["cells"]


def test_refining_follows_a_round_wall(tmp_path):
    frequency, q = rounds.resistive_lines(RING)[0]
    case, _ = ring(tmp_path, 1, [0.9 * frequency, 1.1 * frequency])
    result = fm.spectrum(case, accuracy=0.01)
    assert result.summary["volume"] == pytest.approx(np.pi, rel=1e-3)
    assert result.summary["peaks"][0]["q"] == pytest.approx(q, rel=0.01)


def test_a_periodic_box_and_a_line_are_refined_too(tmp_path):
    case, truth = slab(tmp_path, size=0.5, degree=1)
    result = fm.spectrum(case, accuracy=1e-4)
    assert max(off.max() for off, _ in off_and_stated(result, truth)) < 1e-4

    # One mode of damped noise: Ez′ = −σEz − k²∫Ez + cos(kx) dW.
    k, omega = 6 * np.pi, 2 * np.pi * np.array([2.5, 3.5])
    case = fm.Case(
        mesh={"box": [1, 0.5], "cells": [3, 2]},
        boundaries={"periodic": ["x", "y"]},
        medium={"damping": 1},
        noise={"additive": {"E": [0, 0, 1], "basis": ["cos(6*pi*x)"]}},
        probes={"p": [0.03, 0.2]},
        statistics={"frequencies": list(omega / (2 * np.pi))},
    )
    s = 1 + 1j * omega
    exact = 2 * abs(s / (s**2 + k**2) * np.cos(0.03 * k)) ** 2
    np.testing.assert_allclose(fm.spectrum(case, accuracy=0.01).spectrum["p.Ez"], exact, rtol=0.01)


def test_it_says_so_where_refining_cannot_help(tmp_path):
    case, _ = near_probe(tmp_path)
    result = fm.spectrum(revise(case, {"probes.p": [0.23, 0.17]}), accuracy=0.01)
    (warning,) = result.summary["warnings"]
    assert "is not reached" in warning and "probes.p touches the warm body" in warning
    assert len(result.summary["verification"]["rounds"]) <= 3


def test_it_stops_before_the_memory_runs_out_and_keeps_the_last_round(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda comm: 6e6)
    result = fm.spectrum(near_probe(tmp_path, 0.004)[0], accuracy=0.001)
    assert "No further round can be made" in result.summary["warnings"][-1]
    assert result.summary["cells"] == result.summary["verification"]["rounds"][-1]["cells"]


def test_two_ranks_refine_together(tmp_path):
    case, truth = near_probe(tmp_path)
    (file := tmp_path / "near.toml").write_text(as_toml(as_mesh_file(case, tmp_path)))
    done = support.femaxwell("spectrum", file, "-o", tmp_path / "out", "--accuracy", 0.01, ranks=2)
    assert "round 2:" in done.stdout and "1% is reached" in done.stdout
    found = np.genfromtxt(tmp_path / "out/spectrum.csv", delimiter=",", skip_header=1)[:, 1]
    np.testing.assert_allclose(found, truth["p.Ex"], rtol=0.01)


def test_only_spectrum_does_without_time(tmp_path):
    case, _ = slab(tmp_path)
    timeless = revise(case, {"time": None})
    found, expected = (fm.spectrum(each).spectrum["out"] for each in (timeless, case))
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    (file := tmp_path / "slab.toml").write_text(as_toml(timeless))
    assert "valid for `femaxwell spectrum`" in command("check", file)[1]
    for words in (["run"], ["run", "--resume"], ["study", "time"], ["study", "mixing"]):
        status, _, stderr = command(*words, file, "-o", tmp_path / "out")
        assert status == 2 and "slab.toml: time: is missing" in stderr
    with pytest.raises(fm.CaseError, match="time: is missing"):
        fm.Simulation(timeless)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"accuracy": bad}, "1% is 0.01") for bad in (0, 1, -0.1, np.nan, "0.01", True)),
        ({"accuracy": 0.01, "verify": False}, "leave out verify=False"),
    ],
)
def test_a_bad_accuracy_is_refused(tmp_path, options, message):
    with pytest.raises(fm.CaseError, match=message):
        fm.spectrum(slab(tmp_path)[0], **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["near probe", "gap", "plate"])
def test_first_jobs_in_three_dimensions_are_declared_and_then_refined(tmp_path, name):
    sides, metal = ("pec", "pmc"), Medium(1, 3.7e7, 300)
    probes = {f"d{n}": [0.43, 0.37, 0.5 + d] for n, d in enumerate([0.03, 0.1, 0.2, 0.4, 0.8])}
    gap = [(0.3, HOT), (0.02, Medium()), (0.3, Medium(2, 0.5))]
    plate = Guide([(2, metal), (25, Medium())], (40, 40), ("pec",) * 2, (Wall("pmc"), Wall()), "mm")
    guide, sizes, frequencies, measured, column, right = {
        "near probe": (
            Guide([(0.5, HOT), (1.5, Medium())], (1, 1), sides),
            [0.4] * 3,
            [0.05],
            [probes],
            "d1.Ex",
            [22.26],
        ),
        "gap": (
            Guide(gap, (0.3, 0.3), sides),
            [0.4] * 4,
            [0.1, 0.2],
            [None, {"heat": 2}],
            "heat",
            [0.7455, 0.2114],
        ),
        "plate": (
            plate,
            [10, 10, 20],
            [100, 400],
            [{"c": [20, 20, 12]}],
            "c.Hz",
            [8.44e-14, 4.16e-14],
        ),
    }[name]
    case, _ = guide_case(guide, tmp_path, sizes, 2, frequencies, *measured)
    assert column in declared(fm.spectrum(case))
    np.testing.assert_allclose(fm.spectrum(case, accuracy=0.01).spectrum[column], right, rtol=0.01)


@pytest.mark.slow
def test_a_cubes_q_is_declared_and_then_refined():
    walls = [f"{axis}{end}" for axis in "xyz" for end in ("min", "max")]
    case = fm.Case(
        mesh={"box": [1, 1, 1], "cells": [2, 2, 2]},
        scheme={"degree": 3},
        boundaries={"resistive": dict.fromkeys(walls, 1e-3)},
        noise={"thermal": {"temperature": 1}},
        probes={"p": [0.31, 0.43, 0.37]},
        statistics={"frequencies": [0.8, 0.9]},
    )
    assert "peaks.0.q" in declared(fm.spectrum(case))
    (peak,) = fm.spectrum(case, accuracy=0.01).summary["peaks"]
    assert abs(peak["q"] - np.pi * 3**0.5 / 8e-3) < peak["q_stderr"] < 0.01 * peak["q"]
