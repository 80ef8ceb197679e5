"""A distributed mesh with its materials and walls."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from femaxwell.case import Case
from femaxwell.case.dimensions import GROUP_KINDS
from femaxwell.case.units import Units
from femaxwell.materials.media import media
from femaxwell.materials.skin import Skin
from femaxwell.mesh.data import FACE_VERTICES, MeshData, PhysicalGroup, find_group
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.parallel import Comm, any_size, ask_root, only_root, share, together
from femaxwell.schemes.dg import compat
from femaxwell.schemes.dg.reference import Simplex, match
from femaxwell.schemes.space import chunks


class Wall(IntEnum):
    NONE = 0
    PEC = 1
    PMC = 2
    ABSORBING = 3
    RESISTIVE = 4


# A wall only supplies the outside state: these multiples of the inside E and H.
MIRRORS = {Wall.PEC: (-1, 1), Wall.PMC: (1, -1), Wall.ABSORBING: (0, 0), Wall.RESISTIVE: (0, 0)}
LOSSY_WALLS = (Wall.ABSORBING, Wall.RESISTIVE)
# What each key of [boundaries] makes of a face.
_KEYS = {wall.name.lower(): wall for wall in MIRRORS} | {
    "open": Wall.ABSORBING,
    "metal": Wall.RESISTIVE,
    "films": Wall.NONE,
}


class Domain:
    """The mesh on the ranks of one group. Arrays hold this rank's cells, and then its ghosts.

    ``data`` is whole on the group's first rank; the others need only its ``outline``.

    A *seam* is an outer face on a periodic wall. It has no wall, and has a neighbour at the other
    end of the mesh. DOLFINx knows nothing of that, so its own ghosts are followed by further ones.
    """

    def __init__(self, comm: Comm, data: MeshData, case: Case, mesh: Any = None) -> None:
        self.comm = comm
        self.dimension, self.order, self.periods = data.dimension, data.order, data.periods
        self.cell = cell = Simplex(self.dimension)
        self.face_vertices = FACE_VERTICES[self.dimension]
        # What gmsh calls a group of cells, and one of faces.
        self.volume_kind, self.surface_kind = (GROUP_KINDS[self.dimension - n] for n in (0, 1))
        self._notes = data.notes
        if mesh is None:
            cells = data.cells[:, match(cell.nodes(self.order), data.nodes)]
            mesh = self.new_mesh(comm, cells, data.points)
        self.mesh = mesh
        self.cell_map = cell_map = mesh.topology.index_map(self.dimension)
        self.owned = cell_map.size_local
        self.ids = cell_ids(mesh)
        # Each cell's number in DOLFINx's order, and the rank that owns each ghost.
        self.numbers = cell_map.local_to_global(np.arange(len(self.ids), dtype=np.int32))
        self.ghost_owners = np.asarray(cell_map.owners)
        self._nodes = compat.geometry_dofmap(mesh)[:, : len(data.nodes)]
        self._x = mesh.geometry.x
        self._find_neighbours()
        if self.periods.any():
            self._join_seams(data)
        groups = ask_root(comm, range(comm.size), self.ids, lambda ids: _groups_on(ids, data))
        assert groups is not None
        # Their members are those among this rank's cells and ghosts.
        self.volumes, self.surfaces = groups
        self._assign_materials(case)
        self._assign_walls(case)

    def new_mesh(self, comm: Comm, cells: np.ndarray, points: np.ndarray) -> Any:
        """A DOLFINx mesh of such cells. With three coordinates, UFL's curl works on any."""
        element = self.cell.element(self.order, (3,), discontinuous=False)
        return compat.create_mesh(comm, np.ascontiguousarray(cells), points, element)

    def coordinates(self, cells: Any) -> np.ndarray:
        """The nodes of some cells, of shape (cells, nodes, 3). The first are the vertices."""
        return self._x[self._nodes[cells]]

    def face_corners(self, cells: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """The vertices of one face of each cell, of shape (cells, dimension, 3)."""
        return self._x[self._nodes[cells[:, None], self.face_vertices[faces]]]

    def corner_numbers(self, cells: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """The same vertices, by their numbers over all ranks."""
        return self.global_vertices(self.vertices[cells[:, None], self.face_vertices[faces]])

    def whole_periods(self, offsets: np.ndarray) -> np.ndarray:
        """The nearest translations that take the mesh onto itself."""
        return self.periods * np.rint(offsets / np.where(self.periods, self.periods, np.inf))

    def cells_across(self, cells: Any) -> np.ndarray:
        """For each face of some own cells. At a wall, the outside is an image of the cell."""
        own = np.r_[cells].astype(np.int32)[:, None]
        return np.where(self.walls[cells] == Wall.NONE, self.neighbours[cells], own)

    def nodes_across(self, cells: Any, degree: int) -> np.ndarray:
        """For each node of each face, the node at the same point of the cell across it."""
        lattice, radix = self.cell.lattice(degree), degree + 1
        # A node is known by its barycentric coordinates, read as the digits of one number.
        digits = radix ** np.arange(self.cell.faces)
        node_with_code = np.zeros(radix**self.cell.faces, dtype=np.int32)
        node_with_code[lattice @ digits] = np.arange(len(lattice))
        is_open = self.walls[cells, :, None] == Wall.NONE
        across = np.where(is_open, digits[self._vertices_across[cells]], digits)
        codes = np.einsum("fmv,cfv->cfm", lattice[self.cell.face_nodes(degree)], across)
        return self.cells_across(cells)[..., None] * np.int32(len(lattice)) + node_with_code[codes]

    def vertices_across(self, cells: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """The vertices of some inner faces, by their places in the cells across them."""
        return self._vertices_across[cells[:, None], faces[:, None], self.face_vertices[faces]]

    def bounding_box(self, points: np.ndarray) -> np.ndarray:
        """The lowest and the highest corner around every rank's points. Collective."""
        points = points.reshape(-1, 3)
        local = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        lows, highs = zip(*self.comm.allgather(local), strict=True)
        return np.array([np.min(lows, axis=0), np.max(highs, axis=0)])

    def impedances(self, cells: Any) -> tuple[np.ndarray, np.ndarray]:
        """Z_in and Z_out on each face of some of this rank's own cells, as shares of vacuum's."""
        own, beside = np.r_[cells][:, None], self.cells_across(cells)
        Z_in, Z_out = (np.sqrt(self.permeability[k] / self.permittivity[k]) for k in (own, beside))
        Z_out = np.where(self.walls[cells] == Wall.RESISTIVE, self.resistance[cells], Z_out)
        return np.broadcast_to(Z_in, Z_out.shape), Z_out * self.shunts(cells)

    def shunts(self, cells: Any) -> np.ndarray:
        """A film stands in parallel with the cell across it, which lowers that cell's E and Z.

        These are the factors, for each face of some own cells.
        """
        factors, is_film = np.ones(self.walls[cells].shape), self.is_film[cells]
        beside, R = self.neighbours[cells][is_film], self.resistance[cells][is_film]
        factors[is_film] = R / (R + np.sqrt(self.permeability[beside] / self.permittivity[beside]))
        return factors

    def leading(self, cells: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of an inner face's two ``sides``, that of the lower number *leads*.

        Returns that number, 1 where the given side leads and else −1, and the face's vertices in
        the order in which the leading cell has them.
        """
        across, vertices = self.vertices_across(cells, faces), self.face_vertices[faces]
        own = self.cell.faces * self.ids[cells] + faces
        theirs = self.cell.faces * self.ids[self.neighbours[cells, faces]] + self.facing(
            cells, faces
        )
        order = np.argsort(np.where((own < theirs)[:, None], vertices, across), axis=1)
        return (
            np.minimum(own, theirs),
            np.sign(theirs - own),
            np.take_along_axis(vertices, order, 1),
        )

    def facing(self, cells: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """The same faces, as the cells across them have them: opposite their remaining vertices."""
        return sum(range(self.cell.faces)) - self.vertices_across(cells, faces).sum(axis=1)

    def global_vertices(self, local: np.ndarray) -> np.ndarray:
        """Numbers that are the same on every rank."""
        return self.mesh.topology.index_map(0).local_to_global(local.ravel()).reshape(local.shape)

    def in_volume(self, name: str | int) -> np.ndarray:
        group = find_group(self.volumes, name, self.volume_kind, self._notes)
        return np.isin(self.ids, group.members)

    def sides(self, cells: Any) -> np.ndarray:
        """The numbers that the faces of some cells have in the whole mesh: (cells, faces)."""
        return self.cell.faces * self.ids[cells, None] + np.arange(self.cell.faces)

    def on_surface(self, group: PhysicalGroup) -> np.ndarray:
        """Which faces of this rank's own cells belong to a surface: shape (cells, faces)."""
        return np.isin(self.sides(slice(self.owned)), group.members)

    def find_surface(self, name: str | int) -> PhysicalGroup:
        """Collective."""
        group = find_group(self.surfaces, name, self.surface_kind, self._notes)
        if not self.comm.allreduce(len(group.members)):
            raise CaseError(
                f"{self.surface_kind} {group} is no cell's face; embed it in its "
                f"{self.volume_kind} in gmsh"
            )
        return group

    def faces_of(self, name: str | int) -> np.ndarray:
        """``on_surface``, by the surface's name. Collective."""
        return self.on_surface(self.find_surface(name))

    def _find_neighbours(self) -> None:
        """These arrays have rows for this rank's own cells."""
        topology, dimension, owned = self.mesh.topology, self.dimension, self.owned
        self.facets = facets_of(self.mesh)[:owned]
        topology.create_connectivity(dimension - 1, dimension)
        beside = topology.connectivity(dimension - 1, dimension)
        first, last = beside.array[beside.offsets[:-1]], beside.array[beside.offsets[1:] - 1]
        own = np.arange(owned, dtype=np.int32)[:, None]
        # A cell is its own neighbour where it has no other.
        self.neighbours = (first + last)[self.facets] - own
        self.is_outer = self.neighbours == own
        self.is_seam = np.zeros_like(self.is_outer)
        vertices = topology.connectivity(dimension, 0).array.reshape(-1, self.cell.faces)
        self.vertices = vertices[:owned]
        # Where each vertex of a face stands among those of the cell across it.
        self._vertices_across = np.empty((*self.facets.shape, self.cell.faces), dtype=np.int8)
        for part in chunks(owned, 64):
            is_same = vertices[part, None, :, None] == vertices[self.neighbours[part]][:, :, None]
            self._vertices_across[part] = is_same.argmax(axis=3)

    def _join_seams(self, data: MeshData) -> None:
        comm, count = self.comm, self.cell.faces
        cells, faces = np.nonzero(self.is_outer)
        sides = count * self.ids[cells] + faces
        partners = ask_root(comm, range(comm.size), sides, lambda sides: _partners(sides, data))
        assert partners is not None
        cells, faces, partners = (each[partners >= 0] for each in (cells, faces, partners))
        self.is_seam[cells, faces] = True

        # Every rank learns of all the cells along the seams.
        along = np.unique(cells)
        ranks = np.full(len(along), comm.rank, dtype=np.int32)
        own = self.ids[along], self.numbers[along], ranks, self.coordinates(along)
        pieces = zip(*any_size(comm).allgather(own), strict=True)
        ids, numbers, owners, nodes = map(np.concatenate, pieces)
        order = np.argsort(ids)
        rows = order[np.searchsorted(ids, partners // count, sorter=order)]

        far = np.unique(rows[owners[rows] != comm.rank])
        local = numbers - self.cell_map.local_range[0]
        local[far] = len(self.ids) + np.arange(len(far))
        self.neighbours[cells, faces] = local[rows]
        self.ids, self.numbers = np.r_[self.ids, ids[far]], np.r_[self.numbers, numbers[far]]
        self.ghost_owners = np.r_[self.ghost_owners, owners[far]]
        added = np.arange(nodes[far].size // 3, dtype=np.int32).reshape(nodes[far].shape[:2])
        self._nodes = np.vstack([self._nodes, len(self._x) + added])
        self._x = np.vstack([self._x, nodes[far].reshape(-1, 3)])

        theirs = nodes[rows, :count]
        facing = theirs[np.arange(len(rows))[:, None], self.face_vertices[partners % count]]
        shifts = self.whole_periods((self.face_corners(cells, faces) - facing).mean(axis=1))
        gaps = (self.coordinates(cells)[:, :count] - shifts[:, None])[:, :, None] - theirs[:, None]
        self._vertices_across[cells, faces] = np.abs(gaps).sum(axis=3).argmin(axis=2)

    def _assign_materials(self, case: Case) -> None:
        """Give each cell the number of its entry in ``materials``, where 0 is the medium."""
        self.materials = list(media(case).items())
        self.material_of = np.zeros(len(self.ids), dtype=np.int32)
        with together(self.comm):
            for entry, name in enumerate(case.regions, 1):
                with blame(f"regions.{name}"):
                    inside = self.in_volume(name)
                    if taken := self.material_of[inside].max(initial=0):
                        other = self.materials[taken][0]
                        raise CaseError(f"shares cells with {other}; give each cell one material")
                self.material_of[inside] = entry
        table = [(m.permittivity, m.permeability, m.conductivity) for _, m in self.materials]
        self.permittivity, self.permeability, self.conductivity = np.array(table)[
            self.material_of
        ].T

    def _assign_walls(self, case: Case) -> None:
        """These arrays have a row for each own cell. Resistances are shares of vacuum's Z."""
        boundaries, units = case.boundaries, Units.of(case.mesh.unit)
        self.walls = np.zeros(self.facets.shape, dtype=np.int8)
        # Of resistive walls and of films, and zero elsewhere.
        self.resistance = np.zeros(self.facets.shape)
        # A metal is a resistive wall, at the resistance that its skin has for a sudden current.
        # A film is no wall, as the field crosses it. An open wall is an absorbing one with a term.
        self.is_metal, self.is_film, self.is_open = np.zeros((3, *self.facets.shape), dtype=bool)
        self.skin = Skin.over(case.fitted.band) if boundaries.metal and case.fitted else None
        keys = np.zeros(self.facets.shape, dtype=np.int8)
        for number, (key, wall) in enumerate(_KEYS.items(), 1):
            for name in (given := getattr(boundaries, key)):
                with blame(f"boundaries.{key}"):
                    group = self.find_surface(name)
                    faces, surface = self.on_surface(group), f"{self.surface_kind} {group}"
                    with together(self.comm):
                        self._check_wall(key, surface, faces, keys[faces & (keys != number)])
                        if isinstance(given, dict):
                            ohms = given[name]
                            if self.skin and key == "metal":
                                ohms = self.skin.greatest(ohms / units.mu_0)
                            share = ohms * math.sqrt(units.epsilon_0 / units.mu_0)
                            _check_resistance(surface, self.resistance[faces], share)
                            self.resistance[faces] = share
                self.walls[faces], keys[faces] = wall, number
                self.is_metal[faces], self.is_film[faces] = key == "metal", key == "films"
                self.is_open[faces] = key == "open"
        self.walls[self.is_outer & ~self.is_seam & (self.walls == Wall.NONE)] = Wall.PEC
        # These take power. Their flux is always the upwind one.
        self.is_lossy = np.isin(self.walls, LOSSY_WALLS) | self.is_film
        # A term of the equation counts the losses of these.
        self.has_term = self.is_metal | self.is_film | self.is_open

    def _check_wall(self, key: str, surface: str, faces: np.ndarray, others: np.ndarray) -> None:
        if others.any() or self.is_seam[faces].any():
            other = list(_KEYS)[others.max() - 1] if others.any() else "periodic"
            raise CaseError(f"{surface} has faces that are {other} too; give each one wall")
        if key in ("absorbing", "open") and not self.is_outer[faces].all():
            raise CaseError(
                f"{surface} lies inside the mesh, where a wall can only be pec, pmc, resistive or "
                "metal"
            )
        if key == "films" and self.is_outer[faces].any():
            raise CaseError(
                f"{surface} lies on the outside of the mesh, and a film needs cells on both sides; "
                "mesh the space behind it, or make it a resistive wall"
            )


def _check_resistance(surface: str, assigned: np.ndarray, resistance: float) -> None:
    if not np.isin(assigned, (0, resistance)).all():
        raise CaseError(
            f"{surface} shares faces with one of another resistance; give each face one"
        )


def cell_ids(mesh: Any) -> np.ndarray:
    """The numbers that the cells had before the mesh was partitioned."""
    cell_map = mesh.topology.index_map(mesh.topology.dim)
    ids = np.asarray(mesh.topology.original_cell_index, dtype=np.int64)
    count = cell_map.size_local + cell_map.num_ghosts
    is_whole = len(ids) == count and ((ids >= 0) & (ids < cell_map.size_global)).all()
    if all(mesh.comm.allgather(is_whole)):
        return ids
    # A submesh remembers no such numbers.
    return cell_map.local_to_global(np.arange(count, dtype=np.int32))


def facets_of(mesh: Any) -> np.ndarray:
    """DOLFINx's number for each face of each cell."""
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension, dimension - 1)
    facets = mesh.topology.connectivity(dimension, dimension - 1).array.reshape(-1, dimension + 1)
    # To DOLFINx, an interval's facet f is its vertex f, and not the opposite one.
    return facets[:, ::-1] if dimension == 1 else facets


def _partners(sides: np.ndarray, data: MeshData) -> np.ndarray:
    """The side to which a periodic wall joins each of these, or else −1."""
    joined, partners = np.hstack([data.seams, data.seams[::-1]])
    order = np.argsort(joined)
    places = order[np.searchsorted(joined, sides, sorter=order) % len(joined)]
    return np.where(joined[places] == sides, partners[places], -1)


def _groups_on(ids: np.ndarray, data: MeshData) -> tuple[list[PhysicalGroup], list[PhysicalGroup]]:
    """The volumes and the surfaces, cut down to some cells."""
    is_wanted, faces = np.zeros(len(data.cells), dtype=bool), data.dimension + 1
    is_wanted[ids] = True
    return (
        [replace(g, members=g.members[is_wanted[g.members]]) for g in data.volumes],
        [replace(g, members=g.members[is_wanted[g.members // faces]]) for g in data.surfaces],
    )


def outline(data: MeshData) -> MeshData:
    """A mesh without anything that grows with it."""
    empty: dict[str, Any] = {"points": data.points[:0], "cells": data.cells[:0]}
    return replace(data, volumes=(), surfaces=(), seams=data.seams[:, :0], **empty)


def make_on_root(
    comm: Comm, make: Callable[[], tuple[MeshData, list[str]]]
) -> tuple[MeshData, list[str]]:
    """A mesh and its warnings. Rank 0 makes and keeps it, and the others get its outline."""
    made = only_root(comm, make)
    outlined = share(comm, made and (outline(made[0]), made[1]))
    return made or outlined
