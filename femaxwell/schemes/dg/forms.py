"""The dG Maxwell operator as UFL forms. These define the scheme.

A field u = (E, H) is a vector of six components, and so is a test function (ψ, φ). Lengths are in
mesh units and c = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import meshtags
from ufl import cross, dot
from ufl.core.expr import Expr

from femaxwell.schemes.dg.domain import LOSSY_WALLS, MIRRORS, Domain, Wall
from femaxwell.schemes.dg.reference import Simplex


@dataclass(frozen=True)
class Trace:
    """The fields and the impedance on one side of a face."""

    E: Expr
    H: Expr
    Z: Expr


@dataclass(frozen=True)
class Side:
    """Some faces, seen from one cell."""

    wall: Wall
    measure: ufl.Measure
    # "+" or "-" on interior faces, and None on the outside of the mesh.
    sign: str | None
    # Of a resistive wall or, where there is no wall, of a film.
    resistance: Expr | None
    # Whether a term of the equation counts the losses here, as those of metals and films do.
    has_term: bool = False

    def inside(self, expression: Expr) -> Expr:
        return expression(self.sign) if self.sign else expression

    def across(self, expression: Expr) -> Expr:
        return expression("-" if self.sign == "+" else "+")


def split(u: Expr) -> tuple[Expr, Expr]:
    return ufl.as_vector([u[0], u[1], u[2]]), ufl.as_vector([u[3], u[4], u[5]])


def in_space(components: Any) -> Expr:
    """A vector of three. A user's mesh may have fewer coordinates, and nothing along the rest."""
    return ufl.as_vector([*components, 0, 0][:3])


def curl(u: Expr) -> Expr:
    x, y, z = (in_space(ufl.grad(u[i])) for i in range(3))
    return ufl.as_vector([z[1] - y[2], x[2] - z[0], y[0] - x[1]])


def volume_term(u: Expr, test: Expr) -> Expr:
    """curl H·ψ − curl E·φ"""
    (E, H), (psi, phi) = split(u), split(test)
    return dot(curl(H), psi) - dot(curl(E), phi)


def flux_term(inside: Trace, outside: Trace, n: Expr, alpha: Expr, test: Expr) -> Expr:
    """n×(Z_out [H] − α n×[E])·ψ / (Z_in + Z_out) + n×(−Y_out [E] − α n×[H])·φ / (Y_in + Y_out)

    [v] is outside minus inside, the opposite of UFL's ``jump``, and Y = 1/Z.
    """
    psi, phi = split(test)
    jump_E, jump_H = outside.E - inside.E, outside.H - inside.H
    flux_E = cross(n, outside.Z * jump_H - alpha * cross(n, jump_E)) / (inside.Z + outside.Z)
    flux_H = cross(n, -jump_E / outside.Z - alpha * cross(n, jump_H))
    return dot(flux_E, psi) + dot(flux_H, phi) / (1 / inside.Z + 1 / outside.Z)


def jump_term(inside: Trace, outside: Trace, n: Expr, alpha: Expr) -> Expr:
    """α |n×[E]|² / (Z_in + Z_out) + α |n×[H]|² / (Y_in + Y_out): the power that a face takes."""
    jump_E, jump_H = cross(n, outside.E - inside.E), cross(n, outside.H - inside.H)
    electric = dot(jump_E, jump_E) / (inside.Z + outside.Z)
    return alpha * (electric + dot(jump_H, jump_H) / (1 / inside.Z + 1 / outside.Z))


def wall_term(inside: Trace, Z_wall: Expr, n: Expr) -> Expr:
    """Z_wall |n×H*|², with the flux's own H*: the part of a wall's ``jump_term`` that heats it."""
    current = cross(n, cross(n, inside.E) + inside.Z * inside.H) / (inside.Z + Z_wall)
    return Z_wall * dot(current, current)


