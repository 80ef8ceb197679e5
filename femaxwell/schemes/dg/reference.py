"""The reference tetrahedron, from Basix."""

from functools import cache
from itertools import product
from typing import Any

import basix
import basix.ufl
import numpy as np

CELL = basix.CellType.tetrahedron
# Equally spaced nodes are well conditioned up to degree 4, and are the ones that VTK uses.
VARIANT = basix.LagrangeVariant.equispaced
# The gradient of each barycentric coordinate.
BARYCENTRIC_SLOPES = np.vstack([-np.ones(3), np.eye(3)])


def dimension(degree: int) -> int:
    return (degree + 1) * (degree + 2) * (degree + 3) // 6


def degree_of(node_count: int) -> int:
    return next(degree for degree in range(1, 10) if dimension(degree) == node_count)


def element(degree: int, shape: tuple[int, ...] = (), discontinuous: bool = True) -> Any:
    return basix.ufl.element(
        "Lagrange",
        CELL,
        degree,
        lagrange_variant=VARIANT,
        discontinuous=discontinuous,
        shape=shape or None,
    )


@cache
def _lagrange(degree: int) -> Any:
    return basix.create_element(basix.ElementFamily.P, CELL, degree, VARIANT)


def nodes(degree: int) -> np.ndarray:
    return _lagrange(degree).points


def lagrange(degree: int, points: np.ndarray) -> np.ndarray:
    """The Lagrange basis and its three derivatives: shape (4, points, nodes)."""
    return _lagrange(degree).tabulate(1, np.ascontiguousarray(points))[..., 0]


def orthonormal(degree: int, points: np.ndarray) -> np.ndarray:
    """The orthonormal polynomials, lowest degrees first: shape (functions, points)."""
    points = np.ascontiguousarray(points)
    return basix.tabulate_polynomials(basix.PolynomialType.legendre, CELL, degree, points)


@cache
def quadrature(degree: int, cell: Any = CELL) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights. The weights are positive, which keeps damping a contraction."""
    rule = basix.QuadratureType.xiao_gimbutas if degree <= 15 else basix.QuadratureType.gauss_jacobi
    return basix.make_quadrature(cell, degree, rule=rule)


def lattice(degree: int) -> np.ndarray:
    """The barycentric coordinates of the nodes, times the degree: whole numbers, (nodes, 4)."""
    points = nodes(degree)
    return np.rint(degree * np.c_[1 - points.sum(axis=1), points]).astype(np.int64)


def face_nodes(degree: int) -> np.ndarray:
    """The nodes on each face, which lies opposite the vertex of its number: (4, nodes)."""
    return np.array([np.flatnonzero(column == 0) for column in lattice(degree).T])


def face_quadrature(face: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule on a face, whose weights add up to 1."""
    return _on_face(face, *quadrature(degree, basix.CellType.triangle))


def flux_degree(degree: int, order: int) -> int:
    """The degree of a rule that takes the central flux exactly, on cells of this order."""
    return 2 * degree + 3 * (order - 1)


def flux_quadrature(face: int, degree: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The rule that FFCx takes for the flux. It is symmetric, so both sides have its points."""
    return _on_face(
        face, *basix.make_quadrature(basix.CellType.triangle, flux_degree(degree, order))
    )


@cache
def flux_polynomials(degree: int, order: int) -> np.ndarray:
    """A face's orthonormal polynomials at that rule's points, times the roots of its weights."""
    triangle = basix.CellType.triangle
    points, weights = basix.make_quadrature(triangle, flux_degree(degree, order))
    values = basix.tabulate_polynomials(basix.PolynomialType.legendre, triangle, degree, points)
    return (values * np.sqrt(weights)).T


def _on_face(face: int, points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b, c = np.delete(nodes(1), face, axis=0)
    return a + points @ np.array([b - a, c - a]), 2 * weights


def match(wanted: np.ndarray, given: np.ndarray) -> np.ndarray:
    """For each wanted point, the place of the same point among the given ones."""
    return np.abs(wanted[:, None] - given).sum(axis=2).argmin(axis=1)


def sample_points(count: int) -> np.ndarray:
    """A lattice that reaches the vertices, with ``count`` steps an edge."""
    steps = [point for point in product(range(count + 1), repeat=3) if sum(point) <= count]
    return np.array(steps) / count
