"""A `material` from the case file to the result."""

import json

import numpy as np
import pytest
import tomli_w
from scipy.constants import c, k
from support.commands import command
from support.devices import assert_same_series
from support.optics import index_at, loaded, write_table
from support.stacks import airy, line, slab

import femaxwell as fm

WAVELENGTHS = np.linspace(2, 4, 9)
WARM = {"thermal": {"regions": {"l1": 300}}}


def index(wavelengths):
    """One line at 3 µm."""
    return np.sqrt(2 + 0.3 / (1 - (3 / wavelengths) ** 2 - 0.6j / wavelengths))


def film(folder, material, wavelengths, thickness, cells=4):
    """What it emits, what the material itself gives, and the stated error."""
    f = c / wavelengths * 1e6
    tables = {"statistics": {"frequencies": f}, "scheme": {"degree": 4}, "noise": WARM}
    tables["monitors"] = {"far": {"power_through": "x3"}}
    result = fm.spectrum(slab(folder, {"material": material}, thickness, cells, "um", **tables))
    permittivity = index_at(loaded(material), wavelengths) ** 2
    exact = 2 * k * 300 * (1 - np.sum(airy(permittivity, 2 * np.pi * thickness / wavelengths), 0))
    return result.spectrum["far"], exact, result.spectrum_stderr["far"]


def test_the_stated_error_holds_what_no_pole_can_fit(tmp_path):
    """A step in k, with no trace in n, is not causal."""
    rows = np.linspace(1.5, 5, 71)
    table = write_table(tmp_path / "odd.csv", rows, index(rows) + 0.004j * (rows > 3.5))
    found, exact, stated = film(tmp_path, table, WAVELENGTHS, 0.5)
    assert 1e-3 < abs(found / exact - 1).max() < 0.2
    assert (abs(found - exact) < stated).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "band", "thickness", "most"),
    [("SiO2-Kischkat", (8, 12), 1, 0.03), ("Cu-Ordal", (2, 20), 0.2, 0.03)],
)
def test_films_emit_what_their_tables_give(shared, tmp_path, name, band, thickness, most):
    table = shared / "materials" / f"{name}.yml"
    found, exact, stated = film(tmp_path, table, np.linspace(*band, 41), thickness, 12)
    assert (abs(found - exact) < stated).all()
    assert (stated < most * exact).all()


@pytest.fixture
def case_file(tmp_path):
    rows = np.linspace(1.5, 5, 71)
    write_table(tmp_path / "glass.csv", rows, index(rows))
    tables = {
        "mesh": {"file": line(tmp_path, [(0.5, 2), (1, 4), (0.5, 2)]).name, "unit": "um"},
        "time": {"step": 2e-16, "end": 8e-16},
        "regions": {"l1": {"material": "glass.csv"}},
        "boundaries": {"absorbing": ["x0", "x3"]},
        "noise": WARM,
        "probes": {"p": [0.2]},
        "statistics": {"frequencies": [8e13, 1.4e14]},
        "output": {"fields_every": 0},
    }
    (file := tmp_path / "film.toml").write_text(tomli_w.dumps(tables))
    return file


def test_a_result_keeps_its_poles_and_resumes_without_the_table(case_file):
    folder, whole = case_file.with_name("out"), fm.run(fm.Case.from_file(case_file))
    fm.run(fm.Case.from_file(case_file, {"time.end": 4e-16}), folder)
    case_file.with_name("glass.csv").unlink()
    stored = fm.Case.from_file(folder / "case.toml", {"time.end": 8e-16})
    assert any(fit.lorentz for fit in stored.fitted.materials.values())
    assert_same_series(fm.run(stored, folder, resume=True).series, whole.series)
    assert json.loads((folder / "summary.json").read_text())["materials"]


def test_check_shows_the_fit_and_refuses_a_band_beyond_the_table(case_file):
    status, printed, _ = command("check", case_file)
    assert status == 0
    assert "glass.csv" in printed
    status, _, message = command("check", case_file, "--set", "statistics.frequencies=[3e13]")
    assert status
    assert "regions.l1.material" in message
    assert "5 µm" in message
