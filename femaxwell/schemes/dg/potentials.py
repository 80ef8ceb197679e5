"""Continuous potentials of degree p + 1, one for E and one for H, whose gradients M_h annihilates.

A potential may jump across a sheet. That of E is zero on pec walls, that of H on pmc walls, and
both on absorbing ones. A resistive wall counts as whichever of these the step makes it most like,
and a film as pec or as nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from femaxwell.runtime.parallel import Comm, any_size
from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.halo import Halo
from femaxwell.schemes.dg.kernel.coefficients import scales
from femaxwell.schemes.dg.kernel.constants import reference_matrices
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.dg.step_matrix import StepMatrix
from femaxwell.schemes.space import chunks

# The walls on which the potentials of E and of H are zero.
GROUNDS = ((Wall.PEC, Wall.ABSORBING), (Wall.PMC, Wall.ABSORBING))


@dataclass(frozen=True)
class Potentials:
    """The values of both potentials at the nodes of a rank's cells, but for those that are zero."""

    # The cells on which they vary: ``Support`` in gradients.c. Zeros get the number after the last.
    supports: np.ndarray
    # For each unknown: a number that is the same on every rank, and whether others have it too.
    names: np.ndarray
    is_shared: np.ndarray


def number_potentials(
    space: DGSpace, halo: Halo, varies: np.ndarray, stiffness: float = 1.0
) -> Potentials:
    """``varies`` says on which cells each potential may be other than zero: (cells, 2).

    ``stiffness`` is the mesh's worst.
    """
    degree, domain, owned = space.degree + 1, space.domain, space.cells
    nodes = space.cell.functions(degree)
    on_face = space.cell.lattice(degree).T == 0
    # Each point takes the least of these over all the cells that meet there, on any rank.
    marks = np.zeros((len(domain.ids), nodes, 5), dtype=np.int64)
    name, is_free, lowest_rank, minus_highest = (
        marks[:owned, :, i] for i in (0, slice(1, 3), 3, 4)
    )
    name[:] = domain.cell_map.local_range[0] * nodes + np.arange(owned * nodes).reshape(-1, nodes)
    impedances = domain.impedances(slice(owned))
    for field, grounds in enumerate(GROUNDS):
        # The Laplacian leaves out the flux's penalty on a gradient, so that must be small.
        penalty = stiffness * impedances[field] / sum(impedances)
        is_ground = np.where(
            domain.walls == Wall.RESISTIVE, penalty > 0.4, np.isin(domain.walls, grounds)
        )
        if field == 0:
            is_ground |= stiffness * (1 - domain.shunts(slice(owned))) > 0.4
        is_free[..., field] = varies[:, field, None] & ~(is_ground @ on_face)
    lowest_rank[:], minus_highest[:] = space.comm.rank, -space.comm.rank
    spread_least(space, halo, marks)

    cells = np.flatnonzero(is_free.any(axis=(1, 2)))
    has_unknown = is_free[cells].mT > 0
    keys = (2 * name[cells, None, :] + np.arange(2)[:, None])[has_unknown]
    names, first, unknowns = np.unique(keys, return_index=True, return_inverse=True)
    is_shared = np.broadcast_to((lowest_rank != -minus_highest)[cells, None], has_unknown.shape)

    supports = np.empty(len(cells), dtype=_support_type(space))
    supports["cell"], supports["scale"] = cells, scales(space, cells)
    supports["unknown"] = len(names)
    supports["unknown"][has_unknown] = unknowns
    for part in chunks(len(cells), 9 * space.functions):
        supports["slope"][part] = space.geometry.slopes(cells[part], space.cell.nodes(space.degree))
    return Potentials(supports, names, is_shared[has_unknown][first])


def _support_type(space: DGSpace) -> np.dtype:
    return np.dtype(
        [
            ("cell", np.int32),
            ("unknown", (np.int32, (2, space.cell.functions(space.degree + 1)))),
            ("scale", (np.float32, 2)),
            ("slope", (np.float32, (space.functions, space.dimension, 3))),
        ]
    )


