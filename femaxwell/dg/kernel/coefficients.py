"""The numbers that the kernel needs of each cell: ``Cell`` and ``Across`` in cell.h."""

import numpy as np

from femaxwell.dg import reference
from femaxwell.dg.domain import MIRRORS, Wall
from femaxwell.dg.space import DGSpace


def cell_type(real: type) -> np.dtype:
    pair, vector = (real, 2), (real, 3)
    face = np.dtype([("normal", vector), ("mirror", pair), ("central", pair), ("penalty", pair)])
    return np.dtype(
        [
            ("scale", pair),
            ("curl", pair),
            ("conduction", real),
            ("noise", real),
            ("slope", (real, (3, 3))),
            ("face", (face, 4)),
        ]
    )


def cell_coefficients(space: DGSpace, part: slice, step: float, upwind: float) -> np.ndarray:
    """The cells of A = I − θJ − (Δt/2) M_h, for a step measured in light's travel."""
    domain = space.domain
    walls = domain.walls[part]
    material = space.material[part]
    determinant = 6 * space.geometry.volumes[part, None]
    cells = np.zeros(len(walls), dtype=cell_type(np.float64))

    cells["scale"] = np.sqrt(material * determinant)
    cells["noise"] = 1 / np.sqrt(determinant[:, 0])
    kappa = space.units.conductance * domain.conductivity[part]
    cells["conduction"] = 1 + step / 2 * kappa / material[:, 0]
    # The test functions of a state are the orthonormal polynomials over ``scale``.
    weight = -step / 2 / cells["scale"]
    cells["curl"] = weight * determinant * [1, -1]
    cells["slope"] = np.linalg.inv(space.geometry.jacobians(part, np.zeros((1, 3)))[:, 0])

    # A barycentric coordinate falls fastest towards its face, as steeply as the face is large.
    gradients = np.concatenate([-cells["slope"].sum(axis=1, keepdims=True), cells["slope"]], axis=1)
    steepness = np.linalg.norm(gradients, axis=2, keepdims=True)
    face_weight = weight[:, None, :] * steepness * determinant[:, None] / 2

    beside = _cells_across(space, part)
    Z_in = np.sqrt(material[:, 1:] / material[:, :1])
    Z_out = np.sqrt(domain.permeability[beside] / domain.permittivity[beside])
    sums = np.stack([Z_in + Z_out, 1 / Z_in + 1 / Z_out], axis=-1)
    alpha = np.where(walls == Wall.ABSORBING, 1.0, upwind)[..., None]
    face = cells["face"]
    face["normal"] = -gradients / steepness
    face["mirror"] = np.array([MIRRORS.get(wall, (1, 1)) for wall in Wall])[walls]
    face["central"] = face_weight * np.stack([Z_out, -1 / Z_out], axis=-1) / sums
    face["penalty"] = face_weight * alpha / sums
    return cells


def nodes_across(space: DGSpace, part: slice) -> np.ndarray:
    """For each node of each face, the node at the same point of the cell across it."""
    lattice = reference.lattice(space.degree)
    radix = space.degree + 1
    node_with_code = np.zeros(radix**4, dtype=np.int32)
    node_with_code[lattice @ radix ** np.arange(4)] = np.arange(len(lattice))

    beside = _cells_across(space, part)
    vertices = space.domain.vertices
    # Where each of a cell's vertices stands among the vertices of the cell across each face.
    places = (vertices[part, None, :, None] == vertices[beside][:, :, None, :]).argmax(axis=3)
    codes = np.einsum("fmv,cfv->cfm", lattice[reference.face_nodes(space.degree)], radix**places)
    return beside[..., None] * np.int32(len(lattice)) + node_with_code[codes]


def _cells_across(space: DGSpace, part: slice) -> np.ndarray:
    """At a wall, the outside state is an image of the cell itself."""
    own = np.arange(part.start, part.stop, dtype=np.int32)[:, None]
    return np.where(space.domain.walls[part] == Wall.NONE, space.domain.neighbours[part], own)
