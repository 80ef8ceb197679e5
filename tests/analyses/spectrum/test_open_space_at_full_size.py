"""An engineer's first jobs with open walls, on the meshes that one would make for them."""

import numpy as np
import pytest
from scipy.constants import c, h, k
from support.families.guides import Guide, power_spectrum
from support.families.lines import Medium
from support.open_space import by_eighths, emitted, plug, scattering

import femaxwell as fm

pytestmark = pytest.mark.slow


def reference(shared, name, **changes):
    file = shared / "faults" / "numbers" / f"{name}.toml"
    return fm.Case.from_file(file, {"time": None} | changes)


def lossy_ball():
    omega = np.array([0.5, 1, 2])
    return omega / (2 * np.pi), {}, emitted(omega, 4 + 2j / omega)


def silicon_carbide_ball():
    per_cm = np.array([700, 850, 920, 940])
    permittivity = 6.7 * (1 + (969**2 - 793**2) / (793**2 - per_cm**2 - 4.76j * per_cm))
    tables = {"unit": "um", "regions": {"body": {"material": "silicon carbide"}}}
    return 100 * c * per_cm, tables, k * emitted(2e-4 * np.pi * per_cm, permittivity)


@pytest.mark.parametrize("ball", [lossy_ball, silicon_carbide_ball])
def test_balls_emit_by_mies_series_wherever_the_wall_stands(tmp_path, ball):
    frequencies, tables, exact = ball()

    def whole(sky):
        cases = by_eighths(tmp_path, frequencies, {"sky": sky}, **tables)
        results = [(count, fm.spectrum(case, accuracy=0.01)) for count, case in cases]
        power = sum(count * each.spectrum["sky"] for count, each in results)
        error = sum(count * each.spectrum_stderr["sky"] for count, each in results)
        print(f"\nwith the wall at {sky}: off by {power / exact - 1}, stated {error / exact}")
        return power, error

    (near, error), (far, _) = whole(1.5), whole(2)
    assert (np.maximum(abs(near - exact), abs(far - near)) < error).all()
    assert (error < 0.01 * exact).all()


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
    print(f"\noff by up to {abs(result.spectrum['heat'] / exact(f) - 1).max():.2%}")
    np.testing.assert_allclose(result.spectrum["heat"], exact(f), rtol=0.01)
    dense, total = np.linspace(f[0], f[-1], 801), result.summary["totals"]["heat"]
    print(total, expected := np.trapezoid(exact(dense), dense))
    assert total["value"] == pytest.approx(expected, rel=0.01, abs=0)
