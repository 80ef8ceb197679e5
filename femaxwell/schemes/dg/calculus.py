"""Derivatives of dG fields within their cells, and distances between fields on two meshes."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from femaxwell.mesh.data import edges_of
from femaxwell.runtime.parallel import any_size, total
from femaxwell.schemes.calculus import Charges, SquaredDistance, Waves, curl_and_divergence_squares
from femaxwell.schemes.dg.charges import find_charges
from femaxwell.schemes.dg.dispersion import waves_in
from femaxwell.schemes.dg.geometry import depth, pull_back
from femaxwell.schemes.dg.jumps import Jumps
from femaxwell.schemes.dg.recovery import Recovery
from femaxwell.schemes.dg.reference import Simplex
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.space import chunks


class DGCalculus:
    reference_factor = 2

    def __init__(self, space: DGSpace) -> None:
        self._space, self.dimension = space, space.dimension
        # About two cubes along each axis.
        self.fewest_cells = {1: 4, 2: 12, 3: 45}[self.dimension]
        # On a regular grid this is the edge of the cubes.
        self.width = (space.cell.per_cube * space.volume / space.global_cells) ** (
            1 / self.dimension
        )

    def waves(self, sample: np.ndarray) -> Waves:
        return waves_in(self._space, sample)

    def recover(self, point: tuple[float, ...], cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._recovery(point, cells)

    def misfit(self, point: tuple[float, ...], cells: np.ndarray, sample: np.ndarray) -> np.ndarray:
        return self._recovery.misfit(point, cells, sample)

    @cached_property
    def _recovery(self) -> Recovery:
        return Recovery(self._space)

    def derivative_squares(self, state: np.ndarray) -> np.ndarray:
        """Summed over the cells, without the jumps between them."""
        space, lanes = self._space, state.shape[-1]
        points, weights = space.cell.quadrature(2 * space.degree + 2 * (space.domain.order - 1))
        slopes = space.cell.lagrange(space.degree, points)[1:].transpose(1, 0, 2)
        squares = np.zeros((2, lanes))
        for part in chunks(space.cells, 18 * len(weights) * lanes):
            nodal = space.nodal_values(part) @ state[part].reshape(-1, space.functions, 6 * lanes)
            inverses = space.geometry.slopes(part, points)
            gradient = np.moveaxis(inverses.mT @ slopes @ nodal[:, None], 2, 0)
            density = curl_and_divergence_squares(gradient.reshape(*gradient.shape[:3], 6, lanes))
            dx = space.geometry.determinants(part, points) * weights
            squares += np.einsum("cq,kcql->kl", dx, density)
        return total(space.comm, squares)

    def full_derivative_squares(self, state: np.ndarray) -> np.ndarray:
        """The cells' own derivatives would miss a jump that lies on their faces."""
        return self.derivative_squares(state) + self._jumps.squares(state)

    @cached_property
    def _jumps(self) -> Jumps:
        return Jumps(self._space)

    def charges(self, is_free: np.ndarray) -> Charges | None:
        return find_charges(self._space, is_free)

    def distance_from(self, coarse: "DGCalculus") -> SquaredDistance:
        """It integrates over this mesh's cells, which need not be nested in the coarse ones."""
        space, other, comm = self._space, coarse._space, self._space.comm
        places, weights = space.cell.quadrature(2 * space.degree + 1)
        own = slice(space.cells)
        root_dx = np.sqrt(space.geometry.determinants(own, places) * weights)[:, :, None]
        basis = space.basis(own, space.cell.orthonormal(space.degree, places)).mT
        scale = space.field_scale()[:, None, :]

        # Each rank is sent the coarse cells around its own points.
        points = space.geometry.points(own, places).reshape(-1, 3)
        box = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        held = other.domain.coordinates(slice(other.cells))
        sent = [_cells_near(held, *box) for box in comm.allgather(box)]

        def exchange(rows: np.ndarray) -> np.ndarray:
            return np.concatenate(any_size(comm).alltoall([rows[some] for some in sent]))

        nodes = exchange(held)
        cells, xi = _locate(space.cell, nodes, points)
        evaluation = sparse.bsr_array(
            (
                space.cell.lagrange(other.degree, xi)[0][:, None, :],
                cells,
                np.arange(len(cells) + 1),
            ),
            shape=(len(cells), len(nodes) * other.functions),
        ).tocsr()
        to_nodal, other_scale = other.nodal_values(), other.field_scale()[:, None, :]

        def distance(coarse_sample: np.ndarray, sample: np.ndarray) -> float:
            nodal = exchange(to_nodal @ coarse_sample / other_scale)
            values = (evaluation @ nodal.reshape(-1, 6)).reshape(space.cells, len(weights), 6)
            difference = root_dx * (scale * values - basis @ np.ascontiguousarray(sample))
            return comm.allreduce(float(np.vdot(difference, difference)))

        return distance


def _cells_near(nodes: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The cells that come within their own size of a box, as two meshes' walls differ."""
    size = np.ptp(nodes, axis=1).max(axis=1, keepdims=True)
    overlaps = (nodes.min(axis=1) - size <= high) & (nodes.max(axis=1) + size >= low)
    return np.flatnonzero(overlaps.all(axis=1))


def _locate(cell: Simplex, nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, a cell and the reference coordinates in it.

    Two meshes of a curved body differ at its wall. A point outside gets the cell that it misses
    least, whose polynomial is then extended.
    """
    nodes, points = nodes[..., : cell.dimension], points[:, : cell.dimension]
    if not len(points):
        return np.empty(0, dtype=np.int64), points
    tree = KDTree(nodes[:, : cell.faces].mean(axis=1))
    inverses = np.linalg.inv(edges_of(nodes, cell.dimension))
    cells, places = np.empty(len(points), dtype=np.int64), np.empty_like(points)
    pending = np.arange(len(points))
    for count in (min(wanted, len(nodes)) for wanted in (4, 32, 256)):
        for part in chunks(len(pending), 4 * count):
            some = pending[part]
            near = tree.query(points[some], count)[1].reshape(len(some), count)
            xi = np.einsum("pci,pcij->pcj", points[some, None] - nodes[near, 0], inverses[near])
            if nodes.shape[1] > cell.faces:
                rows, columns = np.nonzero(depth(xi) > -0.25)
                offsets = nodes[near[rows, columns]] - points[some[rows], None]
                xi[rows, columns], _ = pull_back(offsets, xi[rows, columns], 5)
            best = np.arange(len(some)), depth(xi).argmax(axis=1)
            cells[some], places[some] = near[best], xi[best]
        pending = pending[depth(places[pending]) < -1e-9]
    return cells, places
