"""The unknowns on the inner faces: the single tangential field E* that the upwind flux takes there.

On a flat face they are coefficients of orthonormal polynomials. On a curved one the flux sees the
values at all of its quadrature points, but many patterns of those hardly touch the cells, and are
left out. Both cells use the points and the tangents of the one that *leads* the face.
"""

import numpy as np

from femaxwell.mesh.quality import STRAIGHT
from femaxwell.schemes.cells import barycentric
from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.geometry import nanson
from femaxwell.schemes.dg.halo import Halo
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.space import chunks

# Round-off hides a pattern whose square is below this share of the strongest one's.
HIDDEN = 1e-15


class Traces:
    """The inner faces of this rank's cells, numbered from 0. Making them is collective.

    The patterns that are left out change the step's matrix by no more than about ``neglect``.
    """

    def __init__(self, space: DGSpace, tau: float, neglect: float) -> None:
        self._space, domain, cell = space, space.domain, space.cell
        self._polynomials = cell.flux_polynomials(space.degree, domain.order)
        cells, faces = np.nonzero(domain.walls == Wall.NONE)
        beside, facing = domain.neighbours[cells, faces], domain.facing(cells, faces)
        names, signs, corners = domain.leading(cells, faces)
        # For each face: its number in the whole mesh, and its cells, with −1 on another rank.
        self.names, first, numbers = np.unique(names, True, True)
        self.pairs = np.c_[cells, np.where(beside < space.cells, beside, -1)][first]
        # These have the shape (cells, faces). A wall's number is −1.
        self.numbers, self._signs = np.full((2, *domain.walls.shape), -1)
        self.numbers[cells, faces], self._signs[cells, faces] = numbers, signs
        # Each face's vertices, in the order in which the leading cell has them.
        self._corners = np.zeros((*domain.walls.shape, space.dimension), dtype=np.int8)
        self._corners[cells, faces] = corners

        bent = self._bent_faces()
        bent = np.concatenate([bent, Halo(domain).ghost_rows(bent)])
        self._is_curved = (bent[cells, faces] | bent[beside, facing])[first]
        # The most that any face has.
        self.longest = 2 * len(self._polynomials if self._is_curved.any() else self._polynomials.T)
        self.sizes = np.where(self._is_curved, self.longest, 2 * self._polynomials.shape[1])
        # A face between ranks keeps all of its patterns, as both would have to find the same.
        chosen = np.flatnonzero(self._is_curved & (self.pairs[:, 1] >= 0))
        self._place_of = np.full(len(first), -1)
        self._place_of[chosen] = np.arange(len(chosen))
        self._patterns = np.empty((len(chosen), self.longest, self.longest))
        for part in chunks(len(chosen), self.longest**2 // 8):
            sides = first[chosen[part]]
            waves = self._at_points(cells[sides], faces[sides])
            squares, patterns = np.linalg.eigh(waves @ waves.mT)
            self._patterns[part] = patterns.mT[:, ::-1]
            epsilon, mu = space.material[cells[sides]].T[..., None]
            least = np.maximum(
                neglect / (4 * tau * np.sqrt(mu / epsilon)), HIDDEN * squares[:, -1:]
            )
            # Patterns come in pairs, a quarter turn apart.
            counts = 2 * (squares[:, 1::2] > least).sum(axis=1)
            self.sizes[chosen[part]] = np.maximum(counts, 2 * self._polynomials.shape[1])

    def outgoing(self, cells: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """From a cell's coefficients to (E_t/Z − n×H)/2 on one of its inner faces.

        The shape is (cells, ``longest``, 6 × functions). A face's unknowns are its first rows.
        """
        numbers = self.numbers[cells, faces]
        result = np.zeros((len(cells), self.longest, 6 * self._space.functions))
        if len(flat := np.flatnonzero(~self._is_curved[numbers])):
            waves = self._at_points(cells[flat], faces[flat], is_flat=True)
            result[flat, : waves.shape[1]] = waves
        if len(curved := np.flatnonzero(self._is_curved[numbers])):
            waves, places = (
                self._at_points(cells[curved], faces[curved]),
                self._place_of[numbers[curved]],
            )
            waves[places >= 0] = self._patterns[places[places >= 0]] @ waves[places >= 0]
            result[curved] = waves
        return result

    def _at_points(self, cells: np.ndarray, faces: np.ndarray, is_flat: bool = False) -> np.ndarray:
        """At the quadrature points, times their weights' roots; or else by the polynomials."""
        space, cell = self._space, self._space.cell
        places, weights = cell.flux_quadrature(0, space.degree, space.domain.order)
        # The rule is symmetric, so only the order of its points is the leading cell's.
        corners = cell.nodes(1)[self._corners[cells, faces]]
        places = barycentric(places)[:, 1:] @ corners
        every = places.reshape(-1, space.dimension)
        basis = cell.orthonormal(space.degree, every).T.reshape(*places.shape[:2], -1)
        basis = space.basis(cells, basis.mT).mT * np.sqrt(weights)[:, None]
        if is_flat:
            basis, places = self._polynomials.T @ basis, places[:, :1]
        waves = self._waves(cells, faces, places, corners[:, -1] - corners[:, 0])
        product = basis[:, :, None, :, None] * waves[:, :, :, None]
        return product.reshape(len(cells), 2 * basis.shape[1], -1)

    def _waves(
        self, cells: np.ndarray, faces: np.ndarray, places: np.ndarray, edges: np.ndarray
    ) -> np.ndarray:
        """From (√ε E, √μ H) to both components, at each cell's places: (cells, points, 2, 6)."""
        space, cell, dimension = self._space, self._space.cell, self._space.dimension
        slopes = cell.lagrange(space.domain.order, places.reshape(-1, dimension))[1:]
        slopes = slopes.transpose(1, 2, 0).reshape(*places.shape[:2], -1, dimension)
        nodes = space.domain.coordinates(cells)[..., :dimension]
        jacobians = (nodes - nodes[:, :1]).mT[:, None] @ slopes
        normals = nanson(cell, jacobians, faces[:, None])
        area = np.linalg.norm(normals, axis=-1, keepdims=True)
        n, first = normals / area, np.broadcast_to([0.0, 0.0, 1.0], normals.shape)
        if dimension == 3:
            first = (jacobians @ edges[:, None, :, None])[..., 0]
            first /= np.linalg.norm(first, axis=-1, keepdims=True)
        second = np.cross(n, first) * self._signs[cells, faces, None, None]
        tangents = np.stack([first, second], axis=2)
        waves = np.concatenate([tangents, np.cross(n[:, :, None], tangents)], axis=-1)
        # E/Z is √ε E over √μ, so both fields take the same factor.
        mu = space.material[cells, 1, None, None, None]
        return waves * np.sqrt(space.units.speed * area[..., None] / mu) / 2

    def _bent_faces(self) -> np.ndarray:
        space, domain, cell = self._space, self._space.domain, self._space.cell
        is_bent = np.zeros(domain.walls.shape, dtype=bool)
        cells = np.flatnonzero(space.geometry.is_curved)
        nodes = domain.coordinates(cells) - domain.coordinates(cells)[:, :1]
        bends = nodes - barycentric(cell.nodes(domain.order)) @ nodes[:, : cell.faces]
        # The gradients take an offset to the reference cell.
        bends = np.abs(bends @ space.geometry.barycentric_gradients(cells).mT).max(axis=2)
        is_bent[cells] = (bends[:, cell.face_nodes(domain.order)] > STRAIGHT).any(axis=2)
        return is_bent
