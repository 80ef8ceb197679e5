"""The calls that differ between DOLFINx 0.9 and later versions."""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

_IS_0_9 = dolfinx.__version__.startswith("0.9")


def create_mesh(comm: MPI.Intracomm, cells: np.ndarray, x: np.ndarray, element: Any) -> Any:
    """Distribute a mesh with the layer of ghost cells that interior-facet terms need."""
    # conda-forge's default is ParMETIS, which aborts where no two cells share a face.
    split = getattr(dolfinx.graph, "partitioner_scotch", dolfinx.graph.partitioner)()
    mode = dolfinx.mesh.GhostMode.shared_facet
    try:
        partitioner = dolfinx.mesh.create_cell_partitioner(split, mode, 2)
    except TypeError:
        partitioner = dolfinx.mesh.create_cell_partitioner(split, mode)
    domain = ufl.Mesh(element)
    if _IS_0_9:
        return dolfinx.mesh.create_mesh(comm, cells, x, domain, partitioner)
    return dolfinx.mesh.create_mesh(comm, cells, domain, x, partitioner)


def geometry_dofmap(mesh: Any) -> np.ndarray:
    """The nodes of each cell."""
    geometry = mesh.geometry
    return geometry.dofmaps[0] if hasattr(type(geometry), "cmaps") else geometry.dofmap
