"""Opposite faces that must match."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import probed, problem_of
from support.flat import BALLS, RODS, flat_case, grid, script
from support.meshing import session, write_geo, write_msh

import femaxwell as fm
from femaxwell.mesh.data import sides_of
from femaxwell.mesh.loading import load_mesh
from femaxwell.mesh.periodic import join_periodic_walls

# The sizes at the four corners differ, so opposite edges match only if gmsh is asked.
UNEVEN = """
Point(1) = {0, 0, 0, 0.1}; Point(2) = {1, 0, 0, 0.3};
Point(3) = {1, 2, 0, 0.5}; Point(4) = {0, 2, 0, 0.2};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""


def joined(table, axes):
    data, _ = load_mesh(flat_case(table).mesh, lambda *size: None, axes)
    return join_periodic_walls(data, axes)


def assert_seams_are_translates(data, axes):
    corners = data.points[sides_of(data.cells, data.dimension)[data.seams]]
    low, high = corners.mean(axis=2)
    is_across = np.abs(high - low) > 1e-14
    assert (is_across.sum(axis=1) == 1).all()
    assert {"xyz"[axis] for axis in is_across.argmax(axis=1)} == set(axes)
    np.testing.assert_allclose(high - low, is_across * data.periods, rtol=0, atol=1e-14)
    assert len(np.unique(data.seams)) == data.seams.size


@settings(max_examples=25)
@given(st.lists(st.integers(1, 3), min_size=1, max_size=3), st.data())
def test_rounded_nodes_are_moved_to_match_exactly(cells, draws):
    axes = sorted(draws.draw(st.sets(st.sampled_from("xyz"[: len(cells)]), min_size=1)))
    data, _ = load_mesh(flat_case(grid(*cells)).mesh, lambda *size: None)
    noise = np.random.default_rng(0).uniform(-1e-6, 1e-6, data.points.shape)
    rounded = replace(data, points=data.points + noise * (np.arange(3) < len(cells)))
    found = join_periodic_walls(rounded, axes)
    assert_seams_are_translates(found, axes)
    assert found.fingerprint() == rounded.fingerprint()
    walls = [group for group in data.surfaces if group.name[0] in axes]
    assert {*found.seams.ravel()} == {side for group in walls for side in group.members}


@pytest.mark.parametrize(
    "own", ["", "Periodic Curve{4} = {2} Translate{-1, 0, 0};\n", "Mesh 2;\n"], ids=range(3)
)
def test_gmsh_is_asked_for_matching_faces(tmp_path, own):
    assert_seams_are_translates(joined(script(tmp_path, UNEVEN + own), "xy"), "xy")


@pytest.mark.parametrize("source", ["box", "cad"])
def test_solids_get_matching_faces(tmp_path, source):
    table = {"box": [1, 0.7, 0.9], "size": 0.3}
    if source == "cad":
        with session() as gmsh:
            gmsh.merge(str(write_geo(tmp_path / "m.geo", BALLS)))
            gmsh.write(str(tmp_path / "m.step"))
        table = {"file": tmp_path / "m.step", "size": 0.2, "order": 2}
    assert_seams_are_translates(joined(table, "xyz"), "xyz")


def test_faces_that_do_not_match_are_refused_with_the_place(tmp_path):
    path = write_msh(tmp_path / "m.msh", UNEVEN)
    with pytest.raises(fm.CaseError, match=r"periodic: the faces at x = 0 and at x = 1 .*\(1, "):
        problem_of(flat_case({"file": path}, "x"))
    # The rod cuts only the lower wall.
    cut = script(tmp_path, RODS.replace("0.45, 0.4, 0, 0.25", "0.5, 0.1, 0, 0.25"))
    with pytest.raises(fm.CaseError, match=r"no flat face at y = -0.1\d*, where it ends"):
        problem_of(flat_case(cut, "y"))
    with pytest.raises(fm.CaseError, match=r"absorbing: curve xmax \(2\) has faces that are perio"):
        problem_of(flat_case(grid(2, 2), "x", boundaries={"absorbing": "xmax"}))


def test_a_probe_on_a_periodic_wall_takes_the_mean_over_both_sides():
    probes = {"low": [0, 0.3], "high": [1, 0.3], "corner": [1, 0], "wall": [0.3, 0.8]}
    tables = {"probes": probes, "initial": {"E": ["x", "y", 0]}}
    values = probed(problem_of(flat_case(grid(2, 2), "x", **tables))).reshape(4, 6)
    expected = [[0.5, 0.3], [0.5, 0.3], [1 / 3, 0], [0.3, 0.8]]
    np.testing.assert_allclose(values[:, :2], expected, atol=1e-12)


def test_forms_for_a_scheme_of_your_own_refuse_periodic_walls():
    forms = fm.Simulation(flat_case(grid(4), "x")).forms
    with pytest.raises(fm.CaseError, match=r"boundaries.periodic: UFL has no periodic facets"):
        forms.maxwell(None, None)
