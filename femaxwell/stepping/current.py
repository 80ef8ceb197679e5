"""An impressed current."""

from collections.abc import Iterator, Sequence
from itertools import repeat

import numpy as np

from femaxwell.case import tables
from femaxwell.runtime.errors import CaseError, RunError, blame
from femaxwell.runtime.parallel import together
from femaxwell.schemes.space import Space
from femaxwell.stepping.forcing import Forcing, OnCells, Share


class Current(Forcing):
    """Its share of f is −(Δt/2) π_h(j/ε) at the middle of the step, on the cells that carry it."""

    name = "source"
    # Its share in the last step that was drawn.
    latest: Share

    def __init__(self, space: Space, source: tables.Source, dt: float) -> None:
        self._space, self._dt = space, dt
        self._formulas = source.J
        with blame("source.region"):
            self.cells = space.cells_in(source.region)
        self._rules = list(space.rules(self.cells))
        permittivity = space.material[self.cells, 0] * space.units.epsilon_0
        self._scale = -dt / 2 * space.field_scale(self.cells)[:, 0] / permittivity
        with blame("source.J"):
            self._project(dt / 2)
        count = space.comm.allreduce(len(self.cells))
        self.description = f"a current in {count:,} cell{'s' * (count != 1)}"
        arrays = (array for rule in self._rules for array in vars(rule).values())
        self.memory = space.comm.allreduce(float(sum(array.nbytes for array in arrays)))

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Share]:
        try:
            change = self._project((step + 0.5) * self._dt)
        except CaseError as error:
            raise RunError(f"source.J: {error.problem}") from None
        self.latest = OnCells(self.cells, change[..., None])
        return repeat(self.latest, len(batches))

    def _project(self, t: float) -> np.ndarray:
        parts = [np.empty((0, self._space.functions, 3))]
        with together(self._space.comm):
            parts += [rule.project_vector(self._formulas, t) for rule in self._rules]
        return np.concatenate(parts) * self._scale[:, None, None]
