"""VTK's unstructured grids, as ``.vtu`` or legacy ``.vtk``. Cell data give the groups.

VTK reads them itself: gmsh drops the cell data, and meshio all pieces of a file but the last.
"""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from femaxwell.errors import CaseError
from femaxwell.mesh.formats.raw import (
    CORNERS,
    RawMesh,
    Request,
    require_one_order,
    require_tetrahedra,
)
from femaxwell.mesh.formats.tags import Tags, tagged_groups

# VTK's cell types.
TYPES = {
    "point": (0, 1, 2),
    "line": (3, 4, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quadrilateral": (6, 7, 8, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27, 74),
    "polyhedron": (42,),
}
SHAPES = {kind: shape for shape, kinds in TYPES.items() for kind in kinds}

INTEGERS = {b"8": b"char", b"16": b"short", b"32": b"int"}


def read(request: Request) -> RawMesh:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    def arrays(data: Any) -> dict[str, np.ndarray]:
        numeric = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
        return {array.GetName(): vtk_to_numpy(array) for array in numeric}

    grid = _load(request.path)
    types = np.array([grid.GetCellType(cell) for cell in range(grid.GetNumberOfCells())])
    require_tetrahedra({SHAPES.get(kind, f"type {kind}") for kind in np.unique(types).tolist()})
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    connectivity = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(np.int64)

    def nodes_of(cells: np.ndarray, count: int) -> np.ndarray:
        return connectivity[offsets[cells, None] + np.arange(count)]

    tags = []
    chosen = {shape: np.flatnonzero(np.isin(types, TYPES[shape])) for shape in CORNERS}
    for shape, cells in chosen.items():
        vertices = nodes_of(cells, CORNERS[shape])
        tags += [Tags(name, vertices, a[cells]) for name, a in arrays(grid.GetCellData()).items()]
    # meshio's way to name a group: an array of its number and its dimension.
    fields = arrays(grid.GetFieldData()).items()
    names = {(int(a[1]), int(a[0])): name for name, a in fields if a.shape == (2,)}

    cells = chosen["tetrahedron"]
    count = require_one_order(np.diff(offsets)[cells].tolist(), (4, 10, 20, 35))
    nodes = np.reshape(grid.GetCell(cells[0]).GetParametricCoords(), (count, 3))
    points = vtk_to_numpy(grid.GetPoints().GetData()).astype(float)
    groups, warnings = tagged_groups(tags, names, request.path.name)
    return RawMesh(points, nodes_of(cells, count), nodes, groups, warnings)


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
