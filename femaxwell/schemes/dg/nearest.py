"""The point of a mesh that is nearest to one outside it."""

from typing import Any

import numpy as np

from femaxwell.mesh.data import face_normals
from femaxwell.runtime.parallel import any_size, on_root
from femaxwell.schemes.dg.domain import Domain

# Faces that meet at a larger angle than this make an edge of the body, and not a round wall.
SMOOTH = np.cos(np.radians(65))
# A point typed with a few digits misses even a flat wall by up to this share of a face's size.
TYPING = 1e-3
# The nearest face is sought among this many.
CANDIDATES = 24


def nearest_on_wall(domain: Domain, point: np.ndarray) -> tuple[np.ndarray, float]:
    """The nearest point of the outer faces, and how far from it the true wall may lie.

    Collective. One rank searches all faces in the mesh's order, so the ranks change nothing.
    """
    cells, faces = np.nonzero(domain.is_outer)
    own = domain.cell.faces * domain.ids[cells] + faces, domain.coordinates(cells)
    pieces = any_size(domain.comm).gather(own)
    return on_root(domain.comm, lambda: _search(domain, pieces, point))


def _search(domain: Domain, pieces: Any, point: np.ndarray) -> tuple[np.ndarray, float]:
    sides, nodes = map(np.concatenate, zip(*pieces, strict=True))
    order = np.argsort(sides)
    faces, nodes = sides[order] % domain.cell.faces, nodes[order] - point
    rows = np.arange(len(faces))
    corners = nodes[rows[:, None], domain.face_vertices[faces]]
    normals = face_normals(corners)
    outward = np.sign(np.vecdot(normals, corners[:, 0] - nodes[rows, faces]))
    normals = normals * (outward / np.linalg.norm(normals, axis=1))[:, None]

    boxes = np.linalg.norm(np.clip(0, corners.min(axis=1), corners.max(axis=1)), axis=1)
    near = np.argsort(boxes, kind="stable")[:CANDIDATES]
    offsets = np.array([_nearest_on_face(domain, nodes[f], faces[f]) for f in near])
    distances = np.linalg.norm(offsets, axis=1)
    # On an edge or a vertex, several faces are equally near.
    nearest = near[distances <= (1 + 1e-6) * distances.min()]
    reach = max(_reach(corners, normals, face, domain.order) for face in nearest)
    return point + offsets[distances.argmin()], reach


def _nearest_on_face(domain: Domain, nodes: np.ndarray, face: int) -> np.ndarray:
    """A face's point nearest to the origin, by way of its tangent triangles if it is curved."""
    from scipy.optimize import nnls  # large, and few runs get here

    cell, order = domain.cell, domain.order
    corners = cell.nodes(1)[domain.face_vertices[face]]
    xi = corners.mean(axis=0)
    for _ in range(1 if order == 1 else 20):
        values = cell.lagrange(order, xi[None])[:, 0] @ nodes
        triangle = values[0] + (corners - xi) @ values[1:]
        # Scaled to a sum of 1, these weights give the triangle's point of least norm.
        equations = np.vstack([triangle.T / (np.abs(triangle).max() or 1), np.ones(len(corners))])
        weights, _ = nnls(equations, np.eye(4)[3])
        xi = weights @ corners / weights.sum()
    return cell.lagrange(order, xi[None])[0, 0] @ nodes


def _reach(corners: np.ndarray, normals: np.ndarray, face: int, order: int) -> float:
    """A bound on the gap between a face and the smooth wall through its vertices."""
    own = corners[face]
    smooth = normals @ normals[face] > SMOOTH
    # How far the wall's normal turns from the face's, on the faces around it.
    touching = (corners[smooth][:, :, None] == own).all(axis=3).any(axis=1)
    at_vertices = touching.T @ normals[smooth]
    at_vertices /= np.linalg.norm(at_vertices, axis=1, keepdims=True)
    edges, turns = (rows - np.roll(rows, 1, axis=0) for rows in (own, at_vertices))
    # An arc of length L that turns by θ has the sagitta Lθ/8.
    sagitta = np.abs(np.vecdot(edges, turns)).max() / 8
    # That estimate is rough, and a flat face's middle lies deeper than its edges.
    margin = 2.25 if order == 1 else 1.0
    return float(margin * sagitta + TYPING * np.linalg.norm(edges, axis=1).max())
