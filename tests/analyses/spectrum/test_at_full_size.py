"""Every way on 1 to 3 ranks, the errors of the channels over seeds, and the demos at full size."""

import runpy

import numpy as np
import pytest
from support import ROOT, resolvents
from support.devices import GLASS
from support.resolvents import SHEET, assert_exact, dense_shares, misses, on_this_mesh

from femaxwell.analyses.spectrum import strategy
from femaxwell.case.model import revise

pytestmark = pytest.mark.slow

MONITORS = {
    "inlet": {"power_through": "inlet"},
    "glass": {"power_out_of": GLASS},
    "air": {"energy_in": "air"},
}


@pytest.fixture(scope="module")
def exact(meshes):
    cubes = meshes["cubes"]
    cases = [
        resolvents.every_noise(cubes),
        resolvents.few_modes(cubes, solver={"operator": "assembled"}),
        resolvents.warm_glass(cubes, monitors={"sheet": SHEET, "air": MONITORS["air"]}),
        resolvents.warm_glass(cubes, noise={"thermal": {"walls": {"inlet": 2}}}),
        resolvents.curved(meshes["ball"]),
        resolvents.periodic(),
    ]
    return cases, [dense_shares(case) for case in cases]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_every_way_gives_the_dense_resolvent(exact, ranks, tmp_path):
    cases, shares = exact
    for pair in zip(resolvents.on_ranks(cases, ranks, tmp_path), shares, strict=True):
        assert_exact(*pair)


def test_the_stated_errors_cover_the_sampling_of_the_channels(meshes, monkeypatch):
    """With warm walls under a monitor, an inner surface and a warm volume."""
    monkeypatch.setattr(strategy, "SMALL_WORK", 0)
    monkeypatch.setattr(strategy, "FEW_STARTS", 0)
    case = resolvents.every_noise(
        meshes["cubes"], medium={"damping": 0.3}, monitors=MONITORS, probes=None
    )
    shares = dense_shares(case)
    found = [misses(on_this_mesh(revise(case, {"ensemble.seed": n})), shares) for n in range(3)]
    relative, of_stated = np.max(found, axis=0)
    assert relative < 0.02 and 0.1 < of_stated < 1


def test_the_channels_do_not_depend_on_the_ranks(meshes, tmp_path):
    case = resolvents.warm_glass(
        meshes["cubes"],
        scheme={"degree": 3},
        noise={"thermal": {"regions": {GLASS: 0.5}, "walls": {"7": 1}}},
        boundaries={"absorbing": [7]},
        solver={"tolerance": 2e-3},
    )
    alone, (split,) = on_this_mesh(case), resolvents.on_ranks([case], 2, tmp_path)
    assert "channels of monitors.inlet and noise.thermal.walls.7" in alone.summary["way"]
    difference = np.abs(split.spectrum["inlet"] - alone.spectrum["inlet"])
    assert (difference < 0.2 * alone.spectrum_stderr["inlet"]).all()


def test_the_cylinders_lines_are_the_bessel_values(tmp_path):
    answer = runpy.run_path(str(ROOT / "demos" / "lines.py"))["resonances"](output=tmp_path)
    found, exact, q = np.array(list(answer.values())).T
    np.testing.assert_allclose(found, exact, rtol=2e-4)
    np.testing.assert_allclose(q, np.pi * 1e9 * exact / 5e7, rtol=0.04)
    assert len(found) == 4 and (tmp_path / "lines.png").stat().st_size


def test_the_ball_emits_as_mie_says(tmp_path):
    emission = runpy.run_path(str(ROOT / "demos" / "ball.py"))["emission"]
    answer = emission({"statistics.frequencies": [1 / (2 * np.pi), 1 / np.pi]}, tmp_path)
    np.testing.assert_allclose(answer["walled"], [2.1831, 12.297], rtol=1e-4)
    np.testing.assert_allclose(answer["open"], [2.3289, 12.167], rtol=1e-4)
    np.testing.assert_allclose(answer["computed"], answer["walled"], rtol=0.01)
