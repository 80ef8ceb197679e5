"""The modes of a guide that goes straight on beyond a flat wall, whatever its cross-section.

A TM mode's E is ∇φ, and a TE mode's is n × ∇ψ, for eigenfunctions of the wall's own Laplacian. φ is
zero on metals, and ψ on magnetic walls. TEM modes are the fields that are neither.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh, splu

from femaxwell.runtime.wording import counted
from femaxwell.schemes import ladders
from femaxwell.schemes.dg.open_walls.demands import Demands, nearest_orthonormal
from femaxwell.schemes.dg.open_walls.pieces import Piece
from femaxwell.schemes.dg.patches import connected
from femaxwell.schemes.ladders import TE, TM, Ladder
from femaxwell.schemes.open_walls import Mode, Outside

# Cutoffs that differ by less than this share are one, which only the mesh has split.
ALIKE = 2e-3
# Modes are taken up to so many times the highest frequency, even where no near field needs them.
BEYOND = 1.3
# Between the case's own frequencies, a ladder need not be right this near to its cutoff.
NEAR_CUTOFF = 0.05
# So many unknowns are few enough for a dense solver.
FEW = 600
# A wall has at most so many TEM modes: one for each wire, or so.
MOST_TEM = 64


@dataclass(frozen=True)
class Family:
    """Modes of one kind and cutoff, as orthonormal columns of waves."""

    sign: int
    wavenumber: float
    waves: np.ndarray


def is_flat(piece: Piece) -> bool:
    normal, points = piece.normals[0, 0], piece.points.reshape(-1, 3)
    is_level = np.ptp(points @ normal) <= 1e-4 * np.ptp(points, axis=0).max()
    return bool(is_level and (piece.normals @ normal > 1 - 1e-6).all())


def guide(piece: Piece, demands: Demands) -> tuple[Outside, np.ndarray]:
    """With the modes' patterns, as columns."""
    normal, k = piece.normals[0, 0], demands.wavenumber
    gap = abs((demands.obstacles - piece.points[0, 0]) @ normal).min(initial=np.inf)
    # A near field's power decays on the way to the wall, at twice the rate √(k_c² − k²).
    decay = -math.log(demands.neglect) / (2 * gap) if gap else math.inf
    families = find_families(piece, max(BEYOND * k, math.hypot(k, decay)), demands.most_modes)
    modes, band = [], np.geomspace(demands.lowest, demands.highest, 200)
    for family in families:
        cutoff, ladder = demands.speed * family.wavenumber / math.tau, Ladder()
        if family.sign:
            frequencies = np.r_[demands.asked, band[abs(band - cutoff) > NEAR_CUTOFF * cutoff]]
            ladder = ladders.of_guide(cutoff, family.sign, frequencies, demands.neglect)
        radiates = cutoff < demands.highest or family is families[0]
        modes += [Mode(family.sign, ladder, cutoff, radiates)] * family.waves.shape[1]
    waves = np.hstack([_oriented(piece, family.waves) for family in families])
    mean = _references(piece)[:, :3].T @ waves[:, 0]
    polarisation = mean / np.linalg.norm(mean) if np.linalg.norm(mean) > 0.1 else 0 * mean
    outside = Outside(f"flat, with {counted(len(modes), 'mode')}", modes, normal, polarisation)
    return outside, nearest_orthonormal(piece.in_channels(waves))


