"""The sizes and shapes of a mesh's cells, taken from their vertices."""

import numpy as np

from femaxwell.mesh.data import FACE_VERTICES, MeshData

# A cell is straight if its nodes are this close to their straight places, in reference coordinates.
STRAIGHT = 1e-11


def volumes(nodes: np.ndarray) -> np.ndarray:
    """Each cell's volume, taken as straight. ``nodes`` has the shape (cells, nodes, 3)."""
    return np.abs(np.linalg.det(nodes[:, 1:4] - nodes[:, :1])) / 6


def widths(nodes: np.ndarray) -> np.ndarray:
    """The edge of the regular tetrahedron with each cell's ratio of volume to surface."""
    surface = sum(
        np.linalg.norm(np.cross(nodes[:, b] - nodes[:, a], nodes[:, c] - nodes[:, a]), axis=1) / 2
        for a, b, c in FACE_VERTICES
    )
    return 6 * np.sqrt(6) * volumes(nodes) / surface


def are_curved(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Which cells are curved. ``places`` are the nodes' reference coordinates."""
    if len(places) == 4:
        return np.zeros(len(nodes), dtype=bool)
    offsets = nodes - nodes[:, :1]
    return np.abs(offsets @ np.linalg.inv(offsets[:, 1:4]) - places).max(axis=(1, 2)) > STRAIGHT


class Quality:
    """Statistics of the cells. A size is the edge of a regular tetrahedron of equal volume."""

    def __init__(self, data: MeshData) -> None:
        nodes = data.points[data.cells]
        self.cells = len(nodes)
        self.curved = int(are_curved(nodes, data.nodes).sum())
        ordered = np.sort(volumes(nodes))
        middle = np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)
        self._sizes = np.cbrt(6 * np.sqrt(2) * ordered[[0, middle, -1]])

        width = widths(nodes)
        edges = (nodes[:, a] - nodes[:, b] for a in range(4) for b in range(a))
        shape = width / np.max([np.linalg.norm(edge, axis=1) for edge in edges], axis=0)
        self.narrowest, self._flattest = float(width.min()), float(shape.min())
        self._centres = nodes[[width.argmin(), shape.argmin()], :4].mean(axis=1)

    def describe(self) -> list[tuple[str, str]]:
        least, typical, most = self._sizes
        narrowest, flattest = (", ".join(f"{x:.5g}" for x in centre) for centre in self._centres)
        rows = [
            (
                "cell sizes",
                f"{least:.3g} to {most:.3g}, graded 1:{most / least:,.{int(most < 10 * least)}f}; "
                f"half of the volume is in cells of h = {typical:.3g} or more",
            ),
            ("narrowest cell", f"{self.narrowest:.3g} wide, at ({narrowest})"),
            (
                "worst shape",
                f"{self._flattest:.2g} as wide as it is long (1 is regular), at ({flattest})",
            ),
        ]
        if self.curved:
            share = self.curved / self.cells
            rows.append(("curved cells", f"{self.curved:,}, or {share:.0%} of all"))
        return rows
