"""``femaxwell spectrum``: its files, its refusals and warnings, SI and Planck's law."""

import json

import numpy as np
import pytest
from scipy import constants
from support import small_case, write_case
from support.commands import command

import femaxwell as fm
from femaxwell.case.model import revise, suits_spectrum
from femaxwell.storage.csv_files import read_table

# A line of five cells, which has two resonances.
LINE = {
    "mesh": {"box": [1, 1, 1], "cells": [5, 1, 1]},
    "scheme": {"method": "fd"},
    "time": {"step": 0.1, "end": 10},
    "medium": {"damping": 0.05},
    "noise": {
        "additive": {"wind": {"E": [0, 0, 1], "basis": "fourier", "modes": [3, 1, 1]}},
        "thermal": {"temperature": 0.5},
    },
    "probes": {"<b>$p$": [0.3, 0.5, 0.5]},
    "statistics": {"frequencies": [0.2, 0, 0.1]},
    "solver": None,
}


def line(changes=None):
    return revise(small_case(**LINE), changes or {})


def warnings(changes, verify=False):
    return " ".join(fm.spectrum(line(changes), verify=verify).summary["warnings"])


def test_the_command_writes_what_python_returns_and_keeps_its_folder_safe(tmp_path):
    file, folder = write_case(tmp_path / "line.toml", **LINE), tmp_path / "out"
    status, stdout, stderr = command("spectrum", file, "-o", folder)
    assert status == 0 and "back from the probes" in stdout and "touches the warm body" in stderr
    result = fm.spectrum(fm.Case.from_file(folder / "case.toml"))
    for name in ("spectrum", "spectrum_stderr"):
        np.testing.assert_equal(read_table(folder / f"{name}.csv"), getattr(result, name))
    shares, column = read_table(folder / "spectrum_shares.csv"), "<b>$p$.Ez"
    sources = ["noise.additive.wind", "noise.thermal.medium"]
    parts = [shares[f"{column} from {source}"] for source in sources]
    np.testing.assert_equal(parts, [result.shares[source][column] for source in sources])
    np.testing.assert_allclose(sum(parts), result.spectrum[column], rtol=1e-14)
    in_summary = json.loads((folder / "summary.json").read_text())["shares"][column]
    assert in_summary[sources[0]] == pytest.approx(parts[0].sum() / np.sum(parts))

    page = (folder / "report.html").read_text("utf-8")
    assert "&lt;b&gt;$p$" in page and "<b>$p$" not in page
    (folder / "report.html").unlink()
    assert command("report", folder)[0] == 0 and (folder / "report.html").read_text("utf-8") == page

    assert "or replace the result with --overwrite" in command("spectrum", file, "-o", folder)[2]
    assert "holds no run to resume" in command("run", file, "-o", folder, "--resume")[2]
    (folder / "series.csv").write_text("of an earlier run")
    (folder / "notes.txt").write_text("the user's")
    again = "spectrum", file, "-o", folder, "--overwrite", "--quiet", "--set"
    assert command(*again, "noise.multiplicative.modes=1")[0] == 2
    assert (folder / "series.csv").exists()
    status, stdout, stderr = command(*again, "statistics.frequencies=[0.1]")
    assert (status, stdout) == (0, "") and "touches the warm body" in stderr
    assert (folder / "notes.txt").exists() and not (folder / "series.csv").exists()
    (folder / "spectrum_stderr.csv").write_text("frequency\n")
    assert "is damaged (its columns have changed); `femaxwell spec" in command("report", folder)[2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise.multiplicative.modes": 1}, "noise.multiplicative: .* use `fm.run`"),
        ({"source.J": [0, 0, "sin(t)"]}, "source: .* use `fm.run`"),
        ({"noise": None}, "noise: has nothing that drives"),
        ({"probes": None}, "add a probe or a monitor"),
        ({"statistics": None}, "statistics.frequencies: must name"),
        ({"noise.thermal.law": "planck"}, "noise.thermal.law: .* set mesh.unit"),
        ({"noise.additive": None, "medium": None}, "noise.thermal: drives nothing"),
    ],
)
def test_what_has_no_such_spectrum_is_refused(changes, message):
    with pytest.raises(fm.CaseError, match=message):
        fm.spectrum(line(changes))


