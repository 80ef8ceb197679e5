"""The parts of the equation that are taken at quadrature points: F, G and the explicit turn R."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from femaxwell.case.noise import Ito
from femaxwell.case.tables import Drift
from femaxwell.case.values import COMPONENTS
from femaxwell.equation.context import Context
from femaxwell.noise.process import WienerProcess
from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.parallel import together
from femaxwell.schemes.space import Space


class _Piece(NamedTuple):
    cells: slice
    points: np.ndarray  # (3, cells, points, 1)
    to_points: np.ndarray  # (cells, points, functions)
    project: np.ndarray  # (cells, functions, points)


def _pieces(space: Space, width: int, finer: int = 0) -> list[_Piece]:
    return [
        _Piece(
            slice(rule.cells[0], rule.cells[-1] + 1),
            rule.points[..., None],
            np.ascontiguousarray(rule.basis.mT),
            rule.basis * rule.weights[:, None, :],
        )
        for rule in space.rules(space.cells_in(None), width, finer)
    ]


class FieldFormulas:
    """Formulas in x, y, z, t and the field, for the rates of E and H. Calls are collective."""

    def __init__(self, context: Context, key: str, table: Drift | Ito) -> None:
        self.key, self._space = key, context.space
        self._formulas = {k: f for k, f in enumerate([*table.E, *table.H]) if not f.is_zero}
        names = set().union(*(formula.uses for formula in self._formulas.values()))
        self._used = [k for k, name in enumerate(COMPONENTS) if name in names]
        self._pieces = _pieces(self._space, 8 * context.lanes)
        self._scale = self._space.field_scale()[:, :, None, None]
        own = sum(array.nbytes for piece in self._pieces for array in piece[1:])
        self.memory = self._space.comm.allreduce(float(own))
        self.description = ", ".join(
            f"{COMPONENTS[k]}: {formula.written}" for k, formula in self._formulas.items()
        )

    def add_to(
        self, out: np.ndarray, field: np.ndarray, t: float, count: int, by: np.ndarray | float = 1.0
    ) -> None:
        """Add π_h of them, times a number or a scalar function, for the first so many lanes.

        The others are spare, and a formula need not be finite in them.
        """
        with together(self._space.comm):
            for piece in self._pieces:
                cells, values = piece.cells, list[np.ndarray | float]([0.0] * 6)
                scale = self._scale[cells]
                for k in self._used:
                    values[k] = piece.to_points @ (field[cells, :, k, :count] / scale[:, k])
                factor = by if isinstance(by, float) else piece.to_points @ by[cells, :, :count]
                for k, formula in self._formulas.items():
                    try:
                        rates = formula(*piece.points, t, *values)
                    except CaseError as error:
                        cure = ". If the field is blowing up, shorten time.step" * bool(self._used)
                        key = f"{self.key}.{'EH'[k // 3]}"
                        raise RunError(f"{key}: {error.problem}{cure}") from None
                    out[cells, :, k, :count] += scale[:, k] * (piece.project @ (factor * rates))


class Rotation:
    """u ↦ π_h(θ R u), as the midpoint rule's matrix has it, and Itô's correction of that noise."""

    def __init__(self, context: Context, process: WienerProcess, strength: float) -> None:
        self._space, self._process, self._strength = context.space, process, strength
        # A rule of three times the degree is exact.
        self._pieces = _pieces(self._space, 24 * context.lanes, self._space.degree - 4)

    def add_to(self, out: np.ndarray, field: np.ndarray, theta: np.ndarray) -> None:
        for cells, _, to_points, project in self._pieces:
            count, functions, _, lanes = shape = field[cells].shape
            values = to_points @ field[cells].reshape(count, functions, 6 * lanes)
            values.reshape(count, -1, 6, lanes)[:] *= (to_points @ theta[cells])[:, :, None]
            product = (project @ values).reshape(shape)
            out[cells, :, :3] -= product[:, :, 3:]
            out[cells, :, 3:] += product[:, :, :3]

    @cached_property
    def correction(self) -> np.ndarray:
        """The rate ½λ₁² Σ η_m q_m² on each cell, of shape (cells, functions, functions).

        Each of the two products with q_m is projected, as the noise's own is. Only then do all
        integrators tend to one limit on a given mesh.
        """
        space = self._space
        rates = np.empty((space.cells, space.functions, space.functions))
        for cells, _, to_points, project in self._pieces:
            covariance = self._process.covariances(np.arange(cells.start, cells.stop))
            between = (to_points @ covariance @ to_points.mT) * (to_points @ project)
            rates[cells] = self._strength**2 / 2 * project @ between @ to_points
        return rates