def find_families(piece: Piece, limit: float, most: int) -> list[Family]:
    """By their cutoffs: the lowest beside TEM, and about so many up to a wavenumber."""
    spaces = [_Potentials(piece, sign) for sign in (TM, TE)] if piece.dimension > 1 else []
    families = [family for space in spaces for family in space.families(limit, most)]
    families.sort(key=lambda family: family.wavenumber)
    counts = np.cumsum([family.waves.shape[1] for family in families])
    families[1:] = [
        family
        for family, count in zip(families[1:], counts[1:], strict=True)
        if family.wavenumber <= limit and count <= most
    ]
    harmonic = _curl_free(piece) if piece.dimension == 3 else _uniform(piece)
    harmonic /= np.linalg.norm(harmonic, axis=0)
    for space in spaces:
        harmonic = space.remove_from(harmonic)
    vectors, sizes, _ = np.linalg.svd(harmonic, full_matrices=False)
    tem = Family(0, 0.0, vectors[:, sizes > 1e-4])
    return [tem, *families] if tem.waves.size else families


class _Potentials:
    """The φ or the ψ of a piece."""

    def __init__(self, piece: Piece, sign: int) -> None:
        self._sign, (faces, points, _, nodes) = sign, piece.slopes.shape
        slopes = piece.slopes * np.sqrt(piece.weights)[..., None, None]
        if sign == TE:
            slopes = np.stack([-slopes[:, :, 1], slopes[:, :, 0]], axis=2)
        free = np.setdiff1d(piece.nodes, piece.nodes[piece.is_grounded[..., int(sign == TE)]])
        entries = np.ones(faces * nodes), (np.arange(faces * nodes), piece.nodes.ravel())
        to_faces = sparse.csc_array(entries)[:, free]
        self._to_waves = _by_face(slopes.reshape(faces, 2 * points, nodes)) @ to_faces
        self._stiffness = (self._to_waves.T @ self._to_waves).tocsc()
        self._mass = (to_faces.T @ _by_face(piece.masses) @ to_faces).tocsc()
        # Far below any eigenvalue but the constants'.
        self._slight = 1e-7 / np.ptp(piece.corners, axis=(0, 1)).max() ** 2

    def families(self, limit: float, most: int) -> list[Family]:
        squares, vectors = self._lowest(limit, most)
        wavenumbers = np.sqrt(squares[is_mode := squares > self._slight])
        waves = self._to_waves @ vectors[:, is_mode] / wavenumbers
        firsts = np.flatnonzero(np.diff(wavenumbers) > ALIKE * wavenumbers[1:]) + 1
        groups = np.split(np.arange(len(wavenumbers)), firsts) if len(wavenumbers) else []
        return [Family(self._sign, wavenumbers[each].mean(), waves[:, each]) for each in groups]

    def remove_from(self, waves: np.ndarray) -> np.ndarray:
        if not (waves.size and self._mass.shape[0]):
            return waves
        factors = splu((self._stiffness + self._slight * self._mass).tocsc())
        return waves - self._to_waves @ factors.solve(self._to_waves.T @ waves)

    def _lowest(self, limit: float, most: int) -> tuple[np.ndarray, np.ndarray]:
        size, count = self._mass.shape[0], 16
        while size > max(FEW, 4 * count):
            start = np.random.default_rng(0).normal(size=size)
            shift = -1e6 * self._slight
            squares, vectors = eigsh(self._stiffness, count, self._mass, shift, v0=start)
            if squares.max() > (1.1 * limit) ** 2 or count > most:
                return squares[order := np.argsort(squares)], vectors[:, order]
            count *= 2
        if not size:
            return np.empty(0), np.empty((0, 0))
        wanted = 0, min(size, most + 16) - 1
        return linalg.eigh(self._stiffness.toarray(), self._mass.toarray(), subset_by_index=wanted)


def _by_face(blocks: np.ndarray) -> sparse.csr_array:
    places = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, places[:-1], places)).tocsr()


def _uniform(piece: Piece) -> np.ndarray:
    """On a line or a point, TEM modes are among the fields that are uniform between two sheets."""
    labels, plane = connected(piece.nodes), piece.tangents[0, 0].T
    fields = np.kron((labels[:, None] == np.unique(labels))[:, None, None], plane)
    return piece.waves(np.broadcast_to(fields, (*piece.weights.shape, *fields.shape[2:])))


