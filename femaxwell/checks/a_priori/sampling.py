"""A sampling of formulas that is independent of the run's, and finds features however thin.

Cells are halved along each edge, again and again, wherever the formulas' bounds leave room for a
noticeable share of their integrals. Where too many parts are left, some are drawn by lot and
stand for the others, so the work is bounded and the integrals stay unbiased. The lots are keyed by
the cells' global numbers, so the points do not depend on the ranks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femaxwell.case.formula import Formula
from femaxwell.checks.a_priori import intervals
from femaxwell.runtime.parallel import Comm, total
from femaxwell.schemes.cells import barycentric, frame
from femaxwell.schemes.space import Space, chunks

MAX_LEVELS = 28
# Where a formula has no bound, as at a pole, cutting ends sooner.
MAX_UNBOUNDED_LEVELS = 8


def _whole_cells(space: Space, count: int) -> np.ndarray:
    """Their frames, a little shrunk to keep a jump that lies on a face out of the cell."""
    inside = 0.25 + (frame(space.dimension) - 0.25) * (1 - 1e-9)
    return np.broadcast_to(inside[..., None], (*inside.shape, count))


def values_of(formula: Formula, *arguments: Any) -> np.ndarray:
    """Never raises, as the run itself may never go where the formula fails.

    A value that is not finite counts as zero. If a Python function raises, all values are NaN,
    and the check that asked gives no verdict.
    """
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    try:
        values = formula.unchecked(*arguments) if all(shape) else 0.0
    except Exception:
        return np.full(shape, np.nan)
    return np.broadcast_to(np.where(np.abs(values) < 1e60, values, 0.0), shape)


@dataclass(frozen=True)
class Component:
    """One component of a vector that is a function of x, y and z."""

    formula: Formula
    factor: float = 1.0
    time: tuple[float, ...] = ()


def evaluate(components: Sequence[Component], points: np.ndarray) -> np.ndarray:
    """The values at points of shape (3, …), with the components along a new last axis."""
    return np.stack(
        [t.factor * values_of(t.formula, *points, *t.time) for t in components], axis=-1
    )


def _limits(components: Sequence[Component], boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on the vector's length in each box, and on how much the vector varies there."""
    top, spread = np.zeros((2, boxes.shape[-1]))
    for component in components:
        box = [*zip(*boxes, strict=True), *((np.float64(t),) * 2 for t in component.time)]
        low, high = np.clip(
            np.broadcast_arrays(*intervals.bounds(component.formula, box)), -1e99, 1e99
        )
        top += (component.factor * np.maximum(-low, high)) ** 2
        spread += (component.factor * (high - low)) ** 2
    is_bounded = top < 1e150
    return np.where(is_bounded, np.sqrt(top), np.inf), np.where(is_bounded, np.sqrt(spread), np.inf)


