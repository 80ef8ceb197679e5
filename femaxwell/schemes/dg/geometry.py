"""The map from the reference tetrahedron to each cell, and back."""

from typing import Any

import numpy as np

from femaxwell.mesh import quality
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import together
from femaxwell.schemes.dg import reference
from femaxwell.schemes.dg.domain import Domain
from femaxwell.schemes.space import chunks

# A point this close to a cell, in barycentric coordinates, touches it.
TOUCH = 1e-9


class Geometry:
    """Measures the cells that a rank owns. They may be curved, and of either orientation."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        points, weights = reference.quadrature(max(1, 3 * (domain.order - 1)))
        self.volumes = np.empty(domain.owned)
        self.is_curved = np.zeros(domain.owned, dtype=bool)
        # |det J| of the straight cell on the same vertices, for ghosts too.
        self.flat_determinants = np.empty(len(domain.ids))
        for part in chunks(len(domain.ids), 12):
            self.flat_determinants[part] = 6 * quality.volumes(domain.coordinates(part))
        with together(domain.comm):
            for part in chunks(domain.owned, 9 * len(weights)):
                signed = np.linalg.det(self.jacobians(part, points))
                self.volumes[part] = np.abs(signed @ weights)
                if domain.order > 1:
                    self._refuse_folds(part)
                    self.is_curved[part] = quality.are_curved(
                        domain.coordinates(part), reference.nodes(domain.order)
                    )

    def points(self, cells: Any, places: np.ndarray) -> np.ndarray:
        """Where reference points lie in each cell: shape (cells, points, 3)."""
        return reference.lagrange(self._domain.order, places)[0] @ self._domain.coordinates(cells)

    def jacobians(self, cells: Any, places: np.ndarray) -> np.ndarray:
        """∂x/∂ξ, of shape (cells, points, 3, 3)."""
        slopes = reference.lagrange(self._domain.order, places)[1:].transpose(1, 2, 0)
        nodes = self._domain.coordinates(cells)
        return (nodes - nodes[:, :1]).mT[:, None] @ slopes

    def determinants(self, cells: Any, places: np.ndarray) -> np.ndarray:
        """|det J|, of shape (cells, points) or, where it is constant, (cells, 1)."""
        if self._domain.order == 1:
            return 6 * self.volumes[cells, None]
        return np.abs(np.linalg.det(self.jacobians(cells, places)))

    def barycentric_gradients(self, cells: Any) -> np.ndarray:
        """∇λ of the straight cell with the same vertices: shape (cells, 4, 3)."""
        nodes = self._domain.coordinates(cells)
        return reference.BARYCENTRIC_SLOPES @ np.linalg.inv(nodes[:, 1:4] - nodes[:, :1]).mT

    def normals(self, cells: np.ndarray, face: int, places: np.ndarray) -> np.ndarray:
        """Outward, and as long as the face would be large if it were flat from there on.

        This is Nanson's formula, −½ |det J| ∇λ. The shape is (cells, points, 3).
        """
        jacobians = self.jacobians(cells, places)
        slopes = reference.BARYCENTRIC_SLOPES[face] @ np.linalg.inv(jacobians)
        return -np.abs(np.linalg.det(jacobians))[..., None] / 2 * slopes

    def areas(self, cells: np.ndarray, face: int) -> np.ndarray:
        places, weights = reference.face_quadrature(face, 2 * self._domain.order)
        return np.linalg.norm(self.normals(cells, face, places), axis=-1) @ weights

    def locate(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells that touch a point, and its reference coordinates in each."""
        near = [np.empty(0, dtype=np.int64)]
        for part in chunks(self._domain.owned, 12):
            offsets = self._domain.coordinates(part) - point
            low, high = offsets.min(axis=1), offsets.max(axis=1)
            # A curved cell can bulge beyond its nodes.
            margin = 0.25 * (high - low).max(axis=1, keepdims=True)
            near.append(part.start + np.flatnonzero(((low < margin) & (high > -margin)).all(1)))
        cells = np.concatenate(near)
        offsets = self._domain.coordinates(cells) - point
        places, has_converged = pull_back(offsets, np.full((len(cells), 3), 0.25), 30)
        touches = has_converged & (depth(places) >= -TOUCH)
        return cells[touches], places[touches]

    def _refuse_folds(self, cells: slice) -> None:
        signs = np.sign(np.linalg.det(self.jacobians(cells, reference.sample_points(4))))
        folded = np.flatnonzero(signs.max(axis=1) * signs.min(axis=1) < 0)
        if len(folded):
            centre = self._domain.coordinates(cells.start + folded[0]).mean(axis=0)
            raise CaseError(
                f"a curved cell at ({', '.join(f'{x:.6g}' for x in centre)}) folds over itself; "
                "mesh more finely there, or with Mesh.HighOrderOptimize = 2",
                "mesh",
            )


def depth(xi: np.ndarray) -> np.ndarray:
    """The least barycentric coordinate of reference points, which is negative outside the cell."""
    return np.minimum(xi.min(axis=-1), 1 - xi.sum(axis=-1))


def pull_back(offsets: np.ndarray, xi: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method for the places where cells with these nodes reach the origin.

    It starts from ``xi``, of shape (cells, 3). Returns the places, and whether each converged.
    """
    order = reference.degree_of(offsets.shape[1])
    has_converged = np.zeros(len(xi), dtype=bool)
    for _ in range(steps):
        if has_converged.all():
            break
        values = reference.lagrange(order, xi).transpose(1, 0, 2) @ offsets
        miss, jacobians = values[:, 0, :, None], values[:, 1:].mT
        # Outside its cell, a curved map may fold.
        is_singular = np.linalg.det(jacobians) == 0
        jacobians[is_singular] = np.eye(3)
        change = np.linalg.solve(jacobians, miss)[..., 0]
        xi = np.clip(xi - change, -1, 2)
        has_converged = ~is_singular & (np.abs(change).max(axis=1) < 1e-11)
    return xi, has_converged
