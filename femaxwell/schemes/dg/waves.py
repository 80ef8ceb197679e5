"""The flux's single-valued states on faces, as the waves that go out and come in."""

from functools import cached_property
from typing import Any

import numpy as np

from femaxwell.schemes.bodies import Emission
from femaxwell.schemes.dg.domain import MIRRORS, Domain, Wall
from femaxwell.schemes.dg.halo import Halo
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.space import chunks


def passes_power(domain: Domain) -> np.ndarray:
    """For each face of this rank's cells. On pec and pmc walls, n × E* or n × H* is zero."""
    return (domain.walls == Wall.NONE) | domain.is_lossy


def channels(space: DGSpace, is_whole: bool = False) -> np.ndarray:
    """Orthonormal patterns of a wave on a face: shape (points × 2, patterns × 2).

    They are the polynomials that a flat face can take in, lowest degrees first, in either
    polarisation. The whole set goes on with the rest, which a curved face feels too.
    """
    patterns = space.cell.flux_polynomials(space.degree, space.domain.order)
    if is_whole and space.domain.order > 1:
        rest = np.linalg.qr(patterns, mode="complete")[0][:, patterns.shape[1] :]
        patterns = np.hstack([patterns, rest])
    return np.kron(patterns, np.eye(2))


def tangents_of(
    space: DGSpace, cells: np.ndarray, face: int, vertices: Any, places: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The normal, two tangents and the area element, at some points of a face of some cells.

    The first tangent runs from the first of these vertices to the second, or else along z.
    """
    normals = space.geometry.normals(cells, face, places)
    area = np.linalg.norm(normals, axis=-1, keepdims=True)
    n, first = normals / area, np.broadcast_to([0.0, 0.0, 1.0], normals.shape)
    if space.dimension == 3:
        a, b, _ = space.cell.nodes(1)[vertices]
        first = space.geometry.jacobians(cells, places) @ (b - a)
        first /= np.linalg.norm(first, axis=-1, keepdims=True)
    return n, first, np.cross(n, first), area


class FaceWaves:
    """The power out of a face is Σ sign · amplitude², over its quadrature points and four waves.

    Those are two polarisations going out, and two coming in. The rule is the flux's own. On a
    wall the waves are those of the wall's impedance, so that only a warm wall or a metal sends
    any in. Both sides of a film take the points and the tangents of the one that leads.
    """

    def __init__(
        self,
        space: DGSpace,
        upwind: float,
        chosen: np.ndarray,
        is_emitting: bool = False,
        of_mismatch: bool = False,
    ) -> None:
        """``chosen`` marks faces of this rank's cells, in the shape (cells, faces). Collective.

        With ``of_mismatch`` the waves are those of the flux's states less the cell's own. Their
        power is then minus that which the flux drains from the cell, on any kind of face.
        """
        domain = space.domain
        self._space, self._upwind, self._of_mismatch = space, upwind, of_mismatch
        self.cells, self.faces = np.nonzero(chosen & (passes_power(domain) | of_mismatch))
        self._inner = np.flatnonzero(domain.walls[self.cells, self.faces] == Wall.NONE)
        self.ids = space.cell.faces * space.cell_ids[self.cells] + self.faces
        self._count = 4 if space.comm.allreduce(len(self._inner)) or is_emitting else 2
        points = len(space.cell.flux_quadrature(0, space.degree, domain.order)[1])
        self.signs = np.tile([1.0, 1.0, -1.0, -1.0][: self._count], points)

        self._beside = domain.neighbours[self.cells, self.faces][self._inner]
        self._is_ghost = self._beside >= space.cells
        self._halo = Halo(domain, self._beside[self._is_ghost])
        self.from_inside, self._from_outside = self._matrices()

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The amplitudes, of shape (faces, len(signs), lanes). Collective."""
        shape = (-1, 6 * self._space.functions, state.shape[-1])
        amplitudes = self.from_inside @ state[self.cells].reshape(shape)
        amplitudes[self._inner] += self._from_outside @ self._across(state).reshape(shape)
        return amplitudes

    def add_transposed(self, amplitudes: np.ndarray, state: np.ndarray) -> None:
        """Add the transpose of a call, applied to some amplitudes, to a state. Collective."""
        shape, is_ghost = (-1, *state.shape[1:]), self._is_ghost
        np.add.at(state, self.cells, (self.from_inside.mT @ amplitudes).reshape(shape))
        across = (self._from_outside.mT @ amplitudes[self._inner]).reshape(shape)
        np.add.at(state, self._beside[~is_ghost], across[~is_ghost])
        self._halo.add_to_owners(across[is_ghost], state)

    def add_emission(self, amplitudes: np.ndarray, emission: Emission) -> None:
        """Add what the waves do that some walls or films send in."""
        rows, places, patterns = self._shared_with(emission)
        sent = patterns @ emission.waves[places]
        sent = sent.reshape(len(rows), len(self.signs) // 4, 1, 2, sent.shape[-1])
        both = self.gains[rows, None, :, None, None] * sent
        amplitudes[rows] += both.reshape(len(rows), *amplitudes.shape[1:])

    def add_to_emission(self, amplitudes: np.ndarray, emission: Emission) -> None:
        """The transpose of ``add_emission``."""
        rows, places, patterns = self._shared_with(emission)
        both = amplitudes[rows].reshape(len(rows), len(self.signs) // 4, 2, 2, amplitudes.shape[-1])
        sent = np.einsum("fw,fpwtl->fptl", self.gains[rows], both)
        emission.waves[places] += patterns.T @ sent.reshape(
            len(rows), len(patterns), sent.shape[-1]
        )

    @cached_property
    def gains(self) -> np.ndarray:
        """What a wave that a wall or a film sends in adds to those going out and coming in.

        The shape is (faces, 2). A film is a third port, where its two sides meet.
        """
        domain, at = self._space.domain, (np.arange(len(self.cells)), self.faces)
        Z_in, Z_out = (Z[at] for Z in domain.impedances(self.cells))
        gains = np.c_[(Z_in - Z_out) / (Z_in + Z_out), np.ones(len(Z_in))]
        films = np.flatnonzero(domain.is_film[self.cells, self.faces])
        Z, R = Z_in[films], domain.resistance[self.cells, self.faces][films]
        gains[films] = np.outer(2 / np.sqrt(Z * R) / (1 / Z + 1 / Z_out[films]), [0, 1])
        return gains

    def _shared_with(self, emission: Emission) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its faces among ours, ours among its, and the channels that it has."""
        _, rows, places = np.intersect1d(self.ids, emission.ids, True, return_indices=True)
        return rows, places, self._channels[:, : emission.waves.shape[1]]

    @cached_property
    def _channels(self) -> np.ndarray:
        return channels(self._space, is_whole=True)

    def touch(self, marked: np.ndarray) -> bool:
        """Whether a marked cell lies on either side of one of the faces. Collective."""
        is_across = self._across(marked[:, None]).any()
        return any(self._space.comm.allgather(is_across or marked[self.cells].any()))

    def _across(self, by_cell: np.ndarray) -> np.ndarray:
        """The rows of the cells across the inner faces, on whichever rank they are."""
        rows = by_cell[np.where(self._is_ghost, 0, self._beside)]
        rows[self._is_ghost] = self._halo.ghost_rows(by_cell)
        return rows

    def _matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """The maps to amplitudes from a face's own cell, and from the one across an inner face."""
        space, domain, count = self._space, self._space.domain, len(self.cells)
        beside = self.cells.copy()
        beside[self._inner] = self._beside
        # From coefficients to values at the face's nodes, on both sides.
        to_nodes = np.ascontiguousarray(space.nodal_values())
        on_face = space.cell.face_nodes(space.degree)
        across = domain.nodes_across(self.cells, space.degree)[np.arange(count), self.faces]
        traces = np.zeros((2, count, on_face.shape[1], space.functions))
        traces[0] = to_nodes[self.cells[:, None], on_face[self.faces]]
        traces[1, self._inner] = np.take_along_axis(
            self._across(to_nodes), across[self._inner, :, None] % space.functions, axis=1
        )

        matrices = np.empty((2, count, len(self.signs), 6 * space.functions))
        frames = np.c_[self.faces, np.ones_like(self.faces), domain.face_vertices[self.faces]]
        films = np.flatnonzero(domain.is_film[self.cells, self.faces])
        frames[films, 1:] = np.column_stack(
            domain.leading(self.cells[films], self.faces[films])[1:]
        )
        for frame in np.unique(frames, axis=0):
            face, places = frame[0], space.cell.flux_points(frame[2:], space.degree, domain.order)
            to_points = space.cell.lagrange(space.degree, places)[0][:, on_face[face]]
            rows = np.flatnonzero((frames == frame).all(axis=1))
            for part in chunks(len(rows), matrices[0, :1].size):
                some = rows[part]
                waves = self._from_fields(self.cells[some], beside[some], frame, places)
                product = np.einsum("sfpn,sfpwk->sfpwnk", to_points @ traces[:, some], waves)
                matrices[:, some] = product.reshape(2, len(some), *matrices.shape[2:])
        return matrices[0].copy(), matrices[1, self._inner]

    def _from_fields(
        self, cells: np.ndarray, beside: np.ndarray, frame: np.ndarray, places: np.ndarray
    ) -> np.ndarray:
        """From (√ε E, √μ H) on either side to the amplitudes: (2, faces, points, waves, 6).

        ``frame`` has the face, the sign of its second tangent, and its vertices.
        """
        space, domain, (face, sign, *vertices) = self._space, self._space.domain, frame.tolist()
        weights = space.cell.flux_quadrature(face, space.degree, domain.order)[1]
        sides = np.array([cells, beside])
        material = np.stack([domain.permittivity[sides], domain.permeability[sides]], axis=-1)
        Z_in, Z_out = (Z[:, face, None, None, None] for Z in domain.impedances(cells))
        walls = domain.walls[cells, face, None, None, None]
        alpha = np.where(domain.is_lossy[cells, face, None, None, None], 1, self._upwind)

        n, t1, t2, area = tangents_of(space, cells, face, vertices, places)
        t2 *= sign

        # (E*, H*) is the inside state plus this matrix times the jump.
        n_cross = np.cross(np.eye(3), n[..., None, :])
        identity = np.broadcast_to(np.eye(3), n_cross.shape)
        of_E = np.block([identity / Z_out, alpha * n_cross]) / (1 / Z_in + 1 / Z_out)
        of_H = np.block([-alpha * n_cross, Z_out * identity]) / (Z_in + Z_out)
        of_jump = np.concatenate([of_E, of_H], axis=-2)

        root = np.sqrt(np.where(walls == Wall.NONE, Z_in, Z_out))
        electric = np.stack([t1, t2, t1, t2], axis=-2) / root
        magnetic = np.stack([t2, -t1, -t2, t1], axis=-2) * (sign * root)
        waves = np.block([electric, magnetic])[:, :, : self._count] / 2
        waves *= np.sqrt(space.units.speed * weights[:, None] * area)[..., None]
        mirrors = np.array([MIRRORS.get(wall, (0, 0)) for wall in Wall]).repeat(3, axis=1)
        of_outside = waves @ of_jump
        of_inside = of_outside * (mirrors[walls[..., 0]] - 1) + (0 if self._of_mismatch else waves)
        of_outside[..., :3] *= domain.shunts(cells)[:, face, None, None, None]
        of_sides = np.array([of_inside, of_outside])
        return of_sides / np.sqrt(material).repeat(3, axis=-1)[:, :, None, None]
