"""Metal walls and films, against identities, closed forms and each other's solvers."""

import numpy as np
import pytest
import support
from scipy import constants
from support import meshing, problem_of, warnings_of
from support.devices import assert_same_series, ball
from support.identities import assert_one_reciprocal_matrix, assert_transposes
from support.stacks import line, real_device

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.materials.skin import Skin

# A curved film around a ball, within a curved metal wall.
SHELLS = """
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.5};
BooleanFragments{ Surface{:}; Delete; }{}
Physical Surface("all") = Surface{:};
Physical Curve("shell") = CombinedBoundary{ Surface{:}; };
Physical Curve("film") = Curve In BoundingBox{-0.6, -0.6, -1, 0.6, 0.6, 1};
"""


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    return meshing.write_msh(tmp_path_factory.mktemp("cubes") / "cubes.msh")


@pytest.fixture(scope="module", params=["straight", "curved"])
def case(request, cubes):
    if request.param == "straight":
        return real_device(cubes)
    (file := cubes.with_name("shells.geo")).write_text(SHELLS)
    return ball(
        file,
        mesh={"file": file, "size": 0.6, "order": 2},
        boundaries={"metal": {"shell": 100}, "films": {"film": 0.4}},
        noise={"thermal": {"temperature": 1}},
        probes=None,
        monitors={"metal": {"power_through": "shell"}, "film": {"power_through": "film"}},
    )


@pytest.mark.parametrize("band", [(1, 1), (1, 2), (3e3, 3e7)])
def test_the_skin_has_a_metals_resistance_and_reactance(band):
    skin, s = Skin.over(band), -2j * np.pi * np.geomspace(*band, 50)
    found = skin.greatest(7) * np.array([skin.share(each) for each in s])
    np.testing.assert_allclose(found.view(float), np.sqrt(s / 7).view(float), rtol=3e-4)


def test_every_solver_takes_the_same_steps_and_the_budget_closes(case):
    case = revise(case, {"noise.multiplicative": None, "solver.method": "sweeps"})
    expected = fm.run(case)
    for solver in ({"method": "direct"}, {"operator": "assembled"}):
        result = fm.run(revise(case, {"solver": solver | {"tolerance": 1e-13}}))
        assert_same_series(result.series, expected.series)
        assert max(each.summary["budget"]["closure"] for each in (result, expected)) < 1e-11
        powers = [each.summary["budget"]["power"] for each in (result, expected)]
        assert powers[0] == pytest.approx(powers[1], rel=1e-8, abs=1e-12)


def test_solves_of_any_length_are_those_of_one_reciprocal_matrix(case):
    assert_one_reciprocal_matrix(problem_of(revise(case, {"ensemble": None})))


def test_noises_and_monitors_have_their_transposes(case):
    assert_transposes(problem := problem_of(revise(case, {"ensemble": None})))
    for noise in problem.equation.thermal_noises:
        if noise.surface and noise.count < 600:
            energies = sum(column.energy()[0] for column in noise.columns())
            assert energies == pytest.approx(noise.power * case.time.step)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_and_resuming_change_nothing(cubes, tmp_path, ranks):
    done = support.python(support.SUPPORT / "stacks.py", cubes, tmp_path / "out", ranks=ranks)
    assert "all agree" in done.stdout


def across_a_film(folder, temperatures, **tables):
    return fm.Case(
        mesh={"file": line(folder, [(1, 5), (1, 5)])},
        scheme={"degree": 3},
        boundaries={"absorbing": ["x0", "x2"], "films": {"x1": 1.0}},
        noise={"thermal": {"walls": temperatures}},
        monitors={name: {"power_through": name} for name in ("x0", "x1", "x2")},
        statistics={"frequencies": [0.1, 0.4]},
        **tables,
    )


@pytest.mark.parametrize("index", [1, 2])
def test_a_film_transmits_absorbs_and_emits_as_a_shunt_does(tmp_path, index):
    """In vacuum, a film of the vacuum's impedance passes 4/9 and takes 4/9."""
    regions, t = {"l1": {"permittivity": index**2}}, 2 / (2 + index)
    shares = fm.spectrum(across_a_film(tmp_path, {"x0": 1, "x1": 1}, regions=regions)).shares
    lit, own = (shares[f"noise.thermal.walls.{name}"] for name in ("x0", "x1"))
    # There are two polarisations.
    expected = {"x0": t**2, "x1": -(t**2) * (1 + index), "x2": index * t**2}
    for name, power in expected.items():
        np.testing.assert_allclose(own[name], 2 * power, rtol=1e-4)
    np.testing.assert_allclose([lit["x1"], lit["x2"] / index], 2 * t**2, rtol=1e-4)


