"""An impressed current."""

import numpy as np

from femaxwell.case import tables
from femaxwell.errors import CaseError, RunError, blame
from femaxwell.runtime.parallel import together
from femaxwell.schemes.space import Space


class Current:
    """The source's part of a step, −Δt π_h(j(t)/ε), on the cells that carry it."""

    def __init__(self, space: Space, source: tables.Source, dt: float) -> None:
        self._space = space
        self._formulas = source.J
        with blame("source.region"):
            self.cells = space.cells_in(source.region)
        self._rules = list(space.rules(self.cells))
        permittivity = space.material[self.cells, 0] * space.units.epsilon_0
        self._scale = -dt * space.field_scale(self.cells)[:, 0] / permittivity
        with blame("source.J"):
            self._project(dt / 2)

    def __call__(self, t: float) -> np.ndarray:
        """The change of the three components of E, of shape (cells, functions, 3)."""
        try:
            return self._project(t)
        except CaseError as error:
            raise RunError(f"source.J: {error.problem}") from None

    def _project(self, t: float) -> np.ndarray:
        parts = [np.empty((0, self._space.functions, 3))]
        with together(self._space.comm):
            parts += [rule.project_vector(self._formulas, t) for rule in self._rules]
        return np.concatenate(parts) * self._scale[:, None, None]
