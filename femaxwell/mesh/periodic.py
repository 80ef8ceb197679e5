"""Joins the opposite faces of a mesh that repeats along some axes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femaxwell.mesh.data import MeshData, as_place, label_rows, sides_of
from femaxwell.mesh.quality import edge_lengths
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import counted

# Two nodes match if they are within this share of their cell's shortest edge.
TOLERANCE = 1e-3


def join_periodic_walls(data: MeshData, axes: Sequence[str]) -> MeshData:
    """The mesh with its ``seams``, between the two ends of its bounding box on each axis.

    Matching nodes are moved to match exactly, or the flux would not keep the energy.
    """
    if not axes:
        return data
    dimension, points, periods = data.dimension, data.points.copy(), np.zeros(3)
    labels = label_rows(sides_of(data.cells, dimension))
    outer = np.flatnonzero(np.bincount(labels)[labels] == 1)
    cells, faces = np.divmod(outer, dimension + 1)
    is_on_face = np.abs(np.c_[1 - data.nodes.sum(axis=1), data.nodes].T) < 1e-9
    on_face = np.array([np.flatnonzero(row) for row in is_on_face])
    nodes = data.cells[cells[:, None], on_face[faces]]
    slack = TOLERANCE * edge_lengths(points[data.cells[cells]], dimension).min(axis=0)

    seams = []
    for axis in sorted({"xyz".index(name) for name in axes}):
        ends = points[:, axis].min(), points[:, axis].max()
        low, high = (
            np.flatnonzero(np.abs(points[nodes, axis] - end).max(axis=1) <= slack) for end in ends
        )
        walls = [f"{'xyz'[axis]} = {end:.6g}" for end in ends]
        if not (len(low) and len(high)):
            raise CaseError(
                f"the mesh has no flat face at {walls[bool(len(low))]}, where it ends; a periodic "
                f"mesh needs one at both ends, so cut it off square or remove {'xyz'[axis]}"
            )
        periods[axis] = ends[1] - ends[0]
        shift = periods * np.eye(3)[axis]
        below, above = points[nodes[low]], points[nodes[high]] - shift
        partners, same, fits = _match(above, below, slack[high])
        is_alone = np.bincount(partners[fits], minlength=len(low)) != 1
        if alone := [*high[~fits], *low[is_alone]]:
            place = as_place(points[nodes[alone[0]], :dimension].mean(axis=0))
            raise CaseError(
                f"the faces at {walls[0]} and at {walls[1]} do not match: {place} is in a face "
                f"with no copy on the other side ({counted(len(alone), 'such face')} in all). "
                "Give both sides the same outline, divided at the same places: if a part touches "
                "only one, shift the cell until the part lies inside it or crosses both. femaxwell "
                "then meshes a .geo or CAD file alike on both; for a mesh file, use gmsh's Periodic"
            )
        points[nodes[low], axis] = ends[0]
        points[nodes[high]] = points[nodes[low[partners, None], same]] + shift
        seams.append([outer[low[partners]], outer[high]])
    # Checkpoints know the mesh as it came.
    data = replace(data, as_read=data.fingerprint())
    return replace(data, points=points, seams=np.hstack(seams), periods=periods)


def _match(faces: np.ndarray, others: np.ndarray, slack: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each face: the nearest other, its node at each node, and whether all of those match."""
    from scipy.spatial import KDTree

    partners = KDTree(others.mean(axis=1)).query(faces.mean(axis=1))[1]
    distances = np.linalg.norm(faces[:, :, None] - others[partners, None], axis=-1)
    return partners, distances.argmin(axis=2), distances.min(axis=2).max(axis=1) <= slack
