"""The box scheme's space: one value a cell of a regular, periodic grid."""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np

from femaxwell.case import Case
from femaxwell.case.dimensions import AXES
from femaxwell.case.units import Units
from femaxwell.runtime.parallel import Comm
from femaxwell.schemes.cells import cube
from femaxwell.schemes.space import Grid, Rule, Space, as_vectors, chunks

# VTK's line, quadrilateral and hexahedron, by dimension. Each has the first of these corners.
VTK_TYPES = {1: 3, 2: 9, 3: 12}
_CORNERS = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
# A point this close to a face, in cell widths, touches the cells on both sides.
TOUCH = 1e-9


class BoxSpace(Space):
    """The basis is a constant on each cell, and formulas are taken at the cell's centre.

    The grid is not split: a group's first rank holds every cell, with the last axis fastest.
    """

    degree = 0
    is_collocated = True

    def __init__(self, comm: Comm, case: Case) -> None:
        assert case.mesh.box is not None and case.mesh.cells is not None
        self.shape = case.mesh.cells
        self.box, self.dimension = np.array(case.mesh.box), len(self.shape)
        self.periods, self.reference_cell = as_vectors(self.box), cube(self.dimension)
        self.spacing = self.box / self.shape
        self.comm = comm
        self.units = Units.of(case.mesh.unit, self.dimension)
        self.global_cells = math.prod(self.shape)
        self.cells = self.global_cells if comm.rank == 0 else 0
        self.functions = 1
        self.cell_ids = np.arange(self.cells)
        self.material = np.ones((self.cells, 2))
        self.volume = math.prod(case.mesh.box)
        self.fingerprint = f"{case.mesh.box} in {self.shape}"
        self.media, self.medium_of = [("medium", case.medium)], np.zeros(self.cells, dtype=int)
        self._cell_volume = self.volume / self.global_cells
        self.cell_volumes = np.broadcast_to(self._cell_volume, self.cells)
        self._basis = 1 / math.sqrt(self._cell_volume)

    def wave_vectors(self) -> np.ndarray:
        """k = (2/Δx)·tan(θ/2), where ik is the symbol of the differences: (3, *shape)."""
        axes = (
            2 / width * np.tan(np.pi * np.fft.fftfreq(count))
            for count, width in zip(self.shape, self.spacing, strict=True)
        )
        return self.vectors_on(axes)

    def vectors_on(self, axes: Iterable[np.ndarray]) -> np.ndarray:
        """The vectors with these components along each axis, of shape (3, *shape)."""
        return np.moveaxis(as_vectors(np.stack(np.meshgrid(*axes, indexing="ij"), -1)), -1, 0)

    def cells_in(self, region: str | int | None) -> np.ndarray:
        return self.cell_ids

    def bounds(self, region: str | int | None = None) -> np.ndarray:
        return np.array([np.zeros(3), self.periods])

    def rules(self, cells: np.ndarray, width: int = 1, finer: int = 0) -> Iterator[Rule]:
        for part in chunks(len(cells), max(width, 3)):
            yield self.rule_at(cells[part], np.full((1, self.dimension), 0.5))

    def rule_at(self, cells: np.ndarray, places: np.ndarray) -> Rule:
        points = as_vectors((self._places(cells) + places) * self.spacing)
        weights = np.full((len(cells), 1), self._cell_volume)
        basis = np.full((len(cells), 1, 1), self._basis)
        return Rule(cells, np.ascontiguousarray(points.T)[..., None], weights, basis)

    def enclose(self, cells: np.ndarray, corners: np.ndarray) -> np.ndarray:
        ends = np.array([corners.min(axis=0), corners.max(axis=0)])
        return as_vectors((self._places(cells) + ends.mT) * self.spacing).mT

    def locate(self, point: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        place = np.array(point[: self.dimension]) / self.spacing
        cells = np.empty(0, dtype=np.int64)
        if self.cells and (place >= -TOUCH).all() and (place - TOUCH <= self.shape).all():
            beside = [{math.floor(x - 2 * TOUCH), math.floor(x + 2 * TOUCH)} for x in place]
            places = tuple(np.array(list(product(*beside))).T)
            cells = np.unique(np.ravel_multi_index(places, self.shape, mode="wrap"))
        return cells, np.full((len(cells), 1), self._basis)

    def point_values(self, state: np.ndarray, cells: slice) -> np.ndarray:
        return state[cells] * (self._basis / self.field_scale(cells))[:, None, :, None]

    def grid_points(self) -> np.ndarray:
        corners = _CORNERS[: 2**self.dimension, : self.dimension]
        return as_vectors((self._places(self.cell_ids)[:, None] + corners) * self.spacing)

    def grid(self, points: np.ndarray) -> Grid:
        return Grid(points, VTK_TYPES[self.dimension], has_cell_data=True)

    def fields(self, sample: np.ndarray) -> tuple[Any, Any]:
        """E and H at the cells' centres, as arrays of shape (*shape, 3) on every rank."""
        values = np.empty((self.global_cells, 6))
        values[: self.cells] = self.point_values(sample[..., None], slice(None))[:, 0, :, 0]
        self.comm.Bcast(values)
        values = values.reshape(*self.shape, 6)
        return values[..., :3].copy(), values[..., 3:].copy()

    def scalar_field(self, coefficients: np.ndarray) -> Any:
        """The values at the cells' centres, as an array of the grid's shape on every rank."""
        values = np.empty(self.global_cells)
        values[: self.cells] = self._basis * coefficients[:, 0]
        self.comm.Bcast(values)
        return values.reshape(self.shape)

    def describe(self) -> list[tuple[str, str]]:
        counts = " × ".join(map(str, self.shape))
        widths = " × ".join(f"{width:.6g}" for width in self.spacing)
        return [("grid", f"{counts} cells of {widths}, periodic in {AXES[self.dimension]}")]

    def _places(self, cells: np.ndarray) -> np.ndarray:
        return np.column_stack(np.unravel_index(cells, self.shape))
