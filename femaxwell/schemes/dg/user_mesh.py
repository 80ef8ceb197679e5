"""A DOLFINx mesh that the user passes in, in place of ``[mesh]``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from femaxwell.mesh.building import build_mesh
from femaxwell.mesh.data import FACE_VERTICES, MeshData, PhysicalGroup
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.parallel import Comm, any_size
from femaxwell.schemes.dg import compat
from femaxwell.schemes.dg.domain import cell_ids, facets_of, make_on_root
from femaxwell.schemes.dg.reference import CELL_TYPES, Simplex


@dataclass(frozen=True)
class UserMesh:
    """A DOLFINx mesh with its tags, in place of ``[mesh]``."""

    mesh: Any
    cell_tags: Any = None
    facet_tags: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise CaseError(
                f"must be a dolfinx.mesh.Mesh, not a {type(self.mesh).__name__}; name a file in "
                "the case's [mesh] table",
                "mesh",
            )


def gather_user_mesh(user: UserMesh, world: Comm | None = None) -> tuple[MeshData, list[str]]:
    """A user's mesh as arrays on rank 0 of ``world``, so that it is checked like any other."""
    mesh = user.mesh
    comm = world if world and mesh.comm.size == world.size else mesh.comm
    dimension, names = mesh.topology.dim, [cell.name for cell in CELL_TYPES.values()]
    if mesh.topology.cell_name() not in names or mesh.geometry.x.dtype != np.float64:
        raise CaseError(
            f"has {mesh.topology.cell_name()} cells in {mesh.geometry.x.dtype}; pass a mesh of "
            "tetrahedra, triangles or intervals, in float64",
            "mesh",
        )
    owned = mesh.topology.index_map(dimension).size_local
    ids = cell_ids(mesh)[:owned]
    dofmap = compat.geometry_dofmap(mesh)
    numbers = np.asarray(mesh.geometry.input_global_indices, dtype=np.int64)
    cells = numbers[dofmap[:owned]]
    facets = facets_of(mesh)[:owned]

    def tagged(tags: Any, entities: np.ndarray, members: np.ndarray) -> dict[int, np.ndarray]:
        values = np.unique(tags.values) if tags is not None else ()
        return {int(value): members[np.isin(entities, tags.find(value))] for value in values}

    for less, (name, tags) in enumerate({"cell": user.cell_tags, "facet": user.facet_tags}.items()):
        if tags is not None and not _tags_fit(tags, mesh, dimension - less):
            raise CaseError(f"must be the MeshTags of this mesh's {name}s", f"{name}_tags")
    volumes = tagged(user.cell_tags, np.arange(owned), ids)
    surfaces = tagged(user.facet_tags, facets, cells[:, FACE_VERTICES[dimension]])
    pieces = any_size(comm).gather((ids, cells, numbers, mesh.geometry.x, volumes, surfaces))
    nodes = mesh.ufl_domain().ufl_coordinate_element().basix_element.points
    with blame("mesh"):
        return make_on_root(comm, lambda: _join(pieces, nodes))


def _tags_fit(tags: Any, mesh: Any, dimension: int) -> bool:
    if not isinstance(tags, MeshTags) or tags.dim != dimension:
        return False
    counts = (each.index_map(each.dim).size_global for each in (tags.topology, mesh.topology))
    return len(set(counts)) == 1


def _join(pieces: Any, nodes: np.ndarray) -> tuple[MeshData, list[str]]:
    ids, cells, numbers, x, volumes, surfaces = zip(*pieces, strict=True)
    points = np.zeros((np.concatenate(numbers).max() + 1, 3))
    points[np.concatenate(numbers)] = np.concatenate(x)
    cell = Simplex(nodes.shape[1])
    if np.abs(nodes - cell.nodes(cell.degree_of(len(nodes)))).max() > 1e-12:
        raise CaseError("has unequally spaced nodes; use the equispaced Lagrange variant")

    def groups(parts: tuple[dict[int, np.ndarray], ...]) -> list[PhysicalGroup]:
        return [
            PhysicalGroup(n, "", np.concatenate([part[n] for part in parts if n in part]))
            for n in sorted(set().union(*parts))
        ]

    ordered = np.concatenate(cells)[np.argsort(np.concatenate(ids))]
    return build_mesh(points, ordered, nodes, groups(volumes), groups(surfaces))


def has_ghosts(mesh: Any) -> bool:
    """Whether a user's mesh can serve as it is: interior-facet terms need ghost cells."""
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension - 1, dimension)
    cells_beside = np.diff(mesh.topology.connectivity(dimension - 1, dimension).offsets)
    between_ranks = np.asarray(mesh.topology.interprocess_facets(), dtype=np.int64)
    return all(mesh.comm.allgather((cells_beside[between_ranks] == 2).all()))