def test_a_warm_film_in_a_guide_emits_what_it_absorbs(tmp_path):
    """Its two sides must share their noise, although each cell has tangents of its own."""
    script = meshing.TWO_CUBES.replace("1, 1, 1}", "1, 0.3, 0.3}").replace("} = 1;", "} = 0.4;")
    script += 'Physical Surface("end") = Surface In BoundingBox{2 - e, -e, -e, 3, 2, 2};\n'
    script += 'Physical Surface("lid") = Surface In BoundingBox{-e, -e, 0.3 - e, 3, 2, 2};\n'
    case = fm.Case(
        mesh={"file": meshing.write_msh(tmp_path / "guide.msh", script)},
        boundaries={"absorbing": ["inlet", "end"], "pmc": ["floor", "lid"], "films": {"sheet": 1}},
        noise={"thermal": {"walls": {"sheet": 1}}},
        monitors={"end": {"power_through": "end"}},
        statistics={"frequencies": [0.1]},
        solver={"tolerance": 1e-5},
    )
    assert fm.spectrum(case, verify=False).spectrum["end"] == pytest.approx(4 / 9, rel=0.005)


def test_a_metal_takes_and_emits_what_its_impedance_says_over_two_decades(tmp_path):
    f = np.geomspace(0.005, 0.5, 9)
    case = fm.Case(
        mesh={"box": [1], "cells": [5]},
        scheme={"degree": 3},
        boundaries={"absorbing": ["xmin"], "metal": {"xmax": 1e5}},
        noise={"thermal": {"temperature": 1}},
        monitors={name: {"power_through": name} for name in ("xmin", "xmax")},
        statistics={"frequencies": f},
    )
    Z, shares = np.sqrt(-2j * np.pi * f / 1e5), fm.spectrum(case).shares
    exact = 2 * (1 - abs((1 - Z) / (1 + Z)) ** 2)
    for warm, cold in (("xmin", "xmax"), ("xmax", "xmin")):
        own = shares[f"noise.thermal.walls.{warm}"]
        np.testing.assert_allclose([own[cold], -own[warm]], [exact, exact], rtol=5e-4)


def test_a_copper_cavity_has_its_q_and_its_shift_at_two_modes_an_octave_apart():
    """The modes TM₁₁ and TM₂₂ of a square guide at their cutoffs have Q = a/2δ."""
    side, walls = 0.02, ["xmin", "xmax", "ymin", "ymax"]
    lowest = constants.c / side / np.sqrt(2)
    case = fm.Case(
        mesh={"box": [20, 20], "cells": [8, 8], "unit": "mm"},
        scheme={"degree": 4},
        boundaries={"metal": dict.fromkeys(walls, 5.8e7)},
        noise={
            "additive": {
                "E": [0, 0, 1],
                "basis": [f"sin({n}*x/20) * sin({n}*y/20)" for n in ("pi", "2*pi")],
            }
        },
        probes={"p": [4.3, 6.1]},
        statistics={"frequencies": [0.9 * lowest, 2.1 * lowest]},
    )
    peaks = fm.spectrum(case, verify=False).summary["peaks"]
    for peak, f in zip(peaks, (lowest, 2 * lowest), strict=True):
        q = side / 2 * np.sqrt(np.pi * f * constants.mu_0 * 5.8e7)
        assert peak["q"] == pytest.approx(q, rel=0.003)
        assert peak["frequency"] - f == pytest.approx(-f / (2 * q), rel=0.003)


@pytest.mark.parametrize(
    ("walls", "words"),
    [
        ({"resistive": {"sheet": 1}}, "would pass 44% of a wave's power. For that, name it in"),
        ({"resistive": {"sheet": 1e-4, "floor": 1}, "metal": {"inlet": 1e5}}, None),
        (
            {"metal": {"floor": 100}},
            "skin is 0.1 deep, which is not thin beside the wall's width of 1",
        ),
    ],
)
def test_a_wall_that_is_not_what_its_model_is_for_draws_a_warning(cubes, walls, words):
    tables = {"boundaries": walls, "noise": None, "monitors": None}
    case = real_device(cubes, statistics={"frequencies": [1 / np.pi]}, **tables)
    said = [text for text in warnings_of(problem_of(case)) if "boundaries." in text]
    assert len(said) == bool(words) and all(words in text for text in said)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"boundaries.films.inlet": 1, "boundaries.absorbing": []},
            "films: .* cells on both sides",
        ),
        ({"boundaries.pec": ["sheet"]}, "films: .* are pec too"),
        ({"boundaries.resistive.floor": 1}, "metal: .* are resistive too"),
        ({"monitors.film.direction": [1, 0, 0]}, "film.power_through: .* leave out direction"),
    ],
)
def test_a_misplaced_film_or_metal_is_refused(cubes, changes, words):
    with pytest.raises(fm.CaseError, match=words):
        problem_of(revise(real_device(cubes), changes))
