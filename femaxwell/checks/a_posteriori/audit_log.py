"""What the checks keep of each audited step."""

from collections.abc import Sequence

import numpy as np

from femaxwell.monitors.monitor import Batch
from femaxwell.monitors.probes import evaluate
from femaxwell.runtime.parallel import total
from femaxwell.statistics.budget import MEASURES, Audit, budget_rows, is_audited
from femaxwell.statistics.series import Rows
from femaxwell.stepping.problem import Problem


class ProbeRecovery:
    """The field at the probes twice: their own values, and those recovered from the cells around.

    The difference measures the mesh's error there. Calls are collective.
    """

    def __init__(self, problem: Problem) -> None:
        self._space, probes = problem.space, problem.monitors.probes
        own = probes.stencils if probes else []
        self._stencils = list(own)
        points = map(self._space.place, problem.case.probes.values())
        for point, (touching, _) in zip(points, own, strict=True):
            cells, weights = problem.scheme.calculus.recover(point, touching)
            scale = self._space.field_scale(cells)[:, None, :]
            self._stencils.append((cells, weights[:, :, None] / scale))

    def squares(self, batch: Batch) -> np.ndarray:
        """The squares of both sets of values, of shape (12 × probes, lanes)."""
        values = evaluate(self._stencils, batch.field).reshape(-1, batch.field.shape[-1])
        return total(self._space.comm, values) ** 2


class AuditLog(Rows):
    """A row of means over the samples for each audited step."""

    def __init__(self, steps: int, losses: Sequence[str], probes: int) -> None:
        self._names = (*budget_rows(losses), *MEASURES)
        # One step in eight is audited, give or take a few.
        super().__init__(steps // 7 + 8, (1 + len(self._names) + 12 * probes,))

    def add(self, step: int, audit: Audit, squares: np.ndarray) -> None:
        """``step`` is the one that the audited step started from."""
        # A step that was audited only as a run's last gives way, once that run is extended.
        if len(self) and not is_audited(int(self.filled[-1, 0])):
            self._length -= 1
        self.append(np.r_[step, [audit[name].mean() for name in self._names], squares.mean(axis=1)])

    def columns(self) -> dict[str, np.ndarray]:
        """The columns by name. "probes" has the shape (rows, own and recovered, probes, 6)."""
        names, rows = ("step", *self._names), self.filled
        probes = rows[:, len(names) :].reshape(len(rows), 2, (rows.shape[1] - len(names)) // 12, 6)
        return dict(zip(names, rows.T, strict=False)) | {"probes": probes}
