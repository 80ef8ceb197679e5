"""The part of a dG field's curl and divergence that lies in its jumps between cells."""

import numpy as np

from femaxwell.runtime.parallel import total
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
        domain, degree, cell = space.domain, space.degree, space.cell
        self._space, self._halo = space, Halo(domain)
        material = np.c_[domain.permittivity, domain.permeability]
        is_alike = (material[domain.neighbours] == space.material[:, None]).all(axis=-1)
        cells, faces = np.nonzero(is_alike & (domain.walls == Wall.NONE) & ~domain.is_film)
        nodes, own = cell.face_nodes(degree), slice(space.cells)
        self._inside = cells[:, None] * space.functions + nodes[faces]
        self._outside = domain.nodes_across(own, degree)[cells, faces]

        # It is normal to the face, and as long as one over the height.
        slopes = space.geometry.barycentric_gradients(own)[cells, faces]
        # The area is dimension × volume / height, and each side counts half.
        areas = space.geometry.flat_determinants[cells] / cell.per_square
        self._normals = slopes * np.sqrt(areas / 2)[:, None]
        roots = []
        for face, on_face in enumerate(nodes):
            points, weights = cell.face_quadrature(face, 2 * degree)
            values = cell.lagrange(degree, points)[0][:, on_face]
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
