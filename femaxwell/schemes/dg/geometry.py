"""The map from the reference tetrahedron to each cell, and back."""

from typing import Any

import numpy as np

from femaxwell.errors import CaseError
from femaxwell.mesh import quality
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
        """On the straight cell with the same vertices: shape (cells, 4, 3)."""
        nodes = self._domain.coordinates(cells)
        return reference.BARYCENTRIC_SLOPES @ np.linalg.inv(nodes[:, 1:4] - nodes[:, :1]).mT

    def areas(self, cells: np.ndarray, face: int) -> np.ndarray:
        places, weights = reference.face_quadrature(face, 2 * self._domain.order)
        a, b, c = np.delete(reference.nodes(1), face, axis=0)
        jacobians = self.jacobians(cells, places)
        normals = np.cross(jacobians @ (b - a), jacobians @ (c - a))
        return np.linalg.norm(normals, axis=-1) @ weights / 2

    def locate(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells that touch a point, and its reference coordinates in each."""
        near = [np.empty(0, dtype=np.int64)]
        for part in chunks(self._domain.owned, 12):
            offsets = self._domain.coordinates(part) - point
            low, high = offsets.min(axis=1), offsets.max(axis=1)
            # A curved cell can bulge beyond its nodes.
            margin = 0.25 * (high - low).max(axis=1, keepdims=True)
            near.append(part.start + np.flatnonzero(((low < margin) & (high > -margin)).all(1)))
        found = {cell: self._pull_back(cell, point) for cell in np.concatenate(near)}
        inside = {cell: xi for cell, xi in found.items() if min(*xi, 1 - xi.sum()) >= -TOUCH}
        return np.array(list(inside), dtype=np.int64), np.reshape(list(inside.values()), (-1, 3))

    def _pull_back(self, cell: int, point: np.ndarray) -> np.ndarray:
        """Newton's method for ξ with x(ξ) = point. Failing that, a point outside the cell."""
        offsets = self._domain.coordinates(cell) - point
        xi = np.full(3, 0.25)
        for _ in range(30):
            miss, *slopes = reference.lagrange(self._domain.order, xi[None])[:, 0] @ offsets
            step = np.linalg.lstsq(np.transpose(slopes), miss)[0]
            xi -= step
            if np.abs(xi).max() > 10:
                break
            if np.abs(step).max() < 1e-11:
                return xi
        return np.full(3, -1.0)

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
