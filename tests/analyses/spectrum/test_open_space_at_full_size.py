"""An engineer's first jobs with open walls, on the meshes that one would make for them."""

import numpy as np
import pytest
from scipy.constants import c, h, k
from support.families.guides import Guide, power_spectrum
from support.families.lines import Medium
from support.open_space import emitted, plug, round_body, scattering

import femaxwell as fm

pytestmark = pytest.mark.slow


def reference(shared, name, **changes):
    file = shared / "faults" / "numbers" / f"{name}.toml"
    return fm.Case.from_file(file, {"time": None} | changes)


def show(name, result, exact):
    off, stated = abs(result.spectrum[name] / exact - 1), result.spectrum_stderr[name] / abs(exact)
    rounds = result.summary.get("verification", {}).get("rounds")
    print(f"\n{name}: off by {off.max():.2%}, stated {stated.max():.2%}; {rounds}")
    return off


def lossy_ball(folder, **parameters):
    omega = np.array([0.5, 1, 2])
    return round_body(folder, omega / (2 * np.pi), parameters), emitted(omega, 4 + 2j / omega)


def silicon_carbide_ball(folder, **parameters):
    per_cm, strength = np.array([700, 850, 920, 940]), 6.7 * ((969 / 793) ** 2 - 1)
    pole = {"strength": strength, "frequency": 793e2 * c, "width": 4.76e2 * c}
    regions = {"body": {"permittivity": 6.7, "lorentz": [pole]}}
    permittivity = 6.7 + strength * 793**2 / (793**2 - per_cm**2 - 4.76j * per_cm)
    case = round_body(folder, 100 * c * per_cm, parameters, unit="um", regions=regions)
    return case, k * emitted(2e-4 * np.pi * per_cm, permittivity)


@pytest.mark.parametrize("ball", [lossy_ball, silicon_carbide_ball])
def test_balls_emit_by_mies_series_wherever_the_wall_stands(tmp_path, ball):
    case, exact = ball(tmp_path)
    near = fm.spectrum(case, accuracy=0.01)
    assert show("sky", near, exact).max() < 0.01
    far = fm.spectrum(ball(tmp_path, sky=2)[0], accuracy=0.01)
    show("sky", far, exact)
    assert (abs(far.spectrum["sky"] - near.spectrum["sky"]) < near.spectrum_stderr["sky"]).all()


def test_a_matched_guide_carries_kt_above_its_cutoff_and_nothing_below(shared):
    f = np.array([5e9, 6.4e9, 6.7e9, 7e9, 7.5e9, 8.2e9, 10e9, 12.4e9])
    changes = {"boundaries": {"open": ["zmin", "zmax"]}, "statistics.frequencies": f}
    power = fm.spectrum(reference(shared, "guide", **changes), verify=False).spectrum["out"]
    np.testing.assert_allclose(power, k * 300 * (f > 6.557e9), rtol=0.01)


def test_a_warm_plug_emits_what_it_absorbs(shared):
    case = reference(shared, "plug", boundaries={"open": ["in", "out"]})
    result = fm.spectrum(case, verify=False)
    S11, S21, S22 = plug(result.spectrum["frequency"], (25, 25))
    warmth = k * 300 * (1 - abs(S22) ** 2 - abs(S21) ** 2) * (S21 != 0)
    np.testing.assert_allclose(result.spectrum["out"], warmth, rtol=0.01)
    np.testing.assert_allclose(scattering(result)[0].T, [[S11, S21], [S21, S22]], atol=0.005)


def two_warm(f):
    layers = [(0.4, Medium(11.7, 1e4, 1)), (0.2, Medium()), (0.4, Medium(11.7, 1e4))]
    guide = Guide(layers, (0.5, 0.5), ("pec", "pmc"), unit="um")
    hot, cold = (h * f / np.expm1(h * f / (k * T)) for T in (400, 300))
    return power_spectrum(guide, 0.5, f) * (hot - cold) / k


def near_gap(f):
    layers = [(0.3, Medium(4, 1, 1)), (0.02, Medium()), (0.3, Medium(2, 0.5))]
    return power_spectrum(Guide(layers, (0.3, 0.3), ("pec", "pmc")), 0.31, f)


@pytest.mark.parametrize(
    ("name", "bodies", "exact"),
    [("two-warm", ["hot", "cold"], two_warm), ("near-gap", ["A", "B"], near_gap)],
)
def test_heat_and_its_total_follow_polder_and_van_hove(shared, name, bodies, exact):
    case = reference(shared, name, monitors={"heat": {"heat_between": bodies}})
    result = fm.spectrum(case, accuracy=0.01)
    f = result.spectrum["frequency"]
    assert show("heat", result, exact(f)).max() < 0.01
    dense, total = np.linspace(f[0], f[-1], 801), result.summary["totals"]["heat"]
    print(total, expected := np.trapezoid(exact(dense), dense))
    assert total["value"] == pytest.approx(expected, rel=0.01, abs=0)
