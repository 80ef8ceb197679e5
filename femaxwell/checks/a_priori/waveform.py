"""The source as a function of time, at a few points where it is strong."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from femaxwell.case import Case
from femaxwell.case.formula import Formula
from femaxwell.checks.a_priori import intervals, projection, sampling
from femaxwell.checks.a_priori.sampling import Component, values_of
from femaxwell.runtime.parallel import total
from femaxwell.schemes.space import Space

POINTS = 6
_GOLDEN = (5**0.5 - 1) / 2


class Waveform:
    """Finds when and where the case's source flows. Everything here is collective.

    Each rank evaluates the formulas only at points of its own cells.
    """

    def __init__(self, case: Case, space: Space) -> None:
        assert case.source is not None
        self._space, self._time = space, case.time
        self.formulas = [J for J in case.source.J if not J.is_zero]
        self.is_opaque = any(callable(J.source) for J in self.formulas)
        cells = space.cells_in(case.source.region)
        # Any points will do to find the times at which to look for better ones.
        few, _ = sampling.some_cells(space, cells, 48)
        self._points = np.hstack(
            [np.empty((3, 0)), *(rule.points[:, :, :4].reshape(3, -1) for rule in space.rules(few))]
        )
        times = [case.time.end / 2]
        if any("t" in J.uses for J in self.formulas):
            times = self._first_times(space.bounds(case.source.region))
        # The source at the times when it is strongest, and what the run makes of that.
        self.components = [
            Component(J, time=(t,)) for t, J in product(dict.fromkeys(times), self.formulas)
        ]
        self.projection = projection.measure(space, cells, self.components)
        points = self.projection.points
        drawn = projection.strongest(space, points, points.squares, POINTS)
        # Where the source has not been found yet, the first points keep looking.
        if space.comm.allreduce(len(drawn)):
            keys = points.keys[drawn]
            self._points = space.rule_at(points.cells[drawn], points.places[drawn]).points[..., 0]
        else:
            keys = sampling.cell_keys(space, few)
            places = np.full((len(few), space.dimension), 0.22)
            self._points = space.rule_at(few, places).points[..., 0]
        everyone = np.sort(np.concatenate(space.comm.allgather(keys)))
        self._columns, self._count = np.searchsorted(everyone, keys), len(everyone)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """The source's components that are not zero at each point, of shape (times, signals)."""
        values = np.zeros((len(times), self._count, len(self.formulas)))
        values[:, self._columns] = self._local(times)
        return total(self._space.comm, values).reshape(len(times), -1)

    def limits(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each span of time, bounds on the greatest signal's size and on its change."""
        points = [(x, x) for x in self._points]
        limits = _limits(self.formulas, points, starts, ends)
        top, spread = np.max(self._space.comm.allgather(limits), axis=0)
        return top, spread

    def strong_times(self, count: int) -> np.ndarray:
        """The highest peaks and some typical times, up to ``count`` of each."""
        if not self.is_opaque:
            return _peaks(lambda *span: self.limits(*span)[0], self._time.end, count)
        # These keep step with no tone, and are dense at the start, where most pulses are.
        counts = np.arange(128)
        times = self._time.end * ((counts + (counts + 1) ** 2 * _GOLDEN % 1) / 128) ** 2
        squares = total(self._space.comm, (self._local(times) ** 2).sum(axis=(1, 2)))
        return times[_choose(np.sqrt(np.nan_to_num(squares)), count)]

    def _first_times(self, box: np.ndarray) -> list[float]:
        def top(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
            return _limits(self.formulas, list(zip(*box, strict=True)), starts, ends)[0]

        if not self.is_opaque and np.isfinite(top(np.zeros(1), np.array([self._time.end]))[0]):
            return _peaks(top, self._time.end, 2)[[0, -2, -1]].tolist()
        return self.strong_times(2)[[0, -2, -1]].tolist()

    def _local(self, times: np.ndarray) -> np.ndarray:
        values = np.empty((len(times), self._points.shape[1], len(self.formulas)))
        for index, J in enumerate(self.formulas):
            if callable(J.source):
                # A Python function gets one time in each call, as it does in the run.
                values[..., index] = [values_of(J, *self._points, t) for t in times.tolist()]
            else:
                values[..., index] = values_of(J, *self._points, times[:, None])
        return values


def _limits(
    formulas: Sequence[Formula], box: list[intervals.Interval], starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    limits = np.zeros((2, len(starts)))
    for J in formulas:
        low, high = intervals.bounds(J, [*box, (starts[:, None], ends[:, None])])
        low, high, *_ = np.broadcast_arrays(low, high, starts[:, None], box[0][0])
        with np.errstate(invalid="ignore", over="ignore"):
            sizes = np.array([np.maximum(-low, high), high - low])
        limits = np.fmax(limits, np.fmax.reduce(sizes, axis=2, initial=0))
    return limits


def _choose(sizes: np.ndarray, count: int) -> np.ndarray:
    """The places of the highest local peaks, and then of some quantiles of the square."""
    padded = np.r_[-1, sizes, -1]
    is_peak = (sizes > padded[:-2]) & (sizes >= padded[2:])
    highest = np.argsort(-np.where(is_peak, sizes, -1), kind="stable")[: min(count, is_peak.sum())]
    mass = np.cumsum((sizes / (sizes.max() or 1)) ** 2 + 1e-30)
    return np.r_[highest, np.searchsorted(mass, mass[-1] * (np.arange(count) + 0.5) / count)]


def _peaks(
    top: Callable[[np.ndarray, np.ndarray], np.ndarray], end: float, count: int
) -> np.ndarray:
    """Zooms in on the spans of time that ``_choose`` picks, always where the bound is highest."""
    edges = np.linspace(0, end, 258)
    starts = edges[_choose(np.minimum(top(edges[:-1], edges[1:]), 1e99), count)]
    width = edges[1]
    for _ in range(7):
        width /= 31
        parts = starts[:, None] + width * np.arange(31)
        left, middle = parts.ravel(), parts.ravel() + width / 2
        bounds = top(np.r_[left, middle], np.r_[left + width, middle])
        # Of equal bounds, one that is reached comes first.
        scores = np.minimum(bounds, 1e99).reshape(2, -1, 31).sum(axis=0)
        starts = parts[np.arange(len(parts)), scores.argmax(axis=1)]
    return starts + width / 2


def source_waveform(case: Case, space: Space, times: np.ndarray) -> np.ndarray:
    """J at a few points where it is strongest, of shape (times, signals). Collective.

    Every rank gets the same. A component that is zero everywhere has no signal. A time at which a
    Python function raises gives NaN.
    """
    if case.source is None or all(J.is_zero for J in case.source.J):
        return np.empty((len(times), 0))
    return Waveform(case, space)(np.asarray(times, dtype=float))
