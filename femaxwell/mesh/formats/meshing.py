"""Fills gmsh's geometry with tetrahedra."""

import sys
from typing import Any

import numpy as np

from femaxwell.mesh.data import as_place
from femaxwell.mesh.formats.gmsh_model import extract, with_gmsh
from femaxwell.mesh.formats.raw import EXPECTS, RawMesh, Request
from femaxwell.mesh.formats.trials import on_trial
from femaxwell.mesh.formats.volumes import meshed_volumes
from femaxwell.mesh.solids import TOLERANCE
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import counted

# gmsh fills a volume V at size h with about this many times V/h³ cells.
CELLS_PER_CUBE = 4.6
CELLS_PER_SQUARE = 2.3
# For a second attempt at untangling.
SECONDS = 30

# The tags, coordinates and parameters of each entity's nodes.
Nodes = list[tuple[np.ndarray, ...]]


@with_gmsh
def mesh_box(gmsh: Any, lengths: list[float]) -> RawMesh:
    """``lengths`` are the three edges and the size of a cell."""
    *edges, size = lengths
    gmsh.model.occ.addBox(0, 0, 0, *edges)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    _generate(gmsh, size, order=1)
    return extract(gmsh, [])


def generate(gmsh: Any, request: Request, scale: float) -> bool:
    """Mesh a geometry whose lengths, times ``scale``, are in mesh units.

    Returns whether untangling has changed a solid's volume much.
    """
    if not request.untangle:
        gmsh.option.setNumber("Mesh.HighOrderOptimize", 0)
    _generate(gmsh, request.size and request.size / scale, request.order)
    return gmsh.option.getNumber("Mesh.ElementOrder") > 1 and _unfold(gmsh, request.untangle, scale)


def has_discrete_faces(gmsh: Any) -> bool:
    """Whether any face has no geometry but its mesh, as after merging a mesh or an STL file."""
    model = gmsh.model
    return any(model.getType(*face).startswith("Discrete") for face in model.getEntities(2))


def configure(gmsh: Any, size: float | None, order: int | None) -> None:
    # Threads would make the mesh differ from run to run.
    gmsh.option.setNumber("General.NumThreads", 1)
    if size:
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        # gmsh gives a point with no size of its own a tenth of the model's diagonal.
        if not np.any(gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))):
            gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    if order:
        gmsh.option.setNumber("Mesh.ElementOrder", order)


def _generate(gmsh: Any, size: float | None, order: int | None) -> None:
    if not gmsh.model.getEntities(3):
        raise CaseError(
            "has no solid that gmsh can find; femaxwell needs a volume to mesh, so close its "
            "surfaces and make a solid of them"
        )
    configure(gmsh, size, order)
    print(f"\n{EXPECTS}{expected_cells(gmsh)}", flush=True)
    if not sys.stdin.readline():
        sys.exit(1)
    gmsh.model.mesh.generate(3)
    for _, solid in gmsh.model.getEntities(3):
        if not len(gmsh.model.mesh.getElementTypes(3, solid)):
            raise CaseError(
                f"has a volume, {solid}, that gmsh left empty; close and repair its faces"
            )


def _least_jacobians(gmsh: Any) -> tuple[np.ndarray, np.ndarray]:
    """The cells, and the least determinant in each."""
    cells = np.concatenate(gmsh.model.mesh.getElements(3)[1])
    return cells, gmsh.model.mesh.getElementQualities(cells, "minDetJac")


def is_folded(gmsh: Any) -> bool:
    return bool(_least_jacobians(gmsh)[1].min() <= 0)


def _unfold(gmsh: Any, untangle: bool, scale: float) -> bool:
    """Untangle the cells that folded when their faces were bent to the surface.

    This may distort the surface, so it is done only if needed. Returns whether it was distorted.
    """
    mesh = gmsh.model.mesh
    cells, least = _least_jacobians(gmsh)
    if least.min() > 0:
        return False
    corners = [mesh.getNode(node)[0] for node in mesh.getElement(cells[least.argmin()])[1][:4]]
    refusal = CaseError(
        f"gives {counted(int(np.sum(least <= 0)), 'folded curved cell')} that gmsh cannot "
        f"untangle, the worst at {as_place(scale * np.mean(corners, axis=0))}; lower mesh.size, "
        "refine the mesh there, or set mesh.order = 1"
    )
    if not untangle:
        raise refusal
    folded, volumes = _nodes(gmsh), meshed_volumes(gmsh)

    def distortion() -> float:
        return max(abs(volume / volumes[tag] - 1) for tag, volume in meshed_volumes(gmsh).items())

    def untangle_gently() -> tuple[float, Nodes] | None:
        """If the inner nodes give way first, those on the surface have less far to slide."""
        _move_nodes(gmsh, folded)
        mesh.optimize("HighOrderElastic")
        mesh.optimize("HighOrder")
        return None if is_folded(gmsh) else (distortion(), _nodes(gmsh))

    try:
        mesh.optimize("HighOrder")
    except Exception:  # gmsh raises nothing narrower
        raise refusal from None
    # gmsh aborts if it is told to hold the surface still.
    if (so_far := distortion()) > TOLERANCE:
        found = on_trial(untangle_gently, SECONDS)
        if found and found[0] < so_far:
            _move_nodes(gmsh, found[1])
    return distortion() > TOLERANCE / 2


def _nodes(gmsh: Any) -> Nodes:
    return [gmsh.model.mesh.getNodes(*entity) for entity in gmsh.model.getEntities()]


def _move_nodes(gmsh: Any, nodes: Nodes) -> None:
    for tags, *places in nodes:
        if len(tags):
            for node in zip(tags, *(each.reshape(len(tags), -1) for each in places), strict=True):
                gmsh.model.mesh.setNode(*node)


def expected_cells(gmsh: Any) -> float:
    """A low estimate of the cell count, as a script's local refinement cannot be foreseen."""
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
