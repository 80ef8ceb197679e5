"""Mesh, script and CAD files: each gives the geometry that it describes, or a clear refusal."""

import re

import numpy as np
import pytest
from support import meshing, problem_of, warnings_of
from support.meshing import (
    BALL,
    TIME,
    TWO_CUBES,
    area,
    load,
    volume,
    write_by_hand,
    write_geo,
    write_msh,
)

import femaxwell as fm

CORNERS = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, -2)]
BOX = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};\n'
COARSE = "MeshSize{ PointsOf{ Volume{:}; } } = 1;\n"
# A unit cube in gmsh's own kernel, whose points have the size h.
EXTRUDED = """
Point(1) = {0, 0, 0, h};
Extrude {1, 0, 0} { Point{1}; }
Extrude {0, 1, 0} { Curve{1}; }
Extrude {0, 0, 1} { Surface{5}; %s }
"""


def assert_two_cubes(path, **keys):
    data, warnings = load(path, **keys)
    assert not warnings and not data.is_curved
    assert [str(group) for group in data.volumes] == ["air (1)", "verre trempé (2)", "9"]
    assert [group.number for group in data.surfaces] == [1, 4, 5, 7]
    volumes = [volume(data, name) for name in (None, 1, "verre trempé", 9)]
    np.testing.assert_allclose(volumes, [2, 1, 1, 2], rtol=1e-12)
    areas = [area(data, name) for name in (1, "sheet", "floor", 7)]
    np.testing.assert_allclose(areas, [1, 2, 2, 10], rtol=1e-12)
    assert len(np.unique(data.cells)) == len(data.points)
    return data


def add_unused_node(gmsh):
    gmsh.model.mesh.addNodes(3, 1, [9999], [5, 5, 5])


def partition(gmsh):
    gmsh.model.mesh.partition(3)


def make_periodic(gmsh):
    gmsh.model.mesh.clear()
    left, right = (
        gmsh.model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, 2)[0][1] for x in (0, 2)
    )
    shift = np.eye(4)
    shift[0, 3] = 2
    gmsh.model.mesh.setPeriodic(2, [right], [left], shift.ravel())
    gmsh.model.mesh.generate(3)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize(
    "options",
    [
        {"edit": meshing.invert_every_other_cell},
        {"Binary": 1, "edit": meshing.leave_gaps_in_node_numbers},
        {"edit": add_unused_node, "SaveParametric": 1},
        {"edit": partition},
        {"edit": partition, "PartitionCreateGhostCells": 1, "Binary": 1},
        {"edit": make_periodic},
        {"ElementOrder": 2},
    ],
    ids=["inverted", "binary-gaps", "unused", "partitioned", "ghosts", "periodic", "order-2"],
)
def test_every_dialect_gives_the_same_groups(tmp_path, version, options):
    assert_two_cubes(write_msh(tmp_path / "m.msh", MshFileVersion=version, **options))


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_file_from_windows_with_data_after_the_mesh(tmp_path, version):
    text = write_msh(tmp_path / "m.msh", MshFileVersion=version).read_text(encoding="utf-8")
    text += '$NodeData\n1\n"T"\n1\n0\n3\n0\n1\n1\n1 20\n$EndNodeData\n$Mine\nx\n$EndMine\nbye\n'
    path = tmp_path / "mes maillages" / "Cavité 1.MSH"
    path.parent.mkdir()
    path.write_text(text, encoding="cp1252", newline="\r\n")
    assert_two_cubes(path)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_mesh_needs_no_groups(tmp_path, version):
    data, warnings = load(write_msh(tmp_path / "m.msh", BOX + COARSE, MshFileVersion=version))
    assert volume(data) == pytest.approx(1, rel=1e-12)
    assert not (data.volumes or data.surfaces or warnings)


def test_converted_files_keep_groups_that_share_an_entity(tmp_path):
    cells, triangles = [(1, 1, 2, 3, 4), (2, 1, 2, 3, 5)], [(1, 1, 2, 4), (6, 1, 2, 5)]
    data, _ = load(write_by_hand(tmp_path / "m.msh", CORNERS, cells, triangles))
    np.testing.assert_allclose([volume(data, 1), volume(data, 2)], [1 / 6, 2 / 6])
    np.testing.assert_allclose([area(data, 1), area(data, 6)], [1 / 2, 1])


