"""Meshes of triangles and of intervals, from every source."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh as dolfinx_mesh
from fuzz.meshes import read_here
from support import probed, problem_of, warnings_of
from support.exporting import LAYERS, PLATES, SURFACES, VOLUMES, WRITERS
from support.flat import DISC, flat_case, grid, script
from support.meshing import load, session, write_geo, write_msh

import femaxwell as fm
from femaxwell.mesh.data import find_group, sides_of
from femaxwell.mesh.quality import volumes
from femaxwell.mesh.subdivision import subdivide

# In these, gmsh leaves out the groups of points.
WITHOUT_POINTS = ("gmsh.unv", "gmsh.inp", "small.bdf", "free.nas", "large.bdf")


def in_order(rows):
    return rows[np.argsort(rows[:, :3] @ np.sqrt([2, 30, 500]))]


def centres(data, key, is_volume):
    dimension = data.dimension
    rows = data.cells[:, : dimension + 1] if is_volume else sides_of(data.cells, dimension)
    group = find_group(data.volumes if is_volume else data.surfaces, key, "")
    return in_order(data.points[rows[group.members]].mean(axis=1))


def bends(data):
    """Where each node would be on a straight cell, and where it is."""
    nodes = data.points[data.cells]
    straight = nodes[:, :1] + data.nodes @ (nodes[:, 1 : data.dimension + 1] - nodes[:, :1])
    return in_order(np.c_[straight.reshape(-1, 3), nodes.reshape(-1, 3)])


@pytest.mark.parametrize("geo", [PLATES, LAYERS], ids=["triangles", "intervals"])
@pytest.mark.parametrize("name", list(WRITERS)[1:])
def test_every_format_gives_the_same_cells_and_groups(tmp_path, name, geo):
    with session() as gmsh:
        if name == "gmsh.med" and "Med" not in gmsh.option.getString("General.BuildOptions"):
            pytest.skip("this gmsh was built without MED")
    (write, has_names), tolerance = (
        WRITERS[name],
        2e-5 if ".bdf" in name or ".nas" in name else 1e-9,
    )
    write(tmp_path / name, geo, 2)
    data, warnings = (load if name == "gmsh.med" else read_here)(tmp_path / name)
    expected = flat_reference(tmp_path, geo)
    assert all("are taken from" in warning for warning in warnings)
    np.testing.assert_allclose(bends(data), bends(expected), atol=tolerance)
    for own, number in (VOLUMES | SURFACES).items():
        if own in VOLUMES or geo is PLATES or name not in WITHOUT_POINTS:
            found = centres(data, own if has_names else number, own in VOLUMES)
            np.testing.assert_allclose(
                found, centres(expected, own, own in VOLUMES), atol=tolerance
            )


def flat_reference(folder, geo, known={}):  # noqa: B006
    if geo not in known:
        known[geo], _ = load(write_msh(folder / "reference.msh", geo, ElementOrder=2))
        assert known[geo].is_curved == (geo is PLATES)
    return known[geo]


ABAQUS = "*NODE\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n*ELEMENT, TYPE=CPS3, ELSET=all\n1, 1, 2, 3\n"
ABAQUS += "2, 1, 3, 4\n*SURFACE, NAME=right\n1, S2\n*SURFACE, NAME=rim\nall,\n"
RODS = "*NODE\n1, 0\n2, 1\n3, 3\n*ELEMENT, TYPE=T2D2\n1, 1, 2\n2, 2, 3\n"
RODS += "*SURFACE, NAME=right\n2, END2\n"
FREEFEM = "MeshVersionFormatted 1\nDimension 2\nVertices 3\n0 0 0\n1 0 0\n1 1 0\nEdges 1\n2 3 5\n"
FREEFEM += "Triangles 1\n1 2 3 0\nEnd\n"


@pytest.mark.parametrize(
    ("name", "text", "key", "place"),
    [
        ("m.inp", ABAQUS, "right", [[1, 0.5, 0]]),
        ("m.inp", ABAQUS, "rim", [[0.5, 0, 0], [0, 0.5, 0], [1, 0.5, 0], [0.5, 1, 0]]),
        ("m.inp", RODS, "right", [[3, 0, 0]]),
        ("m.mesh", FREEFEM, 5, [[1, 0.5, 0]]),
    ],
    ids=["side", "outline", "end", "two coordinates"],
)
def test_walls_as_other_programs_name_them(tmp_path, name, text, key, place):
    data, warnings = read_here(write_geo(tmp_path / name, text))
    assert not warnings
    np.testing.assert_allclose(centres(data, key, is_volume=False), place)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ABAQUS.replace("CPS3", "CAX3"), "axisymmetric"),
        (ABAQUS.replace("4, 0, 1", "4, 0, 1, 1"), "most likely a solid that was never meshed"),
        (ABAQUS.replace(", 1\n4, 0, 1", ", 0, 1\n4, 0, 0, 1"), "plane of constant z; turn it"),
        (ABAQUS + "*ELEMENT, TYPE=CPS4\n3, 1, 2, 3, 4\n", "with triangles alone"),
        (ABAQUS.replace("4, 0, 1", "4, 2, 1"), "tangled: two cells overlap at .0.5, 0.5.;"),
        (RODS.replace("3, 3", "3, 3, 1"), "lines, which do not lie along x"),
    ],
    ids=["axisymmetric", "bent", "upright", "quadrilaterals", "tangled", "bent line"],
)
def test_what_is_no_flat_mesh_is_refused(tmp_path, text, words):
    with pytest.raises(fm.CaseError, match=words):
        read_here(write_geo(tmp_path / "m.inp", text))


def test_a_drawing_too_small_for_opencascade_is_named_so(tmp_path):
    text = """SetFactory("OpenCASCADE"); s = 1e-6;
    Rectangle(1) = {0, -1.5*s, 0, s, 3.3*s}; Rectangle(2) = {0.3*s, 0, 0, 0.4*s, 0.3*s};
    BooleanFragments{ Surface{:}; Delete; }{}
    """
    with pytest.raises(fm.CaseError, match="draw it in a smaller unit"):
        load(write_geo(tmp_path / "m.geo", text))


def test_one_face_of_a_solid_that_was_not_meshed_is_warned_of(tmp_path):
    geo = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Physical Surface(1) = {5};\n'
    data, warnings = load(write_msh(tmp_path / "m.msh", geo, dimension=2))
    assert data.dimension == 2 and "lists a volume that has no cells" in warnings[0]


@pytest.mark.parametrize("suffix", [".geo", ".step"])
def test_an_area_that_straight_cells_miss_is_warned_of_with_a_cure(tmp_path, suffix):
    geo = DISC
    if suffix == ".geo":
        # gmsh's own kernel cannot measure it.
        geo = "Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0, 1, 0}; Line(1) = {1, 2};"
        geo += (
            "Circle(2) = {2, 1, 3}; Line(3) = {3, 1}; Curve Loop(1) = {1:3}; Plane Surface(1) = 1;"
        )
    path = write_geo(tmp_path / "m.geo", geo + "\n")
    if suffix == ".step":
        with session() as gmsh:
            gmsh.merge(str(path))
            gmsh.write(str(path := path.with_suffix(suffix)))
    data, warnings = load(path, size=0.6, unit="mm")
    np.testing.assert_allclose(data.solids[0].exact, np.pi / (4 if suffix == ".geo" else 1), 1e-4)
    assert "Set mesh.order = 2, which on trial" in warnings[-1]


@pytest.mark.parametrize("cells", [(3,), (3, 2)])
def test_subdivision_keeps_the_cells_and_the_walls(cells):
    problem = problem_of(flat_case(grid(*cells)))
    data = subdivide(problem.scheme._data, 3)
    sizes = volumes(data.points[data.cells], len(cells))
    np.testing.assert_allclose(sizes, problem.space.cell_volumes[0] / 3 ** len(cells))
    places = centres(data, "xmax", is_volume=False)
    assert len(places) == np.prod(cells[1:]) * 3 ** (len(cells) - 1) and (places[:, 0] == 1).all()


@pytest.mark.parametrize("periodic", ["", "x"])
@pytest.mark.parametrize("dimension", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_dolfinx_mesh_serves_as_it_is(dimension, periodic):
    own = dolfinx_mesh.create_unit_interval(MPI.COMM_WORLD, 4)
    if dimension == 2:
        own = dolfinx_mesh.create_unit_square(MPI.COMM_WORLD, 4, 3)
    observables = {"electric": lambda E, H: ufl.inner(E, E) / 2 * ufl.dx + H**2 / 2 * ufl.dx}
    result = fm.run(flat_case(None, periodic), mesh=own, observables=observables)
    box = fm.run(flat_case({"box": [1] * dimension, "cells": [4, 3][:dimension]}, periodic))
    np.testing.assert_allclose(result.series["energy"], box.series["energy"], rtol=1e-9)
    np.testing.assert_allclose(result.series["electric"], box.series["energy"], rtol=1e-9)


def test_what_names_an_axis_that_the_mesh_lacks_is_refused_or_warned_of(tmp_path):
    mesh = script(tmp_path, PLATES)
    with pytest.raises(fm.CaseError, match=r"boundaries.periodic: names z"):
        problem_of(flat_case(mesh, "z"))
    with pytest.raises(fm.CaseError, match=r"probes.a: .* which is two-dimensional; give only"):
        problem_of(flat_case(grid(2, 2), probes={"a": [0.5, 0.5, 0.5]}))
    with pytest.raises(fm.CaseError, match="no curve 'zmin'; its curves are xmin"):
        problem_of(flat_case(grid(2, 2), boundaries={"pmc": "zmin"}))
    tables = {"initial": {"E": [0, 0, "z"]}, "probes": {"a": [0.5, 0.5], "b": [0.5, 0.5, 2]}}
    problem = problem_of(flat_case(mesh, **tables))
    assert any("initial.E is taken at z = 2" in warning for warning in warnings_of(problem))
    np.testing.assert_allclose(probed(problem).reshape(2, 6), [[0, 0, 2, 0, 0, 0]] * 2)
