"""The checks that every mesh must pass, wherever it comes from."""

from collections.abc import Sequence

import numpy as np

from femaxwell.case.dimensions import ADJECTIVES, GROUP_KINDS
from femaxwell.mesh.data import (
    SHAPES,
    MeshData,
    PhysicalGroup,
    as_place,
    components,
    edges_of,
    face_normals,
    label_tables,
    sides_of,
)
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import counted

# A cell is flat when its volume is below this share of that of a cube on its longest edge.
FLATNESS = 1e-10
# A mesh of triangles or intervals may be this share of its size thick, for a file's rounding.
THICKNESS = 1e-6


def build_mesh(
    points: np.ndarray,
    cells: np.ndarray,
    nodes: np.ndarray,
    volumes: Sequence[PhysicalGroup] = (),
    surfaces: Sequence[PhysicalGroup] = (),
) -> tuple[MeshData, list[str]]:
    """Check a mesh whose surfaces list their faces' vertices. Returns it with any warnings."""
    if not np.isfinite(points).all():
        raise CaseError("has coordinates that are not finite; export the mesh again")
    dimension = nodes.shape[1]
    corners, kind = dimension + 1, GROUP_KINDS[dimension]
    points = _flattened(points, cells, dimension)
    _refuse_flat_cells(points[cells[:, :corners]], dimension)
    if _is_straight(points, cells, nodes):
        cells, nodes = cells[:, :corners], nodes[:corners]

    sides = sides_of(cells, dimension).astype(np.int32)
    of_sides, *of_surfaces = label_tables(sides, *(s.members.astype(np.int32) for s in surfaces))
    if np.bincount(of_sides).max() > 2:
        raise CaseError(f"has faces shared by more than two cells; remove the overlapping {kind}s")
    order = np.argsort(of_sides, kind="stable")
    shared = np.flatnonzero(np.diff(of_sides[order]) == 0)
    # The two sides of each face inside the mesh.
    pairs = np.array([order[shared], order[shared + 1]])
    if len(nodes) == corners:
        _refuse_overlaps(points, sides[pairs[0]], cells.reshape(-1)[pairs])

    warnings = []
    matched = []
    for group, faces in zip(surfaces, of_surfaces, strict=True):
        members = np.flatnonzero(np.isin(of_sides, faces))
        matched.append(PhysicalGroup(group.number, group.name, members))
        if loose := np.count_nonzero(~np.isin(faces, of_sides[members])):
            wall = GROUP_KINDS[dimension - 1]
            warnings.append(
                f"{loose} {SHAPES[dimension - 1]}s of {wall} {group} are not faces of any cell, "
                f"and are ignored. Embed the {wall} in its {kind}, with BooleanFragments in gmsh."
            )
    if (pieces := components(pairs // corners, len(cells)).max() + 1) > 1:
        warnings.append(
            f"The mesh has {pieces} pieces that share no face, so no wave passes straight "
            "between them. If they should touch, or if one lies over another, join them with "
            "Coherence or BooleanFragments in gmsh."
        )
    elif dimension > 1 and (
        cracks := _count_cracks(points, sides[np.bincount(of_sides)[of_sides] == 1])
    ):
        warnings.append(
            f"The mesh has {counted(cracks, 'pair')} of faces that coincide but do not share their "
            "nodes, so a wall stands between them. If none should, merge them with Coherence Mesh "
            "in gmsh."
        )
    used, cells = np.unique(cells, return_inverse=True)
    return MeshData(points[used], cells.reshape(-1, len(nodes)), nodes, volumes, matched), warnings


def _flattened(points: np.ndarray, cells: np.ndarray, dimension: int) -> np.ndarray:
    """The points with one value on each axis that the mesh lacks."""
    if dimension == 3:
        return points
    used = points[np.unique(cells)]
    require_flat(used, dimension)
    return np.where(np.arange(3) < dimension, points, np.median(used, axis=0))


def require_flat(points: np.ndarray, dimension: int) -> None:
    """Refuse triangles outside a plane of constant z, and intervals that are not along x."""
    extents = np.ptp(points, axis=0)
    if extents[dimension:].max() <= THICKNESS * extents.max():
        return
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spreads[dimension:].max(initial=0) <= THICKNESS * spreads[0]:
        where = {1: "along x", 2: "in a plane of constant z"}[dimension]
        raise CaseError(
            f"holds only a {GROUP_KINDS[dimension]}, which does not lie {where}; turn it, if it "
            f"is meant as a {ADJECTIVES[dimension]} mesh, or else mesh all of the geometry"
        )
    if dimension == 1:
        raise CaseError(
            "has no cells but lines, which do not lie along x; mesh its surface or its volume too, "
            "and save that with its group (in gmsh, with -2 or -3)"
        )
    raise CaseError(
        "holds only a surface that is not flat, so it is most likely a solid that was never "
        "meshed. Mesh the volume too and save it with its group (in gmsh, with -3 and a physical "
        "volume), or name the file that has the cells"
    )


def _refuse_flat_cells(vertices: np.ndarray, dimension: int) -> None:
    edges = edges_of(vertices, dimension)
    longest = np.linalg.norm(edges, axis=2).max(axis=1)
    flat = np.flatnonzero(~(np.abs(np.linalg.det(edges)) > FLATNESS * longest**dimension))
    if len(flat):
        count = counted(len(flat), "flat cell")
        place = as_place(vertices[flat[0], :, :dimension].mean(axis=0))
        raise CaseError(f"has {count}, one at {place}; mesh it again with Mesh.Optimize = 1")


def _refuse_overlaps(points: np.ndarray, faces: np.ndarray, apexes: np.ndarray) -> None:
    """Cells may have either orientation, but two that share a face must lie on its two sides."""
    normals = face_normals(points[faces])
    first, second = (np.vecdot(points[apex] - points[faces[:, 0]], normals) > 0 for apex in apexes)
    if (first == second).any():
        place = as_place(points[faces[np.argmax(first == second)], : faces.shape[1]].mean(axis=0))
        raise CaseError(f"is tangled: two cells overlap at {place}; mesh it again")


def _is_straight(points: np.ndarray, cells: np.ndarray, nodes: np.ndarray) -> bool:
    """Whether the nodes of higher order all sit where straight cells would have them."""
    corners = nodes.shape[1] + 1
    if len(nodes) == corners:
        return True
    origin = points[cells[:, :1]]
    edges = points[cells[:, 1:corners]] - origin
    offset = np.abs(points[cells] - origin - nodes @ edges).max(axis=(1, 2))
    return bool((offset <= 1e-9 * np.abs(edges).max(axis=(1, 2))).all())


def _count_cracks(points: np.ndarray, outer_faces: np.ndarray) -> int:
    corners = points[outer_faces]
    shortest = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1).min()
    from scipy.spatial import KDTree

    return len(KDTree(corners.mean(axis=1)).query_pairs(1e-6 * shortest))
