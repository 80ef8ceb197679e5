"""Writes ``constants.h``: the sizes and reference matrices that specialise the kernel."""

from functools import cache

import numpy as np

from femaxwell.schemes.dg.reference import Simplex


@cache
def symmetric_entries(size: int, axes: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct entries of a symmetric tensor, and the place of every entry among them.

    Their shapes are (axes, entries) and (size,) × axes.
    """
    indices = np.sort(np.indices((size,) * axes).reshape(axes, -1), axis=0)
    distinct, places = np.unique(indices, axis=1, return_inverse=True)
    return distinct, places.reshape((size,) * axes)


@cache
def reference_matrices(cell: Simplex, degree: int) -> dict[str, np.ndarray]:
    """With P the orthonormal and ℓ the Lagrange basis of the reference cell."""
    points, weights = cell.quadrature(3 * degree)
    nodes = cell.nodes(degree)
    P = cell.orthonormal(degree, points)
    lagrange = cell.lagrange(degree, points)
    face_masses = []
    for face, on_face in enumerate(cell.face_nodes(degree)):
        places, shares = cell.face_quadrature(face, 2 * degree)
        traces = cell.lagrange(degree, places)[0][:, on_face]
        face_masses.append((traces.T * shares @ traces).ravel())
    return {
        # P_j at node i, and its inverse ∫ P_i ℓ_j
        "TO_VALUES": cell.orthonormal(degree, nodes).T,
        "TO_COEFFICIENTS": P * weights @ lagrange[0],
        # ∫ P_i ∂ℓ_j along each axis
        "DERIVATIVE": (P * weights)[: cell.functions(degree - 1)] @ lagrange[1:],
        # the mean of ℓ_i, ∫ ℓ_i ℓ_j and ∫ ℓ_i ℓ_j ℓ_k
        "MEAN": cell.per_cube * weights @ lagrange[0],
        "MASS": lagrange[0].T * weights @ lagrange[0],
        "TRIPLE": weights @ lagrange[0][:, symmetric_entries(len(nodes), 3)[0]].prod(axis=1),
        # the mean of ℓ_m ℓ_n over each face
        "FACE_MASS": np.array(face_masses),
        # at node i, the derivatives of each Lagrange function of the next degree
        "GRADIENT": cell.lagrange(degree + 1, nodes)[1:].transpose(1, 2, 0),
    }


def header(cell: Simplex, degree: int, lanes: int, is_curved: bool) -> str:
    on_face, nodes = cell.face_nodes(degree), cell.functions(degree)
    place_on_face = np.full((cell.faces, nodes), -1)
    np.put_along_axis(place_on_face, on_face, np.arange(on_face.shape[1]), axis=1)
    pairs, pair_places = symmetric_entries(on_face.shape[1], 2)
    triples, triple_places = symmetric_entries(nodes, 3)
    macros = {
        "DIMENSION": cell.dimension,
        "LANES": lanes,
        "HAS_CURVED_CELLS": int(is_curved),
        "NODES": nodes,
        "FACE_NODES": on_face.shape[1],
        "FACE_PAIRS": pairs.shape[1],
        "TRIPLES": triples.shape[1],
        "SLOPES": cell.functions(degree - 1),
        "POTENTIAL_NODES": cell.functions(degree + 1),
        # With more nodes the unrolled code would not fit the instruction cache.
        "UNROLLED_IF_SMALL": f'_Pragma("GCC unroll {40 if nodes <= 4 else 1}")',
    }
    indices = {
        "ON_FACE": on_face,
        "PLACE_ON_FACE": place_on_face,
        "PAIR_PLACE": pair_places,
        "TRIPLE_PLACE": triple_places.reshape(-1, nodes),
    }
    lines = [f"#define {name} {value}" for name, value in macros.items()]
    lines += [_array("int16_t", name, table, by_rows=True) for name, table in indices.items()]
    for name, matrix in reference_matrices(cell, degree).items():
        exact_zeros = np.where(np.abs(matrix) < 1e-13 * np.abs(matrix).max(), 0.0, matrix)
        lines.append(_array("real", name, exact_zeros, by_rows=name in ("FACE_MASS", "GRADIENT")))
    return "\n".join(lines) + "\n"


def _array(kind: str, name: str, table: np.ndarray, by_rows: bool) -> str:
    shape = f"[][{table[0].size}]" if by_rows else "[]"
    return (
        f"static const {kind} {name}{shape} = {{{', '.join(map(repr, table.ravel().tolist()))}}};"
    )
