"""Measures what the run's quadrature and space make of some formulas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femaxwell.checks.a_priori import sampling
from femaxwell.checks.a_priori.sampling import Component, evaluate
from femaxwell.runtime.parallel import total
from femaxwell.schemes.space import Space, chunks

FIRST_EFFORT = 128
FULL_EFFORT = 2048
_HALVINGS = 0.5 ** np.arange(sampling.MAX_LEVELS)


@dataclass(frozen=True)
class Points:
    """Points on this rank, each with its share of an integral."""

    cells: np.ndarray
    places: np.ndarray
    keys: np.ndarray
    # The shares of ∫|f|², and of ∫|f − g|².
    squares: np.ndarray
    misses: np.ndarray


@dataclass(frozen=True)
class Projection:
    """Integrals of a vector f, of its true projection π_h f, and of the run's projection g."""

    # ∫|f| and ∫|f|², truly and by the run's quadrature.
    amount: float
    run_amount: float
    square: float
    run_square: float
    # ∫|π_h f|², ∫|g|² and ∫|g − π_h f|².
    held: float
    run_held: float
    misplaced: float
    # ∫|f − g|², and the standard error of ``square``.
    missed: float
    stderr: float
    points: Points

    @property
    def is_rough(self) -> bool:
        """Whether g is of no use as a first guess at f."""
        return self.missed > self.square / 2


def measure(
    space: Space,
    cells: np.ndarray,
    components: Sequence[Component],
    density: np.ndarray | None = None,
) -> Projection:
    """``density`` weighs each cell's components in the integrals of squares. Collective.

    Most formulas are plainly resolved, and get only a first, quick look.
    """
    if density is None:
        density = np.broadcast_to(1.0, (space.cells, len(components)))
    is_opaque = any(callable(component.formula.source) for component in components)
    effort = FULL_EFFORT if is_opaque else FIRST_EFFORT
    first = _measure(space, cells, components, density, effort, subtracts=True)
    margin = abs(first.run_held - first.square) + first.misplaced + 2 * first.stderr
    if margin <= 0.05 * first.square and not first.is_rough:
        return first
    effort = 4 * FULL_EFFORT if is_opaque else FULL_EFFORT
    return _measure(space, cells, components, density, effort, subtracts=not first.is_rough)


