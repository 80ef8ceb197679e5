"""The demos of devices, run small, against their exact answers."""

import runpy

import pytest
from support import ROOT

COARSE_GUIDE = {"scheme.degree": 2, "mesh.size": 0.25, "time.step": 0.025}


def demo(name, function):
    return runpy.run_path(str(ROOT / "demos" / f"{name}.py"))[function]


@pytest.mark.slow
def test_the_cylinder_resonates_at_the_bessel_values(tmp_path):
    # Weak damping makes the lines sharp, so that one segment of one sample places them.
    short = {
        "time.step": 5e-11,
        "time.end": 3e-8,
        "medium.damping": 1e6,
        "statistics.burn_in": 5e-9,
        "statistics.segment": 2.5e-8,
        "ensemble.samples": 1,
        "solver.tolerance": 1e-5,
        "output.fields_every": 0,
    }
    answer = demo("cylinder", "resonances")(short, tmp_path)
    bessel = {"TM010": 2.90364, "TE111": 2.92220, "TM011": 3.46818, "TE211": 4.14688}
    assert {mode: exact for mode, (_, exact) in answer.items()} == pytest.approx(bessel, rel=2e-6)
    assert {mode: found for mode, (found, _) in answer.items()} == pytest.approx(bessel, rel=5e-3)
    assert (tmp_path / "cylinder.png").stat().st_size


@pytest.mark.parametrize(
    ("glass", "reflection"), [({"permittivity": 4}, -1 / 3), ({"permeability": 4}, 1 / 3)]
)
def test_a_pulse_divides_as_fresnel_says(glass, reflection):
    answer = demo("interface", "fresnel")(COARSE_GUIDE | {"regions.glass": glass})
    for name, exact in (("reflection", reflection), ("transmission", 1 + reflection)):
        assert answer[name] == pytest.approx((exact, exact), rel=0.01)
    assert answer["energy left"][0] < 1e-3


def test_an_absorbing_end_returns_under_a_thousandth_of_the_energy(tmp_path):
    # With no glass the pulse has left by t = 4.5, and an echo would be in mid-guide until t = 6.5.
    vacuum = {"regions.glass": {}, "time.end": 6.5, "output.fields_every": 0}
    answer = demo("interface", "fresnel")(COARSE_GUIDE | vacuum, tmp_path)
    assert answer["energy left"][0] < 1e-3 and answer["reflection"][0] ** 2 < 1e-3
    assert answer["transmission"][0] == pytest.approx(1, rel=0.01)
    assert (tmp_path / "interface.png").stat().st_size


@pytest.mark.slow
def test_a_noisy_ball_radiates_like_a_dipole(tmp_path):
    small = {"mesh.size": 0.45, "time.end": 8, "ensemble.samples": 16, "output.fields_every": 0}
    answer = demo("radiation", "radiation")(small, tmp_path)
    assert answer["share"] == pytest.approx(2 / 3, abs=3 * answer["share_stderr"])
    assert answer["pattern_error"] < 0.15
    assert (tmp_path / "radiation.png").stat().st_size
