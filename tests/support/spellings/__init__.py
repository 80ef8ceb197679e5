"""One mesh in the many spellings that a format allows, for property tests and for the fuzzer.

Each module here is one format. It has ``SUFFIX``; ``WORDS``, the keywords that the fuzzer may
insert; and ``write(folder, sample, random)``, which returns the path of the file to read.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from femaxwell.mesh.data import FACE_VERTICES
from femaxwell.mesh.formats.raw import nodes_of

EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]


@dataclass(frozen=True)
class Sample:
    """Nodes count from 0. Elements of order 2 list their midpoints in the order of ``EDGES``."""

    points: np.ndarray
    cells: np.ndarray
    # By number: the rows of ``cells`` in each volume, and the triangles of each surface.
    volumes: dict[int, np.ndarray]
    surfaces: dict[int, np.ndarray]


def sample(random, order=None):
    """Two cubes in shuffled cells. At order 2 they are bent. Five decimals hold every number."""
    order = order or random.choice([1, 2])
    paths = [np.cumsum([(0, 0, 0), *axes], axis=0) for axes in permutations(np.eye(3, dtype=int))]
    corners = np.array(
        [np.add(path, (x, 0, 0)) for x, path in product(range(2), paths)], dtype=float
    )
    for cell in corners:
        cell[:] = cell[random.sample(range(4), 4)]
        if np.linalg.det(cell[1:] - cell[0]) < 0:
            cell[:2] = cell[1::-1].copy()
    corners = corners[random.sample(range(12), 12)]
    nodes = corners[:, :1] + nodes_of(3, 6 * order - 2) @ (corners[:, 1:] - corners[:, :1])
    points, cells = np.unique(nodes.reshape(-1, 3), axis=0, return_inverse=True)
    shuffled = np.array(random.sample(range(len(points)), len(points)))
    points, cells = points[shuffled], np.argsort(shuffled)[cells].reshape(12, -1)

    is_left = corners[..., 0].mean(axis=1) < 1
    faces = cells[:, FACE_VERTICES[3]].reshape(-1, 3)
    if order == 2:
        place = {tuple(point): n for n, point in enumerate(points)}
        middles = (points[faces] + points[np.roll(faces, -1, axis=1)]) / 2
        faces = np.c_[faces, [[place[tuple(point)] for point in face] for face in middles]]
    x, _, z = points[faces].transpose(2, 0, 1)
    surfaces = {3: faces[(z == 0).all(axis=1)], 14: faces[(x == 2).all(axis=1)]}
    if order == 2:
        points[:, 2] += points[:, 0] ** 2 / 8
    volumes = {1: np.flatnonzero(is_left), 27: np.flatnonzero(~is_left)}
    return Sample(points - (0.25, 0, 0.5), cells, volumes, surfaces)


def assert_read(data, sample, label=lambda kind, number: number):
    """``label`` gives the name or the number that a volume or a surface has in the file."""

    def shapes(points, rows):
        return sorted(sorted(map(tuple, points[row].round(9).tolist())) for row in rows)

    def members(groups, wanted):
        return next(group.members for group in groups if wanted in (group.name, group.number))

    assert shapes(data.points, data.cells) == shapes(sample.points, sample.cells)
    # Every node is in its own place in its cell: x and y are not bent.
    flat = data.points[data.cells][..., :2]
    assert np.allclose(flat, flat[:, :1] + data.nodes @ (flat[:, 1:4] - flat[:, :1]))
    for number, rows in sample.volumes.items():
        found = data.cells[members(data.volumes, label("volume", number))]
        assert shapes(data.points, found) == shapes(sample.points, sample.cells[rows])
    sides = data.cells[:, FACE_VERTICES[3]].reshape(-1, 3)
    for number, rows in sample.surfaces.items():
        found = sides[members(data.surfaces, label("surface", number))]
        assert shapes(data.points, found) == shapes(sample.points, rows[:, :3])
