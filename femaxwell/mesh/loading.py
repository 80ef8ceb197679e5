"""From the ``[mesh]`` table to arrays."""

import json
import math
import re
import subprocess
import tempfile
from collections.abc import Callable
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from femaxwell.case import tables
from femaxwell.children import child_command, child_environment
from femaxwell.errors import CaseError, blame
from femaxwell.mesh.data import FACE_VERTICES, Group, MeshData, build_mesh, label_rows

VERTICES = np.vstack([np.zeros(3), np.eye(3)])
BOX_FACES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")

# The units that STEP files declare, by their prefix, and a millimetre in each.
STEP_UNITS = {
    b"$": ("m", 1e-3),
    b".CENTI.": ("cm", 0.1),
    b".MILLI.": ("mm", 1.0),
    b".MICRO.": ("um", 1e3),
    b".NANO.": ("nm", 1e6),
}


def load_mesh(table: tables.Mesh, admit: Callable[[float], None]) -> tuple[MeshData, list[str]]:
    """The mesh and any warnings. ``admit`` sees the likely cell count first, and may refuse it."""
    if table.file:
        with blame("mesh.file"):
            try:
                return _from_file(table, table.file, admit)
            except CaseError as error:
                if not error.key:
                    error.problem = f"{table.file} {error.problem}"
                raise
    if table.box is None:
        raise CaseError("is missing; give box with size or cells, or file", "mesh")
    box = np.array(table.box)
    if table.cells:
        admit(6 * math.prod(map(float, table.cells)))
        unit_points, cells = _grid(table.cells)
    else:
        assert table.size is not None
        # Meshing a scaled copy gives one shape the same mesh in every unit.
        *shape, size = (float(f"{length / box.max():.12g}") for length in (*box, table.size))
        with blame("mesh"):
            arrays = _run_gmsh({"kind": "box", "box": shape, "size": size}, admit)
        unit_points, cells = arrays["points"] / shape, arrays["cells"]
    with blame("mesh"):
        return build_mesh(unit_points * box, cells, VERTICES, (), _box_faces(unit_points, cells))


