"""A script that reads or makes a mesh with gmsh: ``python gmsh_worker.py FOLDER``.

It takes ``request.json`` from the folder and leaves ``mesh.npz`` or ``error.txt`` there. Before it
meshes, it prints the number of cells that it expects and waits for leave to go on.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

# gmsh fills a volume V at size h with about this many times V/h³ cells.
CELLS_PER_CUBE = 4.6
CELLS_PER_SQUARE = 2.3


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
    return gmsh


def generate(gmsh: Any, request: dict[str, Any]) -> None:
    # Threads would make the mesh differ from run to run.
    gmsh.option.setNumber("General.NumThreads", 1)
    if request.get("size"):
        gmsh.option.setNumber("Mesh.MeshSizeMax", request["size"])
    if "box" in request:
        gmsh.option.setNumber("Mesh.MeshSizeMin", request["size"])
    if request.get("order"):
        gmsh.option.setNumber("Mesh.ElementOrder", request["order"])
    print(f"\nfemaxwell expects {expected_cells(gmsh)}", flush=True)
    if not sys.stdin.readline():
        sys.exit(1)
    gmsh.model.mesh.generate(3)


def expected_cells(gmsh: Any) -> float:
    """A low estimate: local refinement in a .geo file shows only in the finished mesh."""
    size = np.float64(gmsh.option.getNumber("Mesh.MeshSizeMax"))
    size *= gmsh.option.getNumber("Mesh.MeshSizeFactor")
    volume = sum(abs(gmsh.model.occ.getMass(*solid)) for solid in gmsh.model.occ.getEntities(3))
    area = sum(gmsh.model.occ.getMass(*face) for face in gmsh.model.occ.getEntities(2))
    if not volume and gmsh.model.getEntities(3):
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


def extract(gmsh: Any, is_cad: bool) -> dict[str, Any]:
    mesh = gmsh.model.mesh
    kind = tetrahedra(gmsh)
    _, _, _, node_count, reference_nodes, _ = mesh.getElementProperties(kind)
    tags, coordinates, _ = mesh.getNodes()
    order = np.argsort(tags)

    def points_of(node_tags: np.ndarray) -> np.ndarray:
        return np.searchsorted(tags[order], node_tags)

    cells, cells_of, start = [], {}, 0
    for _, solid in gmsh.model.getEntities(3):
        cells.append(points_of(mesh.getElementsByType(kind, solid)[1]).reshape(-1, node_count))
        cells_of[solid] = np.arange(start, start + len(cells[-1]))
        start += len(cells[-1])

    def members_of(dimension: int, entity: int) -> list[np.ndarray]:
        if dimension == 3:
            return [cells_of[entity]]
        _, elements, nodes = mesh.getElements(2, entity)
        return [
            points_of(n).reshape(len(e), -1)[:, :3] for e, n in zip(elements, nodes, strict=True)
        ]

    arrays: dict[str, Any] = {}
    groups: list[tuple[int, int, str]] = []
    # A CAD file has no physical groups, so each solid and face stands for itself.
    for dimension, number in gmsh.model.getEntities() if is_cad else gmsh.model.getPhysicalGroups():
        if dimension < 2:
            continue
        entities = [number] if is_cad else gmsh.model.getEntitiesForPhysicalGroup(dimension, number)
        if parts := [part for entity in entities for part in members_of(dimension, entity)]:
            arrays[f"group{len(groups)}"] = np.concatenate(parts)
            groups.append((dimension, number, "" if is_cad else name_of(gmsh, dimension, number)))
    return arrays | {
        "points": coordinates.reshape(-1, 3)[order],
        "cells": np.concatenate(cells),
        "nodes": reference_nodes.reshape(-1, 3),
        "groups": json.dumps(groups),
    }


def name_of(gmsh: Any, dimension: int, number: int) -> str:
    try:
        return gmsh.model.getPhysicalName(dimension, number)
    except UnicodeDecodeError:
        # A name in an unknown code page; the group's number still selects it.
        return ""


def serve(request: dict[str, Any]) -> dict[str, Any]:
    gmsh = load_gmsh()
    suffix = Path(request.get("file", "")).suffix.lower()
    is_cad = suffix not in ("", ".msh", ".geo")
    try:
        if is_cad:
            gmsh.model.occ.importShapes(request["file"])
            # Solids that touch must share their faces, or a wall would stand between them.
            gmsh.model.occ.removeAllDuplicates()
            gmsh.model.occ.synchronize()
        elif suffix:
            gmsh.merge(request["file"])
        else:
            gmsh.model.occ.addBox(0, 0, 0, *request["box"])
            gmsh.model.occ.synchronize()
        already_meshed = len(gmsh.model.mesh.getElementTypes(3)) > 0
        if suffix != ".msh" and not (already_meshed and not (request["size"] or request["order"])):
            generate(gmsh, request)
        return extract(gmsh, is_cad)
    except Refusal:
        raise
    except Exception as error:  # gmsh raises nothing narrower
        raise Refusal(f"was refused by gmsh ({error}); repair or export it again") from None


def main(folder: Path) -> None:
    try:
        np.savez(folder / "mesh.npz", **serve(json.loads((folder / "request.json").read_text())))
    except Refusal as refusal:
        (folder / "error.txt").write_text(str(refusal), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
