"""What both schemes have in common: a scalar space with an orthonormal basis on each cell.

A *field* holds a batch of samples of u = (E, H), in an array of shape (cells, functions, 6, lanes).
Its entries are the coefficients of (√ε E, √μ H) in that basis, scaled to the case's units. The
energy inner product is then the plain dot product, R is a quarter turn, and π_h is a quadrature
sum. Samples are the fastest axis, so that they fill the lanes of the processor's vectors.

A *state* has the shape (unknowns, lanes): the field's, and then any that the equation's terms own.
Schemes never see those, so to them the field is the whole state.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femaxwell.case.dimensions import in_space
from femaxwell.case.formula import Formula
from femaxwell.case.tables import Medium
from femaxwell.case.units import Units
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import Comm
from femaxwell.schemes.cells import ReferenceCell
from femaxwell.schemes.open_walls import OpenWall
from femaxwell.schemes.ports import Kind, Ports

# Temporary arrays of about this many numbers stay in the processor's cache.
CHUNK = 2**16


def chunks(count: int, width: int) -> Iterator[slice]:
    """Cover ``count`` cells, of ``width`` numbers each, in pieces that fit the cache."""
    size = max(1, CHUNK // max(width, 1))
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def as_index(cells: np.ndarray) -> np.ndarray | slice:
    """Ascending cells as a slice if they have no gap, which spares NumPy two copies."""
    if len(cells) and cells[-1] - cells[0] == len(cells) - 1:
        return slice(cells[0], cells[-1] + 1)
    return cells


def as_vectors(components: np.ndarray) -> np.ndarray:
    """Three along the last axis, with zeros for those that the mesh lacks."""
    lacking = 3 - components.shape[-1]
    if not lacking:
        return components
    return np.concatenate([components, np.zeros((*components.shape[:-1], lacking))], axis=-1)


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, dtype=np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


@dataclass(frozen=True)
class Rule:
    """A quadrature rule on some cells, with the orthonormal basis at its points."""

    cells: np.ndarray
    points: np.ndarray  # (3, cells, points)
    weights: np.ndarray  # (cells, points)
    basis: np.ndarray  # (cells, functions, points)

    def project(self, values: np.ndarray) -> np.ndarray:
        """π_h of m functions: from (cells, points, m) to (cells, functions, m)."""
        return (self.basis * self.weights[:, None, :]) @ values

    def project_vector(self, formulas: Sequence[Formula], *time: float) -> np.ndarray:
        """π_h of three formulas, of shape (cells, functions, 3)."""
        coefficients = np.zeros((*self.basis.shape[:2], 3))
        for axis, formula in enumerate(formulas):
            if not formula.is_zero:
                values = formula(*self.points, *time)
                coefficients[..., axis] = self.project(values[..., None])[..., 0]
        return coefficients


@dataclass(frozen=True)
class Grid:
    """The whole mesh as VTK wants it, with its cells in their global order."""

    points: np.ndarray  # (cells, points of a cell, 3); no cell shares a point with another
    cell_type: int
    # Whether the fields have one value a cell, and not one a point.
    has_cell_data: bool = False


@dataclass(frozen=True)
class Conductor:
    """A material that conducts, as every rank sees it."""

    key: str
    medium: Medium
    # This rank's cells.
    cells: np.ndarray
    # The mean depth of its cells below the faces where it meets a poorer conductor, if it does.
    surface_depth: float | None


@dataclass(frozen=True)
class WallShape:
    is_inner: bool
    # The least extent of any of its pieces, other than a flat one's thickness.
    width: float


class Space(ABC):
    """A scheme's discretisation in space, on the ranks of one group."""

    comm: Comm
    # The fields vary along the first so many axes. Points have three coordinates in any case.
    dimension: int
    units: Units
    cells: int  # on this rank
    global_cells: int
    functions: int  # of the scalar basis, on each cell
    cell_ids: np.ndarray  # global numbers that do not depend on the partition
    material: np.ndarray  # relative ε and μ, of shape (cells, 2)
    volume: float
    fingerprint: str  # changes when the mesh does
    degree: int  # of the basis
    reference_cell: ReferenceCell
    cell_volumes: np.ndarray
    # The materials with their keys in the case, the medium first, and each cell's place among them.
    media: list[tuple[str, Medium]]
    medium_of: np.ndarray
    # Whether formulas are taken at the cells' centres, and not integrated over the cells.
    is_collocated = False
    # For each axis, the distance after which the mesh repeats, or else zero.
    periods: np.ndarray

    @property
    def unknowns(self) -> int:
        """The size of one sample's field, on the whole mesh."""
        return 6 * self.functions * self.global_cells

    def field(self, state: np.ndarray) -> np.ndarray:
        """A view of a state's field."""
        shape = self.cells, self.functions, 6
        return state[: math.prod(shape)].reshape(*shape, *state.shape[1:])

    def electric(self, state: np.ndarray) -> np.ndarray:
        """A view of the three components of E."""
        return self.field(state)[:, :, :3]

    def magnetic(self, state: np.ndarray) -> np.ndarray:
        return self.field(state)[:, :, 3:]

    def by_cell(self, key: str) -> np.ndarray:
        """A key of ``[medium]`` and ``[regions]``, as a number for each of this rank's cells."""
        return np.array([getattr(medium, key) for _, medium in self.media])[self.medium_of]

    def field_scale(self, cells: Any = slice(None)) -> np.ndarray:
        """The factors from (E, H) to a state's six components, of shape (cells, 6)."""
        return np.sqrt(self.material[cells] * self.units.vacuum).repeat(3, axis=1)

    @abstractmethod
    def cells_in(self, region: str | int | None) -> np.ndarray:
        """This rank's cells in a physical volume, or all of them."""

    @abstractmethod
    def bounds(self, region: str | int | None = None) -> np.ndarray:
        """The lowest and the highest corner of a region's bounding box."""

    @abstractmethod
    def rules(self, cells: np.ndarray, width: int = 1, finer: int = 0) -> Iterator[Rule]:
        """Rules for formulas, in pieces small enough for ``width`` values at each point.

        A scheme that integrates over its cells raises the rule's degree by ``finer``.
        """

    @abstractmethod
    def rule_at(self, cells: np.ndarray, places: np.ndarray) -> Rule:
        """One point in each cell, at reference coordinates of shape (cells, dimension).

        Cells may repeat. A weight is the cell's volume, times the map's stretch there.
        """

    @abstractmethod
    def enclose(self, cells: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Boxes around parts of cells: their lowest and highest corners, (2, 3, cells).

        A part is the reference cell's image under an affine map, which takes the origin and the
        unit vectors to ``corners``, of shape (dimension + 1, dimension, cells).
        """

    def conductors(self) -> list[Conductor]:
        """Collective over the group."""
        return []

    def damping(self) -> list[tuple[str, Formula, np.ndarray]]:
        """σ piece by piece: its key in the case, its formula and this rank's cells."""
        default = self.media[0][1].damping
        return [
            (
                "medium.damping" if medium.damping is default else f"{key}.damping",
                medium.damping,
                np.flatnonzero(self.medium_of == place),
            )
            for place, (key, medium) in enumerate(self.media)
        ]

    def ports(self, kind: Kind, among: np.ndarray | None = None) -> Ports:
        """The lossy faces of a kind, or those among some sides. Collective over the group."""
        raise NotImplementedError("a scheme without walls has none")

    @cached_property
    def open_walls(self) -> list[OpenWall]:
        """Collective over the group, when they are first asked for."""
        return []

    def absorbing_guides(self, name: str | int) -> list[tuple[bool, float]]:
        """For each guide that a wall ends: whether it has a TEM mode, and the next one's cutoff."""
        return []

    def wall_shape(self, name: str) -> WallShape:
        """Collective over the group."""
        raise NotImplementedError("a scheme without walls has none")

    def has_sheets(self) -> bool:
        """Whether a wall lies inside the mesh. Collective over the group."""
        return False

    def place(self, point: Sequence[float]) -> tuple[float, ...]:
        """Three coordinates for a point that may have only those of the mesh's own axes."""
        return in_space(point, self.bounds()[0])

    @abstractmethod
    def locate(self, point: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """This rank's cells that touch a point, and their basis there: (cells, functions)."""

    def holds(self, cells: np.ndarray, point: np.ndarray) -> bool:
        """Whether one of these cells touches a point."""
        return bool(np.isin(self.locate(tuple(point))[0], cells).any())

    def nearest(self, point: tuple[float, ...]) -> tuple[np.ndarray, float]:
        """The mesh's point nearest to one outside, and how far off the true wall may be there."""
        return np.clip(point, *self.bounds()), 0.0

    @abstractmethod
    def point_values(self, state: np.ndarray, cells: slice) -> np.ndarray:
        """E and H on some cells, where the grid wants them: (cells, points, 6, lanes)."""

    @abstractmethod
    def grid_points(self) -> np.ndarray:
        """This rank's part of ``Grid.points``."""

    @abstractmethod
    def grid(self, points: np.ndarray) -> Grid:
        """The grid, given every rank's points."""

    @abstractmethod
    def fields(self, sample: np.ndarray) -> tuple[Any, Any]:
        """One lane of a state as the E and H that users get. Collective over the group."""

    @abstractmethod
    def scalar_field(self, coefficients: np.ndarray) -> Any:
        """Coefficients of shape (cells, functions), as ``fields`` gives fields. Collective."""

    def clock(self) -> Any:
        """A constant for the time in a UFL form, with a ``value`` to set. None without forms."""
        return None

    def integral(self, form: Any, E: Any, H: Any) -> Callable[[np.ndarray], float]:
        """This rank's part of a UFL form in some ``fields``, as a function of one lane.

        Both this call and its result are collective over the group.
        """
        raise CaseError('returned a UFL form, which needs scheme.method = "dg"; return a number')

    @abstractmethod
    def describe(self) -> list[tuple[str, str]]:
        """Labelled facts about the mesh and its groups, for ``femaxwell check``. Collective."""
