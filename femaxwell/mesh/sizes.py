"""A field of cell sizes, for gmsh or for bisection."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from femaxwell.mesh.data import MeshData, sides_of
from femaxwell.mesh.quality import edge_lengths

# Away from a ball, the size grows by this share of the distance.
SLOPE = 0.6
# A near field needs edges of this share of the distance from its source.
OF_DISTANCE = 0.5


@dataclass(frozen=True)
class SizeField:
    """The greatest length of an edge within each of some balls, in mesh units."""

    centres: np.ndarray
    radii: np.ndarray
    sizes: np.ndarray
    # For each axis, the distance after which the field repeats, or else zero.
    periods: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        offsets = points[..., None, :] - self.centres
        if self.periods.any():
            offsets -= self.periods * np.rint(
                offsets / np.where(self.periods, self.periods, np.inf)
            )
        outside = np.sqrt(np.einsum("...k,...k->...", offsets, offsets)) - self.radii
        return (self.sizes + SLOPE * np.maximum(outside, 0)).min(axis=-1, initial=np.inf)

    def __or__(self, other: Self) -> Self:
        """The lesser of the two."""
        names = "centres", "radii", "sizes"
        both = {name: np.concatenate([getattr(f, name) for f in (self, other)]) for name in names}
        return replace(self, **both)

    def scaled(self, factor: float) -> Self:
        return type(self)(*(factor * array for array in vars(self).values()))


def of_children(mesh: MeshData, children: np.ndarray, periodic: Sequence[str]) -> SizeField:
    """The sizes at which each cell would make way for about so many."""
    vertices = mesh.points[mesh.cells[children > 1, : mesh.dimension + 1]]
    edges = edge_lengths(vertices, mesh.dimension).mean(axis=0)
    sizes = edges / children[children > 1] ** (1 / mesh.dimension)
    return SizeField(vertices.mean(axis=1), edges / 4, sizes, _periods(mesh, periodic))


def of_near_fields(
    mesh: MeshData,
    points: np.ndarray,
    cells: np.ndarray,
    sides: np.ndarray,
    periodic: Sequence[str],
) -> SizeField:
    """The sizes that some points need, so near to some cells and sides, where they lack them."""
    corners = mesh.cells[:, : mesh.dimension + 1]
    faces = sides_of(corners, mesh.dimension)[sides]
    # With one vertex twice, a face has as many as a cell.
    sources = mesh.points[np.r_[corners[cells], np.c_[faces, faces[:, 0]]]]
    vertices = mesh.points[corners]
    edges = edge_lengths(vertices, mesh.dimension).mean(axis=0)
    present = np.array([edges[_nearest(point, vertices)[0]] for point in points])
    distances = np.array([_nearest(point, sources)[1] for point in points])
    # Nothing suits a point that touches its source.
    lacks = (distances < 1.25 * present) & (distances > 1e-3 * present)
    near = distances[lacks]
    return SizeField(points[lacks], near / 2, OF_DISTANCE * near, _periods(mesh, periodic))


def _nearest(point: np.ndarray, simplices: np.ndarray) -> tuple[int, float]:
    """Which of them is nearest, and its distance."""
    from scipy.optimize import nnls

    offsets = simplices - point
    # No part of a simplex is further from its middle than its furthest vertex.
    middles = offsets.mean(axis=1)
    radii = np.linalg.norm(offsets - middles[:, None], axis=2).max(axis=1)
    bounds, best = np.linalg.norm(middles, axis=1) - radii, (0, np.inf)
    for place in np.argsort(bounds):
        if bounds[place] >= best[1]:
            break
        weights = nnls(
            np.r_[offsets[place].T / radii[place], np.ones((1, offsets.shape[1]))], np.eye(4)[3]
        )[0]
        distance = float(np.linalg.norm(weights @ offsets[place]) / weights.sum())
        best = min(best, (int(place), distance), key=lambda pair: pair[1])
    return best


def _periods(mesh: MeshData, periodic: Sequence[str]) -> np.ndarray:
    return np.ptp(mesh.points, axis=0) * [axis in periodic for axis in "xyz"]
