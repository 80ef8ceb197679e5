"""An impressed current."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import repeat

import numpy as np

from femaxwell.case import tables
from femaxwell.equation.context import Context
from femaxwell.equation.forcings.forcing import Forcing
from femaxwell.equation.increments import Increment, OnCells
from femaxwell.runtime.errors import CaseError, RunError, blame
from femaxwell.runtime.parallel import together
from femaxwell.runtime.wording import counted


def forcings(context: Context) -> list["Current"]:
    return [Current(context, context.case.source)] if context.case.source else []


class Current(Forcing):
    """ΔF = −Δt π_h(J/ε) on E, with J in the middle of the step, on the cells that carry it."""

    name = "source"

    def __init__(self, context: Context, source: tables.Source) -> None:
        self._space, self._dt = space, dt = context.space, context.dt
        self._formulas = source.J
        # Every batch asks for the same few times.
        self._recent = lru_cache(4)(self._increment)
        with blame("source.region"):
            self.cells = space.cells_in(source.region)
        self._rules = list(space.rules(self.cells))
        permittivity = space.material[self.cells, 0] * space.units.epsilon_0
        self._scale = -dt * space.field_scale(self.cells)[:, 0] / permittivity
        with blame("source.J"):
            self._project(dt / 2)
        self.description = f"a current in {counted(space.comm.allreduce(len(self.cells)), 'cell')}"
        arrays = (array for rule in self._rules for array in vars(rule).values())
        self.memory = space.comm.allreduce(float(sum(array.nbytes for array in arrays)))

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Increment]:
        return repeat(self._increment((step + 0.5) * self._dt), len(batches))

    def at(self, t: float, drawn: Increment) -> Increment:
        return self._recent(t)

    def _increment(self, t: float) -> Increment:
        try:
            return OnCells(self._space.electric, self.cells, self._project(t)[..., None])
        except CaseError as error:
            raise RunError(f"source.J: {error.problem}") from None

    def _project(self, t: float) -> np.ndarray:
        parts = [np.empty((0, self._space.functions, 3))]
        with together(self._space.comm):
            parts += [rule.project_vector(self._formulas, t) for rule in self._rules]
        return np.concatenate(parts) * self._scale[:, None, None]
