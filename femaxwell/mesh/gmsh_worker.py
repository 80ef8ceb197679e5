"""A script that reads or makes a mesh with gmsh: ``python gmsh_worker.py FOLDER``.

It takes ``request.json`` from the folder and leaves ``mesh.npz`` or ``error.txt`` there. Before it
meshes, it prints the number of cells that it expects and waits for leave to go on.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

# gmsh fills a volume V at size h with about this many times V/h³ cells.
CELLS_PER_CUBE = 4.6
CELLS_PER_SQUARE = 2.3

# The dimension, number, name and gmsh entities of each group.
Groups = list[tuple[int, int, str, list[int]]]


class Refusal(Exception):
    """What is wrong with the mesh, and the cure."""


def load_gmsh() -> Any:
    try:
        import gmsh
    except ImportError:
        raise Refusal("needs gmsh, which is not installed; run `pip install gmsh`") from None
    except OSError as error:
        raise Refusal(
            f"needs gmsh, which cannot load its libraries ({error}); on Debian or Ubuntu run "
            "`apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1`"
        ) from None
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # A script that asks a question gets its default, and does not wait for an answer.
    gmsh.option.setNumber("General.NoPopup", 1)
    return gmsh


def read_msh(gmsh: Any, request: dict[str, Any]) -> dict[str, Any]:
    if not request["is_format_2"]:
        gmsh.merge(request["file"])
        return extract(gmsh, physical_groups(gmsh))
    # Format 2 tags each element, but gmsh gives a tag to the element's whole entity, and converters
    # often put all elements in one. So let the physical tags stand for the entities.
    gmsh.option.setNumber("Mesh.SwitchElementTags", 1)
    gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
    gmsh.merge(request["file"])
    listed = re.search(rb"\n\$Elements\s+(\d+)", Path(request["file"]).read_bytes())
    # Of elements with one number, gmsh keeps the last and says nothing.
    if listed and int(listed[1]) > sum(map(len, gmsh.model.mesh.getElements()[1])):
        raise Refusal("has elements that share a number; give each its own, or export it again")
    entities = gmsh.model.getEntities()
    groups: Groups = []
    for dimension, number in sorted({(d, abs(tag)) for d, tag in entities if tag}):
        tags = [tag for tag in (number, -number) if (dimension, tag) in entities]
        groups.append((dimension, number, name_of(gmsh, dimension, number), tags))
    return extract(gmsh, groups)


def mesh_box(gmsh: Any, request: dict[str, Any]) -> dict[str, Any]:
    gmsh.model.occ.addBox(0, 0, 0, *request["box"])
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", request["size"])
    generate(gmsh, request["size"], order=1)
    return extract(gmsh, [])


def mesh_geo(gmsh: Any, request: dict[str, Any]) -> dict[str, Any]:
    gmsh.merge(request["file"])
    model, size, order = gmsh.model, request["size"], request["order"]
    # gmsh applies this factor when it saves a mesh.
    scale = gmsh.option.getNumber("Mesh.ScalingFactor")
    # Where the script merges a mesh or an STL file, the mesh is all the geometry there is.
    if size and not any(
        model.getType(*face).startswith("Discrete") for face in model.getEntities(2)
    ):
        model.mesh.clear()
    if not len(model.mesh.getElementTypes(3)):
        generate(gmsh, size and size / scale, order)
    elif order:
        model.mesh.setOrder(order)
    return extract(gmsh, physical_groups(gmsh), scale)


def mesh_cad(gmsh: Any, request: dict[str, Any]) -> dict[str, Any]:
    """A CAD file has no physical groups, so each solid and face stands for itself."""
    model = gmsh.model
    imported = model.occ.importShapes(
        request["file"], highestDimOnly=False, format=request["format"]
    )
    model.occ.synchronize()
    shapes = sorted(
        {shape for shape in imported if shape[0] > 1 and is_free(gmsh, *shape)},
        key=lambda shape: (-shape[0], shape[1]),
    )
    solids = [(label_of(gmsh, *s), abs(model.occ.getMass(*s))) for s in shapes if s[0] == 3]
    # Solids that touch must share their faces, or a wall would stand between them.
    pieces = model.occ.fragment(shapes, [])[1] if len(shapes) > 1 else [shapes]
    model.occ.synchronize()
    generate(gmsh, request["size"] / request["scale"], request["order"])

    # Where solids overlap, the smallest takes the part that they share.
    largest_first = sorted(range(len(solids)), key=lambda place: -solids[place][1])
    owners = {tag: place for place in largest_first for _, tag in pieces[place]}
    groups: Groups = [
        (3, place + 1, label, [tag for tag, owner in owners.items() if owner == place])
        for place, (label, _) in enumerate(solids)
    ]
    groups += [(2, tag, "", [tag]) for _, tag in model.getEntities(2)]
    return extract(gmsh, groups, request["scale"])


def is_free(gmsh: Any, dimension: int, tag: int) -> bool:
    """Whether an entity bounds no other."""
    return not len(gmsh.model.getAdjacencies(dimension, tag)[0])


def label_of(gmsh: Any, dimension: int, tag: int) -> str:
    """The name of a part in a STEP file, unless the exporter made it up."""
    try:
        label = gmsh.model.getEntityName(dimension, tag).rpartition("/")[2].strip()
    except UnicodeDecodeError:
        return ""
    return "" if label.startswith(("Open CASCADE", "=>", "Shapes", "SOLID", "COMPOUND")) else label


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
        # Older Windows programs write their own code page.
        return error.object.decode("cp1252", errors="replace")


def generate(gmsh: Any, size: float | None, order: int | None) -> None:
    if not gmsh.model.getEntities(3):
        raise Refusal("has no solid that gmsh can find; femaxwell needs a volume to mesh")
    # Threads would make the mesh differ from run to run.
    gmsh.option.setNumber("General.NumThreads", 1)
    if size:
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        # gmsh gives a point with no size of its own a tenth of the model's diagonal.
        if not np.any(gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))):
            gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    if order:
        gmsh.option.setNumber("Mesh.ElementOrder", order)
    print(f"\nfemaxwell expects {expected_cells(gmsh)}", flush=True)
    if not sys.stdin.readline():
        sys.exit(1)
    gmsh.model.mesh.generate(3)
    for _, solid in gmsh.model.getEntities(3):
        if not len(gmsh.model.mesh.getElementTypes(3, solid)):
            raise Refusal(
                f"has a volume, {solid}, that gmsh left empty; close and repair its faces"
            )
    if gmsh.option.getNumber("Mesh.ElementOrder") > 1:
        # Bending a coarse cell's face to the surface can fold the cell. The cure may distort the
        # surface, so it is kept for that case.
        cells = np.concatenate(gmsh.model.mesh.getElements(3)[1])
        if gmsh.model.mesh.getElementQualities(cells, "minDetJac").min() <= 0:
            gmsh.model.mesh.optimize("HighOrder")


def expected_cells(gmsh: Any) -> float:
    """A low estimate: local refinement in a .geo file shows only in the finished mesh."""
    size = np.float64(gmsh.option.getNumber("Mesh.MeshSizeMax"))
    own_sizes = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    if len(own_sizes) and own_sizes.all() and gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
        size = min(size, max(own_sizes.max(), gmsh.option.getNumber("Mesh.MeshSizeMin")))
    size *= gmsh.option.getNumber("Mesh.MeshSizeFactor")
    volume = sum(abs(gmsh.model.occ.getMass(*solid)) for solid in gmsh.model.occ.getEntities(3))
    area = sum(gmsh.model.occ.getMass(*face) for face in gmsh.model.occ.getEntities(2))
    if not volume:
        # gmsh's own kernel cannot measure a solid; take it to fill a tenth of its box.
        low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
        volume = np.prod(high - low) / 10
    with np.errstate(all="ignore"):
        return float(max(CELLS_PER_CUBE * volume / size**3, CELLS_PER_SQUARE * area / size**2))


def tetrahedra(gmsh: Any) -> int:
    """The one gmsh element type of the cells."""
    kinds = gmsh.model.mesh.getElementTypes(3)
    if len(kinds) == 0:
        if len(gmsh.model.mesh.getElementTypes(2)):
            raise Refusal(
                "is two-dimensional (it has surfaces but no cells); femaxwell needs a 3D mesh of "
                "tetrahedra, saved with its physical volume"
            )
        raise Refusal("has no cells; femaxwell needs a 3D mesh of tetrahedra")
    names = [gmsh.model.mesh.getElementProperties(kind)[0] for kind in kinds]
    if others := {name.split()[0].lower() for name in names} - {"tetrahedron"}:
        raise Refusal(
            f"has {' and '.join(sorted(others))} cells; mesh it with tetrahedra alone, without "
            "Recombine"
        )
    if len(kinds) > 1 or names[0].split()[1] not in ("4", "10", "20", "35"):
        raise Refusal(f"has cells of type {', '.join(names)}; mesh it again at order 1 or 2")
    return int(kinds[0])


def extract(gmsh: Any, groups: Groups, scale: float = 1.0) -> dict[str, Any]:
    mesh = gmsh.model.mesh
    kind = tetrahedra(gmsh)
    _, _, _, node_count, reference_nodes, _ = mesh.getElementProperties(kind)
    tags, coordinates, _ = mesh.getNodes()
    tags, order = np.unique(tags, return_index=True)

    def elements_of(dimension: int, entity: int) -> list[np.ndarray]:
        """An array of points for each type of element."""
        _, elements, nodes = mesh.getElements(dimension, entity)
        return [
            np.searchsorted(tags, n).reshape(len(e), -1)
            for e, n in zip(elements, nodes, strict=True)
        ]

    cells, cells_of, start = [], {}, 0
    for _, solid in gmsh.model.getEntities(3):
        cells.append(np.vstack([np.empty((0, node_count), np.int64), *elements_of(3, solid)]))
        cells_of[solid] = np.arange(start, start + len(cells[-1]))
        start += len(cells[-1])

    arrays: dict[str, Any] = {}
    kept: list[tuple[int, int, str]] = []
    for dimension, number, name, entities in groups:
        parts = []
        if dimension == 3:
            parts = [cells_of[entity] for entity in entities]
        elif dimension == 2:
            parts = [faces[:, :3] for entity in entities for faces in elements_of(2, entity)]
        if sum(map(len, parts)):
            arrays[f"group{len(kept)}"] = np.concatenate(parts)
            kept.append((dimension, number, name))
    return arrays | {
        "points": scale * coordinates.reshape(-1, 3)[order],
        "cells": np.concatenate(cells),
        "nodes": reference_nodes.reshape(-1, 3),
        "groups": json.dumps(kept),
    }


def serve(request: dict[str, Any]) -> dict[str, Any]:
    gmsh = load_gmsh()
    task = {"msh": read_msh, "box": mesh_box, "geo": mesh_geo, "cad": mesh_cad}[request["kind"]]
    try:
        return task(gmsh, request)
    except Refusal:
        raise
    except Exception as error:  # gmsh raises nothing narrower
        reason = " ".join(str(error).split())
        raise Refusal(f"was refused by gmsh ({reason}); repair or export it again") from None


def main(folder: Path) -> None:
    try:
        np.savez(folder / "mesh.npz", **serve(json.loads((folder / "request.json").read_text())))
    except Refusal as refusal:
        (folder / "error.txt").write_text(str(refusal), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
