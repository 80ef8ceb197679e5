"""Fills gmsh's geometry with cells."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from femaxwell.case.dimensions import GROUP_KINDS
from femaxwell.mesh.building import THICKNESS
from femaxwell.mesh.data import as_place
from femaxwell.mesh.formats.gmsh_model import extract, with_gmsh
from femaxwell.mesh.formats.matching import PADDING, ask_for_matching_faces, paired
from femaxwell.mesh.formats.raw import EXPECTS, RawMesh, Request
from femaxwell.mesh.formats.trials import on_trial
from femaxwell.mesh.formats.volumes import meshed_volumes
from femaxwell.mesh.sizes import SizeField
from femaxwell.mesh.solids import TOLERANCE
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import counted

# By dimension: about how many cells gmsh puts in a cube whose edge is the cells' size.
CELLS_PER_CUBE = {1: 1, 2: 2.3, 3: 4.6}
# Within a solid, its edges are about so many times as long as the size that it is given.
OVERSHOOT = 1.2
# For a second attempt at untangling.
SECONDS = 30

# The tags, coordinates and parameters of each entity's nodes.
Nodes = list[tuple[np.ndarray, ...]]


class Box(NamedTuple):
    """A rectangle or a block, the size of its cells, and its periodic axes."""

    edges: list[float]
    size: float
    periodic: tuple[int, ...]
    sizes: SizeField | None = None


@with_gmsh
def mesh_box(gmsh: Any, box: Box) -> RawMesh:
    occ = gmsh.model.occ
    (occ.addBox if len(box.edges) == 3 else occ.addRectangle)(0, 0, 0, *box.edges)
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", box.size)
    _generate(gmsh, box.size, 1, box.periodic, box.sizes)
    return extract(gmsh, [])


def generate(gmsh: Any, request: Request, scale: float) -> bool:
    """Mesh a geometry whose lengths, times ``scale``, are in mesh units.

    Returns whether untangling has changed a solid's volume much.
    """
    if not request.untangle:
        gmsh.option.setNumber("Mesh.HighOrderOptimize", 0)
    size, sizes = request.size and request.size / scale, request.sizes
    _generate(gmsh, size, request.order, request.periodic, sizes and sizes.scaled(1 / scale))
    is_curved = gmsh.option.getNumber("Mesh.ElementOrder") > 1 and gmsh.model.getDimension() > 1
    return is_curved and _unfold(gmsh, request, scale)


def has_discrete_faces(gmsh: Any) -> bool:
    """Whether any face has no geometry but its mesh, as after merging a mesh or an STL file."""
    model = gmsh.model
    faces = model.getEntities(2) or model.getEntities(1)
    return any(model.getType(*face).startswith("Discrete") for face in faces)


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


def _follow(gmsh: Any, field: SizeField) -> None:
    # gmsh applies this to whatever size it is given.
    factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")

    def size(dimension: int, _: int, x: float, y: float, z: float, own: float) -> float:
        wanted = float(field(np.array([x, y, z]))) / factor
        return min(own, wanted / OVERSHOOT if dimension == 3 else wanted)

    gmsh.model.mesh.setSizeCallback(size)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0)
    # By default gmsh asks for many thousands of sizes along each curve.
    gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)


def is_flat(gmsh: Any) -> bool:
    """Whether the geometry lies in a plane of constant z."""
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    return bool(high[2] - low[2] <= THICKNESS * (high - low).max() + 2 * PADDING)


def _why_no_cells(gmsh: Any) -> str:
    if gmsh.model.getDimension() > 0:
        low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
        if (size := (high - low).max()) < 1000 * PADDING:
            return (
                f"has no solid, and is not flat. It is only {size:.2g} across, and OpenCASCADE "
                "joins points within 1e-07 of each other; draw it in a smaller unit, and name "
                'that, as in mesh.unit = "um"'
            )
    return (
        "has no solid that gmsh can find; close its surfaces and make a solid of them. If it is "
        "meant as two-dimensional, let it lie in a plane of constant z; if as one-dimensional, "
        "along x"
    )


def _generate(
    gmsh: Any,
    size: float | None,
    order: int | None,
    periodic: tuple[int, ...],
    sizes: SizeField | None,
) -> None:
    dimension = gmsh.model.getDimension()
    if dimension < 1 or (dimension < 3 and not is_flat(gmsh)):
        raise CaseError(_why_no_cells(gmsh))
    configure(gmsh, size, order)
    if sizes:
        _follow(gmsh, sizes)
    for axis in periodic:
        ask_for_matching_faces(gmsh, axis)
    print(f"\n{EXPECTS}{expected_cells(gmsh)} {dimension}", flush=True)
    if not sys.stdin.readline():
        sys.exit(1)
    gmsh.model.mesh.generate(dimension)
    for _, solid in gmsh.model.getEntities(dimension):
        if not len(gmsh.model.mesh.getElementTypes(dimension, solid)):
            raise CaseError(
                f"has a {GROUP_KINDS[dimension]}, {solid}, that gmsh left empty; close and repair "
                "its boundary"
            )


def _least_jacobians(gmsh: Any) -> tuple[np.ndarray, np.ndarray]:
    """The cells, and the least determinant in each."""
    cells = np.concatenate(gmsh.model.mesh.getElements(gmsh.model.getDimension())[1])
    return cells, gmsh.model.mesh.getElementQualities(cells, "minDetJac")


def is_folded(gmsh: Any) -> bool:
    return bool(_least_jacobians(gmsh)[1].min() <= 0)


def _unfold(gmsh: Any, request: Request, scale: float) -> bool:
    """Untangle the cells that folded when their faces were bent to the surface.

    This may distort the surface, so it is done only if needed. Returns whether it was distorted.
    """
    mesh = gmsh.model.mesh
    cells, least = _least_jacobians(gmsh)
    if least.min() > 0:
        return False
    dimension = gmsh.model.getDimension()
    vertices = mesh.getElement(cells[least.argmin()])[1][: dimension + 1]
    corners = [mesh.getNode(node)[0][:dimension] for node in vertices]
    refusal = CaseError(
        f"gives {counted(int(np.sum(least <= 0)), 'folded curved cell')} that gmsh cannot "
        f"untangle, the worst at {as_place(scale * np.mean(corners, axis=0))}; lower mesh.size, "
        "refine the mesh there, or set mesh.order = 1"
    )
    if not request.untangle:
        raise refusal
    folded, volumes = _nodes(gmsh), meshed_volumes(gmsh)

    matching = [mesh.getNodes(d, tag) for d in range(1, dimension) for tag in paired(gmsh, d)]

    def optimise() -> None:
        mesh.optimize("HighOrder")
        # That slides the nodes on periodic faces too, and each face's in its own way.
        _move_nodes(gmsh, matching * bool(request.periodic))

    def distortion() -> float:
        return max(abs(volume / volumes[tag] - 1) for tag, volume in meshed_volumes(gmsh).items())

    def untangle_gently() -> tuple[float, Nodes] | None:
        """If the inner nodes give way first, those on the surface have less far to slide."""
        _move_nodes(gmsh, folded)
        mesh.optimize("HighOrderElastic")
        optimise()
        return None if is_folded(gmsh) else (distortion(), _nodes(gmsh))

    try:
        optimise()
    except Exception:  # gmsh raises nothing narrower
        raise refusal from None
    # gmsh aborts if it is told to hold the surface still.
    so_far = math.inf if request.periodic and is_folded(gmsh) else distortion()
    if so_far > TOLERANCE:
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
    occ, dimension = gmsh.model.occ, gmsh.model.getDimension()
    measures = {d: sum(abs(occ.getMass(*e)) for e in occ.getEntities(d)) for d in {dimension, 2}}
    if not measures[dimension]:
        # gmsh's own kernel cannot measure a solid; take it to fill a tenth of its box.
        low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
        measures[dimension] = np.prod((high - low)[:dimension]) / 10
    with np.errstate(all="ignore"):
        return float(max(CELLS_PER_CUBE[d] * measure / size**d for d, measure in measures.items()))
