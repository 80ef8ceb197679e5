"""Arnoldi's method on the midpoint rule's solve, with a start in each lane.

Noise-free steps from a start span the same space. The best use of that space at each frequency
needs only a few steps for each resonance, however slowly it decays.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

import numpy as np

from femaxwell.analyses.spectrum.bases import Bases
from femaxwell.analyses.spectrum.response import Response
from femaxwell.analyses.spectrum.shift_invert import COARSEST, ShiftInvert
from femaxwell.analyses.spectrum.steps import FINER, FINEST, plan_steps
from femaxwell.runtime import memory
from femaxwell.schemes.space import aligned_zeros
from femaxwell.stepping.problem import Problem

T = TypeVar("T")

# Beyond so many steps, the cost of keeping them orthogonal would swamp all else.
MOST_STEPS = 2000
# Fewer lanes are filled if that leaves memory for so many steps.
ROOM = 200
# Solves that are rougher than this hide the round-off of a basis in single precision, which is
# read twice as fast.
SINGLE_NOISE = 2e-6
# The residual is followed at so many of the frequencies.
WATCHED = 200
# A monitor's total needs those between few rows too: so many, to no finer a residual than this.
BETWEEN, OF_TOTALS = 32, 1e-4
# They may take this share of the rows' steps on top, and so many more. If they have not settled
# by then, the total says so by its error.
EXTRA_SHARE, EXTRA_STEPS = 0.25, 20


class Arnoldi:
    """Calls are collective.

    ``on_step`` takes the starts so far, the step within a batch, and the worst residual.
    ``check`` is called at each step and during a long one, and may raise to stop the work.
    """

    def __init__(
        self,
        problem: Problem,
        frequencies: np.ndarray,
        on_step: Callable[[int, int, float], None],
        check: Callable[[], None],
    ) -> None:
        case, equation, self._on_step = problem.case, problem.equation, on_step
        self._check = check
        self._comm = problem.space.comm
        self._shift, plan = plan_steps(problem)
        self.dt = 2 * self._shift.tau
        places = np.linspace(0, len(frequencies) - 1, min(WATCHED, len(frequencies)))
        watched = np.sort(frequencies)[places.round().astype(int)]
        self._rows = len(watched)
        if case.monitors and 1 < len(watched) < BETWEEN:
            watched = np.r_[watched, np.linspace(watched[0], watched[-1], BETWEEN)]
        self._mu = self._shift.mu(watched)

        self._shift_invert = ShiftInvert(problem, self._shift, plan, check)
        self.solver = self._shift_invert.solver
        self._state = aligned_zeros((equation.size, problem.layout.lanes))
        largest = max(self._comm.allgather(8 * equation.size))
        # Reading a basis takes a few more copies of it.
        states = 0.8 * memory.available(self._comm) / self._comm.size / largest
        self.most_steps, self.width = min(case.time.steps, MOST_STEPS), self._state.shape[-1]
        while self.width > 1 and states < (self.width + 3) * min(self.most_steps, ROOM):
            self.width //= 2
        self.most_steps = max(1, min(self.most_steps, int(states / (self.width + 3))))
        # The starts so far, the steps of the longest batch, and the residual of the worst start
        # that did not settle.
        self.starts, self.steps, self.unsettled = 0, 0, 0.0

    def responses(
        self, starts: Iterable[tuple[T, np.ndarray]], tolerance: float
    ) -> Iterator[tuple[T, Response, np.ndarray]]:
        """For each label and start: the label, the response, and its basis as a state's lanes."""
        waiting = iter(starts)
        while batch := list(islice(waiting, self.width)):
            self._state[:] = 0
            for lane, (_, start) in enumerate(batch):
                self._state[..., lane] = start
            self.starts += len(batch)
            for (label, _), found in zip(batch, self._batch(len(batch), tolerance), strict=True):
                yield label, *found

    def _batch(self, count: int, tolerance: float) -> Iterator[tuple[Response, np.ndarray]]:
        noise = max(tolerance / FINER, FINEST)
        real = np.float32 if noise > SINGLE_NOISE else np.float64
        bases = Bases(self._comm, self._state, count, real, self.most_steps)
        followers = [_Residuals(self._mu, self._rows, tolerance) for _ in range(count)]

        def advance(active: list[int], slack: float) -> None:
            self._check()
            rough = min(noise * slack, max(noise, COARSEST))
            bases.extend(self._shift_invert(self._state, rough), active)

        active, slack = list(range(count)), 1.0
        advance(active, slack)
        for step in range(1, self.most_steps + 1):
            bases.write_newest(active, self._state)
            advance(active, slack)
            for lane in active:
                followers[lane].add(bases.columns[lane][step])
            self.steps, worst = max(self.steps, step), max(each.worst for each in followers)
            self._on_step(self.starts, step, worst)
            if not (active := [lane for lane in active if not followers[lane].is_done]):
                break
            # Later vectors weigh only as much as the residual, so their solves may be rougher.
            slack = 1 / max(followers[lane].least for lane in active)
        else:
            self.unsettled = max(self.unsettled, worst * (worst > tolerance))
        errors = max(noise, self.solver.round_off)
        for lane in range(count):
            size, hessenberg, state = bases.take(lane)
            yield Response(self._shift, hessenberg, size, errors), state


class _Residuals:
    """Follows one lane's residuals through the values of Arnoldi's polynomials at 1/μ."""

    def __init__(self, mu: np.ndarray, rows: int, tolerance: float) -> None:
        """The first so many μ are those of rows, and the others lie between."""
        self._mu, self._rows, self._tolerance = mu, rows, tolerance
        self.is_done, self._last_step = False, float(EXTRA_STEPS)
        # The values are scaled to the norm 1 at each frequency, and the first started as 1.
        self._values = np.ones((1, len(mu)), dtype=complex)
        # The model's worst residual in a row, and the worst of the least possible ones.
        self.worst = self.least = 1.0

    def add(self, column: np.ndarray) -> None:
        values, below = self._values, column[-1]
        new = values[-1] / self._mu - (column[:-1] @ values.view(float)).view(complex)
        size = np.maximum(np.abs(new), 1e-300)
        residuals, step = below * values[0].real / size, len(values)
        self.worst = float(residuals[: self._rows].max())
        if self.worst > self._tolerance:
            self._last_step = (1 + EXTRA_SHARE) * step + EXTRA_STEPS
        goes_on = residuals.max() > max(self._tolerance, OF_TOTALS) and step < self._last_step
        self.is_done = not (self.worst > self._tolerance or goes_on)
        self._values = np.vstack([below * values, new]) / np.hypot(below, size)
        self.least = float(self._values[0].real.max())
