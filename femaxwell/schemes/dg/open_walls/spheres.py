"""The modes of the space outside a sphere or a circle, whole or between planes of symmetry.

Each is a sum of zonal harmonics about a few axes and about their mirror images.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
from scipy import special

from femaxwell.runtime.errors import CaseError
from femaxwell.schemes import ladders
from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.open_walls.demands import Demands, nearest_orthonormal
from femaxwell.schemes.dg.open_walls.pieces import Piece
from femaxwell.schemes.ladders import TE, TM
from femaxwell.schemes.open_walls import Mode, Outside

# The vertices may be off the sphere by this share of its radius.
OFF_ROUND = 0.01
# The mesh must hold this share of every mode's square.
HELD = 0.7
# The largest group of mirror images that a sphere can have, short of very thin wedges.
MOST_IMAGES = 120

# Each mirror image's matrix, and the sign that it gives to E.
Images = list[tuple[np.ndarray, float]]


@dataclass(frozen=True)
class _Harmonics:
    """The modes of one degree and kind: sums over the axes, with these coefficients."""

    dimension: int
    degree: int
    sign: int
    axes: np.ndarray
    coefficients: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """E at points of the unit sphere, of shape (points, 3, modes)."""
        cosines = x @ self.axes.T
        if self.dimension == 2:
            values = special.eval_chebyt(self.degree, cosines) @ self.coefficients
            along = np.cross([0, 0, 1], x) if self.sign == TM else np.array([[0, 0, 1]])
            return along[..., None] * values[:, None]
        slopes = special.eval_gegenbauer(self.degree - 1, 1.5, cosines)
        fields = np.stack([(slopes * axis) @ self.coefficients for axis in self.axes.T], axis=1)
        fields -= x[..., None] * ((slopes * cosines) @ self.coefficients)[:, None]
        return fields if self.sign == TM else np.cross(x[..., None], fields, axis=1)


def centre_of(piece: Piece) -> np.ndarray | None:
    """None unless it is part of a sphere or a circle, with the mesh inside."""
    corners = piece.corners.reshape(-1, 3)
    middle = corners.mean(axis=0)
    x = (corners - middle)[:, : piece.dimension]
    solution, _, rank, _ = np.linalg.lstsq(np.c_[2 * x, np.full(len(x), x.std())], (x**2).sum(1))
    centre = middle + np.r_[solution[:-1], 0][:3]
    radii, offsets = np.linalg.norm(corners - centre, axis=1), piece.points - centre
    # Between its vertices, a straight face lies a little within.
    heights = np.einsum("fpk,fpk->fp", offsets, piece.normals)
    is_round = np.ptp(radii) < 2 * OFF_ROUND * radii.mean() and heights.min() > 0.75 * radii.mean()
    return centre if rank > piece.dimension and is_round else None


def sphere(piece: Piece, centre: np.ndarray, demands: Demands) -> tuple[Outside, np.ndarray]:
    """With the modes' patterns, as columns."""
    offsets, dimension = piece.points - centre, piece.dimension
    radii = np.linalg.norm(offsets, axis=-1)
    radius, x = float(np.average(radii, weights=piece.weights)), offsets / radii[..., None]
    mirrors, images = _symmetry(piece, centre, radius)
    reach = np.linalg.norm(demands.obstacles - centre, axis=1).max(initial=0) or radius / 2
    rate, reach = demands.speed / radius, min(reach, radius)

    def passes(degree: int) -> float:
        """The share of its power that a wave of this degree gets away from the obstacles."""
        order = degree + (dimension - 2) / 2
        return float(abs(special.hankel1(order, demands.wavenumber * reach)) ** -2)

    modes, harmonics, columns = list[Mode](), list[_Harmonics](), np.empty((0, 0))
    for degree in count(dimension - 2):
        radiates = degree < 2 or degree * passes(degree) > demands.neglect * passes(1)
        # A near field that the wall gets wrong must come back, and be scattered twice, to matter.
        returns = (reach / radius) ** (2 * degree + dimension - 2) > demands.neglect * degree**2
        both = [_harmonics(dimension, degree, sign, images) for sign in (TM, TE)]
        fields = np.concatenate([each(x.reshape(-1, 3)) for each in both], axis=-1)
        waves = piece.in_channels(piece.waves(fields.reshape(*x.shape, fields.shape[-1])))
        if not waves.size:
            continue
        waves /= math.sqrt(radius ** (dimension - 1))
        wider = np.hstack([columns, waves]) if modes else waves
        is_few = wider.shape[1] <= demands.most_modes
        is_held = is_few and np.linalg.eigvalsh(wider.T @ wider)[0] > HELD
        if modes and not (is_held and (radiates or returns)):
            break
        columns, harmonics, highest = wider, harmonics + both, degree
        for each in both:
            ladder = ladders.of_sphere(degree, each.sign, rate)
            if dimension == 2:
                ladder = ladders.of_circle(degree, each.sign, rate, demands.lowest)
            modes += [Mode(each.sign, ladder, radiates=radiates)] * each.coefficients.shape[1]

    shape = "a sphere" if dimension == 3 else "a circle"
    part = f"1/{len(images)} of " * (len(images) > 1)
    description = (
        f"{part}{shape} of radius {radius:.4g}, with {len(modes)} modes up to degree {highest}"
    )
    far_field = partial(_far_field, harmonics) if dimension == 3 else None
    outside = Outside(description, modes, far_field=far_field, mirrors=mirrors)
    return outside, nearest_orthonormal(columns)


