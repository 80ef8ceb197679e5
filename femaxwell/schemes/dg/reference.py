"""The reference interval, triangle and tetrahedron, from Basix."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import basix
import basix.ufl
import numpy as np

from femaxwell.schemes.cells import barycentric

# Equally spaced nodes are well conditioned up to degree 4, and are the ones that VTK uses.
VARIANT = basix.LagrangeVariant.equispaced
CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}

# Points and weights.
Quadrature = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Simplex:
    """Its points have ``dimension`` coordinates. Face f lies opposite vertex f."""

    dimension: int

    @property
    def faces(self) -> int:
        """It has as many vertices."""
        return self.dimension + 1

    @property
    def per_cube(self) -> int:
        """One over its volume."""
        return math.factorial(self.dimension)

    @property
    def per_square(self) -> int:
        """One over the volume of its faces' own reference cell."""
        return math.factorial(self.dimension - 1)

    @property
    def barycentric_slopes(self) -> np.ndarray:
        """The gradient of each barycentric coordinate."""
        return np.vstack([-np.ones(self.dimension), np.eye(self.dimension)])

    def functions(self, degree: int) -> int:
        return math.comb(degree + self.dimension, self.dimension)

    def degree_of(self, node_count: int) -> int:
        return next(degree for degree in range(1, 10) if self.functions(degree) == node_count)

    def element(self, degree: int, shape: tuple[int, ...] = (), discontinuous: bool = True) -> Any:
        return basix.ufl.element(
            "Lagrange",
            CELL_TYPES[self.dimension],
            degree,
            lagrange_variant=VARIANT,
            discontinuous=discontinuous,
            shape=shape or None,
        )

    def nodes(self, degree: int) -> np.ndarray:
        return _lagrange(self.dimension, degree).points

    def lagrange(self, degree: int, points: np.ndarray) -> np.ndarray:
        """The Lagrange basis and its derivatives: shape (1 + dimension, points, nodes)."""
        if not len(points):
            return np.empty((self.faces, 0, self.functions(degree)))
        return _lagrange(self.dimension, degree).tabulate(1, np.ascontiguousarray(points))[..., 0]

    def orthonormal(self, degree: int, points: np.ndarray) -> np.ndarray:
        """The orthonormal polynomials, lowest degrees first: shape (functions, points)."""
        return _orthonormal(self.dimension, degree, np.ascontiguousarray(points))

    def quadrature(self, degree: int) -> Quadrature:
        """The weights are positive, which keeps damping a contraction."""
        return _quadrature(self.dimension, degree)

    def lattice(self, degree: int) -> np.ndarray:
        """The nodes' barycentric coordinates times the degree: whole numbers, (nodes, vertices)."""
        return np.rint(degree * barycentric(self.nodes(degree))).astype(np.int64)

    def face_nodes(self, degree: int) -> np.ndarray:
        """The nodes on each face: (faces, nodes)."""
        return np.array([np.flatnonzero(column == 0) for column in self.lattice(degree).T])

    def face_quadrature(self, face: int, degree: int) -> Quadrature:
        """A rule on a face, whose weights add up to 1."""
        return self._on_face(face, *_quadrature(self.dimension - 1, degree))

    def curvature(self, order: int) -> int:
        """The degree of det J on cells of this order."""
        return self.dimension * (order - 1)

    def flux_degree(self, degree: int, order: int) -> int:
        """The degree of a rule that takes the central flux exactly, on cells of this order."""
        return 2 * degree + self.curvature(order)

    def flux_quadrature(self, face: int, degree: int, order: int) -> Quadrature:
        """The rule that FFCx takes for the flux. It is symmetric, so both sides have its points."""
        return self._on_face(face, *self._flux_rule(degree, order))

    def flux_points(self, vertices: np.ndarray, degree: int, order: int) -> np.ndarray:
        """That rule's points, on the face that has these vertices in this order."""
        corners = self.nodes(1)[vertices]
        return corners[0] + self._flux_rule(degree, order)[0] @ (corners[1:] - corners[0])

    def flux_polynomials(self, degree: int, order: int) -> np.ndarray:
        """A face's orthonormal polynomials at that rule's points, times its weights' roots."""
        points, weights = self._flux_rule(degree, order)
        return (_orthonormal(self.dimension - 1, degree, points) * np.sqrt(weights)).T

    def sample_points(self, count: int) -> np.ndarray:
        """A lattice that reaches the vertices, with ``count`` steps an edge."""
        steps = product(range(count + 1), repeat=self.dimension)
        return np.array([point for point in steps if sum(point) <= count]) / count

    def _flux_rule(self, degree: int, order: int) -> Quadrature:
        return _quadrature(self.dimension - 1, self.flux_degree(degree, order), is_default=True)

    def _on_face(self, face: int, points: np.ndarray, weights: np.ndarray) -> Quadrature:
        corners = np.delete(self.nodes(1), face, axis=0)
        return corners[0] + points @ (corners[1:] - corners[0]), self.per_square * weights


@cache
def _lagrange(dimension: int, degree: int) -> Any:
    return basix.create_element(basix.ElementFamily.P, CELL_TYPES[dimension], degree, VARIANT)


def _orthonormal(dimension: int, degree: int, points: np.ndarray) -> np.ndarray:
    if not dimension:
        return np.ones((1, 1))
    kind = basix.PolynomialType.legendre
    return basix.tabulate_polynomials(kind, CELL_TYPES[dimension], degree, points)


@cache
def _quadrature(dimension: int, degree: int, is_default: bool = False) -> Quadrature:
    if not dimension:
        return np.zeros((1, 0)), np.ones(1)
    rules = basix.QuadratureType
    rule = rules.xiao_gimbutas if dimension > 1 and degree <= 15 else rules.gauss_jacobi
    options = {} if is_default else {"rule": rule}
    return basix.make_quadrature(CELL_TYPES[dimension], degree, **options)


def match(wanted: np.ndarray, given: np.ndarray) -> np.ndarray:
    """For each wanted point, the place of the same point among the given ones."""
    return np.abs(wanted[:, None] - given).sum(axis=2).argmin(axis=1)
