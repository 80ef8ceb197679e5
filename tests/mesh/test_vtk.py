"""VTK's files: pieces, ghost cells, and the counts that VTK itself takes on trust."""

from itertools import product
from random import Random

import numpy as np
import pytest
import pyvista
from fuzz.meshes import read_here
from support import spellings
from support.meshing import area, volume
from support.spellings.xdmf import tag, words
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import femaxwell as fm
from femaxwell.mesh.loading import _grid

# A cell of volume 1/6 above the plane z = 0, and one of 2/6 below it.
POINTS = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -2]])
CELLS = [[0, 1, 2, 3], [0, 1, 2, 4]]
TYPES = {3: 5, 6: 22, 4: 10, 10: 24}


def piece(points, rows, types=None, **arrays):
    """A piece with only the points that it needs."""

    def array(name, values, kind="Int32", **settings):
        return tag("DataArray", words(values), Name=name, type=kind, format="ascii", **settings)

    used, nodes = np.unique(np.concatenate(rows), return_inverse=True)
    return tag(
        "Piece",
        tag("Points", array("x", points[used], "Float64", NumberOfComponents=3)),
        tag(
            "Cells",
            array("connectivity", nodes),
            array("offsets", np.cumsum([*map(len, rows)])),
            array("types", types or [TYPES[len(row)] for row in rows], "UInt8"),
        ),
        tag("CellData", *(array(name, values, "UInt8") for name, values in arrays.items())),
        NumberOfPoints=len(used),
        NumberOfCells=len(rows),
    )


@pytest.fixture
def read(read_text):
    def read(*pieces):
        grid = tag("UnstructuredGrid", *pieces)
        return read_text("m.vtu", tag("VTKFile", grid, type="UnstructuredGrid", version=1.0))

    return read


def test_any_pieces_with_any_ghosts_give_the_same_mesh(read):
    for random in map(Random, range(20)):
        sample = spellings.sample(random)
        owned = [(row, n, 0) for n, rows in sample.volumes.items() for row in sample.cells[rows]]
        owned += [(row, n, 0) for n, rows in sample.surfaces.items() for row in rows]
        random.shuffle(owned)
        count, pieces = random.randint(2, 6), []
        for n in range(count):
            ghosts = [(row, 99, 1) for row, _, _ in random.sample(owned, random.choice([0, 3]))]
            rows, parts, flags = zip(*ghosts, *owned[n::count], strict=True)
            pieces.append(piece(sample.points, rows, part=parts, vtkGhostType=flags))
        data, warnings = read(*pieces)
        spellings.assert_read(data, sample)
        assert not warnings and len(data.points) == len(sample.points)
        assert len(data.volumes) == len(data.surfaces) == 2


@pytest.mark.parametrize("axis", [1, 2])
def test_a_crack_stays_open_where_it_crosses_pieces_or_ends_at_one(read, axis):
    points, cells = _grid((2, 2, 2))
    centres = points[cells].mean(axis=1)
    # The half of the plane x = 1/2 that is below z = 1/2.
    is_cut = (points[:, 0] == 0.5) & (points[:, 2] == 0)
    cells = cells + len(points) * (is_cut[cells] & (centres[:, :1] > 0.5))
    points = np.r_[points, points]
    whole, (expected,) = read(piece(points, cells))
    is_low = centres[:, axis] < 0.5
    data, warnings = read(piece(points, cells[is_low]), piece(points, cells[~is_low]))
    assert warnings == [expected] and "4 pairs of faces" in expected
    assert len(data.points) == len(whole.points) == 30


def test_global_numbers_keep_a_crack_between_pieces_open(read):
    def numbered(cell, numbers):
        array = tag("DataArray", words(numbers), Name="n", type="Int64", format="ascii")
        data = tag("PointData", array, GlobalIds="n")
        return piece(POINTS, [cell]).replace("<Points>", f"{data}<Points>")

    assert not read(*(numbered(cell, cell) for cell in CELLS))[1]
    assert "2 pieces" in read(numbered(CELLS[0], CELLS[0]), numbered(CELLS[1], [5, 6, 7, 4]))[1][0]


def test_strips_and_polygons_of_three_nodes_are_triangles(read):
    rows = [*CELLS, [3, 0, 1, 4], [0, 2, 3]]
    data, warnings = read(piece(POINTS, rows, [10, 10, 6, 7], part=[1, 1, 5, 6]))
    np.testing.assert_allclose([area(data, 5), area(data, 6)], [1.5, 0.5])
    assert not warnings


BAD = {
    "announces 1 cells": piece(POINTS, CELLS).replace('Cells="2"', 'Cells="1"'),
    "does not list": piece(POINTS, CELLS).replace('Points="5"', 'Points="4"')
    + piece(POINTS, CELLS),
    "do not fit their types": piece(POINTS, [*CELLS, [0, 1]], [10, 10, 5]),
    "hidden cells": piece(POINTS, CELLS, vtkGhostType=[0, 32]),
    "Bézier tetrahedron cells": piece(POINTS, CELLS, [78, 78]),
}


@pytest.mark.parametrize("words", BAD)
def test_what_would_be_misread_is_refused(read, words):
    with pytest.raises(fm.CaseError, match=words):
        read(BAD[words])


@pytest.mark.parametrize(("mode", "is_compressed"), [*product(["inline", "raw", "base64"], [0, 1])])
def test_binary_data_are_counted_too(tmp_path, mode, is_compressed):
    path, writer = tmp_path / "m.vtu", vtkXMLUnstructuredGridWriter()
    writer.SetInputData(pyvista.UnstructuredGrid({10: np.array(CELLS)}, POINTS))
    writer.SetFileName(str(path))
    writer.SetDataMode(1 if mode == "inline" else 2)
    writer.SetEncodeAppendedData(mode == "base64")
    writer.SetCompressorType(is_compressed)
    writer.SetHeaderType(64 if mode == "raw" else 32)
    writer.Write()
    assert volume(read_here(path)[0]) == pytest.approx(0.5)
    path.write_bytes(path.read_bytes().replace(b'Cells="2"', b'Cells="1"'))
    with pytest.raises(fm.CaseError, match="announces 1 cells in its piece 1, but has 2"):
        read_here(path)


def test_what_is_left_out_is_named(read, tmp_path):
    data, (warning,) = read(piece(POINTS, CELLS, vtkGhostType=[0, 1]))
    assert "one rank's part" in warning and len(data.cells) == 2
    assert "quadrilaterals" in read(piece(POINTS, [*CELLS, CELLS[0]], [10, 10, 9]))[1][0]
    grid = pyvista.UnstructuredGrid({10: np.array(CELLS)}, POINTS)
    grid.cell_data["material"] = ["air", "glass"]
    grid.save(tmp_path / "m.vtk")
    assert "words in its cell array material" in read_here(tmp_path / "m.vtk")[1][0]
