"""Meshes a geometry again: at other sizes, or with cells that follow it more closely."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from femaxwell.case import Case, tables
from femaxwell.mesh.archive import MadeMesh
from femaxwell.mesh.data import MeshData
from femaxwell.mesh.formats.raw import SizeField
from femaxwell.mesh.loading import load_mesh

# By dimension: gmsh's edges are about so many times as long as the size that it is given.
OVERSHOOT = {1: 1.0, 2: 1.0, 3: 1.15}


@dataclass(frozen=True)
class Geometry:
    """What gmsh can mesh: a box, a script or a CAD file."""

    table: tables.Mesh
    periodic: tuple[str, ...]
    sizes: SizeField | None = None

    @classmethod
    def of(cls, case: Case, mesh: MeshData) -> "Geometry | None":
        """None for a mesh file, and where the files have changed since the mesh was made."""
        table = case.mesh
        is_drawn = table.file and table.file.suffix.lower() not in tables.MESH_SUFFIXES
        if (is_drawn or table.box) and not (mesh.sources.changed() or mesh.sources.missing()):
            return cls(table, case.boundaries.periodic or ())
        return None

    def with_edges(self, field: SizeField) -> "Geometry":
        sizes = field.sizes / OVERSHOOT[field.cells.shape[1] - 1]
        return replace(self, sizes=field._replace(sizes=sizes))

    def mesh(self, order: int) -> MadeMesh:
        made = load_mesh(self.table, lambda *_: None, self.periodic, self.sizes, order)
        return MadeMesh(self.table, *made)


def edge_field(mesh: MeshData, children: np.ndarray, periodic: Sequence[str]) -> SizeField:
    """The mean length of the edges at which each cell would make way for about so many."""
    dimension = mesh.dimension
    vertices, cells = np.unique(mesh.cells[:, : dimension + 1], return_inverse=True)
    points, cells = mesh.points[vertices], cells.reshape(-1, dimension + 1)
    edges = cells[:, list(combinations(range(dimension + 1), 2))].reshape(-1, 2)
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    present = np.bincount(edges.ravel(), lengths.repeat(2)) / np.bincount(edges.ravel())
    # A mean of the cells around a vertex would lose a lone one, and their most would spread it.
    squares = np.bincount(cells.ravel(), children.repeat(dimension + 1) ** 2)
    sizes = present * (squares / np.bincount(cells.ravel())) ** (-0.5 / dimension)

    # The vertices that a periodic wall joins take the least of their sizes.
    low, extent = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-300)
    places = np.rint(1e7 * (points - low) / extent) % [1e7 if a in periodic else 2e7 for a in "xyz"]
    labels = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    least = np.full(len(points), np.inf)
    np.minimum.at(least, labels, sizes)
    return SizeField(points, cells, least[labels])
