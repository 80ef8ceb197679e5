"""What every reader takes and gives: a ``Request`` and a ``RawMesh``."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femaxwell.mesh.data import SHAPES
from femaxwell.mesh.sizes import SizeField
from femaxwell.mesh.solids import Solid
from femaxwell.mesh.sources import Sources

# The worker starts a line with this, to announce how many cells it will make, and their dimension.
EXPECTS = "femaxwell expects "

# In VTK, XDMF, Abaqus and Nastran, a quadratic cell has its vertices and then these edges' middles.
_EDGES = {1: [(0, 1)], 2: [(0, 1), (1, 2), (2, 0)]}
_EDGES[3] = [*_EDGES[2], (0, 3), (1, 3), (2, 3)]


def nodes_of(dimension: int, count: int = 0) -> np.ndarray:
    """Where the first nodes of such a cell sit on the reference cell; by default, its vertices."""
    vertices = np.vstack([np.zeros(dimension), np.eye(dimension)])
    return np.vstack([vertices, vertices[_EDGES[dimension]].mean(axis=1)])[: count or dimension + 1]


def grouped_shapes(dimension: int) -> dict[str, int]:
    """The shapes of a mesh's cells and of its faces, and their numbers of vertices."""
    return {SHAPES[dimension]: dimension + 1, SHAPES[dimension - 1]: dimension}


@dataclass(frozen=True)
class Request:
    """The file to read, with the other keys of ``[mesh]``."""

    path: Path
    size: float | None = None
    order: int | None = None
    unit: str | None = None
    # The axes across which the faces are to match.
    periodic: tuple[int, ...] = ()
    parameters: dict[str, float] = field(default_factory=dict)
    # Whether gmsh may try to unfold curved cells, which can make it crash.
    untangle: bool = True
    # The included scripts that an earlier attempt found.
    scripts: tuple[Path, ...] = ()
    # Bounds on top of the sizes that the file and the case give.
    sizes: SizeField | None = None
    # Whether it is worth the time to find a cure for a volume that is off.
    tries_cures: bool = True


class RawGroup(NamedTuple):
    number: int | None
    name: str
    # One row for each cell of a volume, or for each face of a surface.
    vertices: np.ndarray


@dataclass
class RawMesh:
    """Cells as a file lists them, unchecked and perhaps more than once."""

    points: np.ndarray
    cells: np.ndarray
    # Where each node of a cell sits on the reference cell.
    nodes: np.ndarray
    groups: list[RawGroup] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # A bound on each coordinate's error, where the format tells.
    rounding: np.ndarray | float = 0.0
    # The files that it came from, where only the reader can tell.
    sources: Sources | None = None
    # If it was made from a geometry: the solids, and warnings of those whose volume is off.
    solids: list[Solid] = field(default_factory=list)
    shape_warnings: list[str] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    def groups_of(self, dimension: int) -> list[RawGroup]:
        return [group for group in self.groups if group.vertices.shape[1] == dimension + 1]


def decode(content: bytes) -> str:
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Older Windows programs write their own code page.
        return content.decode("cp1252", errors="replace")


def named_group(name: str, vertices: np.ndarray, number: int | None = None) -> RawGroup:
    """A group. A name that gmsh made up from a number, such as G_3D_7, becomes that number."""
    spelt = re.fullmatch(r"(?:G_[0-3]D_|Physical(?:Volume|Surface|Line|Curve|Point))(\d+)", name)
    return RawGroup(int(spelt[1]), "", vertices) if spelt else RawGroup(number, name, vertices)
