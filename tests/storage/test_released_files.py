"""Folders that earlier releases wrote must open in every later one. Never write them again."""

import json
import re
import shutil
import zipfile

import numpy as np
import pytest
from support import ROOT
from support.commands import command
from support.devices import assert_same_series
from support.interruptions import assert_close, assert_same_run
from support.meshing import load
from support.resolvents import on_this_mesh

import femaxwell as fm
from femaxwell.report import pictures
from femaxwell.report.run_page import write_report
from femaxwell.storage.csv_files import read_table
from femaxwell.storage.folder import Folder


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "released")


def test_format_1_has_a_report(released, monkeypatch):
    monkeypatch.setattr(pictures, "draw", lambda views: [pictures.Picture(b"", 1) for _ in views])
    write_report(Folder(released))
    page = (released / "report.html").read_text("utf-8")
    assert "3 samples · 20 steps" in page
    assert page.count("<img") == 7


def without_percentages(summary):
    return summary | {"warnings": [re.sub(r"\d+%", "", text) for text in summary["warnings"]]}


def test_format_1_is_resumed(released, tmp_path, monkeypatch):
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)
    longer = fm.Case.from_file(released / "case.toml", {"time.end": 2})
    folders = released, tmp_path / "whole"
    fm.run(longer, released, resume=True)
    fm.run(longer, folders[1])
    # That checkpoint holds nothing of the periodograms' scatter. Nor has it the checks' log, so
    # the sizes in the warnings come from the later steps alone.
    assert_same_run(*folders, but_for=["spectrum_stderr.csv", "summary.json"])
    summaries = (json.loads((folder / "summary.json").read_text()) for folder in folders)
    assert_close(*map(without_percentages, summaries), "summary.json")
    stderr = read_table(released / "spectrum_stderr.csv")["p.Ez"]
    assert 0.1 < (stderr / read_table(released / "spectrum.csv")["p.Ez"]).mean() < 1


def test_a_run_on_cells_that_passed_for_curved_is_resumed_on_straight_ones(tmp_path, monkeypatch):
    """The mesh has seven digits, and a padded name."""
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)
    released = shutil.copytree(ROOT / "tests/data/format-1-rounded", tmp_path / "released")
    longer = fm.Case.from_file(released / "case.toml", {"time.end": 0.2})
    resumed, whole = fm.run(longer, released, resume=True), fm.run(longer)
    assert not load(released / "rounded.msh")[0].is_curved
    assert resumed.series["energy"] == pytest.approx(whole.series["energy"], rel=1e-6)


def test_a_run_on_curved_cells_is_resumed_by_the_kernel(tmp_path, monkeypatch):
    """The assembled operator began it, and gave ``continued.csv`` for the longer run."""
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)
    released = shutil.copytree(ROOT / "tests/data/format-1-curved", tmp_path / "released")
    longer = fm.Case.from_file(released / "case.toml", {"time.end": 0.2})
    resumed = fm.run(longer, released, resume=True)
    assert resumed.summary["operator"] == "matrix-free"
    assert_same_series(resumed.series, read_table(released / "continued.csv"))


@pytest.fixture
def every_table(tmp_path, monkeypatch):
    """Two runs that have a value in every table, and the release's series for twice their time."""
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)
    return shutil.copytree(ROOT / "tests/data/format-1-every-table", tmp_path / "released")


def resume(released, scheme, **changes):
    if scheme == "dg":
        files = {"mesh.file": "../device.msh", "noise.additive.replayed.normals": "../normals.npy"}
        changes = files | {"time.end": 4.8e-12} | changes
    case = fm.Case.from_file(released / scheme / "case.toml", {"time.end": 0.6} | changes)
    return fm.run(case, released / scheme, resume=True)


def assert_same_table(found, path):
    for name, column in read_table(path).items():
        size = np.nanmax(np.abs(column), initial=0)
        np.testing.assert_allclose(found[name], column, 0, 1e-9 * size, err_msg=name)


def assert_as_released(result, released, scheme):
    assert_same_table(result.series, released / f"{scheme}-twice-as-long.csv")


def edit_stored_case(folder, edit):
    with zipfile.ZipFile(folder / "checkpoint.npz") as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(entries["header.json"])
    edit(header["case"])
    with zipfile.ZipFile(folder / "checkpoint.npz", "w") as archive:
        for name, content in (entries | {"header.json": json.dumps(header)}).items():
            archive.writestr(name, content)


@pytest.mark.parametrize("scheme", ["dg", "fd"])
def test_a_released_run_with_every_table_goes_on_as_in_its_release(scheme, every_table):
    """This fails if a key that is added to any table stands in the way."""
    assert_as_released(resume(every_table, scheme), every_table, scheme)


def test_a_key_that_a_checkpoint_lacks_has_its_default(every_table):
    def forget(case):
        del case["medium"]["conductivity"], case["ensemble"]["seed"], case["boundaries"]["pmc"]
        del case["noise"]["additive"]["H"], case["noise"]["additive"]["eigenvalues"]

    edit_stored_case(every_table / "fd", forget)
    with pytest.raises(fm.CaseError, match=r"ensemble\.seed was 0 and is 3"):
        resume(every_table, "fd", **{"ensemble.seed": 3})
    with pytest.raises(fm.CaseError, match=r"noise\.multiplicative\.strength was not set"):
        resume(every_table, "fd", **{"noise.multiplicative": {}})
    assert_as_released(resume(every_table, "fd"), every_table, "fd")


def test_periodic_walls_may_be_written_in_any_way_and_may_not_change(every_table):
    for written in (None, ["z", "x", "y"]):
        resume(every_table, "fd", **{"boundaries.periodic": written})
    edit_stored_case(every_table / "fd", lambda case: case["boundaries"].update(periodic=["x"]))
    with pytest.raises(fm.CaseError, match=r"boundaries\.periodic was \['x'\]"):
        resume(every_table, "fd")


@pytest.fixture
def thermal(tmp_path, monkeypatch):
    """A thermal run with monitors that a signal stopped, the rest of it, and its case's spectra."""
    monkeypatch.setattr(pictures, "draw", lambda views: [pictures.Picture(b"", 1) for _ in views])
    return shutil.copytree(ROOT / "tests/data/release-1918038", tmp_path / "released")


@pytest.mark.parametrize("case_file", ["guide.toml", "stopped/case.toml"])
def test_a_stopped_thermal_run_goes_on_as_in_its_release(thermal, case_file):
    result = fm.run(fm.Case.from_file(thermal / case_file), thermal / "stopped", resume=True)
    for name in ("series", "spectrum", "spectrum_stderr"):
        assert_same_table(getattr(result, name), thermal / f"continued/{name}.csv")
    summary = json.loads((thermal / "continued/summary.json").read_text())
    for key in ("stationary", "monitors"):
        assert_close(result.summary[key], summary[key], key)
    assert "2 samples · 96 steps" in (thermal / "stopped/report.html").read_text("utf-8")


def test_released_spectra_open_and_their_case_gives_them_again(thermal):
    assert command("report", thermal / "spectrum")[0] == 0
    assert "noise.thermal.walls.short" in (thermal / "spectrum/report.html").read_text("utf-8")
    result = on_this_mesh(fm.Case.from_file(thermal / "spectrum/case.toml", {"monitors": None}))
    stored, errors = (read_table(thermal / f"spectrum/spectrum{n}.csv") for n in ("", "_stderr"))
    for name in list(result.spectrum)[1:]:
        bound = errors[name] + result.spectrum_stderr[name]
        assert (np.abs(result.spectrum[name] - stored[name]) <= bound).all(), name
