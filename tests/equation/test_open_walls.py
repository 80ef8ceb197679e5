"""Open walls, against identities, closed forms and each other's solvers."""

import numpy as np
import pytest
import support
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import flat, problem_of, warnings_of
from support.devices import assert_same_series
from support.identities import assert_one_reciprocal_matrix, assert_transposes
from support.open_space import GRATING, by_eighths, emitted, noisy_guide, round_body

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.schemes import ladders
from femaxwell.schemes.ladders import TE, TM

OMEGAS = np.array([0.5, 1, 2])
FREQUENCIES, PERMITTIVITY = OMEGAS / (2 * np.pi), 4 + 2j / OMEGAS
DISC = {"dimension": 2, "h": 0.5}


def impedance(ladder, omega):
    """Over the wall's own, for the time factor e^(−iωt)."""
    roots = np.sqrt(ladder.rates)
    x = np.linalg.solve(-1j * omega * np.eye(len(roots)) - ladder.matrix(), roots)
    reflection = ladder.signs * roots @ x / 2
    return (1 + reflection) / (1 - reflection)


@given(st.integers(0, 8), st.sampled_from([TM, TE]), st.floats(0.05, 20))
def test_round_ladders_have_the_impedance_of_hankels_functions(order, sign, x):
    for ladder, nu, half, error in [
        (ladders.of_sphere(order + 1, sign, 1), order + 1.5, 0.5, 1e-9),
        (ladders.of_circle(order, sign, 1, 0.05 / (2 * np.pi)), order, 0, 2e-4),
    ]:
        exact = -1j * (special.h1vp(nu, x) / special.hankel1(nu, x) + half / x)
        assert impedance(ladder, x) == pytest.approx(exact**sign, rel=error)


@given(st.sampled_from([TM, TE]), st.floats(0.05, 0.95) | st.floats(1.05, 5))
def test_a_guides_ladder_reflects_less_than_it_may(sign, f):
    found = impedance(ladders.of_guide(1, sign, np.array([f]), 3e-4), 2 * np.pi * f)
    exact = np.sqrt(1 - 1 / f**2 + 0j) ** sign
    assert abs((found - exact) / (found + exact)) < 3e-4


@pytest.fixture(scope="module", params=["guide", "circle"])
def case(request, tmp_path_factory):
    if request.param == "guide":
        return noisy_guide()
    return round_body(
        tmp_path_factory.mktemp("circle"),
        FREQUENCIES,
        DISC | {"h": 1},
        time={"step": 0.3, "end": 0.9},
        initial={"E": ["y", 1, "x"]},
        noise={"thermal": {"temperature": 1}, "multiplicative": {"modes": 2}},
        solver={"tolerance": 1e-13},
    )


def test_every_solver_takes_the_same_steps_and_the_budget_closes(case):
    expected = fm.run(revise(case, {"solver.method": "sweeps"}))
    assert expected.summary["budget"]["closure"] < 1e-11
    assert_same_series(
        fm.run(revise(case, {"solver.operator": "assembled"})).series, expected.series
    )
    plain = revise(case, {"noise.multiplicative": None})
    runs = [fm.run(revise(plain, {"solver.method": method})) for method in ("direct", "sweeps")]
    assert_same_series(*(each.series for each in runs))


def test_solves_are_reciprocal_and_all_have_their_transposes(case):
    problem = problem_of(revise(case, {"ensemble": None, "noise.multiplicative": None}))
    assert_one_reciprocal_matrix(problem)
    assert_transposes(problem)


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_ranks_and_resuming_change_nothing(tmp_path, ranks):
    done = support.python(support.SUPPORT / "open_space.py", tmp_path / "out", ranks=ranks)
    assert "all agree" in done.stdout


@pytest.mark.parametrize("sky", [pytest.param(1.2, marks=pytest.mark.slow), 2])
def test_a_warm_cylinder_emits_by_its_series_wherever_the_wall_stands(tmp_path, sky):
    case = round_body(tmp_path, FREQUENCIES[1:2], DISC | {"sky": sky}, solver={"tolerance": 1e-5})
    result, exact = fm.spectrum(case), emitted(OMEGAS, PERMITTIVITY, 2)[1]
    assert abs(result.spectrum["sky"] - exact) < result.spectrum_stderr["sky"]
    assert result.spectrum["sky"] == pytest.approx(exact, rel=2e-3)
    assert "with rougher open walls" in result.summary["verification"]["reruns"]


def test_the_eighths_of_a_ball_add_up_to_mies_series(tmp_path):
    cases = by_eighths(tmp_path, FREQUENCIES, {}, solver={"tolerance": 1e-4})
    power = sum(count * fm.spectrum(case, verify=False).spectrum["sky"] for count, case in cases)
    np.testing.assert_allclose(power, emitted(OMEGAS, PERMITTIVITY), rtol=0.01)


