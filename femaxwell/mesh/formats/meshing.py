"""Fills gmsh's geometry with tetrahedra."""

import sys
from typing import Any

import numpy as np

from femaxwell.errors import CaseError
from femaxwell.mesh.formats.gmsh_model import extract, with_gmsh
from femaxwell.mesh.formats.raw import EXPECTS, RawMesh, Request

# gmsh fills a volume V at size h with about this many times V/h³ cells.
CELLS_PER_CUBE = 4.6
CELLS_PER_SQUARE = 2.3


@with_gmsh
def mesh_box(gmsh: Any, lengths: list[float]) -> RawMesh:
    """``lengths`` are the three edges and the size of a cell."""
    *edges, size = lengths
    gmsh.model.occ.addBox(0, 0, 0, *edges)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    _generate(gmsh, size, order=1)
    return extract(gmsh, [])


def generate(gmsh: Any, request: Request, scale: float) -> None:
    """Mesh a geometry whose lengths, times ``scale``, are in mesh units."""
    if not request.untangle:
        gmsh.option.setNumber("Mesh.HighOrderOptimize", 0)
    _generate(gmsh, request.size and request.size / scale, request.order)
    if gmsh.option.getNumber("Mesh.ElementOrder") > 1:
        _unfold(gmsh, request.untangle, scale)


def _generate(gmsh: Any, size: float | None, order: int | None) -> None:
    if not gmsh.model.getEntities(3):
        raise CaseError(
            "has no solid that gmsh can find; femaxwell needs a volume to mesh, so close its "
            "surfaces and make a solid of them"
        )
    # Threads would make the mesh differ from run to run.
    gmsh.option.setNumber("General.NumThreads", 1)
    if size:
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        # gmsh gives a point with no size of its own a tenth of the model's diagonal.
        if not np.any(gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))):
            gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    if order:
        gmsh.option.setNumber("Mesh.ElementOrder", order)
    print(f"\n{EXPECTS}{_expected_cells(gmsh)}", flush=True)
    if not sys.stdin.readline():
        sys.exit(1)
    gmsh.model.mesh.generate(3)
    for _, solid in gmsh.model.getEntities(3):
        if not len(gmsh.model.mesh.getElementTypes(3, solid)):
            raise CaseError(
                f"has a volume, {solid}, that gmsh left empty; close and repair its faces"
            )


def _unfold(gmsh: Any, untangle: bool, scale: float) -> None:
    """Bending a coarse cell's face to the surface can fold the cell.

    The cure may distort the surface, so it is kept for that case.
    """
    mesh = gmsh.model.mesh
    cells = np.concatenate(mesh.getElements(3)[1])
    least = mesh.getElementQualities(cells, "minDetJac")
    if least.min() > 0:
        return
    corners = [mesh.getNode(node)[0] for node in mesh.getElement(cells[least.argmin()])[1][:4]]
    place = ", ".join(f"{x:.6g}" for x in scale * np.mean(corners, axis=0))
    refusal = CaseError(
        f"gives {np.count_nonzero(least <= 0)} folded curved cell(s) that gmsh cannot untangle, "
        f"the worst at ({place}); lower mesh.size, refine the mesh there, or set mesh.order = 1"
    )
    if not untangle:
        raise refusal
    try:
        mesh.optimize("HighOrder")
    except Exception:  # gmsh raises nothing narrower
        raise refusal from None


def _expected_cells(gmsh: Any) -> float:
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
