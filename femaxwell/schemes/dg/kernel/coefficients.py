"""The numbers that the kernel needs of each cell: ``Cell`` in cell.h."""

from typing import Any

import numpy as np

from femaxwell.schemes.dg.domain import MIRRORS, Wall
from femaxwell.schemes.dg.reference import Simplex
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.dg.step_matrix import StepMatrix


def cell_type(cell: Simplex, real: type) -> np.dtype:
    pair, vector = (real, 2), (real, 3)
    face = np.dtype([("normal", vector), ("mirror", pair), ("central", pair), ("penalty", pair)])
    fields = [
        ("diagonal", pair),
        ("slope", (real, (cell.dimension, 3))),
        ("face", (face, cell.faces)),
    ]
    return np.dtype([*fields, ("curved", np.int32)], align=True)


def scales(space: DGSpace, cells: Any) -> np.ndarray:
    """The factors from E and H to the kernel's values, on any cells: shape (..., 2)."""
    domain = space.domain
    material = np.stack([domain.permittivity[cells], domain.permeability[cells]], axis=-1)
    return np.sqrt(material * space.geometry.flat_determinants[cells, None])


def curl_weights(A: StepMatrix, cells: Any) -> np.ndarray:
    """−τ times the speed of light in each cell."""
    return -A.travel / np.sqrt(A.space.material[cells].prod(axis=1))


def cell_coefficients(A: StepMatrix, part: Any, upwind: float) -> np.ndarray:
    """The cells of A, all marked as straight."""
    space, domain = A.space, A.space.domain
    walls = domain.walls[part]
    cells = np.zeros(len(walls), dtype=cell_type(space.cell, np.float64))
    cells["curved"] = -1
    cells["diagonal"] = A.diagonal[part]
    weight = curl_weights(A, part)[:, None, None]
    gradients = space.geometry.barycentric_gradients(part)
    cells["slope"] = weight * gradients[:, 1:]

    # A barycentric coordinate falls fastest towards its face, as steeply as the face is large.
    steepness = np.linalg.norm(gradients, axis=2, keepdims=True)
    face_weight = weight * steepness / space.cell.per_square
    beside = domain.cells_across(part)
    Z_in, Z_out = domain.impedances(part)
    # The values' scales turn 1/(Z_in + Z_out) into the inside's share, and likewise for Y.
    inside = np.stack([Z_in / (Z_in + Z_out), Z_out / (Z_in + Z_out)], axis=-1)
    mirrors = np.array([MIRRORS.get(wall, (1, 1)) for wall in Wall], float)[walls]
    mirrors[..., 0] *= domain.shunts(part)
    face = cells["face"]
    face["normal"] = -gradients / steepness
    face["mirror"] = mirrors * scales(space, part)[:, None] / scales(space, beside)
    face["central"] = face_weight * inside[..., ::-1] * [1, -1]
    alpha = np.where(domain.is_lossy[part], 1, upwind)
    face["penalty"] = face_weight * inside * alpha[..., None]
    return cells
