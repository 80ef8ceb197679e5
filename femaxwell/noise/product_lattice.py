"""A lattice of bumps exp(−r²/ℓ²) that can fit a period, and can do without some axes.

Each bump is a product of one factor an axis, and wraps around where the mesh repeats. The box
scheme and dG share the lattice, so that on one periodic box they follow the same paths.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from femaxwell.runtime.errors import CaseError

# Over ℓ: the widest spacing of the lattice, and where a bump has fallen to 1e-7.
SPACING, REACH = 0.75, 4
# A point's id has 21 bits for each axis, which are enough for so many times ℓ.
ID_BITS, MOST_LENGTHS = 21, 10**6
# A weight that single precision would lose beside the others.
FAINT = 1e-7


@dataclass(frozen=True)
class Axis:
    """The lattice's points along one axis. Lengths are over ℓ."""

    spacing: float = SPACING
    # The points around a periodic axis, or else 0.
    count: int = 0

    @classmethod
    def around(cls, period: float) -> Self:
        # The margin keeps the count from depending on the round-off of the units.
        count = math.ceil(period / SPACING * (1 - 1e-9))
        return cls(period / count, count)

    def factors(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points in reach of each cell, and their factors at its places.

        ``places`` has the shape (cells, places), in spacings. The results have the shapes
        (cells, points) and (cells, places, points), and the variance is exactly 1.
        """
        reach = math.ceil(REACH / self.spacing) if self.count != 1 else 1
        low, high = (np.floor(end(places, axis=1)).astype(np.int64) for end in (np.min, np.max))
        points = low[:, None] + np.arange(1 - reach, (high - low).max() + reach + 1)
        values = np.exp(-(((places[..., None] - points[:, None]) * self.spacing) ** 2))
        if 0 < self.count < points.shape[1]:
            wrapped = np.arange(points.shape[1]) % self.count
            points, values = points[:, : self.count], values @ np.eye(self.count)[wrapped]
        values /= np.linalg.norm(values, axis=2, keepdims=True)
        return points % (self.count or 2**ID_BITS), values


def ids_of(points: list[np.ndarray]) -> np.ndarray:
    """From each axis's points, along a last axis, to the ids of all their combinations."""
    ids = np.zeros((*points[0].shape[:-1], 1), dtype=np.int64)
    for axis, own in enumerate(points):
        ids = (ids[..., None] | own[..., None, :] << ID_BITS * (2 - axis)).reshape(
            *ids.shape[:-1], -1
        )
    return ids


class ProductLattice:
    """The bumps on a mesh within these bounds, with a period or else zero for each axis."""

    def __init__(
        self, length: float, bounds: np.ndarray, periods: np.ndarray, dimension: int
    ) -> None:
        if np.ptp(bounds, axis=0).max() > MOST_LENGTHS * length:
            raise CaseError(f"is {length:g}, and the mesh is over {MOST_LENGTHS:.0e} times as long")
        self._axes = [Axis.around(p / length) if p else Axis() for p in periods[:dimension]]
        self._length, self._origin = length, np.where(periods, bounds[0], 0)

    def project(self, x: np.ndarray, tests: np.ndarray) -> tuple[np.ndarray, ...]:
        """Compressed rows: where each cell's start, and an id and some weights for each entry.

        ``x`` has the shape (3, cells, points), and ``tests``, which is a quadrature rule times the
        basis, (cells, points, functions).
        """
        points, (first, *others) = zip(
            *(
                axis.factors((along - origin) / (self._length * axis.spacing))
                for axis, along, origin in zip(self._axes, x, self._origin, strict=False)
            ),
            strict=True,
        )
        weights = tests
        for factor in reversed(others):
            weights = (factor[..., None] * weights[:, :, None]).reshape(*tests.shape[:2], -1)
        weights = (first.mT @ weights).reshape(len(tests), -1, tests.shape[2])
        is_kept = np.vecdot(weights, weights) >= FAINT**2
        ids = ids_of(list(points))[is_kept].astype(np.uint64)
        return np.r_[0, np.cumsum(is_kept.sum(axis=1))], ids, weights[is_kept].astype(np.float32)