class Forms:
    """The forms of the scheme on a DOLFINx mesh whose cells have this order.

    ``materials`` has ε and μ of its cells and ghosts. ``sides`` takes the faces' quadrature rule.
    """

    def __init__(
        self,
        mesh: Any,
        order: int,
        materials: np.ndarray,
        degree: int,
        upwind: float,
        sides: Callable[[dict[str, int]], list[Side]],
    ) -> None:
        self.mesh, cell = mesh, Simplex(mesh.topology.dim)
        self.vector_space = fem.functionspace(mesh, cell.element(degree, (6,)))
        self.scalar_space = fem.functionspace(mesh, cell.element(degree))
        self._constants = constants = fem.functionspace(mesh, ("DG", 0))
        self.epsilon, self.mu = (_piecewise_constant(constants, column) for column in materials.T)
        self.alpha = fem.Constant(mesh, np.float64(upwind))
        self.n = in_space(ufl.FacetNormal(mesh))

        # Exact on straight cells. On curved ones the volume and central terms stay exact, which
        # keeps the central operator skew.
        curvature = cell.curvature(order)
        self.dx = ufl.Measure("dx", mesh, metadata=_rule(cell, 2 * degree + curvature))
        self.dx_noise = ufl.Measure("dx", mesh, metadata=_rule(cell, 3 * degree + curvature))
        self.sides = sides({"quadrature_degree": cell.flux_degree(degree, order)})

    def mass(self, u: Expr, test: Expr) -> ufl.Form:
        """⟨u, (ψ, φ)⟩ = ∫ εE·ψ + μH·φ"""
        (E, H), (psi, phi) = split(u), split(test)
        return (self.epsilon * dot(E, psi) + self.mu * dot(H, phi)) * self.dx

    def diagonal(self, factors: np.ndarray, u: Expr, test: Expr) -> ufl.Form:
        """⟨D u, (ψ, φ)⟩, where D multiplies E and H by factors of shape (owned cells, 2)."""
        of_E, of_H = (_piecewise_constant(self._constants, column) for column in factors.T)
        E, H = split(u)
        return self.mass(ufl.as_vector([*(of_E * E), *(of_H * H)]), test)

    def maxwell(self, u: Expr, test: Expr) -> ufl.Form:
        """⟨M_h u, (ψ, φ)⟩: one flux for every face, from each of its sides."""
        return volume_term(u, test) * self.dx + self.fluxes(u, test)

    def fluxes(self, u: Expr, test: Expr) -> ufl.Form:
        terms = (flux_term(*self._face(u, s), s.inside(test)) * s.measure for s in self.sides)
        return sum(terms, ufl.Form([]))

    def rotation(self, theta: Expr, u: Expr, test: Expr) -> ufl.Form:
        """⟨θ R u, (ψ, φ)⟩ = ∫ θ √(εμ) (E·φ − H·ψ), where R u = (−Z H, E/Z)"""
        (E, H), (psi, phi) = split(u), split(test)
        turn = ufl.sqrt(self.epsilon * self.mu) * (dot(E, phi) - dot(H, psi))
        return theta * turn * self.dx_noise

    def scalar_rotation(self, theta: Expr, f: Expr, g: Expr) -> ufl.Form:
        """∫ θ f g: what ``rotation`` does to each pair of components of (√ε E, √μ H)."""
        return theta * f * g * self.dx_noise

    def face_losses(self, u: Expr) -> list[ufl.Form]:
        """The powers that the flux and the walls take: −⟨M_h u, u⟩ in all."""
        # UFL drops a literal zero, so an empty sum starts from a constant.
        flux = absorbed = fem.Constant(self.mesh, np.float64(0)) * self.dx
        for side in (side for side in self.sides if not side.has_term):
            inside, outside, n, alpha = self._face(u, side)
            power = jump_term(inside, outside, n, alpha)
            if side.wall is Wall.ABSORBING:
                absorbed += power * side.measure
            elif side.wall is Wall.RESISTIVE:
                # A good metal takes so little that the flux's own loss there must not hide in it.
                heat = wall_term(inside, outside.Z, n)
                absorbed += heat * side.measure
                flux += (power - heat) * side.measure
            else:
                # Half of a jump's loss belongs to the other side, or to the mirror image.
                flux += power / 2 * side.measure
        return [flux, absorbed]

    def _face(self, u: Expr, side: Side) -> tuple[Trace, Trace, Expr, Any]:
        """The inside and outside states, the outward normal and the upwind weight."""
        Z = ufl.sqrt(self.mu / self.epsilon)
        inside = Trace(*split(side.inside(u)), side.inside(Z))
        if side.wall is Wall.NONE:
            outside = Trace(*split(side.across(u)), side.across(Z))
            if (R := side.resistance) is not None:
                # A film stands in parallel with the cell across it.
                shunt = R / (R + outside.Z)
                outside = Trace(shunt * outside.E, outside.H, shunt * outside.Z)
        else:
            mirror_E, mirror_H = MIRRORS[side.wall]
            Z_out = inside.Z if side.resistance is None else side.resistance
            outside = Trace(mirror_E * inside.E, mirror_H * inside.H, Z_out)
        is_lossy = side.wall in LOSSY_WALLS or side.resistance is not None
        return inside, outside, side.inside(self.n), 1 if is_lossy else self.alpha


