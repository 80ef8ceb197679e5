"""Means and variances of the fields, over samples and over time, at the points of the grid."""

from collections.abc import Iterable

import numpy as np

from femaxwell.schemes.space import Space, chunks
from femaxwell.statistics.moments import Moments
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem


def no_fields(space: Space) -> Moments:
    points = space.point_values(np.empty((0, space.functions, 6, 1)), slice(0)).shape[1]
    return Moments.empty((space.cells, points, 6))


def add_fields(moments: Moments, space: Space, batches: Iterable[np.ndarray]) -> Moments:
    """Absorb every lane of the batches, in place."""
    for state in batches:
        for part in chunks(space.cells, state[:1].size):
            moments[part].merge(Moments.of(space.point_values(state, part)))
        moments.count += state.shape[-1]
    return moments


def gather_moments(problem: Problem, local: Moments) -> Moments:
    """Merge over ranks and groups. Whole on rank 0 only."""
    layout, ids = problem.layout, problem.space.cell_ids
    if not layout.world.allreduce(local.count):
        return local
    mean, squares = (layout.gather_cells(ids, array) for array in (local.mean, local.squares))
    return layout.merge_groups(Moments(local.count, mean, squares), Moments.merge)


class FieldViews:
    """The named arrays of a field file. Collective, and whole on rank 0 only."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        space = problem.space
        self.grid = space.grid(self._gather(space.grid_points()))
        # ½ε and ½μ in the case's units, by component.
        self._weights = self._gather(space.field_scale() ** 2 / 2)
        self._weights /= space.units.length**space.dimension

    def snapshot(self, ensemble: Ensemble) -> dict[str, np.ndarray]:
        space = self._problem.space
        first = space.point_values(next(ensemble.fields())[..., :1], slice(space.cells))
        u = self._gather(first[..., 0])
        arrays = {"E": u[..., :3], "H": u[..., 3:], "energy_density": self._density(u**2)}
        if self._problem.case.ensemble.samples > 1:
            local = add_fields(no_fields(space), space, ensemble.fields())
            arrays |= self.statistics(local)
        return arrays

    def statistics(self, local: Moments) -> dict[str, np.ndarray]:
        moments = gather_moments(self._problem, local)
        mean, variance = moments.mean, moments.variance
        return {
            "E_mean": mean[..., :3],
            "H_mean": mean[..., 3:],
            "E_variance": variance[..., :3],
            "H_variance": variance[..., 3:],
            "energy_density_mean": self._density(mean**2 + moments.squares / moments.count),
        }

    def _density(self, squares: np.ndarray) -> np.ndarray:
        return np.einsum("cpk,ck->cp", squares, self._weights)

    def _gather(self, values: np.ndarray) -> np.ndarray:
        return self._problem.layout.gather_cells(self._problem.space.cell_ids, values)
