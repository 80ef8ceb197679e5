"""Medit's files: every keyword is read, harmless, or named."""

from functools import partial
from itertools import product
from random import Random

import numpy as np
import pytest
from fuzz.meshes import read_here
from support.exporting import RODS, by_gmsh
from support.meshing import area, session, volume

import femaxwell as fm

START = "MeshVersionFormatted 2\nDimension 3\n"
# A cell of volume 1/6 above the plane z = 0, and one of 2/6 below it.
VERTICES = START + "Vertices 5\n0 0 0 0\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 -2 0\n"
CELLS = VERTICES + "Tetrahedra 2\n1 2 3 4 8\n1 2 3 5 1\n"


@pytest.fixture
def read(read_text):
    return partial(read_text, "m.mesh")


def test_repeated_sections_add_up_and_need_no_end(read):
    data, warnings = read(VERTICES + "Tetrahedra 1 1 2 3 4 8\nTetrahedra 1 1 2 3 5 1\n")
    np.testing.assert_allclose([volume(data, 8), volume(data, 1)], [1 / 6, 2 / 6])
    assert not warnings and data.fingerprint() == read(CELLS + "End")[0].fingerprint()


def test_negative_and_zero_references_are_groups_like_any_other(read):
    data, _ = read(CELLS.replace("4 8", "4 -1") + "Triangles 2 1 2 4 0 1 2 5 -3 End")
    assert [*map(str, data.volumes), *map(str, data.surfaces)] == ["-1", "1", "-3", "0"]
    np.testing.assert_allclose([volume(data, -1), area(data, 0), area(data, -3)], [1 / 6, 0.5, 1])


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_an_ordering_places_the_nodes(read, order):
    nodes = [node for node in product(range(order + 1), repeat=4) if sum(node) == order]
    Random(order).shuffle(nodes)
    points = " ".join(f"{x} {y} {z} 0" for _, x, y, z in nodes)
    count, numbers = len(nodes), " ".join(str(n + 1) for n in range(len(nodes)))
    data, _ = read(
        f"{START}Vertices {count} {points} TetrahedraP{order} 1 {numbers} 1\n"
        f"TetrahedraP{order}Ordering {count} {' '.join(map(str, np.ravel(nodes)))} End"
    )
    assert not data.is_curved and volume(data) == pytest.approx(order**3 / 6)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_cells_and_nodes_keep_the_order_that_checkpoints_hold(tmp_path, order):
    by_gmsh(tmp_path / "m.mesh", RODS, order)
    if f"TetrahedraP{order}" not in (tmp_path / "m.mesh").read_text():
        pytest.skip("this gmsh writes such cells under the keyword of straight ones")
    data, _ = read_here(tmp_path / "m.mesh")
    with session() as gmsh:
        gmsh.merge(str(tmp_path / "m.mesh"))
        (kind,), _, (cells,) = gmsh.model.mesh.getElements(3)
        np.testing.assert_allclose(data.nodes.flat, gmsh.model.mesh.getElementProperties(kind)[4])
    np.testing.assert_array_equal(data.cells.flat, cells - 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CELLS + "PrismsP2 1" + " 1" * 19, "has prism cells"),
        (CELLS + "End Hexaedra 1" + " 1" * 9, "has hexahedron cells"),
        (CELLS + "PyramidsP3 1 1", "has pyramid cells"),
        (CELLS + "PolyhedraHeaders 1 1 1", "has polyhedron cells"),
        (CELLS + "TetrahedraP5 1 1", "section TetrahedraP5"),
        (CELLS + "ExtraVerticesAtEdges 1 1 1 5", "section ExtraVerticesAtEdges"),
        (CELLS + "TetrahedraP2 1" + " 1" * 11, "4 and 10 nodes"),
        (VERTICES + "BezierBasis 1 TetrahedraP2 1" + " 1" * 11, "BezierBasis"),
        (CELLS + "TetrahedraP1Ordering 4" + " 1 0 0 0" * 4, "each node once"),
        (CELLS.replace("Tetrahedra 2", "Tetrahedra 1"), "the 1 Tetrahedra that it announces"),
        (CELLS.replace("Vertices 5", "Vertices 6"), "the 6 Vertices that it announces"),
        (CELLS.replace("3 5 1", "3 0 1"), "lacks the vertex 0 of its section Tetrahedra"),
        (CELLS.replace("3 5 1", "3 4.5 1"), "4.5 in its section Tetrahedra"),
        (CELLS.replace("-2", "-2,0"), "'-2,0' in its section Vertices"),
        (CELLS + "Edges 3 1 2 0 2", "truncated"),
        (CELLS + "Triang", "truncated"),
        (CELLS + "End\n" + CELLS, "several meshes"),
        (CELLS + CELLS.removeprefix(START), "several sections of Vertices"),
        (CELLS.replace("Dimension 3", "Dimension 2"), "of 3 numbers each"),
    ],
    ids=lambda text: text[-24:],
)
def test_what_would_be_misread_is_refused(read, text, words):
    with pytest.raises(fm.CaseError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        ("Colours 1 3 End", "ignores: 'Colours'"),
        ("Quadrilaterals 1 1 2 3 4 6 End", "quadrilaterals"),
        ("SubDomainFromMesh 1 4 1 1 1 End", "SubDomainFromMesh"),
        ("Triangles 1 1 2 4 1", "may be truncated"),
    ],
)
def test_what_is_left_out_is_named(read, addition, words):
    data, (warning,) = read(CELLS + addition)
    assert words in warning and volume(data, 8) == pytest.approx(1 / 6)
