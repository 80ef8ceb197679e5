"""The map from the reference cell to each cell, and back."""

from functools import cached_property
from typing import Any

import numpy as np

from femaxwell.mesh import quality
from femaxwell.mesh.data import as_place, edges_of
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import together
from femaxwell.schemes.dg.domain import Domain
from femaxwell.schemes.dg.reference import Simplex
from femaxwell.schemes.space import as_vectors, chunks

# A point this close to a cell, in barycentric coordinates, touches it.
TOUCH = 1e-9


class Geometry:
    """Measures the cells that a rank owns. They may be curved, and of either orientation."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._cell = domain, (cell := domain.cell)
        points, weights = cell.quadrature(max(1, cell.curvature(domain.order)))
        self.volumes = np.empty(domain.owned)
        self.is_curved = np.zeros(domain.owned, dtype=bool)
        # |det J| of the straight cell on the same vertices, for ghosts too.
        self.flat_determinants = np.empty(len(domain.ids))
        for part in chunks(len(domain.ids), 12):
            volumes = quality.volumes(domain.coordinates(part), cell.dimension)
            self.flat_determinants[part] = cell.per_cube * volumes
        with together(domain.comm):
            for part in chunks(domain.owned, 9 * len(weights)):
                signed = np.linalg.det(self.jacobians(part, points))
                self.volumes[part] = np.abs(signed @ weights)
                if domain.order > 1:
                    self._refuse_folds(part)
                    self.is_curved[part] = quality.are_curved(
                        domain.coordinates(part), cell.nodes(domain.order)
                    )

    def points(self, cells: Any, places: np.ndarray) -> np.ndarray:
        """Where reference points lie in each cell: shape (cells, points, 3)."""
        return self._cell.lagrange(self._domain.order, places)[0] @ self._domain.coordinates(cells)

    def jacobians(self, cells: Any, places: np.ndarray) -> np.ndarray:
        """∂x/∂ξ, of shape (cells, points, dimension, dimension)."""
        slopes = self._cell.lagrange(self._domain.order, places)[1:].transpose(1, 2, 0)
        nodes = self._domain.coordinates(cells)[..., : self._cell.dimension]
        return (nodes - nodes[:, :1]).mT[:, None] @ slopes

    def slopes(self, cells: Any, places: np.ndarray) -> np.ndarray:
        """∇ξ, of shape (cells, points, dimension, 3)."""
        return as_vectors(np.linalg.inv(self.jacobians(cells, places)))

    def determinants(self, cells: Any, places: np.ndarray) -> np.ndarray:
        """|det J|, of shape (cells, points) or, where it is constant, (cells, 1)."""
        if self._domain.order == 1:
            return self._cell.per_cube * self.volumes[cells, None]
        return np.abs(np.linalg.det(self.jacobians(cells, places)))

    def barycentric_gradients(self, cells: Any) -> np.ndarray:
        """∇λ of the straight cell with the same vertices: shape (cells, faces, 3)."""
        edges = edges_of(self._domain.coordinates(cells), self._cell.dimension)
        return as_vectors(self._cell.barycentric_slopes @ np.linalg.inv(edges).mT)

    def normals(self, cells: np.ndarray, face: int, places: np.ndarray) -> np.ndarray:
        """Of shape (cells, points, 3)."""
        return nanson(self._cell, self.jacobians(cells, places), face)

    def areas(self, cells: np.ndarray, face: int) -> np.ndarray:
        places, weights = self._cell.face_quadrature(face, 2 * self._domain.order)
        return np.linalg.norm(self.normals(cells, face, places), axis=-1) @ weights

    def locate(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells that touch a point, and its reference coordinates in each.

        A point on a periodic wall is on the opposite one too.
        """
        images = point[None]
        for shift in np.diag(self._domain.periods)[self._domain.periods > 0]:
            images = np.concatenate([images, images - shift, images + shift])
        low, high = self._bounds
        slack = 1e-6 * self._domain.periods
        is_near = ((low - slack <= images) & (images <= high + slack)) | (images == point)
        found = [self._locate(image) for image in images[is_near.all(axis=1)]]
        cells, places = map(np.concatenate, zip(*found, strict=True))
        return cells, places

    @cached_property
    def _bounds(self) -> np.ndarray:
        """Of this rank's nodes."""
        x = self._domain.mesh.geometry.x
        return np.array([x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])

    def _locate(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        near, dimension = [np.empty(0, dtype=np.int64)], self._cell.dimension
        for part in chunks(self._domain.owned, 12):
            offsets = self._domain.coordinates(part) - point
            low, high = offsets.min(axis=1), offsets.max(axis=1)
            # A curved cell can bulge beyond its nodes.
            margin = 0.25 * (high - low).max(axis=1, keepdims=True)
            near.append(part.start + np.flatnonzero(((low < margin) & (high > -margin)).all(1)))
        cells = np.concatenate(near)
        offsets = self._domain.coordinates(cells) - point
        places, has_converged = pull_back(offsets, np.full((len(cells), dimension), 0.25), 30)
        touches = has_converged & (depth(places) >= -TOUCH)
        return cells[touches], places[touches]

    def _refuse_folds(self, cells: slice) -> None:
        signs = np.sign(np.linalg.det(self.jacobians(cells, self._cell.sample_points(4))))
        folded = np.flatnonzero(signs.max(axis=1) * signs.min(axis=1) < 0)
        if len(folded):
            centre = self._domain.coordinates(cells.start + folded[0]).mean(axis=0)
            raise CaseError(
                f"a curved cell at {as_place(centre[: self._cell.dimension])} folds over itself; "
                "mesh more finely there, or with Mesh.HighOrderOptimize = 2",
                "mesh",
            )


def nanson(cell: Simplex, jacobians: np.ndarray, faces: Any) -> np.ndarray:
    """Outward normals, as long as the face would be large if it were flat from there on.

    They are −|det J| ∇λ/(dimension − 1)!.
    """
    slopes = (cell.barycentric_slopes[faces, None] @ np.linalg.inv(jacobians))[..., 0, :]
    return -np.abs(np.linalg.det(jacobians))[..., None] / cell.per_square * as_vectors(slopes)


def depth(xi: np.ndarray) -> np.ndarray:
    """The least barycentric coordinate of reference points, which is negative outside the cell."""
    return np.minimum(xi.min(axis=-1), 1 - xi.sum(axis=-1))


def pull_back(offsets: np.ndarray, xi: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method for the places where cells with these nodes reach the origin.

    It starts from ``xi``, (cells, dimension). Returns the places, and whether each converged.
    """
    cell = Simplex(xi.shape[1])
    order, offsets = cell.degree_of(offsets.shape[1]), offsets[..., : cell.dimension]
    has_converged = np.zeros(len(xi), dtype=bool)
    for _ in range(steps):
        if has_converged.all():
            break
        values = cell.lagrange(order, xi).transpose(1, 0, 2) @ offsets
        miss, jacobians = values[:, 0, :, None], values[:, 1:].mT
        # Outside its cell, a curved map may fold.
        is_singular = np.linalg.det(jacobians) == 0
        jacobians[is_singular] = np.eye(cell.dimension)
        change = np.linalg.solve(jacobians, miss)[..., 0]
        xi = np.clip(xi - change, -1, 2)
        has_converged = ~is_singular & (np.abs(change).max(axis=1) < 1e-11)
    return xi, has_converged
