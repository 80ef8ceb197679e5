"""The file in which a result keeps its meshes: a ZIP of NumPy arrays, with a JSON header."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femaxwell.case import tables
from femaxwell.case.model import as_tables
from femaxwell.mesh.data import MeshData, PhysicalGroup
from femaxwell.mesh.solids import Solid
from femaxwell.mesh.sources import Sources
from femaxwell.runtime.errors import CaseError

FORMAT = 1
_ARRAYS = ("points", "cells", "nodes")
_GROUPS = ("volumes", "surfaces")


@dataclass(frozen=True)
class MadeMesh:
    """A mesh, with the ``[mesh]`` table that gave it."""

    table: tables.Mesh
    data: MeshData
    warnings: list[str]


def write_meshes(path: Path, meshes: Sequence[MadeMesh]) -> None:
    arrays: dict[str, Any] = {}
    entries = []
    for place, mesh in enumerate(meshes):
        data = mesh.data
        entry = {
            "table": as_tables(mesh.table),
            "warnings": mesh.warnings,
            "as_read": data.as_read,
            "notes": data.notes,
            "sources": {str(file): digest for file, digest in data.sources.digests.items()},
            "is_complete": data.sources.is_complete,
            "solids": [asdict(solid) for solid in data.solids],
        }
        arrays |= {f"{place}/{name}": getattr(data, name) for name in _ARRAYS}
        for kind in _GROUPS:
            groups = getattr(data, kind)
            entry[kind] = [(group.number, group.name) for group in groups]
            arrays |= {f"{place}/{kind}/{n}": group.members for n, group in enumerate(groups)}
        entries.append(entry)
    # Readers give NumPy's integers as the numbers of groups.
    header = json.dumps({"format": FORMAT, "meshes": entries}, default=int)
    with path.open("wb") as file:
        np.savez(file, header=np.array(header.encode()), **arrays)


def read_meshes(path: Path) -> list[MadeMesh]:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].item())
            if (version := int(header["format"])) <= FORMAT:
                return [_mesh(arrays, *numbered) for numbered in enumerate(header["meshes"])]
    except Exception as error:  # damage shows up as almost any exception
        raise CaseError(
            f"the kept mesh {path} is damaged ({error}); restore it from a backup, or remove it "
            "to have the mesh made again"
        ) from None
    raise CaseError(
        f"{path} has format {version}, and this femaxwell reads up to {FORMAT}; upgrade it"
    )


def _mesh(arrays: Any, place: int, entry: dict[str, Any]) -> MadeMesh:
    volumes, surfaces = (
        [
            PhysicalGroup(number, name, arrays[f"{place}/{kind}/{n}"])
            for n, (number, name) in enumerate(entry[kind])
        ]
        for kind in _GROUPS
    )
    points, cells, nodes = (arrays[f"{place}/{name}"] for name in _ARRAYS)
    digests = {Path(file): digest for file, digest in entry["sources"].items()}
    sources = Sources(digests, entry["is_complete"])
    # Not every file of this format has them.
    solids = [Solid(**solid) for solid in entry.get("solids", ())]
    data = MeshData(
        points, cells, nodes, volumes, surfaces, entry["as_read"], entry["notes"], sources, solids
    )
    return MadeMesh(tables.Mesh.model_validate(entry["table"]), data, entry["warnings"])
