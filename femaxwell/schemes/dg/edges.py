"""The sharpest edge of a mesh's walls and materials. In two dimensions an edge is a vertex."""

from itertools import combinations

import numpy as np

from femaxwell.runtime.parallel import any_size
from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.space import DGSpace


def least_exponent(space: DGSpace) -> float:
    """Meixner's ν, or 1 if that is less. Near the edge, the field goes as r^(ν − 1). Collective.

    A wedge of the angle θ has ν = π/θ, or half of that between a magnetic wall and a metal.
    Another material counts as a metal, which is the worst that it can be.
    """
    domain, world = space.domain, any_size(space.comm)
    vertices = domain.global_vertices(domain.vertices)
    is_interface = domain.material_of[domain.neighbours] != space.medium_of[:, None]
    bounds = (domain.walls != Wall.NONE) | domain.is_film | is_interface
    is_magnetic = domain.walls == Wall.PMC
    is_metal = np.isin(domain.walls, (Wall.PEC, Wall.RESISTIVE))
    on_bounds = vertices[:, domain.face_vertices][bounds]
    is_near = np.isin(vertices, np.concatenate(world.allgather(np.unique(on_bounds))))

    keys, parts = [], []
    for pair in map(list, combinations(range(space.cell.faces), 2)) if space.dimension > 1 else ():
        ends = np.delete(np.arange(space.cell.faces), pair)
        cells = np.flatnonzero(is_near[:, ends].all(axis=1))
        middle = space.cell.nodes(1)[ends].mean(axis=0, keepdims=True)
        a, b = (space.geometry.normals(cells, face, middle)[:, 0] for face in pair)
        angles = np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), -(a * b).sum(axis=1))
        counts = (kind[cells][:, pair].sum(axis=1) for kind in (bounds, is_magnetic, is_metal))
        keys.append(np.c_[np.sort(vertices[cells][:, ends]), space.medium_of[cells]])
        parts.append(np.c_[angles, *counts])
    pieces = world.allgather((keys, parts))
    keys, parts = ([each for piece in side for each in piece] for side in zip(*pieces, strict=True))
    if not sum(map(len, keys)):
        return 1.0
    wedges = np.unique(np.concatenate(keys), axis=0, return_inverse=True)[1].ravel()
    angles, sides, magnetic, metal = (np.bincount(wedges, c) for c in np.concatenate(parts).T)
    # A sheet cuts the cells around its inner edges into two wedges, with four sides in all.
    exponents = np.pi * sides / (2 * angles) / np.where(magnetic * metal, 2, 1)
    return float(exponents[sides > 0].min(initial=1))
