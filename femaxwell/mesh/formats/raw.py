"""What every reader takes and gives: a ``Request`` and a ``RawMesh``."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femaxwell.mesh.solids import Solid
from femaxwell.mesh.sources import Sources

# The worker starts a line with this, to announce the number of cells that it is about to make.
EXPECTS = "femaxwell expects "

VERTICES = np.vstack([np.zeros(3), np.eye(3)])
# The nodes of a quadratic cell in VTK, XDMF, Abaqus and Nastran. A linear one has the first four.
QUADRATIC = np.vstack([VERTICES, (VERTICES[[0, 1, 2, 0, 1, 2]] + VERTICES[[1, 2, 0, 3, 3, 3]]) / 2])

# The shapes that can be in a group, and their numbers of vertices.
CORNERS = {"tetrahedron": 4, "triangle": 3}


@dataclass(frozen=True)
class Request:
    """The file to read, with the other keys of ``[mesh]``."""

    path: Path
    size: float | None = None
    order: int | None = None
    unit: str | None = None
    # Whether gmsh may try to unfold curved cells, which can make it crash.
    untangle: bool = True
    parameters: dict[str, float] = field(default_factory=dict)
    # The included scripts that an earlier attempt found.
    scripts: tuple[Path, ...] = ()


class RawGroup(NamedTuple):
    number: int | None
    name: str
    # One row for each cell of a volume, or for each triangle of a surface.
    vertices: np.ndarray

    @property
    def is_volume(self) -> bool:
        return self.vertices.shape[1] == 4


@dataclass
class RawMesh:
    """Tetrahedra as a file lists them, unchecked and perhaps more than once."""

    points: np.ndarray
    cells: np.ndarray
    # Where each node of a cell sits on the reference tetrahedron.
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


def decode(content: bytes) -> str:
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Older Windows programs write their own code page.
        return content.decode("cp1252", errors="replace")


def named_group(name: str, vertices: np.ndarray, number: int | None = None) -> RawGroup:
    """A group. A name that gmsh made up from a number, such as G_3D_7, becomes that number."""
    spelt = re.fullmatch(r"(?:G_[23]D_|PhysicalVolume|PhysicalSurface)(\d+)", name)
    return RawGroup(int(spelt[1]), "", vertices) if spelt else RawGroup(number, name, vertices)
