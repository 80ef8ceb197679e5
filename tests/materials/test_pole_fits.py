"""Fits recover known poles, stay passive, and emit as the public tables do."""

import numpy as np
import pytest
from support.optics import C, band, emissivity, write_table

from femaxwell.case.materials import Poles
from femaxwell.materials.fitting import fit, misfit
from femaxwell.materials.loading import load
from femaxwell.materials.poles import permittivity

PHONON = {"strength": 3.3, "frequency": 23.8e12, "width": 0.143e12}
KNOWN = {
    "a narrow line": (Poles(permittivity=6.7, lorentz=[PHONON]), 5, 25),
    "a weak line beside a strong one": (
        Poles(lorentz=[PHONON, {"strength": 0.002, "frequency": 40e12, "width": 1e12}]),
        5,
        25,
    ),
    "a metal": (Poles(permittivity=4, drude=[{"frequency": 2.2e15, "width": 6.5e12}]), 0.5, 50),
    "a liquid": (Poles(permittivity=5, debye=[{"strength": 74, "time": 8.3e-12}]), 1e3, 3e5),
}


def every_pole(poles):
    return [*poles.lorentz, *poles.drude, *poles.debye]


def tabulated(folder, function, shortest, longest, count=3000):
    wavelengths = np.geomspace(shortest, longest, count)
    index = np.sqrt(function(wavelengths) + 0j)
    return load(write_table(folder / "table.csv", wavelengths, index), band(shortest, longest))


@pytest.mark.parametrize("name", KNOWN)
def test_known_poles_are_found(name, tmp_path):
    true, *ends = KNOWN[name]
    constants = tabulated(tmp_path, lambda w: permittivity(true, C / w), *ends, count=8000)
    poles = fit(constants, band(*ends))
    assert len(every_pole(poles)) <= len(every_pole(true)) + 1
    assert max(misfit(constants, poles, band(*ends))) < 0.004
    frequencies = np.geomspace(*band(*ends), 5001)
    ratio = permittivity(poles, frequencies).imag / permittivity(true, frequencies).imag
    assert np.quantile(abs(ratio - 1), 0.9) < 0.01


@pytest.mark.parametrize(
    "function",
    [lambda w: 2.25 + 0 * w, lambda w: (1.5 + 0.004 / w**2 - 0.003 * w**2) ** 2],
    ids=["constant", "Cauchy"],
)
def test_a_lossless_table_gives_lossless_poles_beyond_the_band(function, tmp_path):
    constants, (low, high) = tabulated(tmp_path, function, 0.4, 2), band(0.4, 2)
    poles = fit(constants, (low, high))
    assert len(every_pole(poles)) <= 3
    assert not poles.debye
    assert not any(pole.width for pole in every_pole(poles))
    assert not any(low <= pole.frequency <= high for pole in poles.lorentz)
    assert misfit(constants, poles, (low, high)) == (pytest.approx(0, abs=1e-3), 0)


@pytest.mark.parametrize("value", [2.25, 0.3, 12 + 1e-9j, 4 + 2j, 0.01j, 0.5 + 0.1j, -4e3 + 1e3j])
@pytest.mark.parametrize("ends", [(10, 10), (10, 10.000001), (10, 10.01)])
def test_a_narrow_band_takes_few_poles(value, ends, tmp_path):
    constants = tabulated(tmp_path, lambda w: value + 0 * w, 9, 11, count=2)
    poles = fit(constants, band(*ends))
    assert len(every_pole(poles)) <= (1 if ends[0] == ends[1] else 3)
    assert poles.permittivity >= 0.1
    assert max(misfit(constants, poles, band(*ends))) < 0.003


def test_a_noisy_table_is_fitted_alike_each_time_and_hides_no_pole(tmp_path):
    noise = 1 + 0.01 * np.random.default_rng(1).standard_normal(5)
    constants = tabulated(tmp_path, lambda w: 4 + 0.2j * w * noise, 1, 2, count=5)
    poles, (low, high) = fit(constants, band(1, 2)), band(1, 2)
    assert poles == fit(constants, band(1, 2))
    assert poles.permittivity >= 1
    assert all(low / 200 < pole.frequency < high * 200 for pole in poles.lorentz)
    frequencies = np.geomspace(low, high, 100_000)
    ratio = permittivity(poles, frequencies).imag / constants.permittivity(frequencies).imag
    assert abs(ratio - 1).max() == pytest.approx(misfit(constants, poles, (low, high))[1], rel=0.02)
    assert abs(ratio - 1).max() < 0.1


def test_the_misfit_sees_a_line_between_all_points(tmp_path):
    constants = tabulated(tmp_path, lambda w: 4 + 1j + 0 * w, 1, 2, count=2)
    hidden = Poles(permittivity=4, lorentz=[{"strength": 1e-8, "frequency": 2e14, "width": 2e5}])
    assert misfit(constants, hidden, band(1, 2)) == pytest.approx((9 / 17**0.5, 9))


def test_a_model_of_poles_is_not_fitted():
    gold = load("gold", band(1, 2))
    assert fit(gold, band(1, 2)) is gold.exact
    assert misfit(gold, gold.exact, band(1, 2)) == (0, 0)


METAL, GLASS = (0.01, 0.02, 0.05), (0.2, 0.5, 1, 2, 5, 10, 20, 50)
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("table", "ends", "thicknesses", "in_films", "if_opaque"),
    [
        ("SiO2-Kischkat", (8, 12), GLASS, 0.019, 0.012),
        ("Cu-Ordal", (2, 20), METAL, 0.026, 0.016),
        pytest.param("Au-Johnson", (0.4, 1.9), METAL, 0.04, 0.025, marks=slow),
        pytest.param("Ag-Johnson", (0.4, 1.9), METAL, 0.04, 0.025, marks=slow),
        pytest.param("Al-Ordal", (1, 100), METAL, 0.012, 0.007, marks=slow),
        pytest.param("Si-Green-2008", (0.4, 0.8), (0.05, 0.2, 1), 0.04, 0.005, marks=slow),
        pytest.param("Si-Chandler-Horowitz", (8, 12), (1, 10, 100), 0.06, 0.001, marks=slow),
        pytest.param("SiO2-Kischkat", (2, 14), (), 0, 0.08, marks=slow),
        pytest.param("Si-Green-2008", (0.25, 1.45), (), 0, 0.1, marks=slow),
    ],
)
def test_films_emit_as_the_public_tables_say(shared, table, ends, thicknesses, in_films, if_opaque):
    constants = load(shared / "materials" / f"{table}.yml", band(*ends))
    poles, wavelengths = fit(constants, band(*ends)), np.geomspace(*ends, 5000)
    both = permittivity(poles, C / wavelengths), constants.permittivity(C / wavelengths)

    def error(*film):
        fitted, true = (emissivity(values, wavelengths, *film) for values in both)
        return abs(fitted / true - 1).max()

    worst = max((error(d, mirror) for d in thicknesses for mirror in (False, True)), default=0)
    opaque = error(1e18, False)
    print(
        f"\n{table} {ends}: {len(every_pole(poles))} poles, films {worst:.2%}, opaque {opaque:.2%}"
    )
    assert worst <= in_films
    assert opaque <= if_opaque
