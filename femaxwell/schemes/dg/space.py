"""The dG space: polynomials of one degree on straight or curved simplices."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import cpp, fem

from femaxwell.case import Case
from femaxwell.case.units import Units
from femaxwell.runtime.parallel import total
from femaxwell.schemes.cells import simplex
from femaxwell.schemes.dg.domain import Domain, Wall
from femaxwell.schemes.dg.forms import Forms, domain_forms
from femaxwell.schemes.dg.geometry import Geometry
from femaxwell.schemes.dg.integrals import Clock, compile_integral
from femaxwell.schemes.dg.inventory import describe_groups
from femaxwell.schemes.dg.nearest import nearest_on_wall
from femaxwell.schemes.dg.patches import patches
from femaxwell.schemes.open_walls import OpenWall
from femaxwell.schemes.ports import Kind, Ports
from femaxwell.schemes.space import Conductor, Grid, Rule, Space, WallShape, chunks

# VTK's types of cell, by dimension.
VTK_LINEAR, VTK_LAGRANGE = {1: 3, 2: 5, 3: 10}, {1: 68, 2: 69, 3: 71}


class DGSpace(Space):
    """On a straight cell the basis is the reference one over √|det J|.

    On a curved cell it is the reference basis made orthonormal by Gram–Schmidt.
    """

    def __init__(self, domain: Domain, case: Case, fingerprint: str) -> None:
        assert case.scheme.degree is not None and case.scheme.upwind is not None
        self._case, self.domain, self.cell = case, domain, domain.cell
        self.dimension, self.periods = domain.dimension, domain.periods
        self.reference_cell = simplex(self.dimension)
        self.geometry = Geometry(domain)
        self.degree, self.upwind = case.scheme.degree, case.scheme.upwind
        self.comm = domain.comm
        self.units = Units.of(case.mesh.unit, self.dimension)
        self.cells = domain.owned
        self.global_cells = domain.cell_map.size_global
        self.functions = self.cell.functions(self.degree)
        self.cell_ids = domain.ids[: self.cells]
        self.material = np.c_[domain.permittivity, domain.permeability][: self.cells]
        self.fingerprint = fingerprint
        self.volume = self.comm.allreduce(float(self.geometry.volumes.sum()))
        self.cell_volumes = self.geometry.volumes
        self.media, self.medium_of = domain.materials, domain.material_of[: self.cells]
        self._bounds: dict[str | int | None, np.ndarray] = {}
        # From here on, one rank may ask for these alone.
        self.bounds()

        self._rule_degree = 2 * self.degree + 4 + self.cell.curvature(domain.order)
        self._rule = self.cell.quadrature(self._rule_degree)
        self._gram_schmidt = None
        if domain.order > 1:
            points, weights = self._rule
            basis = self.cell.orthonormal(self.degree, points)
            self._gram_schmidt = np.empty((self.cells, self.functions, self.functions))
            for part in chunks(self.cells, basis.size):
                dx = self.geometry.determinants(part, points) * weights
                gram = (basis * dx[:, None, :]) @ basis.T
                self._gram_schmidt[part] = np.linalg.inv(np.linalg.cholesky(gram))

        self._grid_degree = max(self.degree, domain.order)
        nodes = self.cell.nodes(self._grid_degree)
        to_vtk = np.argsort(cpp.io.perm_vtk(domain.mesh.topology.cell_type, len(nodes)))
        self._grid_nodes = nodes[to_vtk]
        self._at_grid_nodes = self.cell.orthonormal(self.degree, self._grid_nodes)

    def basis(self, cells: Any, polynomials: np.ndarray) -> np.ndarray:
        """The cells' bases, given the reference one at some points: (cells, functions, points)."""
        if self._gram_schmidt is not None:
            return self._gram_schmidt[cells] @ polynomials
        return polynomials / np.sqrt(self.cell.per_cube * self.cell_volumes[cells])[:, None, None]

    def nodal_values(self, cells: Any = slice(None)) -> np.ndarray:
        """The matrices from coefficients to values at the Lagrange nodes."""
        return self.basis(
            cells, self.cell.orthonormal(self.degree, self.cell.nodes(self.degree))
        ).mT

    def relative_scale(self) -> np.ndarray:
        """(√ε, √μ) by component. The forms are linear, so the scale of the units drops out."""
        return np.sqrt(self.material).repeat(3, axis=1)[:, None, :]

    def forms(self) -> Forms:
        return domain_forms(self.domain, self.degree, self.upwind)

    def cells_in(self, region: str | int | None) -> np.ndarray:
        if region is None:
            return np.arange(self.cells)
        return np.flatnonzero(self.domain.in_volume(region)[: self.cells])

    def bounds(self, region: str | int | None = None) -> np.ndarray:
        if region not in self._bounds:
            nodes = self.domain.coordinates(self.cells_in(region))
            self._bounds[region] = self.domain.bounding_box(nodes)
        return self._bounds[region].copy()

    def rules(self, cells: np.ndarray, width: int = 1, finer: int = 0) -> Iterator[Rule]:
        points, weights = self.cell.quadrature(self._rule_degree + finer) if finer else self._rule
        polynomials = self.cell.orthonormal(self.degree, points)
        for part in chunks(len(cells), len(weights) * max(width // 4, self.functions)):
            some = cells[part]
            x = np.ascontiguousarray(self.geometry.points(some, points).transpose(2, 0, 1))
            dx = self.geometry.determinants(some, points) * weights
            yield Rule(some, x, dx, self.basis(some, polynomials))

    def rule_at(self, cells: np.ndarray, places: np.ndarray) -> Rule:
        shapes = self.cell.lagrange(self.domain.order, places).transpose(1, 0, 2)
        x = shapes @ self.domain.coordinates(cells)
        weights = self.cell_volumes[cells]
        curved = self.geometry.is_curved[cells]
        weights[curved] = (
            np.abs(np.linalg.det(x[curved, 1:, : self.dimension])) / self.cell.per_cube
        )
        basis = self.basis(cells, self.cell.orthonormal(self.degree, places).T[..., None])
        return Rule(cells, np.ascontiguousarray(x[:, 0].T)[..., None], weights[:, None], basis)

    def enclose(self, cells: np.ndarray, corners: np.ndarray) -> np.ndarray:
        nodes = self.domain.coordinates(cells)
        vertices = np.ascontiguousarray(nodes[:, : self.cell.faces].transpose(1, 2, 0))
        x = vertices[0] + np.einsum("kin,ijn->kjn", corners, vertices[1:] - vertices[0])
        margin = np.zeros((3, len(cells)))
        if len(curved := np.flatnonzero(self.geometry.is_curved[cells])):
            order, nodes = self.domain.order, nodes[curved]
            for corner, places in zip(x, corners[..., curved], strict=True):
                shapes = self.cell.lagrange(order, places.T)[0]
                corner[:, curved] = np.einsum("nk,nkj->jn", shapes, nodes)
            # A part bulges beyond its corners by the cell's bulge times the square of its size.
            bulge = (
                nodes
                - self.cell.lagrange(1, self.cell.nodes(order))[0] @ nodes[:, : self.cell.faces]
            )
            size = np.ptp(corners[..., curved], axis=0).max(axis=0)
            margin[:, curved] = 2 * np.abs(bulge).max(axis=1).T * size**2
        return np.array([x.min(axis=0) - margin, x.max(axis=0) + margin])

    def conductors(self) -> list[Conductor]:
        domain, found = self.domain, []
        for entry, (key, medium) in enumerate(self.media):
            if not medium.conductivity:
                continue
            cells = np.flatnonzero(self.medium_of == entry)
            is_surface = domain.conductivity[domain.neighbours[cells]] < medium.conductivity / 2
            rows, faces = np.nonzero(is_surface & (domain.walls[cells] == Wall.NONE))
            slopes = self.geometry.barycentric_gradients(cells[rows])[np.arange(len(rows)), faces]
            volumes = self.cell_volumes[cells[rows]]
            # A face's area is the dimension times the volume times the slope, one over the depth.
            sums = [len(cells), volumes.sum(), volumes @ np.linalg.norm(slopes, axis=1)]
            count, volume, area = total(self.comm, np.array(sums))
            if count:
                found.append(Conductor(key, medium, cells, volume / area if area else None))
        return found

    def ports(self, kind: Kind, among: np.ndarray | None = None) -> Ports:
        from femaxwell.schemes.dg.ports import find_ports

        return find_ports(self, kind, among)

    @cached_property
    def open_walls(self) -> list[OpenWall]:
        if not self._case.boundaries.open:
            return []
        from femaxwell.schemes.dg.open_walls.finding import find_open_walls

        return find_open_walls(self, self._case)

    def absorbing_guides(self, name: str | int) -> list[tuple[bool, float]]:
        from femaxwell.schemes.dg.open_walls.finding import absorbing_guides

        return absorbing_guides(self, name)

    def wall_shape(self, name: str) -> WallShape:
        faces, widths = self.domain.faces_of(name), [np.ptp(self.bounds(), axis=0).max()]
        for points, _ in patches(self.geometry, self.domain, faces):
            offsets = points - points.mean(axis=0)
            extents = np.ptp(offsets @ np.linalg.eigh(offsets.T @ offsets)[1], axis=0)
            widths += list(extents[extents > 1e-6 * extents.max()])
        is_inner = any(self.comm.allgather((faces & ~self.domain.is_outer).any()))
        return WallShape(is_inner, float(min(widths)))

    def for_solve(self, tau: float) -> "DGSpace":
        """Once its own unknowns are eliminated, a metal is a resistive wall of Z(1/τ)."""
        if not (skin := self.domain.skin):
            return self
        space, domain = copy(self), copy(self.domain)
        domain.resistance = domain.resistance * np.where(domain.is_metal, skin.share(1 / tau), 1)
        space.domain = domain
        return space

    def has_sheets(self) -> bool:
        inner_walls = self.domain.walls[~self.domain.is_outer]
        return any(self.comm.allgather(inner_walls.any() or self.domain.is_film.any()))

    def locate(self, point: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        cells, places = self.geometry.locate(np.array(point))
        if not len(cells):
            return cells, np.empty((0, self.functions))
        polynomials = self.cell.orthonormal(self.degree, places).T[:, :, None]
        return cells, self.basis(cells, polynomials)[:, :, 0]

    def nearest(self, point: tuple[float, ...]) -> tuple[np.ndarray, float]:
        return nearest_on_wall(self.domain, np.array(point))

    def point_values(self, state: np.ndarray, cells: slice) -> np.ndarray:
        part = state[cells]
        count, lanes = len(part), part.shape[-1]
        columns = part.reshape(count, self.functions, 6 * lanes)
        values = self.basis(cells, self._at_grid_nodes).mT @ columns
        values /= self.field_scale(cells).repeat(lanes, axis=1)[:, None, :]
        return values.reshape(count, len(self._grid_nodes), 6, lanes)

    def grid_points(self) -> np.ndarray:
        return self.geometry.points(slice(self.cells), self._grid_nodes)

    def grid(self, points: np.ndarray) -> Grid:
        return Grid(
            points, (VTK_LINEAR if self._grid_degree == 1 else VTK_LAGRANGE)[self.dimension]
        )

    @cached_property
    def _blank_field(self) -> fem.Function:
        """Its copies share its MPI communicators, where a new Function would take two more."""
        element = self.cell.element(self.degree, (3,))
        return fem.Function(fem.functionspace(self.domain.mesh, element))

    def fields(self, sample: np.ndarray) -> tuple[Any, Any]:
        values = self.nodal_values() @ sample / self.field_scale()[:, None, :]
        E, H = self._blank_field.copy(), self._blank_field.copy()
        E.name, H.name = "EH"
        for function, part in ((E, values[..., :3]), (H, values[..., 3:])):
            assign(function, part)
        return E, H

    @cached_property
    def _blank_scalar(self) -> fem.Function:
        """Its copies share its communicators, as those of ``_blank_field`` do."""
        return fem.Function(fem.functionspace(self.domain.mesh, self.cell.element(self.degree)))

    def scalar_field(self, coefficients: np.ndarray) -> Any:
        function = self._blank_scalar.copy()
        assign(function, self.nodal_values() @ coefficients[..., None])
        return function

    def clock(self) -> Clock:
        return Clock(self.domain.mesh, np.float64(0))

    def integral(self, form: Any, E: Any, H: Any) -> Callable[[np.ndarray], float]:
        forms = compile_integral(self.domain, form)
        to_nodes, scale = self.nodal_values(), self.field_scale()[:, None, :]

        def integrate(sample: np.ndarray) -> float:
            values = to_nodes @ np.ascontiguousarray(sample) / scale
            assign(E, values[..., :3])
            assign(H, values[..., 3:])
            return sum(map(fem.assemble_scalar, forms))

        return integrate

    def describe(self) -> list[tuple[str, str]]:
        return describe_groups(self.domain, self.geometry)


def assign(function: fem.Function, values: np.ndarray) -> None:
    """Set a dG function from its values at the nodes of the owned cells. Collective."""
    dofmap = function.function_space.dofmap
    function.x.array.reshape(-1, dofmap.bs)[dofmap.list[: len(values)]] = values
    function.x.scatter_forward()
