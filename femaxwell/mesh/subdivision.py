"""Cuts up the cells of a mesh that cannot be made again at another size."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np

from femaxwell.mesh.data import FACE_VERTICES, MeshData, label_rows


def subdivide(data: MeshData, parts: int) -> MeshData:
    """Cut each edge in ``parts``, and the cells with them. Curved cells keep their shape."""
    order, corners = data.order, data.dimension + 1
    children = _freudenthal(parts, data.dimension)
    lattice = _lattice(data)
    weights, child_nodes = np.unique(
        (lattice @ children).reshape(-1, corners), axis=0, return_inverse=True
    )

    # A node is known by the vertices that it lies between, and by its weight on each.
    keys = data.cells[:, None, :corners].astype(np.int64) * (order * parts + 1) + weights
    labels = label_rows(np.where(weights > 0, keys, -1).reshape(-1, corners)).reshape(len(keys), -1)
    points = np.empty((labels.max() + 1, 3))
    points[labels] = _shapes(lattice, weights / (order * parts)) @ data.points[data.cells]
    points[:, data.dimension :] = data.points[0, data.dimension :]

    # For each face of a parent, the sides of its children that lie on it.
    on_face = (children[:, FACE_VERTICES[data.dimension]] == 0).all(axis=2).reshape(-1, corners)
    sides = np.array([np.flatnonzero(column) for column in on_face.T])
    count = len(children)
    volumes = [
        replace(group, members=(count * group.members[:, None] + np.arange(count)).ravel())
        for group in data.volumes
    ]
    surfaces = []
    for group in data.surfaces:
        parents, faces = np.divmod(group.members, corners)
        members = corners * count * parents[:, None] + sides[faces]
        surfaces.append(replace(group, members=members.ravel()))
    cells = labels[:, child_nodes.ravel()].reshape(-1, len(lattice))
    return replace(data, as_read="", points=points, cells=cells, volumes=volumes, surfaces=surfaces)


def with_children(
    data: MeshData, cells: np.ndarray, parents: np.ndarray, places: np.ndarray
) -> MeshData:
    """The mesh of any finer cells that lie within its own, with its shape and its groups.

    ``cells`` number their vertices, and ``places`` has those in their parents' barycentric
    coordinates: (cells, vertices, coordinates).
    """
    lattice, corners = _lattice(data), data.dimension + 1
    keys = np.where(lattice > 0, cells[:, None].astype(np.int64) * (data.order + 1) + lattice, -1)
    labels = label_rows(keys.reshape(-1, corners)).reshape(len(cells), -1)
    points = np.empty((labels.max() + 1, 3))
    shapes = _shapes(lattice, lattice / data.order @ places)
    points[labels] = shapes @ data.points[data.cells[parents]]
    points[:, data.dimension :] = data.points[0, data.dimension :]

    # The children's sides that lie on a parent's, and those.
    on_face = (places[:, FACE_VERTICES[data.dimension]] < 1e-9).all(axis=2).reshape(-1, corners)
    sides, faces = np.nonzero(on_face)
    of_parents = corners * parents[sides // corners] + faces
    volumes = [
        replace(g, members=np.flatnonzero(np.isin(parents, g.members))) for g in data.volumes
    ]
    surfaces = [replace(g, members=sides[np.isin(of_parents, g.members)]) for g in data.surfaces]
    return replace(
        data, as_read="", points=points, cells=labels, volumes=volumes, surfaces=surfaces
    )


def _lattice(data: MeshData) -> np.ndarray:
    """The nodes' barycentric coordinates, times the order."""
    return np.rint(data.order * np.c_[1 - data.nodes.sum(axis=1), data.nodes]).astype(np.int64)


def _shapes(lattice: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The Lagrange functions of these nodes, at some barycentric coordinates."""
    at_nodes = (lattice[:, None] / lattice[0].sum()) ** lattice
    return (places[..., None, :] ** lattice).prod(axis=-1) @ np.linalg.inv(at_nodes.prod(axis=2))


def _freudenthal(parts: int, dimension: int) -> np.ndarray:
    """The children's vertices in barycentric coordinates times ``parts``.

    The cell is the corner x ≥ y ≥ z of a cube, and its children are those cells of the cube's
    regular grid that lie in that corner. The shape is (children, vertices, coordinates).
    """
    steps = np.eye(dimension, dtype=np.int64)
    paths = np.array([np.cumsum([0 * way[0], *way], axis=0) for way in permutations(steps)])
    origins = np.array(list(product(range(parts), repeat=dimension)))
    x = (origins[:, None, None] + paths).reshape(-1, dimension + 1, dimension)
    vertices = -np.diff(x, prepend=parts, append=0)
    return vertices[(vertices >= 0).all(axis=(1, 2))]
