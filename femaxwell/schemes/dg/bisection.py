"""Refines a mesh that has no geometry behind it, by DOLFINx's bisection of edges. On one rank."""

from collections.abc import Sequence

from mpi4py import MPI

import basix
import dolfinx
import numpy as np

from femaxwell.mesh.data import MeshData, edges_of
from femaxwell.mesh.remeshing import edge_field
from femaxwell.mesh.subdivision import with_children
from femaxwell.schemes.cells import barycentric
from femaxwell.schemes.dg import compat
from femaxwell.schemes.dg.reference import Simplex


def bisect(data: MeshData, children: np.ndarray, periodic: Sequence[str]) -> MeshData:
    """Each cell makes way for about so many. New cells keep the shape of curved ones."""
    dimension = data.dimension
    wanted, present = (edge_field(data, n, periodic) for n in (children, np.ones(len(children))))
    element = Simplex(dimension).element(1, (3,), discontinuous=False)
    mesh = compat.create_mesh(MPI.COMM_SELF, wanted.cells, wanted.points, element)
    parents = np.asarray(mesh.topology.original_cell_index)
    ends = np.array(basix.topology(element.cell_type)[1])
    # An edge is cut if that brings it nearer to the length that is wanted.
    too_long = None
    while True:
        cells, old = compat.geometry_dofmap(mesh), wanted.points[wanted.cells[parents]]
        x = mesh.geometry.x[cells]
        offsets = (x - old[:, :1])[..., :dimension] @ np.linalg.inv(edges_of(old, dimension))
        places = barycentric(offsets.reshape(-1, dimension)).reshape(len(x), dimension + 1, -1)
        goal, before = (
            np.einsum("cevk,ck->ce", places[:, ends], field.sizes[field.cells[parents]]) / 2
            for field in (wanted, present)
        )
        lengths = np.linalg.norm(x[:, ends[:, 0]] - x[:, ends[:, 1]], axis=2)
        excess = lengths / goal * (goal < 0.95 * before)
        # The first pass must cut something, however little is asked for.
        too_long = too_long or min(2**0.5, 0.9 * excess.max())
        if not (excess > too_long).any():
            return with_children(data, cells, parents, places)
        mesh.topology.create_entities(1)
        mesh.topology.create_connectivity(dimension, 1)
        edges = mesh.topology.connectivity(dimension, 1).array.reshape(len(cells), -1)
        option = dolfinx.mesh.RefinementOption.parent_cell
        mesh, of_new, _ = dolfinx.mesh.refine(
            mesh, np.unique(edges[excess > too_long]), None, option
        )
        parents = parents[of_new[mesh.topology.original_cell_index]]
