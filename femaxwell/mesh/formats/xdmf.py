"""XDMF meshes, with the tags in the same file or in one beside it.

Neither library will do. meshio reads only files of one grid, where DOLFINx writes several, and no
item that is made from others. VTK's reader aborts on a polyline among tetrahedra.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from femaxwell.case.dimensions import GROUP_KINDS
from femaxwell.mesh.data import label_tables, sides_of
from femaxwell.mesh.formats.faults import (
    dimension_of,
    require_one_order,
    warn_of_quadrilaterals,
)
from femaxwell.mesh.formats.raw import RawMesh, Request, nodes_of
from femaxwell.mesh.formats.tags import tagged_groups
from femaxwell.mesh.formats.xdmf_grids import Grids, read_grids
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import listed


def read(request: Request) -> RawMesh:
    path = request.path
    grids = read_grids(path, 3)
    if (dimension := dimension_of(grids.shapes)) < 3:
        grids = read_grids(path, dimension)
    if grids.points is None or not grids.cells:
        raise CaseError(
            "holds tags but no mesh; name the file of the mesh, and keep this beside it"
        )
    count = require_one_order((cells.shape[1] for cells in grids.cells), dimension)
    nodes = nodes_of(dimension, count)
    groups, warnings = tagged_groups(grids.tags, grids.names, path.name, dimension)
    mesh = RawMesh(grids.points, np.concatenate(grids.cells), nodes, groups, warnings)
    if missing := [own for own in (dimension - 1, dimension) if not mesh.groups_of(own)]:
        _add_separate_tags(mesh, path, missing)
    _add_spare_tags(mesh, grids, path.name)
    mesh.groups += grids.sets
    if grids.whole_results and not mesh.groups_of(dimension):
        mesh.warnings.append(
            f"{path.name} has real numbers with a time in {listed(grids.whole_results)}, which are "
            "taken for results. To mark groups, save them as integers."
        )
    mesh.warnings += grids.warnings + warn_of_quadrilaterals(grids.shapes, path.name)
    return mesh


def _add_spare_tags(mesh: RawMesh, grids: Grids, file: str) -> None:
    """Arrays that may be results mark the volumes, or the surfaces, only if nothing else does."""
    marked = {group.vertices.shape[1] for group in mesh.groups}
    wanted = [tags for tags in grids.spare_tags if tags.vertices.shape[1] not in marked]
    # A field that is the same everywhere tells no regions apart.
    wanted = [t for t in wanted if t.values.dtype.kind != "f" or (t.values != t.values[0]).any()]
    groups, warnings = tagged_groups(wanted, grids.names, file, mesh.dimension)
    mesh.groups += groups
    mesh.warnings += warnings
    if passed := [
        repr(tags.name)
        for tags in grids.spare_tags
        if tags.vertices.shape[1] in marked and tags.values.dtype.kind != "f"
    ]:
        mesh.warnings.append(
            f"{file} has other tags, so its arrays {listed(passed)} are taken for results, and not "
            "for groups."
        )


def _add_separate_tags(mesh: RawMesh, path: Path, missing: list[int]) -> None:
    """FEniCS users often keep the tags of facets, or of cells, in a file of their own."""
    others = {}
    for other in sorted(path.parent.iterdir()):
        if other.suffix.lower() == ".xdmf" and other != path:
            try:
                others[other.name] = _on_mesh(read_grids(other, mesh.dimension), mesh)
            except Exception as error:  # a file that the case does not name must not stop it
                if isinstance(error, CaseError) and other.name.startswith(f"{path.stem}_"):
                    mesh.warnings.append(f"No tags are taken from {other.name}, which {error}.")
    for dimension in missing:
        kind, corners = f"{GROUP_KINDS[dimension]}s", dimension + 1
        found = {
            name: tagged_groups(tags, grids.names, name, mesh.dimension)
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
    places = np.arange(len(mesh.points))
    if grids.points is not None and not np.array_equal(grids.points, mesh.points):
        known = {point: place for place, point in enumerate(map(tuple, mesh.points.tolist()))}
        places = np.array([known.get(tuple(point), -1) for point in grids.points.tolist()])
    corners = mesh.dimension + 1
    own = {corners: mesh.cells[:, :corners], mesh.dimension: sides_of(mesh.cells, mesh.dimension)}
    fitting = []
    for tags in grids.tags:
        vertices = places[tags.vertices]
        if len(vertices) and vertices.min() >= 0:
            of_tags, of_mesh = label_tables(vertices, own[vertices.shape[1]])
            if np.isin(of_tags, of_mesh).all():
                fitting.append(tags._replace(vertices=vertices))
    return replace(grids, tags=fitting)
