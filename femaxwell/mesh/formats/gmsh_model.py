"""Starts gmsh, and takes the mesh, the groups and the warnings out of it."""

import re
import tempfile
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from femaxwell.case.dimensions import ADJECTIVES, GROUP_KINDS
from femaxwell.mesh.formats.faults import (
    dimension_of,
    require_one_order,
    warn_of_quadrilaterals,
)
from femaxwell.mesh.formats.mirror import unmirrored
from femaxwell.mesh.formats.raw import RawGroup, RawMesh, decode
from femaxwell.runtime.errors import CaseError

T = TypeVar("T")
# The dimension, number, name and gmsh entities of each group.
Groups = list[tuple[int, int, str, list[int]]]

# Remarks on what femaxwell goes on to mend or to judge itself: bad cells, and faces' orientations.
_NOISE = re.compile(
    r"jac\. < 0|ill-shaped tets|worst distortion|Failed to reach target"
    r"|Fragments -( BOPAlgo_AlertUnableToOrientTheShape)+\s*$"
)
MOST_WARNINGS = 8


def with_gmsh(task: Callable[[Any, T], RawMesh]) -> Callable[[T], RawMesh]:
    """Give a task a running gmsh, and pass on what gmsh has to say."""

    @wraps(task)
    def run(argument: T) -> RawMesh:
        gmsh = _start()
        try:
            mesh = task(gmsh, argument)
        except CaseError as error:
            error.problem = ". ".join([error.problem, *_warnings(gmsh)[:2]]).removesuffix(".")
            raise
        except Exception as error:  # gmsh raises nothing narrower
            reason = _tidy(unmirrored(str(error)))
            raise CaseError(f"was refused by gmsh ({reason}); repair or export it again") from None
        mesh.warnings += _warnings(gmsh)
        return mesh

    return run


def _start() -> Any:
    try:
        import gmsh
    except ImportError:
        raise CaseError("needs gmsh, which is not installed; run `pip install gmsh`") from None
    except OSError as error:
        raise CaseError(
            f"needs gmsh, which cannot load its libraries ({error}); on Debian or Ubuntu run "
            "`apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1`"
        ) from None
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # A script that asks a question gets its default, and does not wait for an answer.
    gmsh.option.setNumber("General.NoPopup", 1)
    gmsh.logger.start()
    return gmsh


def log_of(gmsh: Any) -> list[str]:
    try:
        lines = gmsh.logger.get()
    except UnicodeDecodeError as error:
        lines = [decode(error.object)]
    return [unmirrored(line) for line in lines]


def _warnings(gmsh: Any) -> list[str]:
    """Warnings that differ only in their numbers are given as one."""
    alike: dict[str, dict[str, None]] = {}
    for line in log_of(gmsh):
        level, _, text = line.partition(": ")
        if level.strip() in ("Warning", "Error") and not _NOISE.search(text):
            # OpenCASCADE lists an alert once for each shape.
            text = re.sub(r"(BOPAlgo_\w+)(?=.*\1\b) ?", "", text)
            alike.setdefault(re.sub(r"-?\d[\d.e+-]*", "", text), {})[_tidy(text)] = None
    warnings = []
    for texts in map(list, alike.values()):
        more = f", and {len(texts) - 3} more like it" * (len(texts) > 3)
        warnings.append(f"gmsh warns: {'; '.join(texts[:3])}{more}.")
    if len(warnings) > MOST_WARNINGS:
        warnings[MOST_WARNINGS:] = ["gmsh has more warnings. Open the file in gmsh to see them."]
    return warnings


def _tidy(message: str) -> str:
    message = re.sub(rf"'{re.escape(tempfile.gettempdir())}/input\.\w+'", "the file", message)
    return " ".join(message.split()).rstrip(".")


def merge_content(gmsh: Any, content: bytes, suffix: str) -> None:
    """Read from a copy, as gmsh would also run a script called NAME.opt beside the file."""
    copy = Path(tempfile.gettempdir(), f"input{suffix}")
    copy.write_bytes(content)
    gmsh.merge(str(copy))


def physical_groups(gmsh: Any) -> Groups:
    model = gmsh.model
    groups: Groups = []
    for dimension, number in model.getPhysicalGroups():
        # The surface between two partitions inherits the groups of the volume that it cuts.
        tags = [
            tag
            for tag in model.getEntitiesForPhysicalGroup(dimension, number)
            if model.getParent(dimension, tag)[0] in (-1, dimension)
        ]
        groups.append((dimension, number, name_of(gmsh, dimension, number), tags))
    return groups


def name_of(gmsh: Any, dimension: int, number: int) -> str:
    try:
        return gmsh.model.getPhysicalName(dimension, number)
    except UnicodeDecodeError as error:
        return decode(error.object)


def extract(gmsh: Any, groups: Groups, scale: float = 1.0) -> RawMesh:
    mesh = gmsh.model.mesh
    # A name is such as "Triangle 6", with the number of nodes.
    names = {k: mesh.getElementProperties(k)[0].lower().split() for k in mesh.getElementTypes()}
    quadrilaterals = {k for k in mesh.getElementTypes(2) if names[k][0] != "triangle"}
    dimension = dimension_of(
        ["quadrilateral" if kind in quadrilaterals else name[0] for kind, name in names.items()]
    )
    warnings = warn_of_quadrilaterals(["quadrilateral"] * len(quadrilaterals), "The mesh")
    if (highest := gmsh.model.getDimension()) > dimension:
        kind = GROUP_KINDS[highest]
        warnings.append(
            f"The mesh is {ADJECTIVES[dimension]}, but its file also lists a {kind} that has no "
            f"cells. For a mesh of that {kind}, give it a physical group and mesh with -{highest}."
        )
    kinds = mesh.getElementTypes(dimension)
    count = require_one_order((int(names[kind][1]) for kind in kinds), dimension, highest=4)
    tags, coordinates, _ = mesh.getNodes()
    tags, order, places = np.unique(tags, return_index=True, return_inverse=True)
    points = coordinates.reshape(-1, 3)
    is_same = np.isclose(points, points[order[places]], rtol=0, atol=0, equal_nan=True)
    if len(clashing := places[~is_same.all(axis=1)]):
        raise CaseError(f"has two nodes numbered {tags[clashing[0]]}; give each its own number")

    def elements_of(dimension: int, entities: list[int], width: int) -> np.ndarray:
        """The first ``width`` points of each element."""
        parts = [np.empty((0, width), np.int64)]
        for entity in entities:
            for kind, e, n in zip(*mesh.getElements(dimension, entity), strict=True):
                if kind not in quadrilaterals:
                    parts.append(np.searchsorted(tags, n.reshape(len(e), -1)[:, :width]))
        return np.concatenate(parts)

    found = [
        RawGroup(number, name, elements_of(own, entities, own + 1))
        for own, number, name, entities in groups
        if own >= dimension - 1
    ]
    nodes = mesh.getElementProperties(kinds[0])[4].reshape(-1, dimension)
    return RawMesh(
        scale * points[order],
        elements_of(dimension, [tag for _, tag in gmsh.model.getEntities(dimension)], count),
        # gmsh's reference line runs from −1 to 1.
        (nodes + 1) / 2 if dimension == 1 else nodes,
        [group for group in found if len(group.vertices)],
        warnings,
    )
