"""The explicit parts of a step, for either scheme: initial state, damping, forcing and probes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from femaxwell.case import tables
from femaxwell.case.formula import Formula
from femaxwell.errors import CaseError, RunError, blame
from femaxwell.runtime.parallel import together, total
from femaxwell.schemes.space import Rule, Space, chunks


def _project_vector(rule: Rule, formulas: Sequence[Formula], *time: float) -> np.ndarray:
    """The coefficients of three formulas, of shape (cells, functions, 3)."""
    coefficients = np.zeros((*rule.basis.shape[:2], 3))
    for axis, formula in enumerate(formulas):
        if not formula.is_zero:
            coefficients[..., axis] = rule.project(formula(*rule.points, *time)[..., None])[..., 0]
    return coefficients


def project_initial(space: Space, initial: tables.Initial) -> np.ndarray:
    """π_h u₀, as one lane of a state."""
    state = np.zeros((space.cells, space.functions, 6))
    with together(space.comm):
        for rule in space.rules(space.cells_in(None)):
            with blame("initial.E"):
                state[rule.cells, :, :3] = _project_vector(rule, initial.E)
            with blame("initial.H"):
                state[rule.cells, :, 3:] = _project_vector(rule, initial.H)
    state *= space.field_scale()[:, None, :]
    return state


class Damping:
    """u ↦ π_h(e^(−σΔt) u), with σ₀ = ``lowest`` taken over the quadrature points."""

    def __init__(self, space: Space, step: float) -> None:
        pieces = space.damping()
        varies = not all(formula.is_constant for _, formula, _ in pieces)
        self._factors = np.ones((space.cells, *[space.functions if varies else 1] * 2))
        extremes = []
        with together(space.comm):
            for key, formula, cells in pieces:
                for rule in space.rules(cells if varies else cells[:1]):
                    with blame(key):
                        sigma = _non_negative(formula, rule.points)
                    extremes += [sigma.min(), sigma.max()]
                    decay = np.exp(-sigma * step)
                    if varies:
                        self._factors[rule.cells] = rule.project(decay[..., None] * rule.basis.mT)
                    else:
                        self._factors[cells] = decay[0, 0]
        extremes = space.comm.allreduce([min(extremes), max(extremes)] if extremes else [])
        self.lowest, self.highest = float(min(extremes)), float(max(extremes))
        self._uniform = np.exp(-self.lowest * step) if self.lowest == self.highest else None

    def __call__(self, state: np.ndarray) -> None:
        columns = state.reshape(*state.shape[:2], 6 * state.shape[3])
        if self._uniform is not None:
            state *= self._uniform
        elif self._factors.shape[1] == 1:
            columns *= self._factors
        else:
            for part in chunks(len(state), columns.shape[1] * columns.shape[2]):
                columns[part] = self._factors[part] @ columns[part]


def _non_negative(formula: Formula, points: np.ndarray) -> np.ndarray:
    sigma = formula(*points)
    if sigma.min() < 0:
        place = ", ".join(f"{x:.6g}" for x in points.reshape(3, -1)[:, sigma.argmin()])
        where = "" if formula.is_constant else f" at ({place})"
        raise CaseError(f"is {sigma.min():.6g}{where}; damping must be 0 or more everywhere")
    return sigma


class Current:
    """The source's part of a step, −Δt π_h(j(t)/ε), on the cells that carry it."""

    def __init__(self, space: Space, source: tables.Source, step: float) -> None:
        self._space = space
        self._formulas = source.J
        with blame("source.region"):
            self.cells = space.cells_in(source.region)
        self._rules = list(space.rules(self.cells))
        permittivity = space.material[self.cells, 0] * space.units.epsilon_0
        self._scale = -step * space.field_scale(self.cells)[:, 0] / permittivity
        with blame("source.J"):
            self._project(step / 2)

    def __call__(self, t: float) -> np.ndarray:
        """The change of the three components of E, of shape (cells, functions, 3)."""
        try:
            return self._project(t)
        except CaseError as error:
            raise RunError(f"source.J: {error.problem}") from None

    def _project(self, t: float) -> np.ndarray:
        parts = [np.empty((0, self._space.functions, 3))]
        with together(self._space.comm):
            parts += [_project_vector(rule, self._formulas, t) for rule in self._rules]
        return np.concatenate(parts) * self._scale[:, None, None]


class Probes:
    """E and H at points. On a face, edge or vertex: the mean over the cells that touch it."""

    def __init__(self, space: Space, points: Mapping[str, tuple[float, ...]]) -> None:
        self._comm = space.comm
        self._terms = []
        self.warnings: list[str] = []
        for name, point in points.items():
            cells, basis = space.locate(point)
            if not space.comm.allreduce(len(cells)):
                cells, basis = self._locate_on_wall(space, name, point)
            touching = space.comm.allreduce(len(cells))
            weights = basis[:, :, None] / space.field_scale(cells)[:, None, :] / touching
            self._terms.append((cells, weights))

    def _locate_on_wall(
        self, space: Space, name: str, point: tuple[float, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Cells cut across a round wall, so a point on that wall may be in none of them."""
        nearest, reach = space.nearest(point)
        distance = math.dist(nearest, point)
        cells, basis = space.locate(tuple(nearest))
        # Round-off must not show as 1e-17 or as -0.
        shown = np.where(np.abs(nearest) > 1e-9 * np.abs(nearest).max(), nearest, 0)
        place = f"({', '.join(f'{x:.6g}' for x in shown)})"
        if distance > reach or not space.comm.allreduce(len(cells)):
            raise CaseError(
                f"{list(point)} is outside the mesh, {distance:.3g} from its nearest point, "
                f"{place}; move it inside",
                f"probes.{name}",
            )
        self.warnings.append(
            f"probes.{name} lies {distance:.3g} outside the cells, which only approximate the wall "
            f"there. It is taken at the nearest point inside, {place}."
        )
        return cells, basis

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The six components at each probe in turn, of shape (6 × probes, lanes)."""
        values = np.zeros((len(self._terms), 6, state.shape[-1]))
        for row, (cells, weights) in zip(values, self._terms, strict=True):
            row[:] = np.einsum("cfk,cfkl->kl", weights, state[cells])
        return total(self._comm, values).reshape(-1, state.shape[-1])