def _far_field(harmonics: list[_Harmonics], directions: np.ndarray) -> np.ndarray:
    return np.concatenate([each(directions) for each in harmonics], axis=-1)


def _symmetry(piece: Piece, centre: np.ndarray, radius: float) -> tuple[np.ndarray, Images]:
    """The inward normals of the planes that bound it, and the images that make it whole."""
    rim, planes = piece.rim, dict[tuple[float, ...], tuple[np.ndarray, float]]()
    for wall, normal in zip(rim.walls, rim.normals, strict=True):
        sign = 1.0 if wall == Wall.PMC else -1.0
        planes.setdefault((*(normal.round(4) + 0), sign), (-normal, sign))
    is_central = abs(np.einsum("fk,fk->f", rim.middles - centre, rim.normals)) < OFF_ROUND * radius

    images, is_sound = [(np.eye(3), 1.0)], bool(is_central.all())
    for matrix, sign in images:
        for normal, parity in planes.values() if is_sound else ():
            image = matrix - 2 * np.outer(normal, normal @ matrix)
            known = [s for other, s in images if abs(other - image).max() < 1e-2]
            images += [] if known else [(image, sign * parity)]
            is_sound &= known in ([], [sign * parity]) and len(images) <= MOST_IMAGES
    whole = 2 * math.pi * (piece.dimension - 1) * radius ** (piece.dimension - 1)
    if not (is_sound and abs(len(images) * piece.weights.sum() / whole - 1) < 0.1):
        raise CaseError(
            "is a part of a sphere or a circle, and its mirror images do not make that whole. Name "
            "all of it as one surface, or bound it by pec and pmc planes through its centre"
        )
    return np.reshape([normal for normal, _ in planes.values()], (-1, 3)), images


def _harmonics(dimension: int, degree: int, sign: int, images: Images) -> _Harmonics:
    """They are orthonormal on the part of the unit sphere that is meshed."""
    axes = np.zeros((4 * degree + 4 if dimension == 3 else 4, 3))
    axes[:, :dimension] = np.random.default_rng(degree).normal(size=(len(axes), dimension))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    every = np.concatenate([axes @ matrix.T for matrix, _ in images])
    # A mirror turns a pattern round if that holds a cross product.
    is_axial = sign == (TE if dimension == 3 else TM)
    signs = [parity * round(np.linalg.det(matrix)) ** is_axial for matrix, parity in images]
    spread = np.kron(np.array(signs)[:, None], np.eye(len(axes)))
    # By the addition theorem, these are the products of the sums over the images.
    if dimension == 3:
        scale = 4 * math.pi * degree * (degree + 1) / (2 * degree + 1)
        products = special.eval_legendre(degree, axes @ every.T) @ spread
    else:
        scale = math.pi * (1 if degree else 2)
        products = special.eval_chebyt(degree, axes @ every.T) @ spread

    # Gram–Schmidt, from the largest on. Unlike an eigensolver it leaves no sign open.
    coefficients = np.empty((len(axes), 0))
    while (left := np.diag(products) - np.square(products @ coefficients).sum(axis=1)).max() > 1e-3:
        place = int(np.argmax(left * (1 - 1e-6 * np.arange(len(axes)))))
        new = np.eye(len(axes))[place] - coefficients @ (coefficients.T @ products[place])
        coefficients = np.c_[coefficients, new / math.sqrt(left[place])]
    return _Harmonics(dimension, degree, sign, every, spread @ coefficients / math.sqrt(scale))