def _grid(counts: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The unit cube in small cubes, each cut into six tetrahedra around its diagonal."""
    axes = [np.linspace(0, 1, count + 1) for count in counts]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    index = np.arange(points.size // 3).reshape(points.shape[:3])
    strides = [index[1, 0, 0], index[0, 1, 0], index[0, 0, 1]]
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    return points.reshape(-1, 3), (index[:-1, :-1, :-1].reshape(-1, 1, 1) + paths).reshape(-1, 4)


def _box_faces(unit_points: np.ndarray, cells: np.ndarray) -> list[Group]:
    sides = cells[:, FACE_VERTICES].reshape(-1, 3)
    groups = []
    for place, name in enumerate(BOX_FACES):
        on_face = np.abs(unit_points[:, place // 2] - place % 2) < 1e-9
        groups.append(Group(place + 1, name, sides[on_face[sides].all(axis=1)]))
    return groups


def _from_file(
    table: tables.Mesh, path: Path, admit: Callable[[float], None]
) -> tuple[MeshData, list[str]]:
    try:
        request, warnings = _request(table, path)
    except OSError as error:
        raise CaseError(
            f"cannot be read ({error.strerror}); paths are relative to the case file"
        ) from None
    arrays = _run_gmsh(request, admit)
    # Format 2.2 repeats a cell for each group that it belongs to.
    labels = label_rows(arrays["cells"][:, :4])
    first = np.sort(np.unique(labels, return_index=True)[1])
    kept = np.empty(len(first), dtype=np.int64)
    kept[labels[first]] = np.arange(len(first))

    volumes, surfaces = [], []
    for place, (dimension, number, name) in enumerate(json.loads(str(arrays["groups"]))):
        members = arrays[f"group{place}"]
        if dimension == 3:
            volumes.append(Group(number, name, np.unique(kept[labels[members]])))
        else:
            surfaces.append(Group(number, name, members))
    if request["kind"] == "geo" and volumes:
        grouped = np.unique(np.concatenate([group.members for group in volumes]))
        if others := len(first) - len(grouped):
            warnings.append(
                f"{others} cells of {path.name} are in no physical volume. gmsh would not save "
                "them, but here they are kept and filled with [medium]. Give their volume a "
                "physical group, or delete it if it is meant as a hole."
            )
    cells = arrays["cells"][first]
    data, found = build_mesh(arrays["points"], cells, arrays["nodes"], volumes, surfaces)
    return data, warnings + found


def _request(table: tables.Mesh, path: Path) -> tuple[dict[str, Any], list[str]]:
    """What to ask of gmsh for a file, and any warnings."""
    suffix = path.suffix.lower()
    request = {"file": str(path), "size": table.size, "order": table.order}
    if suffix == ".msh":
        return request | {"kind": "msh", "is_format_2": _msh_version(path) < 3}, []
    content = path.read_bytes()
    if suffix == ".geo":
        return request | {"kind": "geo"}, []
    if suffix == ".brep":
        return request | {"kind": "cad", "format": "brep", "scale": 1.0}, []
    scale, warnings = _step_scale(path, content, table.unit)
    return request | {"kind": "cad", "format": "step", "scale": scale}, warnings


def _msh_version(path: Path) -> int:
    with path.open("rb") as file:
        head = file.read(2**16)
        file.seek(max(0, path.stat().st_size - 2**16))
        tail = file.read()
    version = re.search(rb"\$MeshFormat\s+(\d)", head)
    # gmsh would run anything else as a script.
    if not (version and head.startswith((b"$MeshFormat", b"$Comments"))):
        raise CaseError("does not start with $MeshFormat; save it from gmsh in format 2.2 or 4.1")
    if not tail.rpartition(b"\n$")[2].startswith(b"End"):
        raise CaseError("is truncated; copy or export it again")
    return int(version[1])


def _step_scale(path: Path, content: bytes, unit: str | None) -> tuple[float, list[str]]:
    """The factor on gmsh's coordinates, which are millimetres whatever unit a STEP file has."""
    entities = [b"".join(line.split()) for line in content.split(b";") if b"LENGTH_UNIT" in line]
    declared = {
        next((known for p, known in STEP_UNITS.items() if b"(%s,.METRE.)" % p in entity), None)
        for entity in entities
    }
    name, scale = (declared.pop() if len(declared) == 1 else None) or ("", 1.0)
    if unit == name:
        return scale, []
    if (unit or name) == "mm":
        return 1.0, []
    if unit is None:
        return 1.0, [f"The coordinates of {path.name} have been converted to millimetres."]
    cure = " or ".join(f'"{choice}"' for choice in sorted({name or "mm", "mm"}))
    return 1.0, [
        f"The coordinates of {path.name} are read in millimetres, but mesh.unit takes each for one "
        f"{unit}. For the size that the file declares, set mesh.unit to {cure}."
    ]


def _run_gmsh(request: dict[str, Any], admit: Callable[[float], None]) -> dict[str, np.ndarray]:
    """Ask gmsh in a process of its own, so that its crashes, options and memory stay there."""
    worker = Path(__file__).with_name("gmsh_worker.py")
    with tempfile.TemporaryDirectory(prefix="femaxwell-") as name:
        folder = Path(name)
        if request["kind"] == "msh":
            # gmsh would also run a script called NAME.msh.opt, if one lay beside the mesh.
            (folder / "input.msh").symlink_to(request["file"])
            request = request | {"file": str(folder / "input.msh")}
        (folder / "request.json").write_text(json.dumps(request))
        with subprocess.Popen(
            child_command(worker, name),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=child_environment(),
        ) as process:
            assert process.stdin is not None and process.stdout is not None
            for line in process.stdout:
                if line.startswith(b"femaxwell expects "):
                    admit(float(line.split()[-1]))
                    process.stdin.write(b"go\n")
                    process.stdin.flush()
        if (folder / "error.txt").exists():
            problem = (folder / "error.txt").read_text(encoding="utf-8")
            raise CaseError(problem.replace(f"'{folder / 'input.msh'}'", "the file"))
        if process.returncode != 0 or not (folder / "mesh.npz").exists():
            cure = "open it in gmsh to see why"
            if request["kind"] == "geo":
                cure = f"remove any Exit command, or {cure}"
            raise CaseError(f"made gmsh stop without a mesh; {cure}")
        with np.load(folder / "mesh.npz") as arrays:
            return dict(arrays)
