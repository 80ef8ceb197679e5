"""Fields on meshes of fewer dimensions: lines along x, and maps of the plane."""

from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from femaxwell.report import charts
from femaxwell.report.pictures import COLOURS, NoPictures
from femaxwell.runtime.scales import Scale
from femaxwell.storage.paraview import CellValues, read_cells

# Cells of higher degree are cut into about this many parts in all, to show their polynomials.
PARTS = 20_000
# A map keeps its true shape up to this ratio of its sides.
LONGEST = 6


class Labels(NamedTuple):
    """The name of what is drawn, its unit, and the mesh's unit."""

    name: str
    unit: str
    length: str

    def axis(self, name: str) -> str:
        return f"{name} ({self.length.replace('um', 'µm')})" if self.length else name


def draw(file: Path, array: str, labels: Labels) -> Figure:
    try:
        cells = read_cells(file, array)
    except (OSError, ValueError):
        raise NoPictures(f"{file.name} is damaged") from None
    return (_lines if cells.places.shape[1] == 1 else _map)(cells, labels)


def _lines(cells: CellValues, labels: Labels) -> Figure:
    """A vector has a line for each component that is not zero."""
    points, values = _sampled(cells, np.linspace(0, 1, _steps(cells) + 1)[:, None])
    x = points[..., 0]
    if cells.is_constant:
        x, values = x.mean(axis=1, keepdims=True), values[:, :1]
    # Where two cells meet, the left one's value comes first.
    order = np.lexsort((x.ravel(), x.mean(axis=1).repeat(x.shape[1])))
    x, values = x.ravel()[order], values.reshape(x.size, -1)[order]
    scale = Scale.of(np.abs(values).max(), labels.unit)
    figure, (axes,) = charts.new_figure()
    colours = charts.BLUE, charts.ORANGE, charts.GREEN
    for axis, colour, line in zip("xyz", colours, values.T / scale.factor, strict=False):
        if len(values.T) == 1:
            charts.add_line(axes, x, line, color=colour)
            axes.set_ylim(bottom=0)
        elif line.any():
            charts.add_line(axes, x, line, color=colour, label=f"{labels.name}{axis}")
    limits = points[..., 0].min(), points[..., 0].max()
    axes.set(xlabel=labels.axis("x"), ylabel=scale.label(labels.name), xlim=limits)
    charts.add_legend(axes)
    return figure


def _map(cells: CellValues, labels: Labels) -> Figure:
    """A vector is drawn by its length."""
    if cells.is_constant:
        points, values, triangles = cells.points, cells.values, np.array([[0, 1, 2], [0, 2, 3]])
    else:
        places, triangles = _triangles(_steps(cells))
        points, values = _sampled(cells, places)
    triangles = triangles + points.shape[1] * np.arange(len(points))[:, None, None]
    x, y, _ = points.reshape(-1, 3).T
    is_vector = values.shape[-1] > 1
    sizes = (np.linalg.norm(values, axis=-1) if is_vector else values).ravel()
    # A singular corner must not take up the whole range.
    highest = np.quantile(sizes, 0.995) or sizes.max()
    scale = Scale.of(highest, labels.unit)

    shape = np.ptp(y) / np.ptp(x)
    figure = Figure(figsize=(5.6, np.clip(4 * shape + 0.7, 2, 5)), layout="compressed")
    axes = figure.subplots()
    colours = axes.tripcolor(
        Triangulation(x, y, triangles.reshape(-1, 3)),
        sizes / scale.factor,
        shading="gouraud",
        cmap=COLOURS,
        norm=Normalize(0, (highest or 1) / scale.factor),
    )
    axes.set(xlabel=labels.axis("x"), xlim=(x.min(), x.max()))
    axes.set(ylabel=labels.axis("y"), ylim=(y.min(), y.max()))
    axes.set_aspect("equal" if 1 / LONGEST <= shape <= LONGEST else "auto")
    figure.colorbar(colours, label=scale.label(f"|{labels.name}|" if is_vector else labels.name))
    return figure


def _steps(cells: CellValues) -> int:
    """Along an edge."""
    return int(np.clip((PARTS / len(cells.points)) ** (1 / cells.places.shape[1]), 1, 12))


def _triangles(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """A lattice on the reference triangle, and the triangles between its points."""
    lattice = [point for point in product(range(steps + 1), repeat=2) if sum(point) <= steps]
    numbers = {point: number for number, point in enumerate(lattice)}
    triangles = [
        [numbers[corner] for corner in ((i + 1, j), (i, j + 1), apex)]
        for i, j in lattice
        for apex in ((i, j), (i + 1, j + 1))
        if max(i + j + 1, sum(apex)) <= steps
    ]
    return np.array(lattice) / steps, np.array(triangles)


def _sampled(cells: CellValues, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's polynomials of position and of value, at these reference coordinates."""
    # The nodes are equally spaced, so their coordinates times the degree are the monomials' powers.
    powers = np.rint(cells.places / cells.places[cells.places > 0].min())
    at_places, at_nodes = ((x[:, None] ** powers).prod(axis=2) for x in (places, cells.places))
    interpolation = at_places @ np.linalg.inv(at_nodes)
    return interpolation @ cells.points, interpolation @ cells.values
