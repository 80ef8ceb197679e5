"""Refines a mesh that has no geometry behind it, by DOLFINx's bisection of edges. On one rank."""

from typing import Any

from mpi4py import MPI

import basix
import dolfinx
import numpy as np

from femaxwell.mesh.data import MeshData, edges_of
from femaxwell.mesh.sizes import SizeField
from femaxwell.mesh.subdivision import with_children
from femaxwell.schemes.cells import barycentric
from femaxwell.schemes.dg import compat
from femaxwell.schemes.dg.reference import Simplex
from femaxwell.schemes.space import chunks

# An edge is cut if that brings it nearer to the size that is wanted.
TOO_LONG = 2**0.5


def bisect(data: MeshData, sizes: SizeField) -> MeshData:
    """New cells keep the shape of curved ones."""
    dimension = data.dimension
    element = Simplex(dimension).element(1, (3,), discontinuous=False)
    used, cells = np.unique(data.cells[:, : dimension + 1], return_inverse=True)
    cells = cells.reshape(-1, dimension + 1)
    mesh = compat.create_mesh(MPI.COMM_SELF, cells, data.points[used], element)
    parents, limit = np.asarray(mesh.topology.original_cell_index), None
    while True:
        edges, excess = _excess(mesh, sizes, element)
        # The first pass must cut something, however little is asked for.
        limit = limit or min(TOO_LONG, 0.9 * excess.max())
        if excess.max() <= limit:
            break
        option = dolfinx.mesh.RefinementOption.parent_cell
        mesh, of_new, _ = dolfinx.mesh.refine(mesh, edges[excess > limit], None, option)
        parents = parents[of_new[mesh.topology.original_cell_index]]
    cells, old = compat.geometry_dofmap(mesh), data.points[data.cells[parents, : dimension + 1]]
    offsets = (mesh.geometry.x[cells] - old[:, :1])[..., :dimension]
    places = barycentric(offsets @ np.linalg.inv(edges_of(old, dimension)))
    return with_children(data, cells, parents, places)


def _excess(mesh: Any, sizes: SizeField, element: Any) -> tuple[np.ndarray, np.ndarray]:
    """The edges' numbers, and how many times too long each is."""
    dimension = mesh.topology.dim
    mesh.topology.create_entities(1)
    mesh.topology.create_connectivity(dimension, 1)
    edges, first = np.unique(mesh.topology.connectivity(dimension, 1).array, return_index=True)
    ends = compat.geometry_dofmap(mesh)[:, basix.topology(element.cell_type)[1]]
    a, b = mesh.geometry.x[ends.reshape(-1, 2)[first].T]
    wanted = np.empty(len(edges))
    for part in chunks(len(edges), len(sizes.sizes)):
        # A long edge may pass a small ball with only a part of itself.
        along = a[part] + np.array([0.25, 0.5, 0.75])[:, None, None] * (b - a)[part]
        wanted[part] = sizes(along).min(axis=0)
    return edges, np.linalg.norm(b - a, axis=1) / wanted