def test_elements_that_share_a_number_are_not_lost_in_silence(tmp_path):
    path = write_by_hand(tmp_path / "m.msh", CORNERS, [(1, 1, 2, 3, 4), (1, 1, 2, 3, 5)])
    path.write_text(path.read_text().replace("\n2 4 2", "\n1 4 2"))
    with pytest.raises(fm.CaseError, match="share a number"):
        load(path)


def test_nodes_that_share_a_number_are_refused(tmp_path):
    points = "".join(f"{x} {y} {z}\n" for x, y, z in CORNERS)
    nodes = f"$Nodes\n1 5 1 4\n3 1 0 5\n1\n2\n3\n4\n4\n{points}$EndNodes\n"
    cell = "$Elements\n1 1 1 1\n3 1 4 1\n1 1 2 3 4\n$EndElements\n"
    (tmp_path / "m.msh").write_text(f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n{nodes}{cell}")
    with pytest.raises(fm.CaseError, match="two nodes numbered 4"):
        load(tmp_path / "m.msh")


def test_a_quadrilateral_is_not_taken_for_half_of_itself(tmp_path):
    path = write_by_hand(tmp_path / "m.msh", CORNERS, [(1, 1, 2, 3, 4)], [(7, 1, 2, 3, 5)])
    path.write_text(path.read_text().replace("\n1 2 2 7", "\n1 3 2 7"))
    data, warnings = load(path)
    assert not data.surfaces and "has quadrilaterals" in warnings[0]


def test_a_script_beside_a_mesh_is_not_run(tmp_path):
    path = write_by_hand(tmp_path / "m.msh", CORNERS, [(1, 1, 2, 3, 4)])
    write_geo(tmp_path / "m.msh.opt", f'Printf("ran") > "{tmp_path / "mark"}";\n')
    assert volume(load(path)[0]) == pytest.approx(1 / 6)
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize(("order", "error"), [(2, 1e-2), (3, 5e-3)])
def test_curved_cells_keep_their_shape_either_way_round(tmp_path, order, error):
    volumes = []
    for edit in (None, meshing.invert_every_other_cell):
        path = write_msh(tmp_path / "m.msh", BALL, edit, ElementOrder=order)
        problem = problem_of(fm.Case(mesh={"file": path}, time=TIME))
        volumes.append(problem.space.volume)
    assert volumes[0] == pytest.approx(4 * np.pi / 3, rel=error)
    assert volumes[1] == pytest.approx(volumes[0], rel=1e-12)


def test_a_folded_cell_is_refused(tmp_path):
    def fold(gmsh):
        node = gmsh.model.mesh.getElements(3)[2][0][4]
        gmsh.model.mesh.setNode(node, [3, 3, 3], [])

    path = write_msh(tmp_path / "m.msh", BALL, fold, ElementOrder=2)
    with pytest.raises(fm.CaseError, match="folds over itself"):
        problem_of(fm.Case(mesh={"file": path}, time=TIME))


@pytest.mark.parametrize(
    ("geo", "dimension", "words"),
    [
        (EXTRUDED % "Layers{1}; Recombine;", 3, "has prism cells"),
        (EXTRUDED % "Layers{1}; Recombine;" + "Recombine Surface{5};", 3, "hexahedron"),
        (EXTRUDED % "", 2, "most likely a solid that was never meshed"),
        (EXTRUDED % "", 1, "has no cells"),
    ],
    ids=["prisms", "hexahedra", "surfaces", "lines"],
)
def test_other_cells_are_refused_by_name(tmp_path, geo, dimension, words):
    with pytest.raises(fm.CaseError, match=words) as refusal:
        load(write_msh(tmp_path / "m.msh", f"h = 1;{geo}\n", dimension=dimension))
    assert refusal.value.key == "mesh.file" and "m.msh" in str(refusal.value)


@pytest.mark.parametrize("options", [{"MshFileVersion": 2.2}, {"Binary": 1}])
def test_damaged_files_are_refused(tmp_path, options):
    path = write_msh(tmp_path / "m.msh", **options)
    whole = path.read_bytes()
    damaged = {
        "does not start with": b"",
        "is truncated": whole[:-300],
        "has no cells": whole[: whole.index(b"$Elements")],
        "gmsh": whole[:-300] + b"\n$EndElements\n",
    }
    for words, content in damaged.items():
        path.write_bytes(content)
        with pytest.raises(fm.CaseError, match=words):
            load(path)


@pytest.mark.parametrize(
    ("last_point", "cells", "words"),
    [
        ((1, 1, 0), [(1, 1, 2, 3, 6)], r"1 flat cell, one at \(0.5, 0.5, 0\)"),
        ((1, 1, 1), [(1, 1, 2, 3, n) for n in (4, 5, 6)], "more than two cells"),
        ((0, 0, 2), [(1, 1, 2, 3, 4), (1, 1, 2, 3, 6)], "overlap"),
        (("nan", 1, 1), [(1, 1, 2, 3, 6)], "not finite"),
        ((1, 1, 1), [(1, 1, 2, 3, 77)], "refused by gmsh"),
    ],
    ids=["flat", "three-cells", "tangled", "nan", "unknown-node"],
)
def test_impossible_cells_are_refused(tmp_path, last_point, cells, words):
    with pytest.raises(fm.CaseError, match=words):
        load(write_by_hand(tmp_path / "m.msh", [*CORNERS, last_point], cells))


def test_walls_that_nobody_asked_for_are_warned_of(tmp_path):
    apart = BOX + "Box(2) = {1, 0, 0, 1, 1, 1};" + COARSE
    assert "2 pieces" in load(write_geo(tmp_path / "apart.geo", apart))[1][0]
    # Four cells around the z axis, of which the last closes the ring with a copy of a node.
    points = [(0, 0, 0), (0, 0, 1), (1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0), (1, 0, 0)]
    ring = [(1, 1, 2, n, n + 1) for n in range(3, 7)]
    assert "1 pair of faces" in load(write_by_hand(tmp_path / "m.msh", points, ring))[1][0]


def test_a_sheet_that_is_not_embedded_is_warned_of_and_cannot_be_a_wall(tmp_path):
    geo = BOX + 'Rectangle(9) = {0.2, 0.2, 0.5, 0.5, 0.5}; Physical Surface("patch") = {9};\n'
    mesh = {"file": write_geo(tmp_path / "m.geo", geo), "size": 1}
    problem = problem_of(fm.Case(mesh=mesh, time=TIME))
    assert "not faces of any cell" in warnings_of(problem)[0]
    assert dict(problem.space.describe())["surface patch (1)"].startswith("ignored")
    with pytest.raises(fm.CaseError, match="embed it"):
        problem_of(fm.Case(mesh=mesh, time=TIME, boundaries={"pec": ["patch"]}))


def test_a_script_may_include_others_and_mesh_itself(tmp_path):
    folder = tmp_path / "pièce à part"
    folder.mkdir()
    write_geo(folder / "cubes.geo", TWO_CUBES)
    script = 'Include "cubes.geo";\nn = GetValue("How many?", 1); Mesh 3; RefineMesh;\n'
    path = write_geo(folder / "m.geo", script)
    plain = len(assert_two_cubes(folder / "cubes.geo").cells)
    assert len(assert_two_cubes(path).cells) == 8 * plain
    assert len(assert_two_cubes(path, size=2).cells) == plain


@pytest.mark.parametrize("geo", [BOX, "h = 1;" + EXTRUDED % ""], ids=["occ", "built-in"])
def test_size_sets_the_cell_size(tmp_path, geo):
    path = write_geo(tmp_path / "m.geo", geo)
    for size in (0.7, 0.2):
        data, _ = load(path, size=size)
        edges = np.linalg.norm(np.diff(data.points[data.cells], axis=1), axis=2)
        assert volume(data) == pytest.approx(1) and 0.6 < edges.mean() / size < 1.4


def test_a_script_keeps_its_own_sizes_and_scaling(tmp_path):
    geo = "h = 0.25;" + EXTRUDED % ""
    own, _ = load(write_geo(tmp_path / "m.geo", geo))
    scaled, _ = load(write_geo(tmp_path / "m.geo", geo + "Mesh.ScalingFactor = 1e-3;\n"), size=5e-4)
    np.testing.assert_allclose(scaled.points, own.points / 1000, atol=1e-15)


def test_a_volume_outside_every_group_is_kept_with_a_warning(tmp_path):
    geo = re.sub(r"Physical Volume\((9|\"air).*", "", TWO_CUBES)
    data, warnings = load(write_geo(tmp_path / "m.geo", geo))
    assert volume(data) == pytest.approx(2) and "no physical volume" in warnings[0]


@pytest.mark.parametrize(
    ("geo", "words"),
    [
        (BOX + "\nBox(2) = {0, 0 0};\n", "line 3"),
        (BOX + "Sphere(2) = {0, 0, 0, radius};\n", "radius"),
        ('SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Delete{Volume{1};}', "no solid"),
        (BOX + "Exit;\n", "Exit"),
        (BOX + 'Merge "missing.step";\n', "missing.step"),
    ],
    ids=["syntax", "unknown-name", "hollow", "exit", "missing-part"],
)
def test_a_faulty_script_is_refused(tmp_path, geo, words):
    with pytest.raises(fm.CaseError, match=words):
        load(write_geo(tmp_path / "m.geo", geo))


def test_a_script_too_fine_for_memory_is_refused_before_it_is_meshed(tmp_path):
    path = write_geo(tmp_path / "m.geo", "h = 1e-4;" + EXTRUDED % "")
    with pytest.raises(fm.CaseError, match="memory"):
        problem_of(fm.Case(mesh={"file": path}, time=TIME))


def write_cad(path):
    """A block, a smaller one that touches it, a third sunk into it, and a loose sheet inside."""
    with meshing.session() as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 4, 4, 4)
        gmsh.model.occ.addBox(4, 1, 1, 2, 2, 2)
        gmsh.model.occ.addBox(1, 1, 1, 1, 1, 1)
        gmsh.model.occ.addRectangle(1, 1, 3, 1.5, 2)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize("name", ["pièce 1.step", "part.Stp", "part.brep"])
