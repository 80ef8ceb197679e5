"""The distance from the solution in ``[exact]``, which may depend on the noises' paths."""

from collections.abc import Iterator, Mapping
from itertools import repeat

import numpy as np

from femaxwell.case import Case
from femaxwell.case.noise import processes_of_kind
from femaxwell.case.values import PROCESSES
from femaxwell.monitors.monitor import Batch, Column, Monitor, Reading
from femaxwell.noise.process import BrownianPath, WienerProcess
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.runtime.errors import CaseError, RunError, blame
from femaxwell.runtime.parallel import together, total
from femaxwell.runtime.wording import percent
from femaxwell.schemes.discretisation import Discretisation
from femaxwell.schemes.space import Rule

# Two ways to write one start differ by less than this share of it.
SAME_START = 1e-6


class ExactSolution(Monitor):
    """It reads the square of the distance in the energy norm. Calls are collective."""

    def __init__(
        self,
        case: Case,
        scheme: Discretisation,
        processes: Mapping[str, WienerProcess],
        initial: np.ndarray,
    ) -> None:
        assert case.exact is not None
        self.columns = [Column("error", "", "the distance from [exact]", section="error")]
        space = self._space = scheme.space
        self._dt = case.time.step
        self._formulas, layout = [*case.exact.E, *case.exact.H], scheme.layout
        used = set().union(*(formula.uses for formula in self._formulas))
        # By symbol.
        self.paths = {
            symbol: BrownianPath(processes[names[0]], layout.samples)
            for symbol, kind in PROCESSES.items()
            if symbol in used and len(names := processes_of_kind(case.noise, kind)) == 1
        }
        self._rules = list(space.rules(space.cells_in(None), 8 * layout.lanes))
        start = self._projection(0, layout.samples[:1])[..., 0]
        squares = [np.vdot(each, each) for each in (start - initial, start, initial)]
        gap, *sizes = np.sqrt(total(space.comm, np.array(squares)))
        if gap > SAME_START * max(sizes):
            sentence = (
                f"At t = 0, [exact] differs from [initial] by {percent(gap / max(sizes))}, and the "
                "errors hold that too. Give [initial] the formulas of [exact] at t = 0."
            )
            self.diagnostics = [Diagnostic(Cause.INPUT, sentence, gap / max(sizes))]

    def read(self, batch: Batch) -> Reading:
        count, squares = len(batch.samples), np.zeros(batch.field.shape[-1])
        try:
            with together(self._space.comm):
                for rule, k, exact in self._values(batch.step, batch.samples):
                    gaps = rule.basis.mT @ batch.field[rule.cells, :, k, :count] - exact
                    squares[:count] += rule.weights.ravel() @ np.square(gaps).reshape(-1, count)
        except CaseError as error:
            raise RunError(str(error)) from None
        return Reading(total(self._space.comm, squares)[None])

    def as_batch(self, step: int, samples: range) -> Batch:
        """Its projection, for other monitors to read."""
        return Batch(samples, self._projection(step, samples), step=step)

    def _projection(self, step: int, samples: range) -> np.ndarray:
        field = np.zeros((self._space.cells, self._space.functions, 6, len(samples)))
        with together(self._space.comm):
            for rule, k, exact in self._values(step, samples):
                field[rule.cells, :, k] = rule.project(exact)
        return field

    def _values(self, step: int, samples: range) -> Iterator[tuple[Rule, int, np.ndarray]]:
        """For each rule and component, its values in a state's scale: (cells, points, samples)."""
        by_process = (
            path.values(step, samples, self._rules) if (path := self.paths.get(s)) else repeat(0.0)
            for s in PROCESSES
        )
        for rule, *W in zip(self._rules, *by_process, strict=False):
            scales = self._space.field_scale(rule.cells).T[..., None, None]
            for k, formula in enumerate(self._formulas):
                if formula.is_zero:
                    yield rule, k, np.zeros((*rule.weights.shape, 1))
                    continue
                with blame(f"exact.{'EH'[k // 3]}"):
                    values = formula(*rule.points[..., None], step * self._dt, *W)
                yield rule, k, scales[k] * values