def _mix(keys: np.ndarray, salt: Any) -> np.ndarray:
    """SplitMix64's hash."""
    z = keys + (np.atleast_1d(salt).astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def uniform(keys: np.ndarray, purpose: Any) -> np.ndarray:
    """A number in (0, 1) for each key, independent of those for any other purpose."""
    return ((_mix(keys, np.add(purpose, 16)) >> 12) + 0.5) / 2**52


def random_places(space: Space, keys: np.ndarray, purpose: int) -> np.ndarray:
    """Uniform in the reference cell: shape (keys, dimension)."""
    return space.reference_cell.from_cube(
        uniform(keys[:, None], purpose + np.arange(space.dimension))
    )


def _shares(comm: Comm, *scores: np.ndarray) -> np.ndarray:
    """The mean of each entry's shares in the totals of some scores. Collective."""
    sums = total(comm, np.array([score.sum() for score in scores]))
    shares = [score / whole for score, whole in zip(scores, sums, strict=True) if whole > 0]
    return np.mean(shares, axis=0) if shares else np.zeros(len(scores[0]))


def _draw(
    comm: Comm, keys: np.ndarray, shares: np.ndarray, count: float
) -> tuple[np.ndarray, np.ndarray]:
    """About ``count`` entries over all ranks, and how many each stands for. Collective."""
    chances = np.minimum(count * shares, 1)
    for _ in range(2):
        # What those that are certain do not need goes to the rest.
        chances = np.minimum(chances * count / max(comm.allreduce(chances.sum()), 1e-9), 1)
    drawn = np.flatnonzero(uniform(keys, 0) < chances)
    return drawn, 1 / chances[drawn]


def cell_keys(space: Space, cells: np.ndarray) -> np.ndarray:
    return _mix(space.cell_ids[cells].astype(np.uint64), 0)


def cell_boxes(space: Space, cells: np.ndarray) -> np.ndarray:
    return space.enclose(cells, _whole_cells(space, len(cells)))


def some_cells(space: Space, cells: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """About ``count`` of the cells over all ranks, and how many each stands for. Collective."""
    chance = min(1, count / max(space.comm.allreduce(len(cells)), 1))
    return cells[uniform(cell_keys(space, cells), 1) < chance], 1 / chance


def _choose_cells(
    space: Space, cells: np.ndarray, components: Sequence[Component], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The cells to sample, and how many each stands for."""

    def tops(cells: np.ndarray) -> np.ndarray:
        pieces = [np.empty(0)]
        for part in chunks(len(cells), 4):
            pieces.append(_limits(components, cell_boxes(space, cells[part]))[0])
        return np.concatenate(pieces)

    comm = space.comm
    few, weight = some_cells(space, cells, count)
    if weight == 1 or any(callable(component.formula.source) for component in components):
        return few, np.full(len(few), weight)
    top, volumes = tops(few), space.cell_volumes[few]
    mean = np.divide(*total(comm, np.array([top @ volumes, volumes.sum()])))
    # With no peak far above the mean, the few speak for all.
    if _limits(components, space.bounds()[..., None])[0][0] <= 8 * mean < np.inf:
        return few, np.full(len(few), weight)
    top, volumes = tops(cells), space.cell_volumes[cells]
    has_pole = np.isinf(top)
    top[has_pole] = 0
    # A thin, tall feature must not take every draw from a broad, low one.
    scores = (volumes * top, volumes * np.sqrt(top), volumes * (top > 0), volumes * has_pole)
    drawn, weights = _draw(comm, cell_keys(space, cells), _shares(comm, *scores), count)
    return cells[drawn], weights


@dataclass(frozen=True)
class PointSample:
    """Points in some of a rank's cells, in two independent halves."""

    cells: np.ndarray
    # How many cells each stands for.
    cell_weights: np.ndarray
    # For each point: its entry in ``cells``, its half, its reference coordinates, the share of its
    # cell that it stands for within its half, and a key for further lots.
    owners: np.ndarray
    halves: np.ndarray
    places: np.ndarray
    shares: np.ndarray
    keys: np.ndarray


def sample(
    space: Space, cells: np.ndarray, components: Sequence[Component], effort: int
) -> PointSample:
    """Cuts at most about ``effort`` parts on each level. Collective."""
    comm = space.comm
    cells, cell_weights = _choose_cells(space, cells, components, effort)
    stands_for = cell_weights * space.cell_volumes[cells]
    whole = comm.allreduce(stands_for.sum())
    is_opaque = any(callable(component.formula.source) for component in components)
    owners, halves = np.divmod(np.arange(2 * len(cells)), 2)
    keys = _mix(cell_keys(space, cells)[owners], halves)
    corners = _whole_cells(space, len(keys))
    shares = np.ones(len(keys))
    leaves, settled = [], np.zeros(2)
    for level in range(MAX_LEVELS + 1):
        boxes = space.enclose(cells[owners], corners)
        top, spread = _limits(components, boxes)
        volumes = shares * stands_for[owners]
        has_pole = np.isinf(top)
        top[has_pole] = spread[has_pole] = 0
        # How much of ∫|f| and of ∫f² the bounds leave in doubt.
        spread = np.minimum(spread, top)
        gaps = volumes * np.array([spread, spread * (2 * top - spread)])
        if is_opaque:
            is_open = volumes > whole / (2 * effort)
        else:
            anywhere = boxes[0] + uniform(keys, np.arange(5, 8)[:, None]) * (boxes[1] - boxes[0])
            squares = (evaluate(components, anywhere) ** 2).sum(axis=-1)
            guesses = volumes * np.array([np.sqrt(squares), squares])
            integrals = total(comm, settled + guesses.sum(axis=1))
            is_open = (gaps > integrals[:, None] / (2 * effort)).any(axis=0)
            is_open |= has_pole & (level < MAX_UNBOUNDED_LEVELS)
            is_open &= level < MAX_LEVELS
            settled += guesses @ ~is_open
        done = ~is_open
        weights = barycentric(random_places(space, keys[done], 2))
        places = np.einsum("nk,kjn->nj", weights, corners[..., done])
        leaves.append((owners[done], halves[done], places, shares[done], keys[done]))
        if not (count := comm.allreduce(is_open.sum())):
            break
        cut, weight = np.flatnonzero(is_open), np.ones(1)
        if count > 2 * effort:
            scores = _shares(comm, *gaps[:, cut], (volumes * has_pole)[cut])
            drawn, weight = _draw(comm, keys[cut], scores, 2 * effort)
            cut = cut[drawn]
        parts = np.tensordot(barycentric(space.reference_cell.parts), corners[..., cut], axes=1)
        corners = parts.transpose(1, 2, 0, 3).reshape(*corners.shape[:2], -1)
        keys = _mix(keys[cut], np.arange(len(parts))[:, None]).ravel()
        columns = owners[cut], halves[cut], shares[cut] * weight / len(parts)
        owners, halves, shares = (np.tile(column, len(parts)) for column in columns)
    return PointSample(cells, cell_weights, *map(np.concatenate, zip(*leaves, strict=True)))
