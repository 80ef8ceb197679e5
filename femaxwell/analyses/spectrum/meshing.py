"""The mesh that reruns share, and the finer ones that come of it. Calls are collective."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from femaxwell.case import Case
from femaxwell.mesh import sizes
from femaxwell.mesh.archive import MadeMesh
from femaxwell.mesh.data import MeshData, edges_of
from femaxwell.mesh.keeping import Meshes
from femaxwell.mesh.periodic import join_periodic_walls
from femaxwell.mesh.quality import volumes
from femaxwell.mesh.remeshing import Geometry
from femaxwell.mesh.sizes import SizeField
from femaxwell.mesh.subdivision import subdivide
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import Comm, any_size, only_root, share
from femaxwell.schemes.bodies import Bodies
from femaxwell.stepping.problem import Problem

# A volume that is off by less than this share has only flat faces.
FLAT = 1e-8

# A mesh, and the geometry that gives it, if there is one.
Made = tuple[MadeMesh, Geometry | None]


class Meshing:
    """Only rank 0 holds the mesh, which ``make`` gives."""

    def __init__(self, comm: Comm, periodic: tuple[str, ...], make: Callable[[], Made]) -> None:
        self._comm, self._periodic, self._made = comm, periodic, only_root(comm, make)
        facts = None
        if self._made:
            mesh, geometry = self._made
            off = max((solid.error for solid in mesh.data.solids), default=0.0)
            facts = off * (off > FLAT), mesh.data.order, geometry is not None
        # The share by which the worst solid's volume is off, and the order of the cells' shape.
        self.volume_error, self.order, self.has_geometry = share(comm, facts)

    @classmethod
    def of(cls, problem: Problem) -> "Meshing":
        def make() -> Made:
            mesh = problem.meshes.made(problem.case.mesh)
            return mesh, Geometry.of(problem.case, mesh.data)

        return cls(problem.layout.world, problem.case.boundaries.periodic or (), make)

    def meshes(self, case: Case) -> Meshes:
        """With these, the case takes this mesh for its own."""
        meshes = Meshes(case)
        meshes.used += [self._made[0]] if self._made else []
        return meshes

    def closer(self) -> "Meshing":
        """Cells of the next order, which follow the geometry more closely."""

        def make(_: MadeMesh, geometry: Geometry | None) -> Made:
            assert geometry is not None
            return geometry.mesh(self.order + 1), geometry

        return self._next(make)

    def straight(self) -> "Meshing":
        """The same cells, with flat faces."""

        def make(mesh: MadeMesh, _: Geometry | None) -> Made:
            data, corners = mesh.data, mesh.data.dimension + 1
            used, cells = np.unique(data.cells[:, :corners], return_inverse=True)
            arrays = {"points": data.points[used], "cells": cells.reshape(-1, corners)}
            return replace(mesh, data=replace(data, nodes=data.nodes[:corners], **arrays)), None

        return self._next(make)

    def refined(self, children: np.ndarray) -> "Meshing":
        """Each cell makes way for about so many."""
        return self._within(lambda mesh: sizes.of_children(mesh, children, self._periodic))

    def around(self, points: np.ndarray, bodies: Bodies, ids: np.ndarray) -> "Meshing":
        """Cells that suit the near fields of warm bodies at some points. Itself, if it has those.

        ``ids`` are the numbers of this rank's cells in the whole mesh.
        """
        cells = [ids[body.cells] for body in bodies.volumes]
        pieces = any_size(self._comm).gather((cells, [body.ids for body in bodies.surfaces]))

        def field_for(mesh: MeshData) -> SizeField:
            assert pieces is not None
            cells, sides = (
                np.concatenate([ids[:0], *chain(*parts)]) for parts in zip(*pieces, strict=True)
            )
            return sizes.of_near_fields(mesh, points, cells, sides, self._periodic)

        lacks = share(self._comm, self._made and len(field_for(self._made[0].data).sizes))
        return self._within(field_for) if lacks else self

    def _within(self, field_for: Callable[[MeshData], SizeField]) -> "Meshing":
        from femaxwell.schemes.dg.bisection import bisect

        def make(mesh: MadeMesh, geometry: Geometry | None) -> Made:
            data, field = mesh.data, field_for(mesh.data)
            if geometry:
                geometry = geometry.within(field)
                with suppress(CaseError):
                    if _follows((made := geometry.mesh(self.order)).data, data, field):
                        return made, geometry
            cut = bisect(data, field)
            try:
                if self._periodic:
                    join_periodic_walls(cut, self._periodic)
            except CaseError:
                # Bisection need not cut two opposite faces alike.
                cut = subdivide(data, 2)
            return replace(mesh, data=cut), None

        return self._next(make)

    def bends(self) -> np.ndarray:
        """About each cell's share of what curved cells miss of the volume. On rank 0 alone."""
        assert self._made is not None
        mesh = self._made[0].data
        nodes, dimension = mesh.points[mesh.cells], mesh.dimension
        places = (nodes - nodes[:, :1])[..., :dimension] @ np.linalg.inv(edges_of(nodes, dimension))
        missed = volumes(nodes, dimension) * np.abs(places - mesh.nodes).max(axis=(1, 2)) ** 4
        return missed / max(missed.sum(), 1e-300)

    def _next(self, make: Callable[[MadeMesh, Geometry | None], Made]) -> "Meshing":
        def on_root() -> Made:
            assert self._made is not None
            return make(*self._made)

        return Meshing(self._comm, self._periodic, on_root)


def _follows(finer: MeshData, mesh: MeshData, field: SizeField) -> bool:
    """Transfinite parts, extruded layers and merged meshes ignore sizes, and keep their cells."""
    new, old = (m.points[m.cells[:, : m.dimension + 1]].mean(axis=1) for m in (finer, mesh))
    is_kept = KDTree(new).query(old)[0] < 1e-9 * np.ptp(mesh.points, axis=0).max()
    return bool(len(new) > len(old) and is_kept[KDTree(old).query(field.centres)[1]].mean() < 0.7)
