"""VTK's unstructured grids, as ``.vtu`` or legacy ``.vtk``. Cell data give the groups.

VTK reads them itself: gmsh drops the cell data, and meshio all pieces of a file but the last.
"""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from femaxwell.mesh.data import SHAPES, label_rows
from femaxwell.mesh.formats.faults import (
    UNLISTED_NODES,
    dimension_of,
    require_one_order,
    warn_of_quadrilaterals,
)
from femaxwell.mesh.formats.pieces import join_pieces, places_of
from femaxwell.mesh.formats.raw import RawMesh, Request, grouped_shapes, nodes_of
from femaxwell.mesh.formats.tags import Tags, tagged_groups
from femaxwell.mesh.formats.vtk_pieces import piece_sizes
from femaxwell.runtime.errors import CaseError

# VTK's cell types.
POLYVERTEX, POLYLINE, TRIANGLE, STRIP, POLYGON = 2, 4, 5, 6, 7
BEZIER = (75, 76)
TYPES = {
    "link": (0,),
    "point": (1, POLYVERTEX),
    "line": (3, POLYLINE, 21, 35, 68, 75),
    "triangle": (TRIANGLE, STRIP, 22, 34, 69, 76),
    "quadrilateral": (POLYGON, 8, 9, 23, 28, 30, 36, 70, 77),
    "tetrahedron": (10, 24, 71),
    "Bézier tetrahedron": (78,),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "prism": (13, 15, 16, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
    "polyhedron": (41, 42),
}
SHAPE_OF = {kind: shape for shape, kinds in TYPES.items() for kind in kinds}
NODE_COUNTS = {TRIANGLE: 3, 22: 6, 34: 7, 10: 4, 24: 10}
# Bits of vtkGhostType.
DUPLICATE, HIDDEN = 1, 32

INTEGERS = {b"8": b"char", b"16": b"short", b"32": b"int"}


def read(request: Request) -> RawMesh:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    path = request.path
    grid = _load(path)
    sizes = np.array([[grid.GetNumberOfPoints(), grid.GetNumberOfCells()]])
    if path.suffix.lower() == ".vtu":
        sizes = piece_sizes(path)
    types = np.array([grid.GetCellType(cell) for cell in range(grid.GetNumberOfCells())])
    if not len(types):
        dimension_of(())
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(np.int64)
    connectivity = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    counts = np.diff(offsets)
    types[(types == POLYGON) & (counts == 3)] = TRIANGLE
    shapes = {SHAPE_OF.get(kind, f"type {kind}") for kind in np.unique(types).tolist()}
    dimension = dimension_of(shapes)
    _require_counts(types, counts, connectivity, sizes, dimension)

    # Of each cell and face: the element of the grid that it comes from, and its nodes.
    solids, starts = _simplices(types, offsets, dimension)
    is_strip = np.isin(types[solids], (POLYLINE, STRIP))
    lengths = np.where(is_strip, dimension + 1, counts[solids])
    count = require_one_order(lengths.tolist(), dimension, highest=4)
    nodes = nodes_of(dimension)
    if count > len(nodes):
        if np.isin(types[solids], BEZIER).any():
            raise CaseError("has curved Bézier cells; save them with Lagrange nodes")
        places = np.reshape(grid.GetCell(solids[0]).GetParametricCoords(), (count, 3))
        # The coordinate of a cubic line starts at −1.
        nodes = (places - places[0])[:, :dimension] / (places[1, 0] - places[0, 0])
    cells = connectivity[starts[:, None] + np.arange(count)]
    faces, starts = _simplices(types, offsets, dimension - 1)
    sides = connectivity[starts[:, None] + np.arange(dimension)]

    points = vtk_to_numpy(grid.GetPoints().GetData()).astype(float)
    arrays = _arrays(grid.GetCellData())
    for name, values in arrays.items():
        if len(values) != len(types):
            raise CaseError(
                f"has {len(values)} values in its array {name!r}, for {len(types)} cells; save it "
                "again"
            )
    warnings = warn_of_quadrilaterals(shapes, path.name) + _warn_of_words(grid, path.name)
    ghosts = arrays.get("vtkGhostType", np.zeros(len(types))).astype(int)
    if (ghosts[solids] & HIDDEN).any():
        raise CaseError("has hidden cells (vtkGhostType); remove or show them, and save it again")
    if len(sizes) > 1 or (ghosts & DUPLICATE).any():
        # Where the file numbers the points of all pieces, those of two numbers stay apart.
        numbers = grid.GetPointData().GetGlobalIds()
        places = places_of(points if numbers is None else np.c_[points, vtk_to_numpy(numbers)])
        kept = _without_copies(places[cells[:, : dimension + 1]], ghosts[solids])
        solids, cells = solids[kept], cells[kept]
        kept = _without_copies(places[sides], ghosts[faces])
        faces, sides = faces[kept], sides[kept]
        if (ghosts[solids] & DUPLICATE).any():
            warnings.append(
                f"{path.name} has ghost cells of pieces that it lacks, so it may be only one "
                "rank's part of a mesh. Save all pieces in one file."
            )
        pieces = np.repeat(np.arange(len(sizes)), sizes[:, 0])
        joined = join_pieces(places, pieces, cells, sides)
        cells, sides = joined[cells], joined[sides]

    tags = [
        Tags(name, vertices, values[origins])
        for origins, vertices in ((solids, cells[:, : dimension + 1]), (faces, sides))
        for name, values in arrays.items()
    ]
    # meshio's way to name a group: an array of its number and its dimension.
    pairs = {name: a for name, a in _arrays(grid.GetFieldData()).items() if a.shape == (2,)}
    names = {(int(a[1]), int(a[0])): name for name, a in pairs.items() if np.isfinite(a).all()}
    groups, remarks = tagged_groups(tags, names, path.name, dimension)
    return RawMesh(points, cells, nodes, groups, remarks + warnings)


def _arrays(data: Any) -> dict[str, np.ndarray]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    numeric = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    return {array.GetName() or "": vtk_to_numpy(array) for array in numeric}


def _require_counts(
    types: np.ndarray,
    counts: np.ndarray,
    connectivity: np.ndarray,
    sizes: np.ndarray,
    dimension: int,
) -> None:
    """Check the connectivity, as VTK does not. ``sizes`` counts each piece's points and cells."""
    is_wrong = counts < 0
    for shape, corners in grouped_shapes(dimension).items():
        is_wrong |= np.isin(types, TYPES[shape]) & (counts < corners)
    for kind, count in NODE_COUNTS.items():
        is_wrong |= (types == kind) & (counts != count)
    if is_wrong.any() or counts.sum() != len(connectivity) or sizes[:, 1].sum() != len(types):
        raise CaseError("has cells whose nodes do not fit their types or counts; save it again")
    ends = np.cumsum(sizes[:, 0])
    pieces = np.repeat(np.repeat(np.arange(len(sizes)), sizes[:, 1]), counts)
    if (np.searchsorted(np.r_[0, ends], connectivity, side="right") != pieces + 1).any():
        raise CaseError(UNLISTED_NODES)


def _simplices(types: np.ndarray, offsets: np.ndarray, dimension: int) -> tuple[np.ndarray, ...]:
    """The element of each, and where its nodes start. A strip or a polyline holds several."""
    cells = np.flatnonzero(np.isin(types, TYPES[SHAPES[dimension]]))
    is_strip = np.isin(types[cells], (POLYVERTEX, POLYLINE, STRIP))
    counts = np.where(is_strip, np.diff(offsets)[cells] - dimension, 1)
    cells = np.repeat(cells, counts)
    return cells, offsets[cells] + np.arange(len(cells)) - np.searchsorted(cells, cells)


def _without_copies(vertices: np.ndarray, ghosts: np.ndarray) -> np.ndarray:
    """Which elements are not ghosts of others in the file. A ghost's values may be stale."""
    is_owned = ghosts & DUPLICATE == 0
    if is_owned.all():
        return is_owned
    labels = label_rows(vertices)
    return is_owned | ~np.isin(labels, labels[is_owned])


def _warn_of_words(grid: Any, file: str) -> list[str]:
    data = grid.GetCellData()
    return [
        f"{file} has words in its cell array {data.GetArrayName(n)}, and only whole numbers mark "
        "groups."
        for n in range(data.GetNumberOfArrays())
        if data.GetAbstractArray(n).IsA("vtkStringArray")
    ]


def _load(path: Path) -> Any:
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    # A reader that fails raises nothing, and gives what it has read so far.
    messages = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(messages)
    is_legacy = path.suffix.lower() == ".vtk"
    reader = vtkUnstructuredGridReader() if is_legacy else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(_respelt(path) if is_legacy else path))
    if is_legacy:
        if reader.IsFilePolyData():
            raise CaseError(
                "holds only a surface, as PolyData. Mesh the volume too or, if it is meant as "
                "two-dimensional, save it as an unstructured grid"
            )
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    reader.Update()
    if complaints := messages.GetOutput().strip().splitlines():
        reason = " ".join(complaints[:2]).rpartition("): ")[2].partition("for file")[0].strip()
        raise CaseError(f"was refused by VTK ({reason}); save it again as an unstructured grid")
    return reader.GetOutput()


def _respelt(path: Path) -> Path:
    """A copy of a legacy file, with VTK's names for the integer types that meshio writes."""
    copy = Path(tempfile.gettempdir(), "input.vtk")
    copy.write_bytes(
        re.sub(
            rb" vtktype(u?)int(8|16|32)\b",
            lambda kind: b" " + b"unsigned_" * len(kind[1]) + INTEGERS[kind[2]],
            path.read_bytes(),
        )
    )
    return copy
