"""A distributed mesh with its materials and walls."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from femaxwell.case import Case
from femaxwell.case.units import Units
from femaxwell.mesh.data import FACE_VERTICES, MeshData, PhysicalGroup, build_mesh, find_group
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.parallel import Comm, any_size, ask_root, only_root, share, together
from femaxwell.schemes.dg import compat, reference


class Wall(IntEnum):
    NONE = 0
    PEC = 1
    PMC = 2
    ABSORBING = 3
    RESISTIVE = 4


# A wall only supplies the outside state: these multiples of the inside E and H.
MIRRORS = {Wall.PEC: (-1, 1), Wall.PMC: (1, -1), Wall.ABSORBING: (0, 0), Wall.RESISTIVE: (0, 0)}
# These take power. Their flux is always the upwind one.
LOSSY_WALLS = (Wall.ABSORBING, Wall.RESISTIVE)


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


class Domain:
    """The mesh on the ranks of one group. Arrays hold this rank's cells, and then its ghosts.

    ``data`` is whole on the group's first rank; the others need only its ``outline``.
    """

    def __init__(self, comm: Comm, data: MeshData, case: Case, mesh: Any = None) -> None:
        self.comm = comm
        self.order = reference.degree_of(len(data.nodes))
        self._notes = data.notes
        if mesh is None:
            cells = data.cells[:, reference.match(reference.nodes(self.order), data.nodes)]
            element = reference.element(self.order, (3,), discontinuous=False)
            mesh = compat.create_mesh(comm, np.ascontiguousarray(cells), data.points, element)
        self.mesh = mesh
        self.cell_map = mesh.topology.index_map(3)
        self.owned = self.cell_map.size_local
        self.ids = _cell_ids(mesh)
        groups = ask_root(comm, range(comm.size), self.ids, lambda ids: _groups_on(ids, data))
        assert groups is not None
        # Their members are those among this rank's cells and ghosts.
        self.volumes, self.surfaces = groups
        self._nodes = compat.geometry_dofmap(mesh)
        self._x = mesh.geometry.x
        self._find_neighbours()
        self._assign_materials(case)
        self._assign_walls(case)

    def coordinates(self, cells: Any) -> np.ndarray:
        """The nodes of some cells, of shape (cells, nodes, 3). The first four are the vertices."""
        return self._x[self._nodes[cells, : reference.dimension(self.order)]]

    def bounding_box(self, points: np.ndarray) -> np.ndarray:
        """The lowest and the highest corner around every rank's points. Collective."""
        points = points.reshape(-1, 3)
        local = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        lows, highs = zip(*self.comm.allgather(local), strict=True)
        return np.array([np.min(lows, axis=0), np.max(highs, axis=0)])

    def impedances(self, cells: Any) -> tuple[np.ndarray, np.ndarray]:
        """Z_in and Z_out on each face of some of this rank's own cells, as shares of vacuum's."""
        own = np.r_[cells][:, None]
        beside = np.where(self.walls[cells] == Wall.NONE, self.neighbours[cells], own)
        Z_in, Z_out = (np.sqrt(self.permeability[k] / self.permittivity[k]) for k in (own, beside))
        Z_out = np.where(self.walls[cells] == Wall.RESISTIVE, self.resistance[cells], Z_out)
        return np.broadcast_to(Z_in, Z_out.shape), Z_out

    def global_vertices(self, local: np.ndarray) -> np.ndarray:
        """Numbers that are the same on every rank."""
        return self.mesh.topology.index_map(0).local_to_global(local.ravel()).reshape(local.shape)

    def in_volume(self, name: str | int) -> np.ndarray:
        return np.isin(self.ids, find_group(self.volumes, name, "volume", self._notes).members)

    def on_surface(self, group: PhysicalGroup) -> np.ndarray:
        """Which faces of each cell belong to a surface: shape (cells, 4)."""
        return np.isin(4 * self.ids[:, None] + np.arange(4), group.members)

    def find_surface(self, name: str | int) -> PhysicalGroup:
        """Collective."""
        group = find_group(self.surfaces, name, "surface", self._notes)
        if not self.comm.allreduce(len(group.members)):
            raise CaseError(f"surface {group} is no cell's face; embed it in its volume in gmsh")
        return group

    def faces_of(self, name: str | int) -> np.ndarray:
        """Which faces of this rank's own cells belong to a surface. Collective."""
        return self.on_surface(self.find_surface(name))[: self.owned]

    def _find_neighbours(self) -> None:
        topology = self.mesh.topology
        topology.create_connectivity(3, 2)
        topology.create_connectivity(2, 3)
        self.vertices = topology.connectivity(3, 0).array.reshape(-1, 4)
        self.facets = topology.connectivity(3, 2).array.reshape(-1, 4)
        beside = topology.connectivity(2, 3)
        first, last = beside.array[beside.offsets[:-1]], beside.array[beside.offsets[1:] - 1]
        own = np.arange(len(self.facets), dtype=np.int32)[:, None]
        # A cell is its own neighbour at the outside of the mesh. Only owned rows are complete.
        self.neighbours = (first + last)[self.facets] - own
        self.is_outer = self.neighbours == own

    def _assign_materials(self, case: Case) -> None:
        """Give each cell the number of its entry in ``materials``, where 0 is the medium."""
        self.materials = [("medium", case.medium)]
        self.material_of = np.zeros(len(self.ids), dtype=np.int32)
        with together(self.comm):
            for name, region in case.regions.items():
                with blame(f"regions.{name}"):
                    inside = self.in_volume(name)
                    if taken := self.material_of[inside].max(initial=0):
                        other = self.materials[taken][0]
                        raise CaseError(f"shares cells with {other}; give each cell one material")
                self.material_of[inside] = len(self.materials)
                given = {key: value for key, value in region if value is not None}
                self.materials.append((f"regions.{name}", case.medium.model_copy(update=given)))
        table = [(m.permittivity, m.permeability, m.conductivity) for _, m in self.materials]
        self.permittivity, self.permeability, self.conductivity = np.array(table)[
            self.material_of
        ].T

    def _assign_walls(self, case: Case) -> None:
        self.walls = np.zeros((self.owned, 4), dtype=np.int8)
        # R_s/Z₀ on resistive walls, and zero elsewhere.
        self.resistance = np.zeros((self.owned, 4))
        is_outer, units = self.is_outer[: self.owned], Units.of(case.mesh.unit)
        for wall in MIRRORS:
            for name in getattr(case.boundaries, wall.name.lower()):
                with blame(f"boundaries.{wall.name.lower()}"):
                    group = self.find_surface(name)
                    faces = self.on_surface(group)[: self.owned]
                    with together(self.comm):
                        _check_wall(wall, group, self.walls[faces], is_outer[faces])
                        if wall is Wall.RESISTIVE:
                            ohms = case.boundaries.resistive[name]
                            share = ohms * math.sqrt(units.epsilon_0 / units.mu_0)
                            _check_resistance(group, self.resistance[faces], share)
                            self.resistance[faces] = share
                self.walls[faces] = wall
        self.walls[is_outer & (self.walls == Wall.NONE)] = Wall.PEC


