"""Folders that earlier releases wrote must open in every later one. Never write them again."""

import shutil

import pytest
from devices import assert_same_series
from interruptions import assert_same_run
from meshing import load
from support import ROOT

import femaxwell as fm
from femaxwell.output import pictures
from femaxwell.output.folder import Folder
from femaxwell.output.report import write_report
from femaxwell.output.tables import read_table


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "released")


def test_format_1_has_a_report(released, monkeypatch):
    monkeypatch.setattr(pictures, "draw", lambda views: [pictures.Picture(b"", 1) for _ in views])
    write_report(Folder(released))
    page = (released / "report.html").read_text("utf-8")
    assert "3 samples · 20 steps" in page
    assert page.count("<img") == 7


def test_format_1_is_resumed(released, tmp_path, monkeypatch):
    monkeypatch.setattr("femaxwell.output.report.write_report", lambda folder: None)
    longer = fm.Case.from_file(released / "case.toml", {"time.end": 2})
    fm.run(longer, released, resume=True)
    fm.run(longer, tmp_path / "whole")
    assert_same_run(released, tmp_path / "whole")


def test_a_run_on_cells_that_passed_for_curved_is_resumed_on_straight_ones(tmp_path, monkeypatch):
    """The mesh has seven digits, and a padded name."""
    monkeypatch.setattr("femaxwell.output.report.write_report", lambda folder: None)
    released = shutil.copytree(ROOT / "tests/data/format-1-rounded", tmp_path / "released")
    longer = fm.Case.from_file(released / "case.toml", {"time.end": 0.2})
    resumed, whole = fm.run(longer, released, resume=True), fm.run(longer)
    assert not load(released / "rounded.msh")[0].is_curved
    assert resumed.series["energy"] == pytest.approx(whole.series["energy"], rel=1e-6)


def test_a_run_on_curved_cells_is_resumed_by_the_kernel(tmp_path, monkeypatch):
    """The assembled operator began it, and gave ``continued.csv`` for the longer run."""
    monkeypatch.setattr("femaxwell.output.report.write_report", lambda folder: None)
    released = shutil.copytree(ROOT / "tests/data/format-1-curved", tmp_path / "released")
    longer = fm.Case.from_file(released / "case.toml", {"time.end": 0.2})
    resumed = fm.run(longer, released, resume=True)
    assert resumed.summary["operator"] == "matrix-free"
    assert_same_series(resumed.series, read_table(released / "continued.csv"))
