"""Finds the warm volumes and walls of a mesh, and the frequency up to which it resolves waves."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from femaxwell.case import Case
from femaxwell.mesh.quality import sizes
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.parallel import together
from femaxwell.schemes.bodies import Bodies, Gap, Surface, Volume
from femaxwell.schemes.cells import barycentric
from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.patches import patches
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.space import Space

# By dimension, for the degrees 1 to 4: the cells that a wavelength needs for a spectrum to be right
# to about 1%.
CELLS_PER_WAVELENGTH = {
    1: (14.5, 4.3, 2.2, 1.45),
    2: (9.4, 2.9, 1.5, 1.05),
    3: (6.5, 2.5, 1.5, 1.05),
}
# A point lies on a face if it is this share of the cell's height away, or less.
ON_FACE = 0.02


def resolved_frequencies(space: DGSpace) -> np.ndarray:
    needed = CELLS_PER_WAVELENGTH[space.dimension][space.degree - 1]
    speeds = space.units.speed / np.sqrt(space.material.prod(axis=1))
    return speeds / (needed * sizes(space.cell_volumes, space.dimension))


def find_bodies(space: DGSpace, case: Case, is_lossy: np.ndarray) -> Bodies:
    """The bodies above zero. What has no temperature of its own is split by material and wall.

    A volume that the case names is there even if it has no loss. Collective.
    """
    volumes = list(_volumes(space, case, is_lossy))
    return Bodies(
        volumes,
        [
            surface_of(space, f"noise.thermal.{key}", T, faces)
            for key, T, faces in warm_walls(space, case)
        ],
    )


def _volumes(space: DGSpace, case: Case, is_lossy: np.ndarray) -> Iterator[Volume]:
    thermal, domain, own = case.noise.thermal, space.domain, slice(space.cells)
    assert thermal is not None
    claims = _Claims(space, (space.cells,), "cells")
    for name, temperature in thermal.regions.items():
        with blame(f"noise.thermal.regions.{name}"):
            claims.name(f"regions.{name}", temperature, domain.in_volume(name)[own])
    for entry, (key, _) in enumerate(space.media):
        claims.add(key, thermal.temperature, space.medium_of == entry)

    absorbers = _Absorbers(space) if case.boundaries.absorbing else None
    for key, temperature, inside in claims.warm():
        cells = np.flatnonzero(inside & is_lossy)
        if space.comm.allreduce(len(cells)) or key.removeprefix("regions.") in thermal.regions:
            gap = absorbers.gap(cells) if absorbers else None
            yield Volume(
                f"noise.thermal.{key}", temperature, cells, partial(space.holds, cells), gap
            )


def warm_walls(space: DGSpace, case: Case) -> list[tuple[str, float, np.ndarray]]:
    """The key, the temperature and the faces, in the shape (cells, faces), of each. Collective."""
    thermal, domain = case.noise.thermal, space.domain
    if thermal is None:
        return []
    claims = _Claims(space, domain.walls.shape, "faces")
    for name, temperature in thermal.walls.items():
        with blame(f"noise.thermal.walls.{name}"):
            faces = domain.faces_of(name)
            if space.comm.allreduce(int((~domain.is_lossy[faces]).sum())):
                raise CaseError(
                    "only a wall that takes power can be warm, and this surface has other faces; "
                    "name it in boundaries.open, absorbing, resistive, metal or films"
                )
            claims.name(f"walls.{name}", temperature, faces)
    walls = case.boundaries
    for wall in (*walls.absorbing, *walls.open, *walls.resistive, *walls.metal, *walls.films):
        claims.add(f"walls.{wall}", thermal.temperature, domain.faces_of(wall))
    return claims.warm()


def surface_of(space: DGSpace, name: str, temperature: float, chosen: np.ndarray) -> Surface:
    own, faces = np.nonzero(chosen)

    def holds(point: np.ndarray) -> bool:
        cells, places = space.geometry.locate(point)
        return bool((chosen[cells] & (barycentric(places) < ON_FACE)).any())

    def beside() -> np.ndarray:
        vertices = space.domain.global_vertices(space.domain.vertices)
        on_wall = vertices[own[:, None], space.domain.face_vertices[faces]].ravel()
        return np.isin(vertices, np.concatenate(space.comm.allgather(on_wall))).any(axis=1)

    return Surface(
        name, temperature, own, space.domain.sides(slice(space.cells))[chosen], holds, beside
    )


class _Claims:
    """Gives each cell or face to the first body that claims it."""

    def __init__(self, space: Space, shape: tuple[int, ...], things: str) -> None:
        self._comm, self._things = space.comm, things
        self._is_free = np.ones(shape, dtype=bool)
        self._bodies: list[tuple[str, float, np.ndarray]] = []

    def name(self, key: str, temperature: float, marks: np.ndarray) -> None:
        """A claim that the case makes itself, and that may contradict no other. Collective."""
        with together(self._comm):
            for other, its_temperature, its_marks in self._bodies:
                if its_temperature != temperature and (marks & its_marks).any():
                    raise CaseError(
                        f"shares {self._things} with noise.thermal.{other}; give each of them one "
                        "temperature"
                    )
        self.add(key, temperature, marks)

    def add(self, key: str, temperature: float, marks: np.ndarray) -> None:
        self._bodies.append((key, temperature, marks & self._is_free))
        self._is_free &= ~marks

    def warm(self) -> list[tuple[str, float, np.ndarray]]:
        """Collective."""
        return [b for b in self._bodies if b[1] > 0 and self._comm.allreduce(int(b[2].sum()))]


class _Absorbers:
    """Points all over the absorbing walls, on every rank."""

    def __init__(self, space: DGSpace) -> None:
        self._space, domain = space, space.domain
        self._patches = patches(
            space.geometry, domain, (domain.walls == Wall.ABSORBING) & ~domain.is_open
        )

    def gap(self, cells: np.ndarray) -> Gap | None:
        """Collective."""
        from scipy.spatial import KDTree

        space, gaps = self._space, []
        nodes = space.domain.coordinates(cells).reshape(-1, 3)
        for points, index in self._patches:
            own = KDTree(points).query(nodes)[0].min(initial=np.inf)
            distance, width = min(space.comm.allgather(own)), np.ptp(points, axis=0).max()
            # A wall that is narrower than that closes a guide, in which near fields die out sooner.
            if distance < 1e-9 * width:
                gaps.append(Gap(0.0, math.inf))
            elif distance < 0.9 * width:
                gaps.append(Gap(float(distance), float(space.units.speed / (2 * index * distance))))
        return max(gaps, key=lambda gap: gap.frequency, default=None)