def _check_wall(
    wall: Wall, group: PhysicalGroup, assigned: np.ndarray, is_outer: np.ndarray
) -> None:
    if others := set(assigned.tolist()) - {Wall.NONE, wall}:
        other = Wall(min(others)).name.lower()
        raise CaseError(f"surface {group} has faces that are {other} too; give each one wall")
    if wall is Wall.ABSORBING and not is_outer.all():
        raise CaseError(
            f"surface {group} lies inside the mesh, where a wall can only be pec, pmc or resistive"
        )


def _check_resistance(group: PhysicalGroup, assigned: np.ndarray, resistance: float) -> None:
    if not np.isin(assigned, (0, resistance)).all():
        raise CaseError(
            f"surface {group} shares faces with one of another resistance; give each face one"
        )


def _cell_ids(mesh: Any) -> np.ndarray:
    """The numbers that the cells had before the mesh was partitioned."""
    cell_map = mesh.topology.index_map(3)
    ids = np.asarray(mesh.topology.original_cell_index, dtype=np.int64)
    count = cell_map.size_local + cell_map.num_ghosts
    is_whole = len(ids) == count and ((ids >= 0) & (ids < cell_map.size_global)).all()
    if all(mesh.comm.allgather(is_whole)):
        return ids
    # A submesh remembers no such numbers.
    return cell_map.local_to_global(np.arange(count, dtype=np.int32))