def test_the_end_that_a_warning_names_is_enough():
    said = warnings({"noise.thermal": None, "time.end": 0.1})
    assert "have not settled by time.end, after 1 step:" in said
    end = float(said.split("time.end = ")[1].split()[0])
    assert not warnings({"noise.thermal": None, "time.end": end})


@pytest.mark.parametrize("changes", [{}, {"noise.thermal": None}])
def test_a_frequency_beyond_the_mesh_draws_one_warning(changes):
    changes = changes | {"statistics.frequencies": [0.1, 1.3]}
    assert warnings(changes).count("resolves waves only up to 0.25,") == 1
    said = warnings(changes, verify=True)
    assert said.count("not converged") == 1 and "resolves waves" not in said


def test_without_losses_the_row_of_zero_is_empty():
    result = fm.spectrum(line({"medium": None, "noise.thermal": None}), verify=False)
    assert np.isnan(result.spectrum["<b>$p$.Ez"]).tolist() == [False, True, False]
    assert [w[:15] for w in result.summary["warnings"]] == ["Nothing absorbs", "The row of the "]


def test_each_body_follows_planck_at_its_own_temperature_in_si():
    """Two warm ends of a guide with one mode: each sends in hf/(e^(hf/kT) − 1) for each hertz."""
    frequencies, temperatures = np.array([1e12, 4e12]), {"zmin": 300, "zmax": 40}
    case = fm.Case(
        mesh={"box": [1, 1, 6], "cells": [1, 1, 4], "unit": "um"},
        scheme={"degree": 2},
        time={"step": 1e-14, "end": 1e-12},
        boundaries={"absorbing": list(temperatures), "pmc": ["ymin", "ymax"]},
        noise={"thermal": {"walls": temperatures, "law": "planck"}},
        monitors={"end": {"power_through": "zmax"}},
        statistics={"frequencies": list(frequencies)},
    )
    shares = fm.spectrum(case).shares
    for (wall, temperature), sign in zip(temperatures.items(), (1, -1), strict=True):
        quantum = constants.h * frequencies
        expected = sign * quantum / np.expm1(quantum / (constants.k * temperature))
        np.testing.assert_allclose(
            shares[f"noise.thermal.walls.{wall}"]["end"], expected, rtol=1e-3
        )


def test_a_noise_of_no_variance_gives_zeros():
    result = fm.spectrum(line({"noise.thermal": None, "noise.additive.wind.eigenvalues": 0}))
    assert result.summary["starts"] == 0 and not result.spectrum["<b>$p$.Ez"].any()


def test_replayed_normals_and_the_start_have_no_effect(tmp_path):
    np.save(tmp_path / "normals.npy", np.zeros((1, 100, 3)))
    wind = LINE["noise"]["additive"]["wind"] | {"normals": tmp_path / "normals.npy"}
    changes = {"noise.additive": {"west wind 1.5": wind}, "initial.random.E": [1, 0, 0]}
    np.testing.assert_equal(fm.spectrum(line(changes)).spectrum, fm.spectrum(line()).spectrum)


def test_a_run_points_to_the_command_only_where_it_would_serve(tmp_path):
    short = {"time": {"step": 0.1, "end": 0.2}, "output": {"fields_every": 0}}
    file = write_case(tmp_path / "line.toml", **LINE | short)
    _, stdout, stderr = command("run", file, "-o", tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "femaxwell spectrum" not in stderr
    for text in (stdout, page, command("check", file)[1]):
        assert text.count("`femaxwell spectrum` gives") == 1
    for change in ({"noise.multiplicative.modes": 1}, {"source.J": [0, 0, 1]}, {"probes": None}):
        assert not suits_spectrum(line(change))
