"""Measures the solids of gmsh's model, in its mesh and in its geometry."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from femaxwell.mesh.formats.trials import on_trial

# A surface is refined until the volume within changes by this share, or it has this many triangles.
SETTLED, MOST_TRIANGLES = 1e-4, 100_000
# A volume that still changes by more than this share is unknown.
UNSETTLED = 3e-3
SECONDS = 30
_BLOCK = 10_000


def meshed_volumes(gmsh: Any) -> dict[int, float]:
    """The volume of each solid's cells, curvature included."""
    points, dimension = _points(gmsh), gmsh.model.getDimension()
    return {
        solid: sum(
            float(np.abs(np.linalg.det(tangents[..., :dimension]) @ weights).sum())
            for _, tangents, weights in _quadrature(gmsh, points, dimension, solid)
        )
        for _, solid in gmsh.model.getEntities(dimension)
    }


def exact_volumes(gmsh: Any, meshed: dict[int, float]) -> dict[int, float]:
    """The volume of each solid's geometry, where that can be measured."""
    model, dimension = gmsh.model, gmsh.model.getDimension()
    exact = {solid[1]: abs(model.occ.getMass(*solid)) for solid in model.occ.getEntities(dimension)}
    others = []
    for solid in meshed.keys() - exact.keys():
        faces = model.getBoundary([(dimension, solid)], combined=False, oriented=False)
        edges = model.getBoundary(faces, combined=False, oriented=False)
        kinds = {model.getType(*entity) for entity in (*faces, *edges)}
        if faces and kinds <= {"Plane", "Line", "Point"}:
            exact[solid] = meshed[solid]
        # A discrete surface has no shape beyond its mesh.
        elif faces and not any(kind.startswith("Discrete") for kind in kinds):
            others.append(solid)
    if others:
        exact |= on_trial(lambda: _refined_volumes(gmsh, others), SECONDS) or {}
    return exact


def _refined_volumes(gmsh: Any, solids: list[int]) -> dict[int, float]:
    """The solids' volumes, as ever finer curved triangles enclose or cover them.

    gmsh's own kernel gives no volume, but it does put new nodes on the true surface.
    """
    mesh = gmsh.model.mesh

    def areas() -> np.ndarray:
        return np.array([*map(meshed_volumes(gmsh).get, solids)])

    measure = _by_divergence_theorem(gmsh, solids) if gmsh.model.getDimension() == 3 else areas
    gmsh.option.setNumber("Mesh.SecondOrderLinear", 0)
    mesh.setOrder(1)
    volumes = measure()
    while True:
        mesh.setOrder(2)
        coarser, volumes = volumes, measure()
        changes = np.abs(coarser / volumes - 1)
        if changes.max() < SETTLED or 4 * sum(map(len, mesh.getElements(2)[1])) > MOST_TRIANGLES:
            break
        mesh.refine()
    return {s: float(v) for s, v, c in zip(solids, volumes, changes, strict=True) if c < UNSETTLED}


def _by_divergence_theorem(gmsh: Any, solids: list[int]) -> Callable[[], np.ndarray]:
    """Drops the tetrahedra, and returns a call that measures the solids by their surfaces."""
    mesh, points = gmsh.model.mesh, _points(gmsh)
    sides = {solid: _sides(gmsh, points, solid) for solid in solids}
    # Far from the origin, the faces' parts would all but cancel.
    centres = {s: points[mesh.getElements(3, s)[2][0]].mean(axis=0) for s in solids}
    mesh.clear(gmsh.model.getEntities(3))

    def measure() -> np.ndarray:
        nodes = _points(gmsh)
        return np.array(
            [
                sum(sign * _cone(gmsh, nodes, face, centres[s]) for face, sign in sides[s].items())
                for s in solids
            ]
        )

    return measure


def _sides(gmsh: Any, points: np.ndarray, solid: int) -> dict[int, float]:
    """For each face, 1 if its triangles point out of the solid, and −1 if into it."""
    _, tags, nodes = gmsh.model.mesh.getElements(3, solid)
    cells = nodes[0].reshape(len(tags[0]), -1)[:, :4]
    faces = gmsh.model.getBoundary([(3, solid)], combined=False, oriented=False)
    triangles = {face: gmsh.model.mesh.getElements(2, face)[2][0][:3] for _, face in faces}
    cells = cells[np.isin(cells, list(triangles.values())).sum(axis=1) >= 3]
    sides = {}
    for face, triangle in triangles.items():
        a, b, c = points[triangle]
        beside = points[cells[np.isin(cells, triangle).sum(axis=1) == 3]].mean(axis=1)
        sides[face] = float(np.sign((a - beside) @ np.cross(b - a, c - a)).sum())
    return sides


def _cone(gmsh: Any, points: np.ndarray, face: int, apex: np.ndarray) -> float:
    """The signed volume between a face's triangles and a point."""
    return sum(
        float(np.einsum("eqx,eqx,q->", x - apex, np.cross(t[:, :, 0], t[:, :, 1]), weights)) / 3
        for x, t, weights in _quadrature(gmsh, points, 2, face)
    )


def _points(gmsh: Any) -> np.ndarray:
    """The nodes' coordinates, by their tags."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    return points


def _quadrature(
    gmsh: Any, points: np.ndarray, dimension: int, entity: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The places, tangents and weights of a rule that is exact for volumes, block by block."""
    mesh = gmsh.model.mesh
    for kind, tags, nodes in zip(*mesh.getElements(dimension, entity), strict=True):
        order = mesh.getElementProperties(kind)[2]
        places, weights = mesh.getIntegrationPoints(kind, f"Gauss{3 * order - 2}")
        values, slopes = (
            mesh.getBasisFunctions(kind, places, basis)[1] for basis in ("Lagrange", "GradLagrange")
        )
        slopes = slopes.reshape(len(weights), -1, 3).transpose(0, 2, 1)[:, :dimension]
        elements = nodes.reshape(len(tags), -1)
        for start in range(0, len(elements), _BLOCK):
            x = points[elements[start : start + _BLOCK]]
            yield values.reshape(len(weights), -1) @ x, slopes @ x[:, None], weights
