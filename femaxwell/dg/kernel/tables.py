"""Writes ``tables.h``: the sizes and reference matrices that specialise the kernel."""

import numpy as np

from femaxwell.dg import reference


def reference_matrices(degree: int) -> dict[str, np.ndarray]:
    """With P the orthonormal and ℓ the Lagrange basis of the reference tetrahedron."""
    points, weights = reference.quadrature(3 * degree)
    P = reference.orthonormal(degree, points)
    lagrange = reference.lagrange(degree, points)
    lifts, face_masses = [], []
    for face, nodes in enumerate(reference.face_nodes(degree)):
        places, shares = reference.face_quadrature(face, 2 * degree)
        on_face = reference.lagrange(degree, places)[0][:, nodes]
        lifts.append(reference.orthonormal(degree, places) * shares @ on_face)
        face_masses.append(on_face.T * shares @ on_face)
    return {
        # P_j at node i, and its inverse ∫ P_i ℓ_j
        "TO_VALUES": reference.orthonormal(degree, reference.nodes(degree)).T,
        "TO_COEFFICIENTS": P * weights @ lagrange[0],
        # ∫ P_i ∂ℓ_j along each axis
        "DERIVATIVE": (P * weights)[: reference.dimension(degree - 1)] @ lagrange[1:],
        # ∫ P_i P_j P_k
        "TRIPLE": np.einsum("iq,jq,kq->ijk", P * weights, P, P),
        # the means of P_i ℓ_m and of ℓ_m ℓ_n over each face
        "LIFT": np.hstack(lifts),
        "FACE_MASS": np.array(face_masses),
    }


def header(degree: int, lanes: int) -> str:
    on_face = reference.face_nodes(degree)
    lines = [
        f"#define LANES {lanes}",
        f"#define NODES {reference.dimension(degree)}",
        f"#define FACE_NODES {on_face.shape[1]}",
        f"#define SLOPES {reference.dimension(degree - 1)}",
        # At higher degrees the unrolled code would not fit the instruction cache.
        f'#define UNROLLED_IF_SMALL _Pragma("GCC unroll {40 if degree == 1 else 1}")',
        f"static const int ON_FACE[] = {{{', '.join(map(str, on_face.flat))}}};",
    ]
    for name, matrix in reference_matrices(degree).items():
        exact_zeros = np.where(np.abs(matrix) < 1e-13 * np.abs(matrix).max(), 0.0, matrix)
        entries = ", ".join(map(repr, exact_zeros.ravel().tolist()))
        lines.append(f"static const real {name}[] = {{{entries}}};")
    return "\n".join(lines) + "\n"