def test_cad_solids_are_joined_and_numbered(tmp_path, name):
    data, warnings = load(
        write_cad(tmp_path / name.lower()).rename(tmp_path / name), size=3, unit="mm"
    )
    assert not warnings
    np.testing.assert_allclose([volume(data, number) for number in (1, 2, 3)], [63, 8, 1])
    assert not any(group.name for group in data.volumes)
    areas = {round(area(data, group.number), 9) for group in data.surfaces}
    # Both sides of the sheet, and of the face where the blocks touch.
    assert {2 * 3, 2 * 4} <= areas


def test_step_parts_keep_their_names(tmp_path):
    path = write_cad(tmp_path / "m.step")
    text = path.read_text()
    for number, name in enumerate(["housing", "feed", "bead"], 1):
        text = re.sub(rf"'Open CASCADE STEP translator [\d.]+ \d+\.{number}'", f"'{name}'", text)
    path.write_text(text)
    data, _ = load(path, size=3)
    volumes = [volume(data, name) for name in ("housing", "feed", "bead")]
    np.testing.assert_allclose(volumes, [63, 8, 1])


@pytest.mark.parametrize(
    ("prefix", "unit", "length", "warning"),
    [
        ("$", "m", 1, None),
        (".CENTI.", "mm", 10, None),
        (".CENTI.", None, 10, "converted to millimetres"),
        (".MILLI.", "cm", 1, 'set mesh.unit to "mm"'),
    ],
)
def test_a_step_file_comes_in_its_own_unit_or_in_mm(tmp_path, prefix, unit, length, warning):
    path = write_cad(tmp_path / "m.step")
    path.write_text(path.read_text().replace(".MILLI.", prefix))
    data, warnings = load(path, size=3 * length, unit=unit)
    assert volume(data) == pytest.approx(72 * length**3)
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_cad_files_can_be_meshed_with_curved_cells(tmp_path):
    with meshing.session() as gmsh:
        gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 1, 1)
        gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 1, 0.9)
        gmsh.model.occ.synchronize()
        gmsh.write(str(tmp_path / "m.step"))
    mesh = {"file": tmp_path / "m.step", "size": 0.6, "order": 2}
    assert problem_of(fm.Case(mesh=mesh, time=TIME)).space.volume == pytest.approx(np.pi, rel=2e-3)


def test_a_coarse_ball_keeps_its_volume(tmp_path):
    path = write_geo(tmp_path / "m.geo", 'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1};\n')
    problem = problem_of(fm.Case(mesh={"file": path, "size": 1, "order": 2}, time=TIME))
    assert problem.space.volume == pytest.approx(4 * np.pi / 3, rel=0.02)


@pytest.mark.parametrize("name", ["m.step", "m.brep"])
def test_a_file_that_is_not_cad_is_refused(tmp_path, name):
    with pytest.raises(fm.CaseError, match="gmsh"):
        load(write_geo(tmp_path / name, "not a solid\n"), size=1)
    with pytest.raises(fm.CaseError, match="cannot be read"):
        load(tmp_path / "elsewhere" / name, size=1)
