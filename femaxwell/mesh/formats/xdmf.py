"""XDMF meshes, with the tags in the same file or in one beside it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from femaxwell.errors import CaseError
from femaxwell.mesh.formats.raw import (
    QUADRATIC,
    RawMesh,
    Request,
    require_one_order,
    require_tetrahedra,
)
from femaxwell.mesh.formats.tags import tagged_groups
from femaxwell.mesh.formats.xdmf_grids import Grids, read_grids


def read(request: Request) -> RawMesh:
    path = request.path
    grids = read_grids(path)
    require_tetrahedra(grids.shapes)
    if grids.points is None or not grids.cells:
        raise CaseError(
            "holds tags but no mesh; name the file of the mesh, and keep this beside it"
        )
    nodes = QUADRATIC[: require_one_order(cells.shape[1] for cells in grids.cells)]
    groups, warnings = tagged_groups(grids.tags, grids.names, path.name)
    mesh = RawMesh(grids.points, np.concatenate(grids.cells), nodes, groups, warnings)
    if missing := {True, False} - {group.is_volume for group in groups}:
        _add_separate_tags(mesh, path, missing)
    return mesh


def _add_separate_tags(mesh: RawMesh, path: Path, missing: set[bool]) -> None:
    """FEniCS users often keep the tags of facets, or of cells, in a file of their own."""
    others = {}
    for other in sorted(path.parent.iterdir()):
        if other.suffix.lower() == ".xdmf" and other != path:
            try:
                others[other.name] = _on_mesh(read_grids(other), mesh)
            except Exception:  # a file that the case does not name must not stop it
                continue
    for is_volume in sorted(missing):
        kind, corners = ("volumes", 4) if is_volume else ("surfaces", 3)
        found = {
            name: tagged_groups(tags, grids.names, name)
            for name, grids in others.items()
            if (tags := [t for t in grids.tags if t.vertices.shape[1] == corners])
        }
        names = [name for name, (groups, _) in found.items() if groups]
        names = [name for name in names if name.startswith(f"{path.stem}_")] or names
        if len(names) == 1:
            groups, warnings = found[names[0]]
            mesh.groups += groups
            mesh.warnings += [f"The {kind} of {path.name} are taken from {names[0]}.", *warnings]
        elif names:
            mesh.warnings.append(
                f"The {kind} of {path.name} could be in {' or '.join(names)}, so none are read. "
                f"Let only the right file's name start with {path.stem}_."
            )


def _on_mesh(grids: Grids, mesh: RawMesh) -> Grids:
    """Only the tags that lie on the mesh's own cells and faces, in its numbering."""
    from femaxwell.mesh.data import FACE_VERTICES, label_rows

    places = np.arange(len(mesh.points))
    if grids.points is not None and not np.array_equal(grids.points, mesh.points):
        known = {point: place for place, point in enumerate(map(tuple, mesh.points.tolist()))}
        places = np.array([known.get(tuple(point), -1) for point in grids.points.tolist()])
    own = {4: mesh.cells[:, :4], 3: mesh.cells[:, FACE_VERTICES].reshape(-1, 3)}
    fitting = []
    for tags in grids.tags:
        vertices = places[tags.vertices]
        if len(vertices) and vertices.min() >= 0:
            labels = label_rows(np.concatenate([vertices, own[vertices.shape[1]]]))
            if np.isin(labels[: len(vertices)], labels[len(vertices) :]).all():
                fitting.append(tags._replace(vertices=vertices))
    return replace(grids, tags=fitting)
