"""From the ``[mesh]`` table to arrays."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np

from femaxwell.case import tables
from femaxwell.mesh.archive import read_meshes
from femaxwell.mesh.building import build_mesh
from femaxwell.mesh.data import MeshData, PhysicalGroup, label_tables, sides_of
from femaxwell.mesh.formats import READERS
from femaxwell.mesh.formats.faults import UNLISTED_NODES
from femaxwell.mesh.formats.geo import MoreScripts
from femaxwell.mesh.formats.meshing import Box, mesh_box
from femaxwell.mesh.formats.raw import RawMesh, Request, nodes_of
from femaxwell.mesh.rounding import straighten
from femaxwell.mesh.sizes import SizeField
from femaxwell.mesh.sources import Sources
from femaxwell.mesh.worker import Admit, Crash, run_apart
from femaxwell.runtime.errors import CaseError, blame

BOX_FACES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
# Each attempt finds the scripts that are included by computed names, one level deeper.
MOST_ATTEMPTS = 8


def load_mesh(
    table: tables.Mesh,
    admit: Admit,
    periodic: Sequence[str] = (),
    sizes: SizeField | None = None,
    order: int | None = None,
) -> tuple[MeshData, list[str]]:
    """The mesh and any warnings. ``admit`` sees its likely size first, and may refuse it.

    Where gmsh makes the mesh, it is asked for matching faces across the ``periodic`` axes.
    It also takes ``sizes``, and an ``order`` in place of the table's.
    """
    axes = tuple(sorted({"xyz".index(name) for name in periodic}))
    if table.file and table.file.suffix.lower() == tables.KEPT_SUFFIX:
        with blame("mesh.file"):
            return _kept(table.file)
    if table.file:
        request = Request(
            table.file,
            table.size,
            order or table.order,
            table.unit,
            axes,
            table.parameters or {},
            sizes=sizes,
            tries_cures=not (sizes or order),
        )
        with blame("mesh.file"):
            try:
                raw = _read(request, admit)
                return _finish(raw, raw.sources or Sources.of_file(table.file))
            except CaseError as error:
                if not error.key:
                    error.problem = f"{table.file} {error.problem}"
                raise
    if table.box is None:
        raise CaseError("is missing; give box with size or cells, or file", "mesh")
    box, dimension, counts = np.array(table.box), len(table.box), table.cells
    if table.size and dimension == 1:
        counts = (math.ceil(box[0] / table.size * (1 - 1e-9)),)
    if counts and not sizes:
        admit(math.factorial(dimension) * math.prod(map(float, counts)), dimension)
        unit_points, cells = _grid(counts)
    else:
        size = table.size or (box / counts).max()
        # Meshing a scaled copy gives one shape the same mesh in every unit.
        *shape, size = (float(f"{length / box.max():.12g}") for length in (*box, size))
        with blame("mesh"):
            scaled = Box(shape, size, axes, sizes and sizes.scaled(1 / box.max()))
            raw = run_apart(partial(mesh_box, scaled), admit)
        unit_points, cells = raw.points[:, :dimension] / shape, raw.cells
    points = np.pad(unit_points * box, ((0, 0), (0, 3 - dimension)))
    with blame("mesh"):
        return build_mesh(points, cells, nodes_of(dimension), (), _box_faces(unit_points, cells))


def _grid(counts: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The unit cube in small cubes, each cut into the cells around its diagonal."""
    dimension = len(counts)
    axes = [np.linspace(0, 1, count + 1) for count in counts]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    index = np.arange(points.size // dimension).reshape(points.shape[:-1])
    strides = [stride // index.itemsize for stride in index.strides]
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    origins = index[(slice(-1),) * dimension].reshape(-1, 1, 1)
    return points.reshape(-1, dimension), (origins + paths).reshape(-1, dimension + 1)


def _box_faces(unit_points: np.ndarray, cells: np.ndarray) -> list[PhysicalGroup]:
    dimension = unit_points.shape[1]
    sides = sides_of(cells, dimension)
    groups = []
    for place, name in enumerate(BOX_FACES[: 2 * dimension]):
        on_face = np.abs(unit_points[:, place // 2] - place % 2) < 1e-9
        groups.append(PhysicalGroup(place + 1, name, sides[on_face[sides].all(axis=1)]))
    return groups


def _kept(path: Path) -> tuple[MeshData, list[str]]:
    """The first mesh that a result has kept."""
    _require_readable(path, f"{path} ")
    mesh = read_meshes(path)[0]
    return replace(mesh.data, sources=Sources.of_file(path)), mesh.warnings


def _require_readable(path: Path, subject: str = "") -> None:
    try:
        path.open("rb").close()
    except OSError as error:
        raise CaseError(
            f"{subject}cannot be read ({error.strerror}); paths are relative to the case file"
        ) from None


def _read(request: Request, admit: Admit) -> RawMesh:
    _require_readable(path := request.path)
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
            vertices = nodes_of(data.dimension)
            data, warnings = build_mesh(
                points, cells[:, : len(vertices)], vertices, volumes, surfaces
            )
        else:
            data.points[:, : data.dimension] = points[np.unique(cells), : data.dimension]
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
    solid, corners = raw.groups_of(raw.dimension), raw.cells[:, : raw.dimension + 1]
    of_cells, *of_groups = label_tables(corners, *(group.vertices for group in solid))
    first = np.sort(np.unique(of_cells, return_index=True)[1])
    kept = np.full(max(labels.max() for labels in (of_cells, *of_groups)) + 1, -1)
    kept[of_cells[first]] = np.arange(len(first))
    if kept.min() < 0:
        raise CaseError("tags cells that are not in its mesh; write the mesh and its tags again")
    volumes = [
        PhysicalGroup(group.number, group.name, np.unique(kept[members]))
        for group, members in zip(solid, of_groups, strict=True)
    ]
    surfaces = [PhysicalGroup(*group) for group in raw.groups_of(raw.dimension - 1)]
    return raw.cells[first], volumes, surfaces