def test_a_dipoles_pattern_is_the_square_of_a_sine(tmp_path):
    """A uniform current in a small clear ball. Its far field is that of its moment."""
    angles, omega = np.radians([15, 45, 90]), 0.1
    ways = {f"m{n}": [0.6 * np.sin(a), 0.8 * np.sin(a), np.cos(a)] for n, a in enumerate(angles)}
    case = round_body(
        tmp_path,
        [omega / (2 * np.pi)],
        {"eighth": 1},
        regions={},
        boundaries={"open": ["sky"], "pmc": ["x", "y"]},
        noise={"additive": {"E": [0, 0, 1], "basis": ["1"], "region": "body"}},
        monitors={name: {"intensity_towards": way} for name, way in ways.items()},
    )
    result = fm.spectrum(case, tmp_path / "out", verify=False)
    assert "Far field" in (tmp_path / "out" / "report.html").read_text("utf-8")
    # Larmor's formula, for a current whose one-sided density is 2.
    peak = 2 * (omega * 4 * np.pi / 3) ** 2 / (16 * np.pi**2)
    found = [result.spectrum[name][0] for name in ways]
    np.testing.assert_allclose(found, peak * np.sin(angles) ** 2, rtol=0.01)
    around = np.sin(np.linspace(0, 2 * np.pi, 73)) ** 2
    np.testing.assert_allclose(
        result.summary["pattern"]["planes"]["zx"], peak * around, atol=0.01 * peak
    )


def test_a_grating_conserves_power_above_its_first_order(tmp_path):
    """Three orders travel in each of two polarisations, and each brings kT from below."""
    case = fm.Case(
        mesh=flat.script(tmp_path, GRATING),
        scheme={"degree": 3},
        regions={"rod": {"permittivity": 2.25}},
        boundaries={"open": ["below", "above"], "periodic": ["x"]},
        noise={"thermal": {"walls": {"below": 1}}},
        monitors={name: {"power_through": name} for name in ("below", "above")},
        statistics={"frequencies": [1.3]},
        solver={"tolerance": 1e-5},
    )
    spectrum = fm.spectrum(case, verify=False).spectrum
    assert 2 < spectrum["above"][0] < 6
    assert -spectrum["below"] == pytest.approx(spectrum["above"], rel=1e-3)


def test_at_one_temperature_no_power_crosses_an_open_wall(tmp_path):
    """Only the flux takes some, as it has no noise. That is the mesh's error."""
    tables = {"scheme": {"degree": 3}, "noise": {"thermal": {"temperature": 1}}}
    _, case = next(by_eighths(tmp_path, FREQUENCIES[1:2], {}, solver={"tolerance": 1e-6}, **tables))
    result = fm.spectrum(case, verify=False)
    one_way = result.shares["noise.thermal.regions.body"]["sky"]
    assert abs(result.spectrum["sky"]) < 1e-3 * one_way


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"medium.conductivity": 1}, "touches \\[medium\\], which has a conductivity"),
        ({"boundaries.absorbing": ["xmin"]}, "meets another open or absorbing wall"),
        ({"boundaries.open": ["zmin", "xmin"]}, "meets another open or absorbing wall"),
        ({"monitors.up.intensity_towards": [0, 0, 1]}, "within an open sphere"),
        ({"monitors.h.heat_between": ["zmin", "zmax"]}, "spectrum` gives it"),
    ],
)
def test_what_cannot_be_open_is_refused_with_the_cure(changes, words):
    with pytest.raises(fm.CaseError, match=words):
        fm.run(revise(noisy_guide(), changes))


def test_an_ellipse_and_a_wall_on_two_materials_are_refused(tmp_path):
    oval = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1, 0.8}; Physical Surface(1) = {1};\n'
    halves = """SetFactory("OpenCASCADE");
    Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {0, 1, 0, 1, 1};
    BooleanFragments{ Surface{:}; Delete; }{}
    Physical Surface(1) = {1}; Physical Surface(2) = {2};
    Physical Curve("sky") = Curve In BoundingBox{-1, -1, -1, 0.1, 3, 1};
    """
    for text, words in [
        (oval + 'Physical Curve("sky") = {1};\n', "neither flat nor a sphere"),
        (halves, "lies on several materials"),
    ]:
        mesh, regions = flat.script(tmp_path, text, size=0.5), {"1": {"permittivity": 2}}
        with pytest.raises(fm.CaseError, match=f"boundaries.open.*{words}"):
            problem_of(flat.flat_case(mesh, regions=regions, boundaries={"open": ["sky"]}))


def test_an_absorbing_wall_that_ends_a_hollow_guide_is_warned_of():
    """The cutoff is ½, so at 0.6 the wall reflects (1 − cos)/(1 + cos) with cos = √11/6."""
    case = noisy_guide(boundaries={"absorbing": ["zmin", "zmax"]}, scheme={"degree": 2})
    (warning,) = (each for each in warnings_of(problem_of(case)) if "closes a guide" in each)
    assert "at 0.6 it reflects 29%" in warning
    assert "in boundaries.open" in warning
    assert not any("guide" in each for each in warnings_of(problem_of(noisy_guide())))
