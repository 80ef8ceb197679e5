"""A better value at a point than a dG field's own, from one polynomial over the cells around it."""

from functools import reduce
from itertools import product

import numpy as np

from femaxwell.runtime.parallel import total
from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.space import DGSpace

# By dimension: a patch grows by layers of neighbours until it has this many cells.
PATCH = {1: 3, 2: 10, 3: 24}
# Each layer counts this much less than the one before.
FALL = 0.3
# The fit to a volume of only a few cells leaves this many times less over, for the same error.
HIDDEN = 4.0
# A further degree may magnify the field's errors at the point so many times. A corner has 2.
MOST_GAIN = 3.0


class Recovery:
    """The polynomial is of a higher degree than the field, and its projection fits it best."""

    def __init__(self, space: DGSpace) -> None:
        self._space = space
        self._by_id = np.argsort(space.cell_ids)
        domain = space.domain
        # A field may jump at a sheet and at the surface of a volume, so patches end there.
        self._is_joined = (domain.walls == Wall.NONE) & ~domain.is_film
        for volume in domain.volumes:
            is_inside = np.isin(domain.ids, volume.members)
            across = is_inside[domain.neighbours]
            self._is_joined &= across == is_inside[: space.cells, None]

    def __call__(
        self, point: tuple[float, ...], seeds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """This rank's cells of the patch around ``seeds``, and their coefficients' weights."""
        cells, _, _, fit = self._fit(point, seeds)
        # At the point itself, only the first monomial is not zero.
        return cells, fit[..., 0]

    def misfit(self, point: tuple[float, ...], seeds: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """Mean squares over the patch: of what the polynomial leaves over, and of the field."""
        cells, weights, design, fit = self._fit(point, seeds)
        comm, field = self._space.comm, sample[cells]
        left = field - design @ total(comm, np.tensordot(fit, field, ([0, 1], [0, 1])))
        left *= HIDDEN if comm.allreduce(len(cells)) < PATCH[self._space.dimension] / 2 else 1
        squares = [(each**2).sum(axis=(1, 2)) for each in (left, field)]
        sums = total(comm, np.array([*squares, self._space.geometry.volumes[cells]]) @ weights)
        return sums[:2] / sums[2]

    def _fit(self, point: tuple[float, ...], seeds: np.ndarray) -> tuple[np.ndarray, ...]:
        """The cells, their weights, the monomials' coefficients on them, and its inverse."""
        space, comm = self._space, self._space.comm
        cells, layers = self._patch(seeds)
        offsets = self._offsets(
            cells, space.domain.coordinates(cells)[:, : space.cell.faces], point
        )
        offsets = offsets.reshape(-1, space.dimension)
        # In these coordinates the patch is round, however long its cells are.
        whiten = np.linalg.inv(np.linalg.cholesky(total(comm, offsets.T @ offsets)))
        count = comm.allreduce(len(cells))
        whiten *= np.sqrt(count)
        powers = _powers(_degree(space, count), space.dimension)

        parts = [np.empty((0, space.functions, len(powers)))]
        for rule in space.rules(cells, len(powers)):
            places = self._offsets(rule.cells, np.moveaxis(rule.points, 0, -1), point) @ whiten.T
            tables = places[..., None] ** np.arange(powers.max() + 1)
            factors = (tables[..., axis, column] for axis, column in enumerate(powers.T))
            parts.append(rule.project(reduce(np.multiply, factors)))
        design = np.concatenate(parts)
        weights = FALL**layers / space.geometry.volumes[cells]
        weighted = design * weights[:, None, None]
        gram = total(comm, np.tensordot(weighted, design, ([0, 1], [0, 1])))
        inverse = _determined(gram, powers.sum(axis=1), space.degree + 1)
        return cells, weights, design, weighted @ inverse

    def _offsets(self, cells: np.ndarray, x: np.ndarray, point: tuple[float, ...]) -> np.ndarray:
        """From the point to some places in each cell, or in its nearest periodic image."""
        domain = self._space.domain
        shifts = domain.whole_periods(domain.coordinates(cells).mean(axis=1) - point)
        return (x - point - shifts[:, None])[..., : domain.dimension]

    def _patch(self, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This rank's cells, and how many faces lie between each and the seeds."""
        space, domain = self._space, self._space.domain
        layer_of: dict[int, int] = {}
        front, layer = set(space.comm.allreduce(space.cell_ids[seeds].tolist())), 0
        while front and len(layer_of) < PATCH[space.dimension]:
            layer_of |= dict.fromkeys(front, layer)
            own = self._own(list(front))
            beside = domain.ids[domain.neighbours[own][self._is_joined[own]]]
            front, layer = set(space.comm.allreduce(beside.tolist())) - layer_of.keys(), layer + 1
        cells = self._own(list(layer_of))
        return cells, np.array([layer_of[number] for number in space.cell_ids[cells]], dtype=int)

    def _own(self, ids: list[int]) -> np.ndarray:
        """This rank's cells among some, given by their numbers in the whole mesh."""
        numbers = self._space.cell_ids
        places = np.searchsorted(numbers, ids, sorter=self._by_id)
        is_within = places < len(numbers)
        cells = self._by_id[places[is_within]]
        return cells[numbers[cells] == np.array(ids)[is_within]]


def _degree(space: DGSpace, cells: int) -> int:
    """The highest that so many cells determine well. Flat patches are wider, and need more."""
    highest, margin = (space.degree + 2, 3) if space.dimension == 3 else (2 * space.degree + 2, 1.5)
    degrees = range(highest, space.degree + 1, -1)
    fitting = (n for n in degrees if margin * space.cell.functions(n) <= cells * space.functions)
    return next(fitting, space.degree + 1)


def _determined(gram: np.ndarray, degrees: np.ndarray, lowest: int) -> np.ndarray:
    """The inverse on the monomials up to the highest degree that the cells tell apart.

    A fan of cells, as in a small disc, cannot tell high powers of the radius from a constant.
    """
    inverse, scale = np.zeros_like(gram), np.diag(gram) ** -0.5
    for degree in range(lowest, degrees.max() + 1):
        block = np.ix_(degrees <= degree, degrees <= degree)
        scales = np.outer(scale, scale)[block]
        scaled = gram[block] * scales
        trial = np.linalg.pinv(scaled, 1e-13, hermitian=True) * scales
        is_sound = np.linalg.cond(scaled) < 1e13 and trial[0, 0] < MOST_GAIN**2 * inverse[0, 0]
        if degree > lowest and not is_sound:
            break
        inverse[block] = trial
    return inverse


def _powers(degree: int, dimension: int) -> np.ndarray:
    rows = product(range(degree + 1), repeat=dimension)
    return np.array([row for row in rows if sum(row) <= degree])
