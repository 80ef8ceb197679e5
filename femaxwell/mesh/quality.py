"""The sizes and shapes of a mesh's cells, taken from their vertices."""

import math
from itertools import combinations

import numpy as np

from femaxwell.case.dimensions import MEASURES
from femaxwell.mesh.data import FACE_VERTICES, MeshData, edges_of, face_normals

# A cell is straight if its nodes are this close to their straight places, in reference coordinates.
STRAIGHT = 1e-11


def volumes(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """Each cell's volume, taken as straight. ``nodes`` has the shape (cells, nodes, 3)."""
    return np.abs(np.linalg.det(edges_of(nodes, dimension))) / math.factorial(dimension)


def sizes(volumes: np.ndarray, dimension: int) -> np.ndarray:
    """The edge of the regular cell of each volume."""
    of_unit_edge = math.sqrt((dimension + 1) / 2**dimension) / math.factorial(dimension)
    return (volumes / of_unit_edge) ** (1 / dimension)


def widths(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """The edge of the regular cell with each cell's ratio of volume to surface."""
    normals = (face_normals(nodes[:, face]) for face in FACE_VERTICES[dimension])
    surface = sum(np.linalg.norm(n, axis=1) for n in normals) / math.factorial(dimension - 1)
    inradius = dimension * volumes(nodes, dimension) / surface
    return math.sqrt(2 * dimension * (dimension + 1)) * inradius


def edge_lengths(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """Of shape (edges, cells)."""
    pairs = combinations(range(dimension + 1), 2)
    return np.array([np.linalg.norm(nodes[:, a] - nodes[:, b], axis=1) for a, b in pairs])


def are_curved(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Which cells are curved. ``places`` are the nodes' reference coordinates."""
    dimension = places.shape[1]
    if len(places) == dimension + 1:
        return np.zeros(len(nodes), dtype=bool)
    offsets = (nodes - nodes[:, :1])[..., :dimension]
    misses = offsets @ np.linalg.inv(edges_of(nodes, dimension)) - places
    return np.abs(misses).max(axis=(1, 2)) > STRAIGHT


class Quality:
    """Statistics of the cells. A size is the edge of a regular cell of equal volume."""

    def __init__(self, data: MeshData) -> None:
        nodes, self._dimension = data.points[data.cells], (dimension := data.dimension)
        self.cells = len(nodes)
        self.curved = int(are_curved(nodes, data.nodes).sum())
        ordered = np.sort(volumes(nodes, dimension))
        middle = np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)
        self._sizes = sizes(ordered[[0, middle, -1]], dimension)

        width = widths(nodes, dimension)
        shape = width / edge_lengths(nodes, dimension).max(axis=0)
        self.narrowest, self._flattest = float(width.min()), float(shape.min())
        worst = nodes[[width.argmin(), shape.argmin()], : dimension + 1, :dimension]
        self._centres = worst.mean(axis=1)

    def describe(self) -> list[tuple[str, str]]:
        least, typical, most = self._sizes
        narrowest, flattest = (", ".join(f"{x:.5g}" for x in centre) for centre in self._centres)
        rows = [
            (
                "cell sizes",
                f"{least:.3g} to {most:.3g}, graded 1:{most / least:,.{int(most < 10 * least)}f}; "
                f"half of the {MEASURES[self._dimension]} is in cells of h = {typical:.3g} or more",
            ),
            ("narrowest cell", f"{self.narrowest:.3g} wide, at ({narrowest})"),
        ]
        if self._dimension > 1:
            shape = f"{self._flattest:.2g} as wide as it is long (1 is regular), at ({flattest})"
            rows.append(("worst shape", shape))
        if self.curved:
            share = self.curved / self.cells
            rows.append(("curved cells", f"{self.curved:,}, or {share:.0%} of all"))
        return rows
