"""What every reader takes and gives, and the pieces that readers share."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femaxwell.mesh.solids import Solid
from femaxwell.mesh.sources import Sources
from femaxwell.runtime.errors import CaseError

# The worker starts a line with this, to announce the number of cells that it is about to make.
EXPECTS = "femaxwell expects "

VERTICES = np.vstack([np.zeros(3), np.eye(3)])
# The nodes of a quadratic cell in VTK, XDMF, Abaqus and Nastran. A linear one has the first four.
QUADRATIC = np.vstack([VERTICES, (VERTICES[[0, 1, 2, 0, 1, 2]] + VERTICES[[1, 2, 0, 3, 3, 3]]) / 2])

# The shapes that can be in a group, and their numbers of vertices.
CORNERS = {"tetrahedron": 4, "triangle": 3}
_FACES, _LINES = {"triangle", "quadrilateral"}, {"line", "point"}

TRUNCATED = "is truncated; copy or export it again"


@dataclass(frozen=True)
class Request:
    """A file, with the other keys of ``[mesh]``."""

    path: Path
    size: float | None = None
    order: int | None = None
    unit: str | None = None
    # Whether gmsh may try to unfold curved cells, which can make it crash.
    untangle: bool = True
    parameters: dict[str, float] = field(default_factory=dict)
    # Those that an earlier attempt saw a script include.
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
    # Where it was made from a geometry: its solids, and the warnings of those that it misses.
    solids: list[Solid] = field(default_factory=list)
    shape_warnings: list[str] = field(default_factory=list)


def require_tetrahedra(shapes: Collection[str]) -> None:
    """Refuse a mesh unless, of these shapes in it, the only solid one is the tetrahedron."""
    if others := {*shapes} - {"tetrahedron"} - _FACES - _LINES:
        raise CaseError(
            f"has {' and '.join(sorted(others))} cells; mesh it with tetrahedra alone (in gmsh, "
            "without Recombine)"
        )
    if "tetrahedron" in shapes:
        return
    if _FACES & {*shapes}:
        raise CaseError(
            "is two-dimensional: it holds only a surface, and femaxwell needs tetrahedra. Mesh "
            "the volume too and save it with its group (in gmsh, with -3 and a physical volume), "
            "or name the file that has the cells"
        )
    raise CaseError("has no cells; femaxwell needs a 3D mesh of tetrahedra")


def require_one_order(node_counts: Iterable[int], known: Collection[int] = (4, 10)) -> int:
    """The number of nodes that every cell has."""
    counts = sorted(set(node_counts))
    if len(counts) > 1 or counts[0] not in known:
        raise CaseError(
            f"has tetrahedra of {' and '.join(map(str, counts))} nodes; mesh it again, all at "
            "order 1 or all at order 2"
        )
    return counts[0]


def decode(content: bytes) -> str:
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Older Windows programs write their own code page.
        return content.decode("cp1252", errors="replace")


def named_group(name: str, vertices: np.ndarray, number: int | None = None) -> RawGroup:
    """Where a format needs a name, gmsh spells a nameless group's number as one."""
    spelt = re.fullmatch(r"(?:G_[23]D_|PhysicalVolume|PhysicalSurface)(\d+)", name)
    return RawGroup(int(spelt[1]), "", vertices) if spelt else RawGroup(number, name, vertices)
