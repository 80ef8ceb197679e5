"""The matrices of a curved cell: ``Curved`` in cell.h."""

import numpy as np

from femaxwell.schemes.dg.kernel.coefficients import curl_weights
from femaxwell.schemes.dg.kernel.constants import symmetric_entries
from femaxwell.schemes.dg.reference import Simplex
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.dg.step_matrix import StepMatrix
from femaxwell.schemes.space import chunks


def curved_type(cell: Simplex, degree: int, real: type) -> np.dtype:
    nodes, face_nodes = cell.functions(degree), cell.face_nodes(degree).shape[1]
    square = (real, (nodes, nodes))
    pair = np.dtype([("normal", (real, 3)), ("tangential", (real, 6))])
    return np.dtype(
        [
            ("to_values", square),
            ("to_coefficients", square),
            ("mass", square),
            ("triple", (real, symmetric_entries(nodes, 3)[0].shape[1])),
            ("derivative", (real, (nodes, nodes, 3))),
            ("face", (pair, (cell.faces, symmetric_entries(face_nodes, 2)[0].shape[1]))),
        ]
    )


def curved_matrices(A: StepMatrix, cells: np.ndarray) -> np.ndarray:
    curved = np.empty(len(cells), dtype=curved_type(A.space.cell, A.space.degree, np.float64))
    _integrate_volumes(A, cells, curved)
    for face in range(A.space.cell.faces):
        _integrate_faces(A.space, cells, face, curved["face"][:, face])
    return curved


def _integrate_volumes(A: StepMatrix, cells: np.ndarray, curved: np.ndarray) -> None:
    """All of these integrands are polynomials, which the rule takes exactly."""
    space, geometry = A.space, A.space.geometry
    points, weights = space.cell.quadrature(
        3 * space.degree + space.cell.curvature(space.domain.order)
    )
    basis, *slopes = space.cell.lagrange(space.degree, points)
    i, j, k = symmetric_entries(space.functions, 3)[0]
    triples = basis[:, i] * basis[:, j] * basis[:, k]
    for part in chunks(len(cells), len(weights) * space.functions):
        some, matrices = cells[part], curved[part]
        flat = geometry.flat_determinants[some, None]
        dx = geometry.determinants(some, points) * weights / flat
        tested = basis.T * dx[:, None, :]
        gradients = np.stack(slopes, axis=-1) @ geometry.slopes(some, points)
        derivative = tested @ gradients.reshape(len(some), len(weights), -1)
        derivative *= curl_weights(A, some)[:, None, None]
        matrices["derivative"] = derivative.reshape(matrices["derivative"].shape)
        matrices["mass"] = tested @ basis
        matrices["triple"] = dx @ triples
        matrices["to_values"] = space.nodal_values(some) * np.sqrt(flat)[..., None]
        matrices["to_coefficients"] = np.linalg.inv(matrices["to_values"])


def _integrate_faces(space: DGSpace, cells: np.ndarray, face: int, pairs: np.ndarray) -> None:
    """The unit normal is no polynomial, so this must be the very rule of the forms."""
    geometry = space.geometry
    places, weights = space.cell.flux_quadrature(face, space.degree, space.domain.order)
    on_face = space.cell.face_nodes(space.degree)[face]
    traces = space.cell.lagrange(space.degree, places)[0][:, on_face]
    products = traces[:, symmetric_entries(len(on_face), 2)[0]].prod(axis=1).T * weights
    rows, columns = symmetric_entries(3, 2)[0]
    for part in chunks(len(cells), 9 * len(weights)):
        some = cells[part]
        steepness = np.linalg.norm(geometry.barycentric_gradients(some)[:, face], axis=1)
        flat_area = geometry.flat_determinants[some] * steepness / space.cell.per_square
        normals = geometry.normals(some, face, places) / flat_area[:, None, None]
        area = np.linalg.norm(normals, axis=2, keepdims=True)
        tangential = (rows == columns) * area - normals[..., rows] * normals[..., columns] / area
        pairs["normal"][part] = products @ normals
        pairs["tangential"][part] = products @ tangential
