"""The part of a dG field's curl and divergence that lies in its jumps between cells."""

import numpy as np

from femaxwell.runtime.parallel import total
from femaxwell.schemes.dg import reference
from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.halo import Halo
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.space import chunks


class Jumps:
    """Each jump counts as a slope across the height of the cell beside it.

    The sum falls to zero with h for a smooth field, and grows like 1/h for one that jumps. Walls
    and the faces between two materials are left out, as a field may jump there. Curved faces are
    taken as flat.
    """

    def __init__(self, space: DGSpace) -> None:
        domain, degree = space.domain, space.degree
        self._space, self._halo = space, Halo(domain)
        material = np.c_[domain.permittivity, domain.permeability]
        beside = domain.neighbours[: space.cells]
        is_alike = (material[beside] == space.material[:, None]).all(axis=-1)
        cells, faces = np.nonzero(is_alike & (domain.walls == Wall.NONE))
        others, nodes = beside[cells, faces], reference.face_nodes(degree)

        # A node is known by its barycentric coordinates, read as the digits of one number.
        lattice, digits = reference.lattice(degree), (degree + 1) ** np.arange(4)
        node_of = np.zeros(degree * digits[-1] + 1, dtype=np.int64)
        node_of[lattice @ digits] = np.arange(len(lattice))
        is_same = domain.vertices[cells, :, None] == domain.vertices[others, None, :]
        across = np.einsum("fnv,fv->fn", lattice[nodes[faces]], is_same @ digits)
        self._inside = cells[:, None] * space.functions + nodes[faces]
        self._outside = others[:, None] * space.functions + node_of[across]

        corners = domain.coordinates(cells)[:, :4]
        edges = corners[:, 1:] - corners[:, :1]
        # It is normal to the face, and as long as one over the height.
        slopes = np.einsum("fij,fj->fi", np.linalg.inv(edges), reference.BARYCENTRIC_SLOPES[faces])
        # The area is 3 × volume / height, and each side counts half.
        self._normals = slopes * np.sqrt(np.abs(np.linalg.det(edges)) / 4)[:, None]
        roots = []
        for face, on_face in enumerate(nodes):
            points, weights = reference.face_quadrature(face, 2 * degree)
            values = reference.lagrange(degree, points)[0][:, on_face]
            roots.append(np.linalg.cholesky((values.T * weights) @ values).T)
        self._roots, self._faces = np.array(roots), faces

    def squares(self, state: np.ndarray) -> np.ndarray:
        """The tangential and the normal jumps of each lane, of shape (2, lanes). Collective."""
        space, lanes = self._space, state.shape[-1]
        nodal = space.nodal_values() @ state.reshape(space.cells, space.functions, 6 * lanes)
        nodal = np.concatenate([nodal, self._halo.ghost_rows(nodal)]).reshape(-1, 6 * lanes)
        whole, normal = np.zeros((2, lanes))
        for part in chunks(len(self._faces), self._inside.shape[1] * 6 * lanes):
            jumps = nodal[self._outside[part]] - nodal[self._inside[part]]
            jumps = (self._roots[self._faces[part]] @ jumps).reshape(len(jumps), -1, 3, lanes)
            n = self._normals[part]
            whole += (n**2).sum(axis=1) @ np.einsum("fqkl,fqkl->fl", jumps, jumps)
            normal += ((n[:, None, None] @ jumps) ** 2).sum(axis=(0, 1, 2))
        return total(space.comm, np.array([np.maximum(whole - normal, 0), normal]))
