"""Resistive walls, in both operators and in the budget."""

import numpy as np
import pytest
from support import meshing
from support.devices import EPSILON_0, MU_0, assert_same_series, ball, device
from support.thermal import problem_of

import femaxwell as fm

METAL = {"absorbing": ["inlet"], "resistive": {"floor": 0.05, "sheet": 2}}


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    return meshing.write_msh(tmp_path_factory.mktemp("resistive") / "cubes.msh")


def test_both_operators_agree_on_the_fields_and_on_each_loss(cubes, tmp_path):
    sphere = meshing.write_msh(tmp_path / "ball.msh", meshing.BALL, ElementOrder=2)
    for make, path, boundaries in (
        (device, cubes, METAL),
        (ball, sphere, {"resistive": {"shell": 0.1}}),
    ):
        tables = {"boundaries": boundaries, "scheme": {"upwind": 0.5}}
        free, assembled = (
            fm.run(make(path, solver={"operator": operator, "tolerance": 1e-13}, **tables))
            for operator in ("matrix-free", "assembled")
        )
        assert_same_series(free.series, assembled.series)
        budget = free.summary["budget"]
        assert budget["closure"] < 1e-11
        assert budget["power"] == pytest.approx(assembled.summary["budget"]["power"], rel=1e-9)


def test_the_power_into_the_walls_is_what_the_budget_calls_absorbed(cubes):
    tables = {"boundaries": {"resistive": METAL["resistive"]}, "time": {"step": 0.1, "end": 0.1}}
    result = fm.run(device(cubes, monitors={"heat": {"power_through": [5, "sheet"]}}, **tables))
    absorbed = result.summary["budget"]["power"]["absorbed"]
    assert result.series["heat"][1] == pytest.approx(absorbed, rel=1e-10)


def test_a_wall_of_vacuums_impedance_absorbs_in_si(cubes):
    def run(boundaries):
        tables = {"mesh": {"file": cubes, "unit": "mm"}, "time": {"step": 3e-13, "end": 9e-13}}
        return fm.run(device(cubes, boundaries=boundaries, noise=None, source=None, **tables))

    matched = run({"resistive": {"inlet": np.sqrt(MU_0 / EPSILON_0)}})
    assert_same_series(matched.series, run({"absorbing": ["inlet"]}).series)


@pytest.mark.parametrize(
    ("boundaries", "words"),
    [
        ({"resistive": {"copper": 1}}, "copper"),
        ({"resistive": {"inlet": 1, 7: 2}}, "another resistance"),
        ({"resistive": {"inlet": 1}, "pmc": [7]}, "pmc too"),
    ],
)
def test_bad_walls_are_refused(cubes, boundaries, words):
    with pytest.raises(fm.CaseError, match=f"boundaries.resistive.*{words}"):
        problem_of(device(cubes, boundaries=boundaries))
