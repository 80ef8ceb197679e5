"""Compares each solid's meshed volume with its geometry's, and tries cures if they differ."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from femaxwell.case.dimensions import GROUP_KINDS
from femaxwell.mesh.data import PhysicalGroup
from femaxwell.mesh.formats.gmsh_model import Groups
from femaxwell.mesh.formats.meshing import configure, expected_cells, has_discrete_faces, is_folded
from femaxwell.mesh.formats.raw import RawMesh, Request
from femaxwell.mesh.formats.trials import on_trial
from femaxwell.mesh.formats.volumes import exact_volumes, meshed_volumes
from femaxwell.mesh.solids import TOLERANCE, Solid, misshapen, shape_warning
from femaxwell.runtime.wording import rounded_down, rounded_up

# A cure is tried if it takes no more cells than the first, or 8 times the mesh's up to the second.
FEW_CELLS, MOST_CELLS = 20_000, 100_000
# All trials together get this much processor time, and more for a large mesh.
SECONDS, CELLS_PER_SECOND = 10, 5000
SIZE_FACTORS = (0.7, 0.5, 0.35, 0.25, 0.18)
CELLS_PER_TURN = (12, 24)


class _Change(NamedTuple):
    """Settings that might cure a mesh. None leaves a setting as it is."""

    order: int | None
    size: float | None = None
    cells_per_turn: int | None = None

    def __str__(self) -> str:
        forms = (
            "mesh.order = {}",
            "mesh.size = {:g}",
            "`Mesh.MeshSizeFromCurvature = {};` at the end of the script",
        )
        return " and ".join(form.format(v) for form, v in zip(forms, self, strict=True) if v)


def compare(
    gmsh: Any, request: Request, mesh: RawMesh, groups: Groups, scale: float, was_untangled: bool
) -> None:
    """Record the solids' volumes in ``mesh``, with a warning if any is off."""
    dimension = mesh.dimension
    # Lines along x have no shape to miss.
    parts = _parts(gmsh, request, groups) if dimension > 1 else {}
    meshed = meshed_volumes(gmsh)
    exact = exact_volumes(gmsh, meshed)

    def solids_with(volumes: dict[int, float]) -> list[Solid]:
        factor = scale**dimension
        return [
            Solid(
                name,
                holders,
                factor * sum(volumes[tag] for tag in tags),
                factor * sum(exact[tag] for tag in tags) if exact.keys() >= {*tags} else None,
            )
            for name, (holders, tags) in parts.items()
        ]

    def error_after(change: _Change) -> float | None:
        most_cells = np.clip(8 * len(mesh.cells), FEW_CELLS, MOST_CELLS)
        if not _mesh_again(gmsh, change, scale, most_cells):
            return None
        return max(solid.error for solid in solids_with(meshed_volumes(gmsh)))

    mesh.solids = solids_with(meshed)
    if not (wrong := misshapen(mesh.solids)):
        return
    order = 2 if len(mesh.nodes) == dimension + 1 else None
    edge = scale * _typical_edge(gmsh, parts[wrong[0].name][1])
    cure = None
    if request.tries_cures and len(mesh.cells) <= MOST_CELLS and not has_discrete_faces(gmsh):
        seconds = SECONDS + len(mesh.cells) / CELLS_PER_SECOND
        cure = _tried_cure(_changes(gmsh, request, order, edge, scale), error_after, seconds)
    if was_untangled:
        cause = "Some curved cells were folded, and untangling them moved the surface."
    elif order:
        cause = "Straight cells cut across its curved faces."
    else:
        cause = "The cells are too large to follow its curved faces."
    advice = f"{cause} {cure or _untried_cure(request, order, edge)}"
    mesh.shape_warnings = [shape_warning(request.path.name, mesh.solids, advice)]


def _is_script(request: Request) -> bool:
    return request.path.suffix.lower() == ".geo"


def _parts(gmsh: Any, request: Request, groups: Groups) -> dict[str, tuple[list[str], list[int]]]:
    """The solids by the user's names for them, each with its groups and gmsh's entities."""
    dimension = gmsh.model.getDimension()
    kind = GROUP_KINDS[dimension]
    volumes = {
        str(PhysicalGroup(number, name.strip(), np.empty(0))): tags
        for own, number, name, tags in groups
        if own == dimension and tags
    }
    # Joining a CAD file's solids may cut them into pieces, of which the user knows nothing.
    if not _is_script(request):
        return {f"{kind} {group}": ([group], tags) for group, tags in volumes.items()}
    members = {group: set(tags) for group, tags in volumes.items()}
    parts = {}
    for _, tag in gmsh.model.getEntities(dimension):
        holders = [group for group in members if tag in members[group]]
        name = f"the script's {kind} {tag}"
        if holders:
            smallest = min(holders, key=lambda group: len(members[group]))
            name = f"{name} in {smallest}" if len(members[smallest]) > 1 else f"{kind} {smallest}"
        parts[name] = holders, [tag]
    return parts


def _typical_edge(gmsh: Any, solids: list[int]) -> float:
    """The median of the cells' longest edges."""
    mesh, dimension = gmsh.model.mesh, gmsh.model.getDimension()
    cells = np.concatenate([tags for s in solids for tags in mesh.getElements(dimension, s)[1]])
    return float(np.median(mesh.getElementQualities(cells, "maxEdge")))


def _changes(
    gmsh: Any, request: Request, order: int | None, edge: float, scale: float
) -> Iterator[_Change]:
    """The cures to try, the simplest first."""
    if order:
        yield _Change(order)
    factor, largest = (gmsh.option.getNumber(f"Mesh.MeshSize{name}") for name in ("Factor", "Max"))
    for share in SIZE_FACTORS:
        yield _Change(order, rounded_down(share * min(edge / factor, scale * largest)))
    # A small round part of a large model is better refined alone.
    if _is_script(request):
        yield from (_Change(order, None, count) for count in CELLS_PER_TURN)


def _tried_cure(
    changes: Iterator[_Change], error_after: Callable[[_Change], float | None], seconds: float
) -> str | None:
    """The first change that works. A script's own sizes may defeat any of them."""
    deadline = os.times().children_user + seconds
    for change in changes:
        if (left := deadline - os.times().children_user) <= 0:
            break
        error = on_trial(partial(error_after, change), left)
        # The user's next mesh need not be quite the same as this one.
        if error is not None and error < 0.9 * TOLERANCE:
            within = rounded_up(max(100 * error, 0.01))
            return f"Set {change}, which on trial brought every region within {within:g}%."
    return None


def _untried_cure(request: Request, order: int | None, edge: float) -> str:
    make = "Set mesh.order = 2. If that is not enough, make" if order else "Make"
    if not _is_script(request):
        return f"{make} the cells smaller, with mesh.size = {rounded_down(edge / 2):g} or less."
    return (
        f"{make} the cells smaller there in the script itself: lower its MeshSize, or raise its "
        "Transfinite counts and Layers, which mesh.size does not change."
    )


def _mesh_again(gmsh: Any, change: _Change, scale: float, most_cells: float) -> bool:
    """Whether the change gives a valid mesh at a fair cost."""
    configure(gmsh, change.size and change.size / scale, change.order)
    # The script's own untangling would be slow, and need not give the same mesh twice.
    gmsh.option.setNumber("Mesh.HighOrderOptimize", 0)
    if change.cells_per_turn:
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", change.cells_per_turn)
    if expected_cells(gmsh) > most_cells:
        return False
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    return not is_folded(gmsh)
