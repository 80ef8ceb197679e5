"""A program that draws three slices through fields with PyVista. ``pictures.py`` starts it."""

import json
import resource
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from vtkmodules.vtkFiltersGeneral import vtkTessellatorFilter

SIZE = (760, 600)
# Where a slice may lie, as shares of an axis. None falls on the faces of a regular grid.
PLACES = (0.50137, 0.40137, 0.30137)
# Cells of higher degree are split to show their polynomials while there are fewer than this.
FEW_CELLS = 600


def read(path: Path, name: str) -> pyvista.UnstructuredGrid:
    """The mesh, with the one array "value": the named one, or its magnitude."""
    reader = pyvista.get_reader(path)
    reader.disable_all_point_arrays()
    reader.disable_all_cell_arrays()
    reader.enable_point_array(name)
    reader.enable_cell_array(name)
    mesh = reader.read()
    if not mesh.n_cells or name not in mesh.array_names:
        sys.exit(f"{path.name} is damaged")
    mesh.rename_array(name, "value")
    return mesh


def magnitude(mesh: pyvista.DataSet) -> np.ndarray:
    values = np.asarray(mesh["value"])
    return values if values.ndim == 1 else np.linalg.norm(values, axis=1)


def cut(mesh: pyvista.UnstructuredGrid, axis: int) -> pyvista.PolyData:
    """The slice across an axis, moved off the middle if the field is much stronger nearby."""
    # No cell shares its points, so each cell's are one row.
    along = np.asarray(mesh.points)[:, axis].reshape(mesh.n_cells, -1)
    lows, highs = along.min(axis=1), along.max(axis=1)
    strength = magnitude(mesh).reshape(mesh.n_cells, -1).mean(axis=1)
    places = lows.min() + np.array(PLACES) * (highs.max() - lows.min())
    crossed = (lows <= places[:, None]) & (places[:, None] <= highs)
    scores = crossed @ strength / np.maximum(crossed.sum(axis=1), 1) * 0.8 ** np.arange(len(PLACES))
    best = scores.argmax()
    if not crossed[best].any():
        return pyvista.PolyData()
    cells = mesh.extract_cells(np.flatnonzero(crossed[best]))
    if "value" in cells.point_data and along.shape[1] > 4 and cells.n_cells < FEW_CELLS:
        cells = _split(cells)
    return cells.slice("xyz"[axis], origin=np.full(3, places[best]))


def _split(cells: pyvista.UnstructuredGrid) -> pyvista.UnstructuredGrid:
    splitter = vtkTessellatorFilter()
    splitter.SetInputData(cells)
    splitter.SetMaximumNumberOfSubdivisions(2 if cells.n_cells < FEW_CELLS / 8 else 1)
    splitter.SetChordError(-1)  # split straight edges too
    splitter.MergePointsOff()
    splitter.Update()
    return pyvista.wrap(splitter.GetOutput())


def draw(plotter: pyvista.Plotter, mesh: pyvista.UnstructuredGrid, colours: str) -> float:
    """Returns the value at the bright end of the colours."""
    pieces = [piece for axis in range(3) if (piece := cut(mesh, axis)).n_cells]
    if not pieces:
        sys.exit("no slice near the middle meets the mesh")
    values = [magnitude(piece) for piece in pieces]
    # A singular corner must not take up the whole range.
    high = float(np.quantile(np.concatenate(values), 0.995)) or float(max(map(np.max, values)))
    plotter.clear_actors()
    for piece, value in zip(pieces, values, strict=True):
        # OpenGL has single precision, and an energy density in SI can be smaller than that holds.
        shares = value / (high or 1)
        style = {"cmap": colours, "clim": (0, 1), "ambient": 0.55, "diffuse": 0.5}
        plotter.add_mesh(piece, scalars=shares, show_scalar_bar=False, **style)
    plotter.add_mesh(mesh.outline(), color="#8a94a3", line_width=1.5)
    plotter.view_vector((1.0, 0.62, 0.55), viewup=(0, 0, 1))
    plotter.camera.zoom(1.05)
    return high


def main(request: dict[str, Any], folder: Path) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    plotter = pyvista.Plotter(off_screen=True, window_size=SIZE)
    plotter.set_background("white")
    plotter.add_axes(xlabel="x", ylabel="y", zlabel="z", viewport=(0, 0, 0.17, 0.2))
    highest = []
    for number, (file, name) in enumerate(request["views"]):
        highest.append(draw(plotter, read(Path(file), name), request["colours"]))
        plotter.render()
        plotter.screenshot(folder / f"{number}.png")
    (folder / "highest.json").write_text(json.dumps(highest))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), Path(sys.argv[2]))
