"""VTK's unstructured grids, as ``.vtu`` or legacy ``.vtk``. Cell data give the groups.

VTK reads them itself: gmsh drops the cell data, and meshio all pieces of a file but the last.
"""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from femaxwell.mesh.data import label_rows
from femaxwell.mesh.formats.faults import (
    UNLISTED_NODES,
    require_one_order,
    require_tetrahedra,
    warn_of_quadrilaterals,
)
from femaxwell.mesh.formats.pieces import join_pieces, places_of
from femaxwell.mesh.formats.raw import RawMesh, Request
from femaxwell.mesh.formats.tags import Tags, tagged_groups
from femaxwell.mesh.formats.vtk_pieces import piece_sizes
from femaxwell.runtime.errors import CaseError

# VTK's cell types.
TRIANGLE, STRIP, POLYGON = 5, 6, 7
TYPES = {
    "point": (0, 1, 2),
    "line": (3, 4, 21, 35, 68, 75),
    "triangle": (TRIANGLE, STRIP, 22, 34, 69, 76),
    "quadrilateral": (POLYGON, 8, 9, 23, 28, 30, 36, 70, 77),
    "tetrahedron": (10, 24, 71),
    "Bézier tetrahedron": (78,),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "prism": (13, 15, 16, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
    "polyhedron": (41, 42),
}
SHAPES = {kind: shape for shape, kinds in TYPES.items() for kind in kinds}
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
        require_tetrahedra(())
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(np.int64)
    connectivity = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    counts = np.diff(offsets)
    types[(types == POLYGON) & (counts == 3)] = TRIANGLE
    shapes = {SHAPES.get(kind, f"type {kind}") for kind in np.unique(types).tolist()}
    require_tetrahedra(shapes)
    _require_counts(types, counts, connectivity, sizes)

    # Of each tetrahedron and triangle: the cell of the grid that it comes from, and its nodes.
    solids = np.flatnonzero(np.isin(types, TYPES["tetrahedron"]))
    count = require_one_order(counts[solids].tolist(), (4, 10, 20, 35))
    nodes = np.reshape(grid.GetCell(solids[0]).GetParametricCoords(), (count, 3))
    cells = connectivity[offsets[solids, None] + np.arange(count)]
    faces, starts = _triangles(types, offsets)
    triangles = connectivity[starts[:, None] + np.arange(3)]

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
        kept = _without_copies(places[cells[:, :4]], ghosts[solids])
        solids, cells = solids[kept], cells[kept]
        kept = _without_copies(places[triangles], ghosts[faces])
        faces, triangles = faces[kept], triangles[kept]
        if (ghosts[solids] & DUPLICATE).any():
            warnings.append(
                f"{path.name} has ghost cells of pieces that it lacks, so it may be only one "
                "rank's part of a mesh. Save all pieces in one file."
            )
        pieces = np.repeat(np.arange(len(sizes)), sizes[:, 0])
        joined = join_pieces(places, pieces, cells, triangles)
        cells, triangles = joined[cells], joined[triangles]

    tags = [
        Tags(name, vertices, values[origins])
        for origins, vertices in ((solids, cells[:, :4]), (faces, triangles))
        for name, values in arrays.items()
    ]
    # meshio's way to name a group: an array of its number and its dimension.
    pairs = {name: a for name, a in _arrays(grid.GetFieldData()).items() if a.shape == (2,)}
    names = {(int(a[1]), int(a[0])): name for name, a in pairs.items() if np.isfinite(a).all()}
    groups, remarks = tagged_groups(tags, names, path.name)
    return RawMesh(points, cells, nodes, groups, remarks + warnings)


def _arrays(data: Any) -> dict[str, np.ndarray]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    numeric = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    return {array.GetName() or "": vtk_to_numpy(array) for array in numeric}


def _require_counts(
    types: np.ndarray, counts: np.ndarray, connectivity: np.ndarray, sizes: np.ndarray
) -> None:
    """Check the connectivity, as VTK does not. ``sizes`` counts each piece's points and cells."""
    is_wrong = counts < np.where(np.isin(types, TYPES["triangle"]), 3, 0)
    for kind, count in NODE_COUNTS.items():
        is_wrong |= (types == kind) & (counts != count)
    if is_wrong.any() or counts.sum() != len(connectivity) or sizes[:, 1].sum() != len(types):
        raise CaseError("has cells whose nodes do not fit their types or counts; save it again")
    ends = np.cumsum(sizes[:, 0])
    pieces = np.repeat(np.repeat(np.arange(len(sizes)), sizes[:, 1]), counts)
    if (np.searchsorted(np.r_[0, ends], connectivity, side="right") != pieces + 1).any():
        raise CaseError(UNLISTED_NODES)


def _triangles(types: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each triangle, and where its vertices start. A strip holds several."""
    cells = np.flatnonzero(np.isin(types, TYPES["triangle"]))
    counts = np.where(types[cells] == STRIP, np.diff(offsets)[cells] - 2, 1)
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
            require_tetrahedra({"triangle"})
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