def _measure(
    space: Space,
    cells: np.ndarray,
    components: Sequence[Component],
    density: np.ndarray,
    effort: int,
    subtracts: bool,
) -> Projection:
    """If it ``subtracts``, only f − g is sampled, so a resolved formula has next to no scatter."""
    sample = sampling.sample(space, cells, components, effort)
    cells, weights = sample.cells, sample.cell_weights
    order = np.argsort(sample.owners, kind="stable")
    owners = sample.owners[order]
    squares, misses = np.zeros((2, len(order)))
    sums = np.zeros(9)
    start = 0
    for rule in space.rules(cells, width=4 * len(components)):
        part = slice(start, start := start + len(rule.cells))
        scale = np.sqrt(density[rule.cells])
        values = evaluate(components, rule.points) * scale[:, None]
        dx, run = rule.weights * weights[part, None], rule.project(values)
        guess = run * subtracts
        # The part of g along its mean on each cell has a known integral, which is near ∫|f|.
        mean = np.einsum("cq,cqm->cm", dx, values) * subtracts
        length = np.linalg.norm(mean, axis=1)
        along = mean / np.where(length > 0, length, 1)[:, None]
        run_squares = (values**2).sum(axis=-1)
        amount, square, variance = length.sum(), weights[part] @ (guess**2).sum(axis=(1, 2)), 0.0
        true = np.array([guess, guess])
        inside = order[slice(*np.searchsorted(owners, [part.start, part.stop]))]
        for piece in chunks(len(inside), space.functions * len(components) // 4):
            some = inside[piece]
            rows, halves = sample.owners[some] - part.start, sample.halves[some]
            at = space.rule_at(rule.cells[rows], sample.places[some])
            f = evaluate(components, at.points[..., 0]) * scale[rows]
            g = np.einsum("nf,nfm->nm", at.basis[..., 0], run[rows])
            volumes = at.weights[:, 0] * sample.shares[some]
            dy = volumes * weights[part][rows] / 2
            squares[some], misses[some] = dy * (f**2).sum(axis=1), dy * ((f - g) ** 2).sum(axis=1)
            g *= subtracts
            changes = squares[some] - dy * (g**2).sum(axis=1)
            amount += dy @ (np.linalg.norm(f, axis=1) - (along[rows] * g).sum(axis=1))
            square, variance = square + changes.sum(), variance + changes @ changes
            moments = at.basis * (volumes[:, None] * (f - g))[:, None]
            places = (halves * len(run) + rows)[:, None] * run[0].size + np.arange(run[0].size)
            true += np.bincount(places.ravel(), moments.ravel(), true.size).reshape(true.shape)
        # A product of the two halves has none of the bias that scatter gives to a square.
        pairs = (true, (run, run), true - run)
        sums[:4] += amount, (dx * np.sqrt(run_squares)).sum(), square, (dx * run_squares).sum()
        sums[4:7] += [np.einsum("c,cfm,cfm->", weights[part], *pair) for pair in pairs]
        sums[8] += variance
    sums[7] = misses.sum()
    total(space.comm, sums)
    if not np.isfinite(sums).all():
        sums[:] = squares[:] = misses[:] = 0
    sums[8] = np.sqrt(sums[8])
    points = Points(cells[sample.owners], sample.places, sample.keys, squares, misses)
    return Projection(*np.maximum(sums, 0).tolist(), points=points)  # type: ignore[misc]


def strongest(space: Space, points: Points, shares: np.ndarray, count: int) -> np.ndarray:
    """This rank's entries among ``count`` points, drawn by their shares. Collective."""
    some = np.flatnonzero(shares > 0)
    # An exponential race, in which a point's speed is its share.
    times = np.log(-np.log(sampling.uniform(points.keys[some], 8))) - np.log(shares[some])
    first = np.sort(np.concatenate(space.comm.allgather(np.sort(times)[:count])))[:count]
    return some[times <= first.max(initial=-np.inf)]


@dataclass(frozen=True)
class Detail:
    """Where the run's projection fails, and how fine the formulas are there."""

    place: np.ndarray
    # The cells' extent along each axis.
    widths: np.ndarray
    # How much the formulas change across 1, ½, ¼, … of a cell, relative to the most: one row for
    # simplices, and one for each axis of a grid.
    changes: np.ndarray

    def shrinkage(self, change: float) -> np.ndarray:
        """For each row, the share of a cell across which the change is no more than this."""
        envelope = np.maximum.accumulate(self.changes[:, ::-1], axis=1)
        logs = [np.interp(change, row, np.log(_HALVINGS[::-1])) for row in envelope]
        return np.exp(logs)


def detail(space: Space, components: Sequence[Component], projection: Projection) -> Detail:
    """Collective."""
    comm, points = space.comm, projection.points
    # Around a point that the run has hit by chance, the miss is wider than the feature.
    shares = points.misses
    if projection.run_held > 1.5 * projection.square > 0:
        shares = points.squares
    drawn = strongest(space, points, shares, 128)
    cells, places, keys = points.cells[drawn], points.places[drawn], points.keys[drawn]
    moves = sampling.random_places(space, keys, 9) - places
    axes = space.reference_cell.refinements
    moved = places + (axes[:, None] * np.r_[_HALVINGS, 0][:, None])[:, :, None] * moves
    at = space.rule_at(np.resize(cells, moved[..., 0].size), moved.reshape(-1, space.dimension))
    x = at.points.reshape(3, *moved.shape[:-1])
    values = np.nan_to_num(evaluate(components, x))
    changes = total(comm, ((values[:, :-1] - values[:, -1:]) ** 2).sum(axis=(2, 3)))
    sizes = np.ptp(sampling.cell_boxes(space, cells), axis=0).sum(axis=1)
    sizes = total(comm, np.r_[sizes, len(cells)])
    marked = comm.allreduce(list(zip(keys.tolist(), x[:, 0, -1].T.tolist(), strict=True)))
    # The drawn point that is nearest to all the others.
    spots = np.array([spot for _, spot in sorted(marked)] or [space.bounds().mean(axis=0)])
    place = spots[np.linalg.norm(spots - spots[:, None], axis=2).sum(axis=1).argmin()]
    return Detail(
        place[: space.dimension], sizes[:3] / max(sizes[3], 1), changes / (changes.max() or 1)
    )