def domain_forms(domain: Domain, degree: int, upwind: float) -> Forms:
    """They lack the flux through periodic walls, which is in ``Seams``. Collective."""
    cell_map = domain.cell_map
    materials = np.c_[domain.permittivity, domain.permeability]
    known = materials[: cell_map.size_local + cell_map.num_ghosts]
    return Forms(domain.mesh, domain.order, known, degree, upwind, partial(_sides, domain))


def _rule(cell: Simplex, degree: int) -> dict[str, Any]:
    # Older versions of UFL warn of arrays in metadata.
    points, weights = (array.tolist() for array in cell.quadrature(degree))
    return {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}


def _piecewise_constant(space: fem.FunctionSpace, values: np.ndarray) -> fem.Function:
    function = fem.Function(space)
    function.x.array[space.dofmap.list[: len(values), 0]] = values
    return function


def _sides(domain: Domain, metadata: dict[str, int]) -> list[Side]:
    """A side for each kind of face that the mesh has, on any rank, but for the seams."""
    facets, first = np.unique(domain.facets[~domain.is_seam], return_index=True)
    arrays = domain.walls.astype(np.int32), domain.is_outer, domain.resistance
    walls, is_outer, resistance, has_term = (
        each[~domain.is_seam][first] for each in (*arrays, domain.has_term)
    )

    def present(among: np.ndarray) -> list[Any]:
        own = list(map(tuple, among.tolist())) if among.ndim > 1 else np.unique(among).tolist()
        return sorted(set(domain.comm.allreduce(list(set(own)))))

    # Each resistance, and each term, has a tag of its own, from that of the resistive wall on.
    lossy = np.flatnonzero(has_term | (resistance > 0))
    keys = np.c_[resistance[lossy], walls[lossy], has_term[lossy]]
    for tag, kind in enumerate(kinds := present(keys), Wall.RESISTIVE):
        walls[lossy[(keys == kind).all(axis=1)]] = tag

    def measure_on(kind: str, faces: np.ndarray) -> ufl.Measure:
        tags = meshtags(domain.mesh, domain.dimension - 1, facets[faces], walls[faces])
        return ufl.Measure(kind, domain.mesh, subdomain_data=tags, metadata=metadata)

    # Each has its own tags, as DOLFINx 0.10 lets ds take inner faces too.
    ds, dS = measure_on("ds", is_outer), measure_on("dS", ~is_outer)

    def side(tag: int, sign: str | None) -> Side:
        measure = dS(tag) if sign else ds(tag)
        if tag < Wall.RESISTIVE:
            return Side(Wall(tag), measure, sign, None)
        value, wall, has_term = kinds[tag - Wall.RESISTIVE]
        constant = fem.Constant(domain.mesh, np.float64(value)) if value else None
        return Side(Wall(int(wall)), measure, sign, constant, bool(has_term))

    outer = [side(tag, None) for tag in present(walls[is_outer])]
    inner = [side(tag, sign) for tag in present(walls[~is_outer]) for sign in "+-"]
    return outer + inner
