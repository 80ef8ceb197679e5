"""``power_through``: the power through physical surfaces, out of the mesh or along a direction."""

import numpy as np

from femaxwell.case import Case
from femaxwell.case.dimensions import in_space
from femaxwell.mesh.data import face_normals
from femaxwell.monitors.monitor import Column, SumOfSquares
from femaxwell.monitors.outlets import Outlets, radiating
from femaxwell.monitors.power import Power
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import any_size, together
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.dg.waves import passes_power

# A direction lies in a face if its cosine with the normal is below this.
GRAZING = 1e-3


def power_through(name: str, case: Case, space: DGSpace) -> SumOfSquares:
    """Through whole open walls, it is what leaves for good."""
    table, domain = case.monitors[name], space.domain
    assert table.power_through is not None
    chosen = np.any([domain.faces_of(surface) for surface in table.power_through], axis=0)
    chosen &= passes_power(domain)
    surfaces = ", ".join(map(repr, table.power_through))
    on_film = any(space.comm.allgather(domain.is_film[chosen].any()))
    if table.direction and on_film:
        raise CaseError(
            "the power differs on a film's two sides; leave out direction for what it "
            "absorbs, or use power_out_of on the volume on one side"
        )
    if table.direction:
        signs = _signs_along(np.array(in_space(table.direction)), space, chosen)
        way = f"along ({', '.join(f'{x:g}' for x in table.direction)})"
    elif space.comm.allreduce(int((chosen & ~domain.is_outer & ~domain.is_lossy).sum())):
        raise CaseError(
            f"{surfaces} lies inside the mesh; say which way counts as positive, as in "
            f"direction = {[0, 0, 1][-space.dimension :]}"
        )
    else:
        signs, way = chosen.astype(int), "out of the mesh"
        if space.comm.allreduce(int((chosen & ~domain.is_outer).sum())):
            way = f"into the {'film' if on_film else 'wall'} from either side"
    description = f"the power through {surfaces}, {way}"
    sides = domain.sides(slice(space.cells))[chosen]
    walls = [
        w
        for w in space.open_walls
        if all(space.comm.allgather(np.isin(w.ports.sides, sides).all()))
    ]
    if not walls or space.comm.allreduce(len(sides) - sum(len(w.ports.sides) for w in walls)):
        return Power(name, description, case, space, signs)
    parts = []
    for wall in walls:
        own = signs[chosen][np.isin(sides, wall.ports.sides)]
        parts.append((wall, radiating(wall), float(np.sign(space.comm.allreduce(int(own.sum()))))))
    return Outlets(Column(name, "power", description), parts, any(wall.is_warm for wall in walls))


def _signs_along(direction: np.ndarray, space: DGSpace, chosen: np.ndarray) -> np.ndarray:
    """An inner face counts once, from the cell that the direction leaves."""
    domain = space.domain
    cells, faces = np.nonzero(chosen)
    normals = -space.geometry.barycentric_gradients(cells)[np.arange(len(cells)), faces]
    direction = direction / np.abs(direction).max()
    cosines = normals @ direction / np.linalg.norm(normals, axis=1) / np.linalg.norm(direction)
    is_counted = domain.is_outer[cells, faces] | (cosines > 0)

    # Seen along the direction, two faces that share an edge lie on its two sides, unless the
    # surface folds back between them.
    vertices = domain.corner_numbers(cells, faces)
    order = np.argsort(vertices, axis=1)[is_counted]
    vertices = np.take_along_axis(vertices[is_counted], order, axis=1)
    corners = domain.face_corners(cells, faces)[is_counted]
    corners = np.take_along_axis(corners, order[..., None], axis=1)
    turns = np.sign(face_normals(corners) @ direction).astype(int)
    own = [np.c_[np.delete(vertices, n, 1), (-1) ** n * turns] for n in range(domain.dimension)]
    # The faces of a line have no edges.
    pieces = any_size(space.comm).gather(np.concatenate(own)) if domain.dimension > 1 else None
    edges = np.concatenate(pieces or [np.empty((0, 1))])
    with together(space.comm):
        if (np.abs(cosines) < GRAZING).any() or len(np.unique(edges, axis=0)) < len(edges):
            raise CaseError(
                "the direction must cross the whole surface from one side, and does not. Choose "
                "another, split the surface or, if it is closed, use power_out_of on its volume"
            )
    signs = np.zeros(chosen.shape, dtype=int)
    signs[cells, faces] = np.sign(cosines) * is_counted
    return signs


MONITOR = power_through
