"""report.html: what it shows, that it stands alone, and that nothing in it can fail a run."""

import base64
import io
import json
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import colormaps, image
from support import small_case
from support.commands import command

import femaxwell as fm
from femaxwell.report import charts, pictures, slices
from femaxwell.report.run_page import write_report
from femaxwell.runtime.scales import quantity
from femaxwell.storage.folder import Folder
from femaxwell.storage.saved_run import read_run

NAMES = ["<script>alert(1)</script>", '$\\frac{$ " onload="x {{ 7*7 }} 漢']
SI_CASE = {
    "mesh": {"box": [1, 1, 1], "cells": [2, 2, 2], "unit": "cm"},
    "scheme": {"degree": 2},
    "time": {"step": 4e-12, "end": 6e-10},
    "medium": {"damping": 5e9},
    "noise": {"additive": {"E": [0, 0, 1e5], "modes": 1}},
    "ensemble": {"samples": 16},
    "probes": dict.fromkeys(NAMES, (0.3, 0.4, 0.6)),
    "statistics": {"burn_in": 1e-10},
    "output": {"fields_every": 150},
    "solver": None,
}


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed((folder / "report.html").read_text("utf-8"))
        self.images = {tag["alt"]: tag["src"] for name, tag in self.tags if name == "img"}

    def handle_starttag(self, name, attributes):
        self.tags.append((name, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "<b>&run"
    fm.run(small_case(**SI_CASE), folder)
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def test_a_run_ends_with_a_whole_page_that_keeps_names_as_text(finished):
    page, summary = Page(finished), json.loads((finished / "summary.json").read_text())
    assert page.text.index(summary["warnings"][-1]) < page.text.index("Final energy")
    stationary = summary["stationary"]
    assert quantity(stationary["energy"], "J", stationary["energy_stderr"]) in page.text
    peak = summary["peaks"][0]
    assert quantity(peak["frequency"], "Hz", peak["frequency_stderr"]) in page.text
    assert (finished / "case.toml").read_text("utf-8") in page.text
    for name in [*NAMES, "<b>&run"]:
        assert name in page.text
    charted = {"The energy against time", "The energy's distribution", "The energy budget"}
    charted |= {"The spectrum at the probes", *(f"E and H at {name}" for name in NAMES)}
    assert charted <= page.images.keys()

    assert not {"script", "link", "iframe", "a", "object"} & {name for name, _ in page.tags}
    attributes = {key for _, tag in page.tags for key in tag}
    assert attributes <= {"lang", "charset", "name", "content", "http-equiv", "class", "style"} | {
        "alt",
        "src",
    }
    assert all(source.startswith("data:image/png;base64,") for source in page.images.values())
    assert "url(" not in (finished / "report.html").read_text("utf-8")


def test_the_pictures_show_the_field(finished):
    page = Page(finished)
    if "finds no OpenGL" in page.text:
        pytest.skip("VTK cannot draw here")
    source = page.images["Energy density, averaged over time and samples"].partition(",")[2]
    pixels = image.imread(io.BytesIO(base64.b64decode(source)))[..., :3].reshape(-1, 3)
    for share in (0.1, 0.35, 0.6):
        colour = colormaps[pictures.COLOURS](share)[:3]
        assert (np.abs(pixels - colour).max(axis=1) < 0.15).mean() > 0.002


def test_every_axis_has_its_si_unit(finished):
    run = read_run(Folder(finished), 1, 0)
    figures = charts.energy(run), charts.probe(run, NAMES[0]), charts.spectrum(run, NAMES)
    energy, E, H, spectrum = (axes for figure in figures for axes in figure.axes)
    assert (energy.get_xlabel(), energy.get_xlim()[1]) == ("time (ps)", pytest.approx(600))
    assert energy.get_ylabel() == "energy (aJ)"
    assert energy.lines[0].get_ydata() == pytest.approx(run.series["energy"] * 1e18)
    assert E.get_ylabel().endswith("V/m)")
    assert H.get_ylabel().endswith("A/m)")
    assert spectrum.get_xlabel() == "frequency (GHz)"


def test_a_long_series_is_thinned_and_keeps_its_extremes(finished):
    run, energy = read_run(Folder(finished), 0, 0), np.ones(100_001)
    energy[[777, 54_321]] = 0.5, 7
    run.series.update(dict.fromkeys(run.series, energy) | {"t": np.arange(100_001.0)})
    drawn = charts.energy(run).axes[0].lines[0].get_ydata()
    assert (len(drawn), drawn.min(), drawn.max()) == (2 * charts.POINTS, 0.5, 7)


@pytest.mark.parametrize(
    "changes",
    [{"scheme": {"degree": 2}}, {"scheme": {"method": "fd"}}],
)
def test_slices_cover_the_section_and_avoid_a_nodal_plane(changes, tmp_path, monkeypatch):
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)
    changes = changes | {"mesh": {"box": [1, 2, 3], "cells": [9, 1, 1]}, "noise": None}
    field = {"E": [0, 0, "(x - 0.5)^2"]}
    fm.run(small_case(**changes, initial=field, time={"step": 0.1, "end": 0.1}), tmp_path)
    mesh = slices.read(tmp_path / "fields/step_0000000.vtu", "E")
    assert [slices.cut(mesh, axis).area for axis in range(3)] == pytest.approx([6, 3, 2])
    assert slices.magnitude(slices.cut(mesh, 0)).min() > 0.03


@pytest.mark.parametrize(
    ("program", "reason"),
    [
        ("import os; os.kill(os.getpid(), 9)", "VTK crashed"),
        ("import time; time.sleep(99)", "took more than"),
        ("import os; exit(f'rank {os.environ.get(\"PMI_RANK\")}')", "rank None"),
    ],
)
def test_a_failing_renderer_is_only_a_remark(program, reason, tmp_path, monkeypatch):
    (tmp_path / "worker.py").write_text(program)
    monkeypatch.setattr(pictures, "WORKER", tmp_path / "worker.py")
    monkeypatch.setattr(pictures, "TIME_LIMIT", 0.1 if "sleep" in program else 60)
    monkeypatch.setenv("PMI_RANK", "0")
    fm.run(small_case(noise=None, time={"step": 0.1, "end": 0.1}), tmp_path / "run")
    page = Page(tmp_path / "run")
    assert "The pictures of the fields are missing" in page.text
    assert reason in page.text


@pytest.mark.parametrize(
    "changes",
    [
        {"initial": None, "statistics": {"burn_in": 0, "segment": 0.4}},
        {"scheme": {"upwind": 0}, "medium": None, "probes": None},
        {"source": {"J": [0, 0, 1]}, "statistics": {"burn_in": 0.45}, "probes": None},
    ],
)
def test_runs_with_little_to_show_have_a_report(changes, tmp_path):
    plain = {"noise": None, "output": {"fields_every": 0}, "probes": {"p": [0.3, 0.4, 0.6]}}
    fm.run(small_case(**plain | changes), tmp_path)
    text = Page(tmp_path).text
    assert "this run has no field files" in text
    assert not {"nan", "None", "inf"} & set(text.replace(".", " ").split())


def test_the_command_builds_the_same_page_again(copy):
    (copy / "fields.pvd").write_text("<VTKFile")
    before = Page(copy)
    (copy / "report.html").unlink()
    assert command("report", copy)[0] == 0
    assert "fields.pvd is damaged" in Page(copy).text
    assert len(Page(copy).images) == 6
    assert Page(copy).images.items() <= before.images.items()


@pytest.mark.parametrize(
    "name", ["summary.json", "series.csv", "spread.csv", "spectrum.csv", "case.toml"]
)
def test_a_missing_or_damaged_file_is_named(name, copy):
    good, report = (copy / name).read_bytes(), (copy / "report.html").read_bytes()
    damage = [b"\xff\x00", b"", b"[]\n", good[:-9], good.replace(b"e", b"x")]
    for content in [*damage[: 1 if name == "case.toml" else None], None]:
        (copy / name).unlink()
        if content is not None:
            (copy / name).write_bytes(content)
        with pytest.raises(fm.CaseError, match=f"{name} is (missing|damaged).*--resume"):
            write_report(Folder(copy))
    assert (copy / "report.html").read_bytes() == report


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((2.92232e9, "Hz"), "2.922 GHz"),
        ((1e-9, "s"), "1 ns"),
        ((-4.5e-7, "W", 1.23e-8), "-450 ± 12 nW"),
        ((2.18953, "", 0.0371), "2.190 ± 0.037"),
        ((0.0, "J", np.nan), "0 J"),
        ((3e-40, "J"), "3e-40 J"),
    ],
)
def test_quantities_read_well(arguments, text):
    assert quantity(*arguments) == text
