"""A mesh as arrays, with its physical groups, and the checks that every mesh must pass."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from femaxwell.case.reading import same_name
from femaxwell.mesh.solids import Solid
from femaxwell.mesh.sources import Sources
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import counted

# Face f of a tetrahedron lies opposite vertex f, as in Basix.
FACE_VERTICES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])

# A cell is flat when its volume is below this share of its longest edge cubed.
FLATNESS = 1e-10


@dataclass(frozen=True)
class PhysicalGroup:
    """A physical volume or surface."""

    # Some formats have only names.
    number: int | None
    name: str
    # Cells, or for a surface the sides of its faces, numbered 4·cell + face.
    members: np.ndarray

    def __str__(self) -> str:
        if self.number is None:
            return self.name
        return f"{self.name} ({self.number})" if self.name else str(self.number)


@dataclass(frozen=True)
class MeshData:
    """Tetrahedra whose first four nodes are their vertices."""

    points: np.ndarray
    cells: np.ndarray
    # Where each node of a cell sits on the reference tetrahedron.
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

    @property
    def is_curved(self) -> bool:
        return len(self.nodes) > 4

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
    return "({:.6g}, {:.6g}, {:.6g})".format(*point)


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


def build_mesh(
    points: np.ndarray,
    cells: np.ndarray,
    nodes: np.ndarray,
    volumes: Sequence[PhysicalGroup] = (),
    surfaces: Sequence[PhysicalGroup] = (),
) -> tuple[MeshData, list[str]]:
    """Check a mesh whose surfaces are given as triangles. Returns it with any warnings."""
    if not np.isfinite(points).all():
        raise CaseError("has coordinates that are not finite; export the mesh again")
    _refuse_flat_cells(points, cells)
    if _is_straight(points, cells, nodes):
        cells, nodes = cells[:, :4], nodes[:4]

    sides = cells[:, FACE_VERTICES].reshape(-1, 3).astype(np.int32)
    of_sides, *of_surfaces = label_tables(sides, *(s.members.astype(np.int32) for s in surfaces))
    if np.bincount(of_sides).max() > 2:
        raise CaseError("has faces shared by more than two cells; remove the overlapping volumes")
    order = np.argsort(of_sides, kind="stable")
    shared = np.flatnonzero(np.diff(of_sides[order]) == 0)
    # The two sides of each face inside the mesh.
    pairs = np.array([order[shared], order[shared + 1]])
    if len(nodes) == 4:
        _refuse_overlaps(points, sides[pairs[0]], cells.reshape(-1)[pairs])

    warnings = []
    matched = []
    for group, faces in zip(surfaces, of_surfaces, strict=True):
        members = np.flatnonzero(np.isin(of_sides, faces))
        matched.append(PhysicalGroup(group.number, group.name, members))
        if loose := np.count_nonzero(~np.isin(faces, of_sides[members])):
            warnings.append(
                f"{loose} triangles of surface {group} are not faces of any cell, and are ignored. "
                "Embed the surface in its volume, with BooleanFragments in gmsh."
            )
    if (pieces := components(pairs // 4, len(cells)).max() + 1) > 1:
        warnings.append(
            f"The mesh has {pieces} pieces that share no face, so no wave passes between them. "
            "If they should touch, join them with Coherence or BooleanFragments in gmsh."
        )
    elif seams := _count_seams(points, sides[np.bincount(of_sides)[of_sides] == 1]):
        warnings.append(
            f"The mesh has {counted(seams, 'pair')} of faces that coincide but do not share their "
            "nodes, so a wall stands between them. If none should, merge them with Coherence Mesh "
            "in gmsh."
        )
    used, cells = np.unique(cells, return_inverse=True)
    return MeshData(points[used], cells.reshape(-1, len(nodes)), nodes, volumes, matched), warnings


def _refuse_flat_cells(points: np.ndarray, cells: np.ndarray) -> None:
    edges = points[cells[:, 1:4]] - points[cells[:, :1]]
    longest = np.linalg.norm(edges, axis=2).max(axis=1)
    flat = np.flatnonzero(~(np.abs(np.linalg.det(edges)) > FLATNESS * longest**3))
    if len(flat):
        count = counted(len(flat), "flat cell")
        place = as_place(points[cells[flat[0], :4]].mean(axis=0))
        raise CaseError(f"has {count}, one at {place}; mesh it again with Mesh.Optimize = 1")


def _refuse_overlaps(points: np.ndarray, faces: np.ndarray, apexes: np.ndarray) -> None:
    """Cells may have either orientation, but two that share a face must lie on its two sides."""
    a, b, c = points[faces.T]
    normals = np.cross(b - a, c - a)
    first, second = (np.einsum("fx,fx->f", points[apex] - a, normals) > 0 for apex in apexes)
    if (first == second).any():
        place = as_place(points[faces[np.argmax(first == second)]].mean(axis=0))
        raise CaseError(f"is tangled: two cells overlap at {place}; mesh it again")


def _is_straight(points: np.ndarray, cells: np.ndarray, nodes: np.ndarray) -> bool:
    """Whether the nodes of higher order all sit where straight cells would have them."""
    if len(nodes) == 4:
        return True
    origin = points[cells[:, :1]]
    edges = points[cells[:, 1:4]] - origin
    offset = np.abs(points[cells] - origin - nodes @ edges).max(axis=(1, 2))
    return bool((offset <= 1e-9 * np.abs(edges).max(axis=(1, 2))).all())


def _count_seams(points: np.ndarray, outer_faces: np.ndarray) -> int:
    corners = points[outer_faces]
    shortest = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1).min()
    from scipy.spatial import KDTree

    return len(KDTree(corners.mean(axis=1)).query_pairs(1e-6 * shortest))
