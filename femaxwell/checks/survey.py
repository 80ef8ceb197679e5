"""What the checks measure of a run on the steps that are audited, beside the budget's terms."""

import numpy as np

from femaxwell.monitors.monitor import Batch
from femaxwell.monitors.probes import Probes, evaluate
from femaxwell.runtime.parallel import total
from femaxwell.statistics.budget import TERMS
from femaxwell.statistics.series import Rows
from femaxwell.stepping.additive import AdditiveNoise
from femaxwell.stepping.ensemble import Ensemble

# The energies in the midpoint value's E and H; the current's work on uⁿ⁺¹ − v, which gives its
# reactive power; and the energy in the additive noises' increments.
MEASURES = ("electric", "magnetic", "reactive", "offered")


class Survey:
    """``take`` sees each batch of an audited step, and ``collect`` joins them. Collective."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble, self._problem = ensemble, ensemble.problem
        space, calculus = self._problem.space, self._problem.discretisation.calculus
        probes = (each for each in self._problem.monitors if isinstance(each, Probes))
        own = [term for monitor in probes for term in monitor.terms]
        self._terms = list(own)
        for point, (touching, _) in zip(self._problem.case.probes.values(), own, strict=True):
            cells, weights = calculus.recover(point, touching)
            self._terms.append((cells, weights[:, :, None] / space.field_scale(cells)[:, None, :]))
        self._batches: list[np.ndarray] = []

    def take(self, batch: Batch) -> None:
        u, v, current = batch.state, batch.midpoint, self._problem.current
        assert v is not None
        lanes = u.shape[-1]
        rows = v.reshape(-1, 6 * lanes)
        halves = np.einsum("rk,rk->k", rows, rows).reshape(2, 3, lanes).sum(axis=1) / 2
        reactive = np.zeros(lanes)
        if current:
            reactive = 2 * (current.latest.work_on(u) - current.latest.work_on(v))
        noises = (each for each in self._problem.forcings if isinstance(each, AdditiveNoise))
        offered = sum((noise.offered() for noise in noises), np.zeros(lanes))
        at_points = evaluate(self._terms, u).reshape(-1, lanes)
        values = total(self._problem.space.comm, np.vstack([halves, reactive, offered, at_points]))
        values[len(MEASURES) :] **= 2
        self._batches.append(values)

    def collect(self) -> np.ndarray:
        """On rank 0: MEASURES, and the squares of the probes' own and recovered values."""
        values, self._batches = self._ensemble.by_sample(self._batches), []
        return self._problem.layout.gather_samples(values)


class Log(Rows):
    """A row of means over the samples for each audited step."""

    def __init__(self, steps: int, probes: int) -> None:
        # One step in eight is audited, give or take a few.
        super().__init__(steps // 7 + 8, (1 + len(TERMS) + len(MEASURES) + 12 * probes,))

    def add(self, step: int, audit: np.ndarray, survey: np.ndarray) -> None:
        """``step`` is the one that the audited step started from."""
        self.append(np.r_[step, audit[: len(TERMS)].mean(axis=1), survey.mean(axis=1)])

    def columns(self) -> dict[str, np.ndarray]:
        """By name. "probes" has the shape (rows, own and recovered, probes, 6)."""
        names, rows = ("step", *TERMS, *MEASURES), self.filled
        probes = rows[:, len(names) :].reshape(len(rows), 2, (rows.shape[1] - len(names)) // 12, 6)
        return dict(zip(names, rows.T, strict=False)) | {"probes": probes}
