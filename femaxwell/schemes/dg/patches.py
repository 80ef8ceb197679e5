"""The connected pieces of a wall."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from femaxwell.runtime.parallel import any_size
from femaxwell.schemes.dg.domain import Domain
from femaxwell.schemes.dg.geometry import Geometry


def patches(
    geometry: Geometry, domain: Domain, chosen: np.ndarray
) -> list[tuple[np.ndarray, float]]:
    """On every rank: points all over each, and the least refractive index beside it. Collective."""
    cells, faces = np.nonzero(chosen)
    everywhere = geometry.points(cells, domain.cell.nodes(4))
    points = everywhere[np.arange(len(cells))[:, None], domain.cell.face_nodes(4)[faces]]
    corners = domain.corner_numbers(cells, faces)
    index = np.sqrt(domain.permittivity[cells] * domain.permeability[cells])
    pieces = any_size(domain.comm).allgather((points, corners, index))
    points, corners, index = map(np.concatenate, zip(*pieces, strict=True))

    patch = connected(corners)
    return [(points[patch == n].reshape(-1, 3), index[patch == n].min()) for n in np.unique(patch)]


def connected(members: np.ndarray) -> np.ndarray:
    """A label for each row. Rows that share a number, if only by way of others, get the same."""
    numbers = np.unique(members.ravel(), return_inverse=True)[1]
    rows = np.arange(len(members)).repeat(members.shape[1])
    incidence = sparse.csr_array((np.ones(len(rows)), (rows, numbers)))
    return connected_components(incidence @ incidence.T, directed=False)[1]
