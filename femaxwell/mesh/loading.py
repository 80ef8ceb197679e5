"""From the ``[mesh]`` table to arrays."""

import math
from dataclasses import replace
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np

from femaxwell.case import tables
from femaxwell.mesh.data import (
    FACE_VERTICES,
    MeshData,
    PhysicalGroup,
    build_mesh,
    label_tables,
)
from femaxwell.mesh.formats import READERS
from femaxwell.mesh.formats.faults import UNLISTED_NODES
from femaxwell.mesh.formats.geo import MoreScripts
from femaxwell.mesh.formats.meshing import mesh_box
from femaxwell.mesh.formats.raw import VERTICES, RawMesh, Request
from femaxwell.mesh.rounding import straighten
from femaxwell.mesh.sources import Sources
from femaxwell.mesh.worker import Admit, Crash, run_apart
from femaxwell.runtime.errors import CaseError, blame

BOX_FACES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
# Each attempt finds the scripts that are included by computed names, one level deeper.
MOST_ATTEMPTS = 8


def load_mesh(table: tables.Mesh, admit: Admit) -> tuple[MeshData, list[str]]:
    """The mesh and any warnings. ``admit`` sees the likely cell count first, and may refuse it."""
    if table.file:
        with blame("mesh.file"):
            try:
                raw = _read(table, table.file, admit)
                return _finish(raw, raw.sources or Sources.of_file(table.file))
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
            raw = run_apart(partial(mesh_box, [*shape, size]), admit)
        unit_points, cells = raw.points / shape, raw.cells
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


def _box_faces(unit_points: np.ndarray, cells: np.ndarray) -> list[PhysicalGroup]:
    sides = cells[:, FACE_VERTICES].reshape(-1, 3)
    groups = []
    for place, name in enumerate(BOX_FACES):
        on_face = np.abs(unit_points[:, place // 2] - place % 2) < 1e-9
        groups.append(PhysicalGroup(place + 1, name, sides[on_face[sides].all(axis=1)]))
    return groups


def _read(table: tables.Mesh, path: Path, admit: Admit) -> RawMesh:
    try:
        path.open("rb").close()
    except OSError as error:
        raise CaseError(
            f"cannot be read ({error.strerror}); paths are relative to the case file"
        ) from None
    request = Request(path, table.size, table.order, table.unit, parameters=table.parameters or {})
    try:
        return _run_reader(request, admit)
    except Crash:
        # gmsh aborts where it cannot untangle a cell. Without trying, it can say which one.
        if path.suffix.lower() not in tables.MESH_SUFFIXES:
            _run_reader(replace(request, untangle=False), admit)
        raise


def _run_reader(request: Request, admit: Admit) -> RawMesh:
    reader = READERS[request.path.suffix.lower()]
    for _ in range(MOST_ATTEMPTS - 1):
        try:
            return run_apart(partial(reader, request), admit)
        except MoreScripts as more:
            request = replace(request, scripts=more.scripts)
    return run_apart(partial(reader, request), admit)


def _finish(raw: RawMesh, sources: Sources) -> tuple[MeshData, list[str]]:
    cells, volumes, surfaces = _cells_and_groups(raw)
    data, warnings = build_mesh(raw.points, cells, raw.nodes, volumes, surfaces)
    # Checkpoints know a mesh as its file has it, whatever is tidied from here on.
    as_read = data.fingerprint()
    if data.is_curved:
        points, is_straight = straighten(raw.points, cells, raw.nodes, raw.rounding)
        if is_straight.all():
            data, warnings = build_mesh(points, cells[:, :4], VERTICES, volumes, surfaces)
        else:
            data = replace(data, points=points[np.unique(cells)])
    # MED pads its names, also where a script merges it.
    volumes, surfaces = (
        [replace(group, name=group.name.strip()) for group in groups]
        for groups in (data.volumes, data.surfaces)
    )
    data = replace(data, volumes=volumes, surfaces=surfaces, as_read=as_read, notes=raw.warnings)
    data = replace(data, sources=sources, solids=raw.solids)
    return data, raw.warnings + warnings + raw.shape_warnings


def _cells_and_groups(raw: RawMesh) -> tuple[np.ndarray, list[PhysicalGroup], list[PhysicalGroup]]:
    """The cells, volumes and surfaces. Cells that a format repeats for each group are merged."""
    for nodes in (raw.cells, *(group.vertices for group in raw.groups)):
        if nodes.min() < 0 or nodes.max() >= len(raw.points):
            raise CaseError(UNLISTED_NODES)
    solid = [group for group in raw.groups if group.is_volume]
    of_cells, *of_groups = label_tables(raw.cells[:, :4], *(group.vertices for group in solid))
    first = np.sort(np.unique(of_cells, return_index=True)[1])
    kept = np.full(max(labels.max() for labels in (of_cells, *of_groups)) + 1, -1)
    kept[of_cells[first]] = np.arange(len(first))
    if kept.min() < 0:
        raise CaseError("tags cells that are not in its mesh; write the mesh and its tags again")
    volumes = [
        PhysicalGroup(group.number, group.name, np.unique(kept[members]))
        for group, members in zip(solid, of_groups, strict=True)
    ]
    surfaces = [PhysicalGroup(*group) for group in raw.groups if not group.is_volume]
    return raw.cells[first], volumes, surfaces