def spread_least(space: DGSpace, halo: Halo, marks: np.ndarray) -> None:
    """Nodes are one point if faces that are no walls join them, perhaps by way of other ranks."""
    degree, (cells, nodes, _) = space.degree + 1, marks.shape
    own = np.arange(space.cells, dtype=np.int32)[:, None, None] * np.int32(nodes)
    own = own + space.cell.face_nodes(degree).astype(np.int32)
    across = np.empty_like(own)
    for part in chunks(space.cells, 64):
        across[part] = space.domain.nodes_across(part, degree)
    is_link = own < across
    links = (np.ones(is_link.sum(), dtype=bool), (own[is_link], across[is_link]))
    count, point = connected_components(sparse.coo_array(links, shape=(cells * nodes,) * 2), False)

    rows, is_settled = marks.reshape(len(point), marks.shape[2]), False
    while not is_settled:
        halo.update(marks)
        least = np.full((count, rows.shape[1]), np.iinfo(np.int64).max)
        for column, values in zip(least.T, rows.T, strict=True):
            np.minimum.at(column, point, values)
        before = rows[: space.cells * nodes].sum(axis=0)
        np.take(least, point, axis=0, out=rows)
        is_settled = all(space.comm.allgather((rows[: space.cells * nodes].sum(0) == before).all()))


def laplacian(A: StepMatrix, potentials: Potentials) -> sparse.csr_array:
    """This rank's part of GᵀAG without the noise, where G takes potentials to their gradients."""
    supports, size = potentials.supports, len(potentials.names)
    tables = reference_matrices(A.space.cell, A.space.degree)
    nodes = supports["unknown"].shape[-1]
    weights = supports["scale"].astype(float) ** 2 * A.diagonal[supports["cell"]]
    entries = np.empty((len(supports), nodes, nodes), dtype=np.float64)
    for part in chunks(len(supports), nodes * nodes):
        gradients = tables["GRADIENT"] @ supports["slope"][part]
        by_axis = gradients.transpose(0, 3, 1, 2)
        entries[part] = (by_axis.mT @ tables["MASS"] @ by_axis).sum(axis=1)
    matrix = sparse.csr_array((size + 1, size + 1))
    for field in range(2):
        unknowns = supports["unknown"][:, field]
        places = (unknowns.repeat(nodes, axis=1).ravel(), np.tile(unknowns, nodes).ravel())
        values = (weights[:, field, None, None] * entries).ravel()
        matrix += sparse.csr_array((values, places), shape=matrix.shape)
    return matrix[:size, :size]


def from_vertices(space: DGSpace, potentials: Potentials) -> tuple[np.ndarray, sparse.csr_array]:
    """The unknowns at vertices, and the matrix that interpolates linearly from them to all."""
    size = len(potentials.names)
    unknowns = potentials.supports["unknown"].reshape(-1, space.cell.functions(space.degree + 1))
    rows, first = np.unique(unknowns, return_index=True)
    cells, nodes = np.divmod(first, unknowns.shape[1])
    weights = space.cell.lattice(space.degree + 1)[nodes] / (space.degree + 1)
    corners = unknowns[:, : space.cell.faces]
    places = (rows.repeat(space.cell.faces), corners[cells].ravel())
    matrix = sparse.csr_array((weights.ravel(), places), shape=(size + 1, size + 1))
    matrix.eliminate_zeros()
    vertices = np.setdiff1d(corners, size)
    return vertices, matrix[:size][:, vertices]


def to_all_ranks(comm: Comm, names: np.ndarray) -> sparse.csr_array:
    """The matrix that picks these from a vector with an entry for every name on any rank."""
    everyone = np.unique(np.concatenate(any_size(comm).allgather(names)))
    return sparse.eye_array(len(everyone), format="csr")[np.searchsorted(everyone, names)]
