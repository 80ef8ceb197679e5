"""A mesh as arrays, with its physical groups."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from femaxwell.case.reading import same_name
from femaxwell.mesh.solids import Solid
from femaxwell.mesh.sources import Sources
from femaxwell.runtime.errors import CaseError

SHAPES = ("point", "line", "triangle", "tetrahedron")
# By dimension. Face f of a cell lies opposite vertex f.
FACE_VERTICES = {d: np.array([np.delete(range(d + 1), f) for f in range(d + 1)]) for d in (1, 2, 3)}


@dataclass(frozen=True)
class PhysicalGroup:
    """A physical volume or surface: a group of cells or of faces, in any dimension."""

    # Some formats have only names.
    number: int | None
    name: str
    # Cells, or for a surface the sides of its faces, numbered (dimension + 1)·cell + face.
    members: np.ndarray

    def __str__(self) -> str:
        if self.number is None:
            return self.name
        return f"{self.name} ({self.number})" if self.name else str(self.number)


@dataclass(frozen=True)
class MeshData:
    """Intervals along x, triangles in a plane of constant z, or tetrahedra.

    Points have three coordinates in any case, and a cell's first nodes are its vertices.
    """

    points: np.ndarray
    cells: np.ndarray
    # Where each node of a cell sits on the reference cell: shape (nodes, dimension).
    nodes: np.ndarray
    volumes: Sequence[PhysicalGroup] = ()
    surfaces: Sequence[PhysicalGroup] = ()
    # The fingerprint of a file's mesh before it was straightened and its names were trimmed.
    as_read: str = ""
    # The reader's warnings, which may explain why a group is missing.
    notes: Sequence[str] = ()
    sources: Sources = field(default_factory=Sources)
    # The solids of the script or CAD file that it was made from.
    solids: Sequence[Solid] = ()
    # The pairs of sides that periodic walls join, of shape (2, pairs).
    seams: np.ndarray = field(default_factory=lambda: np.empty((2, 0), dtype=np.int64))
    # For each axis, the distance after which the mesh repeats, or else zero.
    periods: np.ndarray = field(default_factory=lambda: np.zeros(3))

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @property
    def is_curved(self) -> bool:
        return len(self.nodes) > self.dimension + 1

    @property
    def order(self) -> int:
        """The degree of the maps from the reference cell."""
        counts = [math.comb(order + self.dimension, order) for order in range(10)]
        return counts.index(len(self.nodes))

    def fingerprint(self) -> str:
        if self.as_read:
            return self.as_read
        digest = hashlib.sha256(self.points.tobytes())
        digest.update(self.cells.astype(np.int64).tobytes())
        for group in (*self.volumes, *self.surfaces):
            digest.update(str(group).encode() + group.members.astype(np.int64).tobytes())
        return digest.hexdigest()


def find_group(
    groups: Sequence[PhysicalGroup], name: str | int, kind: str, notes: Sequence[str] = ()
) -> PhysicalGroup:
    """The group with this name or, failing that, this number. Groups of one name are joined."""
    found = [group for group in groups if group.name and same_name(group.name, str(name).strip())]
    numbered = [group for group in groups if str(group.number) == str(name)]
    found = numbered if isinstance(name, int) or not found else found
    if not found:
        cure = f"its {kind}s are {', '.join(map(str, groups))}"
        if not groups:
            cure = "it has none" if notes else f"it has none, so define a physical {kind} in gmsh"
        problem = f"the mesh has no {kind} {name!r}; {cure}"
        raise CaseError(f"{problem}. {' '.join(notes)}" if notes else problem)
    members = np.unique(np.concatenate([group.members for group in found]))
    return PhysicalGroup(found[0].number, found[0].name, members)


def as_place(point: np.ndarray) -> str:
    """A point as messages give it."""
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def sides_of(cells: np.ndarray, dimension: int) -> np.ndarray:
    """The vertices of each face of each cell, in the order of the sides' numbers."""
    return cells[:, FACE_VERTICES[dimension]].reshape(-1, dimension)


def edges_of(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """The square matrices whose rows lead from a cell's first vertex to its others."""
    return nodes[..., 1 : dimension + 1, :dimension] - nodes[..., :1, :dimension]


def face_normals(corners: np.ndarray) -> np.ndarray:
    """Of either sign, and (dimension − 1)! times as long as the faces are large.

    ``corners`` has the shape (…, dimension, 3). A face reaches along the axes that its mesh lacks.
    """
    dimension = corners.shape[-2]
    edges = np.moveaxis(corners[..., 1:, :] - corners[..., :1, :], -2, 0)
    a, b = list(edges) + list(np.eye(3)[dimension:])
    return np.broadcast_to(np.cross(a, b), corners[..., 0, :].shape)


def label_rows(rows: np.ndarray) -> np.ndarray:
    """Equal labels for rows that hold the same vertices, in whatever order."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    ordered = rows[order]
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = np.cumsum(np.r_[False, (ordered[1:] != ordered[:-1]).any(axis=1)])
    return labels


def label_tables(*tables: np.ndarray) -> list[np.ndarray]:
    """As ``label_rows``, for each of several tables, with labels that hold across them."""
    return np.split(label_rows(np.concatenate(tables)), np.cumsum([*map(len, tables)])[:-1])


def components(links: np.ndarray, count: int) -> np.ndarray:
    """The connected component of each of ``count`` nodes. ``links`` has the shape (2, links)."""
    # SciPy would take a third of the time in which the readers' process starts.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(links.shape[1], dtype=bool), tuple(links)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