def _groups_on(ids: np.ndarray, data: MeshData) -> tuple[list[PhysicalGroup], list[PhysicalGroup]]:
    """The volumes and the surfaces, cut down to some cells."""
    is_wanted = np.zeros(len(data.cells), dtype=bool)
    is_wanted[ids] = True
    return (
        [replace(g, members=g.members[is_wanted[g.members]]) for g in data.volumes],
        [replace(g, members=g.members[is_wanted[g.members // 4]]) for g in data.surfaces],
    )


def outline(data: MeshData) -> MeshData:
    """A mesh without anything that grows with it."""
    return replace(data, points=data.points[:0], cells=data.cells[:0], volumes=(), surfaces=())


def make_on_root(
    comm: Comm, make: Callable[[], tuple[MeshData, list[str]]]
) -> tuple[MeshData, list[str]]:
    """A mesh and its warnings. Rank 0 makes and keeps it, and the others get its outline."""
    made = only_root(comm, make)
    outlined = share(comm, made and (outline(made[0]), made[1]))
    return made or outlined


def gather_user_mesh(user: UserMesh, world: Comm | None = None) -> tuple[MeshData, list[str]]:
    """A user's mesh as arrays on rank 0 of ``world``, so that it is checked like any other."""
    mesh = user.mesh
    comm = world if world and mesh.comm.size == world.size else mesh.comm
    if mesh.topology.cell_name() != "tetrahedron" or mesh.geometry.x.dtype != np.float64:
        raise CaseError(
            f"has {mesh.topology.cell_name()} cells in {mesh.geometry.x.dtype}; pass a mesh of "
            "tetrahedra in float64",
            "mesh",
        )
    owned = mesh.topology.index_map(3).size_local
    ids = _cell_ids(mesh)[:owned]
    dofmap = compat.geometry_dofmap(mesh)
    numbers = np.asarray(mesh.geometry.input_global_indices, dtype=np.int64)
    cells = numbers[dofmap[:owned]]
    mesh.topology.create_connectivity(3, 2)
    facets = mesh.topology.connectivity(3, 2).array.reshape(-1, 4)[:owned]

    def tagged(tags: Any, entities: np.ndarray, members: np.ndarray) -> dict[int, np.ndarray]:
        values = np.unique(tags.values) if tags is not None else ()
        return {int(value): members[np.isin(entities, tags.find(value))] for value in values}

    for name, tags, dimension in (("cell", user.cell_tags, 3), ("facet", user.facet_tags, 2)):
        if tags is not None and not _tags_fit(tags, mesh, dimension):
            raise CaseError(f"must be the MeshTags of this mesh's {name}s", f"{name}_tags")
    volumes = tagged(user.cell_tags, np.arange(owned), ids)
    surfaces = tagged(user.facet_tags, facets, cells[:, FACE_VERTICES])
    pieces = any_size(comm).gather((ids, cells, numbers, mesh.geometry.x, volumes, surfaces))
    nodes = mesh.ufl_domain().ufl_coordinate_element().basix_element.points
    with blame("mesh"):
        return make_on_root(comm, lambda: _join(pieces, nodes))


def _tags_fit(tags: Any, mesh: Any, dimension: int) -> bool:
    if not isinstance(tags, MeshTags) or tags.dim != dimension:
        return False
    return tags.topology.index_map(3).size_global == mesh.topology.index_map(3).size_global


def _join(pieces: Any, nodes: np.ndarray) -> tuple[MeshData, list[str]]:
    ids, cells, numbers, x, volumes, surfaces = zip(*pieces, strict=True)
    points = np.zeros((np.concatenate(numbers).max() + 1, 3))
    points[np.concatenate(numbers)] = np.concatenate(x)
    if np.abs(nodes - reference.nodes(reference.degree_of(len(nodes)))).max() > 1e-12:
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
    mesh.topology.create_connectivity(2, 3)
    cells_beside = np.diff(mesh.topology.connectivity(2, 3).offsets)
    between_ranks = np.asarray(mesh.topology.interprocess_facets(), dtype=np.int64)
    return all(mesh.comm.allgather((cells_beside[between_ranks] == 2).all()))
