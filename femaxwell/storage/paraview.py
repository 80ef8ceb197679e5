"""Fields for ParaView: a ``.vtu`` file a time, and a ``.pvd`` index that a resumed run extends."""

import errno
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from femaxwell.schemes.space import Grid
from femaxwell.storage.files import atomically, write_text


def write_fields(path: Path, grid: Grid, arrays: Mapping[str, np.ndarray]) -> None:
    """Every cell keeps its own points, so the fields stay discontinuous and at their degree."""
    import pyvista
    from vtkmodules.vtkCommonCore import vtkObject
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    cells, points = grid.points.shape[:2]
    connectivity = np.c_[np.full(cells, points), _connectivity(grid)]
    types = np.full(cells, grid.cell_type, dtype=np.uint8)
    mesh = pyvista.UnstructuredGrid(connectivity.ravel(), types, grid.points.reshape(-1, 3))
    data = mesh.cell_data if grid.has_cell_data else mesh.point_data
    for name, values in arrays.items():
        data.set_array(values.reshape(-1, *values.shape[2:]), name)

    # PyVista's own save compresses and encodes, which is slow, and hides a failure to write.
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(mesh)
    writer.SetCompressorTypeToNone()
    writer.EncodeAppendedDataOff()
    writer.SetHeaderTypeToUInt64()
    with atomically(path) as partial:
        partial.touch()
        writer.SetFileName(os.fsencode(partial))
        was_loud = vtkObject.GetGlobalWarningDisplay()
        vtkObject.GlobalWarningDisplayOff()
        writer.Write()
        vtkObject.SetGlobalWarningDisplay(was_loud)
        if writer.GetErrorCode() or not _is_complete(partial):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _connectivity(grid: Grid) -> np.ndarray:
    """Each cell's points, in an order that makes its volume positive: VTK's integrals are signed.

    The points themselves keep their order, which is that of the averages in checkpoints.
    """
    cells, points = grid.points.shape[:2]
    cell, places = _reference_cell(grid.cell_type, points)
    if (dimension := cell.GetCellDimension()) == 1:
        return np.arange(cells * points).reshape(cells, points)
    mirrored = np.abs(places[:, None, [1, 0, 2]] - places).sum(axis=2).argmin(axis=1)

    # The vertices alone can give the wrong sign for a thin curved cell.
    slopes = np.empty(dimension * points)
    cell.InterpolateDerivs(places.mean(axis=0), slopes)
    is_inverted = np.linalg.det(slopes.reshape(-1, points) @ grid.points[..., :dimension]) < 0
    order = np.where(is_inverted[:, None], mirrored, np.arange(points))
    return order + points * np.arange(cells)[:, None]


def _reference_cell(cell_type: int, points: int) -> tuple[Any, np.ndarray]:
    """VTK's cell, and the places of its points."""
    from vtkmodules.vtkCommonDataModel import vtkGenericCell

    cell = vtkGenericCell()
    cell.SetCellType(cell_type)
    cell = cell.GetRepresentativeCell()
    cell.GetPointIds().SetNumberOfIds(points)
    cell.GetPoints().SetNumberOfPoints(points)
    cell.Initialize()
    return cell, np.reshape(cell.GetParametricCoords(), (points, 3))


class CellValues(NamedTuple):
    """One array of a field file, at each cell's points."""

    # Their reference coordinates, of shape (points, dimension).
    places: np.ndarray
    points: np.ndarray  # (cells, points, 3)
    values: np.ndarray  # (cells, points, components)
    # Whether the file has one value a cell.
    is_constant: bool


def read_cells(path: Path, name: str) -> CellValues:
    """Damage raises ValueError."""
    import pyvista

    if not _is_complete(path):
        raise ValueError("it is truncated")
    mesh = pyvista.read(path)
    if not mesh.n_cells or name not in mesh.array_names:
        raise ValueError(f"it lacks {name}")
    nodes = np.asarray(mesh.cell_connectivity).reshape(mesh.n_cells, -1)
    cell, places = _reference_cell(mesh.celltypes[0], nodes.shape[1])
    is_constant = name in mesh.cell_data
    rows = np.indices(nodes.shape)[0] if is_constant else nodes
    values = np.asarray(mesh[name])[rows].reshape(*nodes.shape, -1)
    points = np.asarray(mesh.points)[nodes]
    return CellValues(places[:, : cell.GetCellDimension()], points, values, is_constant)


def _is_complete(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 32))
        return b"</VTKFile>" in file.read()


def write_index(path: Path, files: Mapping[Path, float]) -> None:
    """List field files with their times."""
    root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
    collection = ElementTree.SubElement(root, "Collection")
    for file, t in files.items():
        name = file.relative_to(path.parent).as_posix()
        ElementTree.SubElement(collection, "DataSet", timestep=repr(t), part="0", file=name)
    ElementTree.indent(root)
    write_text(path, f'<?xml version="1.0"?>\n{ElementTree.tostring(root, encoding="unicode")}\n')


def read_index(path: Path) -> dict[Path, float]:
    """Field files with their times. Damage raises ValueError."""
    try:
        entries = [entry.attrib for entry in ElementTree.parse(path).iter("DataSet")]
        files = {path.parent / entry["file"]: float(entry["timestep"]) for entry in entries}
    except (ElementTree.ParseError, KeyError) as error:
        raise ValueError(str(error)) from None
    if not files:
        raise ValueError("it lists no files")
    return files
