"""Gathers each connected piece of a wall on rank 0, with all that its modes depend on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from femaxwell.runtime.parallel import any_size
from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.halo import Halo
from femaxwell.schemes.dg.patches import connected
from femaxwell.schemes.dg.potentials import spread_least
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.dg.waves import channels, tangents_of


@dataclass(frozen=True)
class Rim:
    """The faces of other walls that touch a piece."""

    walls: np.ndarray
    # Outward, and of length 1.
    normals: np.ndarray
    middles: np.ndarray


@dataclass(frozen=True)
class Piece:
    """Arrays have a row for each face, in the order of their numbers."""

    ids: np.ndarray
    corners: np.ndarray
    # √(εμ)
    index: np.ndarray
    # At the flux's quadrature points. A face's two tangents and its normal are right-handed.
    points: np.ndarray
    tangents: np.ndarray
    weights: np.ndarray
    # For a continuous potential of one degree more than the field, at each of the face's nodes: its
    # number; whether it lies on a metal and on a magnetic wall; and its barycentric coordinates.
    nodes: np.ndarray
    is_grounded: np.ndarray
    places: np.ndarray
    # The nodes' functions: their slopes along the tangents, (faces, points, 2, nodes), and masses.
    slopes: np.ndarray
    masses: np.ndarray
    rim: Rim
    # From the waves at a face's points to those in its channels.
    channels: np.ndarray

    @property
    def dimension(self) -> int:
        return int(self.corners.shape[1])

    @property
    def normals(self) -> np.ndarray:
        return np.cross(self.tangents[:, :, 0], self.tangents[:, :, 1])

    def waves(self, fields: np.ndarray) -> np.ndarray:
        """Fields of shape (faces, points, 3, n), as columns whose products are their integrals."""
        along = self.tangents @ fields * np.sqrt(self.weights)[..., None, None]
        return along.reshape(2 * self.weights.size, fields.shape[-1])

    def in_channels(self, waves: np.ndarray) -> np.ndarray:
        by_face = waves.reshape(len(self.ids), len(self.channels), waves.shape[-1])
        rows = len(self.ids) * self.channels.shape[1]
        return (self.channels.T @ by_face).reshape(rows, waves.shape[-1])


def gather_pieces(space: DGSpace, chosen: np.ndarray) -> list[Piece]:
    """Only rank 0 gets any. Collective."""
    domain, world = space.domain, any_size(space.comm)
    marks = _marks(space)
    own = [_faces(space, np.flatnonzero(chosen[:, n]), n, marks) for n in range(space.cell.faces)]
    on_faces = domain.global_vertices(domain.vertices)[:, domain.face_vertices]
    on_wall = np.concatenate(world.allgather(np.unique(on_faces[chosen])))
    is_beside = np.isin(on_faces, on_wall).any(axis=2) & (domain.walls != Wall.NONE) & ~chosen
    cells, faces = np.nonzero(is_beside)
    normals = -space.geometry.barycentric_gradients(cells)[np.arange(len(cells)), faces]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    middles = domain.face_corners(cells, faces).mean(axis=1)
    gathered = world.gather((own, (on_faces[is_beside], domain.walls[is_beside], normals, middles)))
    if not gathered:
        return []

    parts = [part for faces_of_rank, _ in gathered for part in faces_of_rank]
    arrays = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    arrays = {key: array[np.argsort(arrays["ids"])] for key, array in arrays.items()}
    touching, *rim = map(np.concatenate, zip(*(rim for _, rim in gathered), strict=True))
    vertices, pieces = arrays.pop("vertices"), []
    # A sheet parts the nodes and a periodic wall joins them, so a piece is connected by either.
    labels = connected(np.c_[vertices, -1 - arrays["nodes"]])
    for label in dict.fromkeys(labels.tolist()):
        some = {key: array[labels == label] for key, array in arrays.items()}
        # The nodes' numbers must not depend on the ranks.
        _, first, numbers = np.unique(some["nodes"].ravel(), return_index=True, return_inverse=True)
        some["nodes"] = np.argsort(np.argsort(first))[numbers].reshape(some["nodes"].shape)
        touches = np.isin(touching, vertices[labels == label]).any(axis=1)
        around = Rim(*(array[touches] for array in rim))
        pieces.append(Piece(**some, rim=around, channels=channels(space)))
    return sorted(pieces, key=lambda piece: piece.corners.mean(axis=(0, 1)).round(9).tolist())


def _marks(space: DGSpace) -> np.ndarray:
    """For each node of each cell: its point's number, and 0 if that is on a metal and on pmc."""
    domain, lattice = space.domain, space.cell.lattice(space.degree + 1)
    marks = np.zeros((len(domain.ids), len(lattice), 3), dtype=np.int64)
    own = marks[: space.cells]
    own[..., 0] = len(lattice) * space.cell_ids[:, None] + np.arange(len(lattice))
    for place, walls in enumerate([(Wall.PEC, Wall.RESISTIVE), (Wall.PMC,)], 1):
        own[..., place] = ~(np.isin(domain.walls, walls) @ (lattice.T == 0))
    spread_least(space, Halo(domain), marks)
    return own


def _faces(space: DGSpace, cells: np.ndarray, face: int, marks: np.ndarray) -> dict[str, Any]:
    """The rows of a ``Piece``, for one face of some cells."""
    domain, cell, geometry, degree = space.domain, space.cell, space.geometry, space.degree + 1
    vertices, nodes = domain.face_vertices[face], cell.face_nodes(degree)[face]
    places, weights = cell.flux_quadrature(face, space.degree, domain.order)
    _, first, second, areas = tangents_of(space, cells, face, vertices, places)
    tangents = np.stack([first, second], axis=2)
    in_reference = cell.lagrange(degree, places)[1:, :, nodes].transpose(1, 0, 2)
    finer, finer_weights = cell.face_quadrature(face, 2 * degree + cell.curvature(domain.order))
    values = cell.lagrange(degree, finer)[0][:, nodes]
    finer_areas = finer_weights * np.linalg.norm(geometry.normals(cells, face, finer), axis=-1)
    lattice = cell.lattice(degree)[nodes][:, vertices] / degree
    return {
        "ids": cell.faces * space.cell_ids[cells] + face,
        "vertices": domain.global_vertices(domain.vertices[cells][:, vertices]),
        "corners": domain.coordinates(cells)[:, vertices],
        "index": np.sqrt(space.material[cells].prod(axis=1)),
        "points": geometry.points(cells, places),
        "tangents": tangents,
        "weights": weights * areas[..., 0],
        "nodes": marks[cells][:, nodes, 0],
        "is_grounded": marks[cells][:, nodes, 1:] == 0,
        "places": np.broadcast_to(lattice, (len(cells), *lattice.shape)),
        "slopes": tangents @ geometry.slopes(cells, places).mT @ in_reference,
        "masses": (values.T * finer_areas[:, None]) @ values,
    }