def _curl_free(piece: Piece) -> np.ndarray:
    """Fields without a curl that are no gradients, by their voltages along the triangles' edges."""
    faces, rows = len(piece.ids), np.arange(len(piece.ids))[:, None]
    # Edge n lies opposite vertex n, and runs from the next one to the last.
    is_within = ((piece.places == 0) & (np.count_nonzero(piece.places, axis=2) == 2)[..., None]).mT
    names = np.where(is_within, piece.nodes[:, None], piece.nodes.max()).min(axis=2)
    _, firsts, edges = np.unique(names.ravel(), return_index=True, return_inverse=True)
    edges, vertices = edges.reshape(faces, 3), piece.nodes[rows, piece.places.argmax(axis=1)]
    ways = np.roll(piece.corners, -2, axis=1) - np.roll(piece.corners, -1, axis=1)
    signs = np.sign(ways @ np.array([1, math.pi, math.e**2]))

    grounded = piece.nodes[piece.is_grounded[..., 0]]
    is_free = ~np.isin(names.ravel()[firsts], grounded)
    curls = sparse.csc_array((signs.ravel(), (rows.repeat(3), edges.ravel())))[:, is_free]
    ends = np.concatenate([np.roll(vertices, -n, axis=1).ravel()[firsts] for n in (2, 1)])
    along = signs.ravel()[firsts]
    rises = sparse.csc_array((np.r_[along, -along], (np.tile(np.arange(len(along)), 2), ends)))
    rises = rises[:, np.setdiff1d(ends, grounded)].tocsr()[is_free]
    laplacian = curls.T @ curls + rises @ rises.T

    voltages = np.zeros((len(is_free), 0))
    if size := laplacian.shape[0]:
        # Inverse iteration leaves only the null space.
        factors = splu((laplacian + 1e-10 * sparse.eye_array(size)).tocsc())
        trials = np.random.default_rng(0).normal(size=(size, min(size, MOST_TEM)))
        vectors, sizes, _ = np.linalg.svd(1e-20 * factors.solve(factors.solve(trials)), False)
        voltages = np.zeros((len(is_free), np.count_nonzero(sizes > 1e-4)))
        voltages[is_free] = vectors[:, sizes > 1e-4]
    along_edges = signs[..., None] * voltages[edges]
    potentials = np.stack([0 * along_edges[:, 0], along_edges[:, 2], -along_edges[:, 1]], axis=1)
    waves = piece.slopes @ (piece.places @ potentials)[:, None]
    waves *= np.sqrt(piece.weights)[..., None, None]
    return waves.reshape(2 * piece.weights.size, voltages.shape[1])


def _references(piece: Piece) -> np.ndarray:
    """Fields along x, y and z, and one that points away from the middle. Each has the norm 1."""
    offsets = piece.points - np.average(piece.points, (0, 1), piece.weights[..., None].repeat(3, 2))
    radial = offsets / (np.abs(offsets).max() or 1)
    axes = np.broadcast_to(np.eye(3), (*piece.weights.shape, 3, 3))
    fields = np.concatenate([axes, radial[..., None]], axis=-1)
    return piece.waves(fields) / math.sqrt(piece.weights.sum())


def _oriented(piece: Piece, waves: np.ndarray) -> np.ndarray:
    """An eigensolver's signs and polarisations are arbitrary. Two ends of a guide must agree."""
    count = waves.shape[1]
    shares = waves.T @ _references(piece)
    random = waves.T @ np.random.default_rng(1).normal(size=(len(waves), count))
    chosen = np.empty((count, 0))
    for column, least in [*((each, 0.1) for each in shares.T), *((each, 0) for each in random.T)]:
        left = column - chosen @ (chosen.T @ column)
        if chosen.shape[1] < count and np.linalg.norm(left) > least:
            chosen = np.c_[chosen, left / np.linalg.norm(left)]
    return waves @ chosen
