"""The damping σ, which a step takes first and on its own, and its thermal noise."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Self

import numpy as np

from femaxwell.case.formula import Formula
from femaxwell.equation.cellwise import from_eigenpairs, multiply, square_root
from femaxwell.equation.context import Context
from femaxwell.equation.forcings.thermal import ThermalNoise, normal_ids
from femaxwell.equation.increments import Increment, InPieces, OnCells
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.parallel import together
from femaxwell.schemes.bodies import Volume
from femaxwell.schemes.space import Space, chunks


class Damping:
    """u ↦ π_h(e^(−σΔt) u), with σ₀ = ``lowest`` taken over the quadrature points.

    Its matrices have the shape (cells, functions, functions), or (cells, 1, 1) for constants.
    """

    def __init__(self, space: Space, dt: float) -> None:
        self._space, self._extremes = space, list[float]()
        self.factors = self._project(lambda sigma: np.exp(-sigma * dt))
        own = [min(self._extremes), max(self._extremes)] if self._extremes else []
        extremes = space.comm.allreduce(own)
        self.lowest, self.highest = float(min(extremes)), float(max(extremes))
        self._uniform = np.exp(-self.lowest * dt) if self.lowest == self.highest else None

    def __call__(self, field: np.ndarray) -> None:
        columns = field.reshape(*field.shape[:2], 6 * field.shape[3])
        if self._uniform is not None:
            field *= self._uniform
        elif self.factors.shape[1] == 1:
            columns *= self.factors
        else:
            for part in chunks(len(field), columns.shape[1] * columns.shape[2]):
                columns[part] = self.factors[part] @ columns[part]

    @cached_property
    def rates(self) -> np.ndarray:
        """u ↦ π_h(σu). Collective."""
        return self._project(lambda sigma: sigma)

    @cached_property
    def traces(self) -> np.ndarray:
        """The trace of ``rates`` on each cell, which is zero only where σ is. Collective."""
        rates = self.rates
        return np.einsum("cff->c", rates) * (self._space.functions // rates.shape[1])

    def _project(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """u ↦ π_h(function(σ) u)"""
        space, pieces = self._space, self._space.damping()
        varies = not all(formula.is_constant for _, formula, _ in pieces)
        matrices = np.empty((space.cells, *[space.functions if varies else 1] * 2))
        with together(space.comm):
            for key, formula, cells in pieces:
                for rule in space.rules(cells if varies else cells[:1]):
                    with blame(key):
                        sigma = _non_negative(formula, rule.points)
                    self._extremes += [sigma.min(), sigma.max()]
                    values = function(sigma)
                    if varies:
                        matrices[rule.cells] = rule.project(values[..., None] * rule.basis.mT)
                    else:
                        matrices[cells] = values[0, 0]
        return matrices


def _non_negative(formula: Formula, points: np.ndarray) -> np.ndarray:
    sigma = formula(*points)
    if sigma.min() < 0:
        place = ", ".join(f"{x:.6g}" for x in points.reshape(3, -1)[:, sigma.argmin()])
        where = "" if formula.is_constant else f" at ({place})"
        raise CaseError(f"is {sigma.min():.6g}{where}; damping must be 0 or more everywhere")
    return sigma


class DampingNoise(ThermalNoise):
    """ΔF = √kT (I − D²)^½ ξ, where D is π_h e^(−σΔt) on one cell. It is exact for any step."""

    joins_damping = True

    def __init__(self, context: Context, body: Volume, damping: Damping) -> None:
        space, self._damping = context.space, damping
        self._cells = body.cells[damping.traces[body.cells] > 0]
        ids = normal_ids(space.cell_ids[self._cells], space.functions, 6)
        super().__init__(context, body, "damping", ids)
        decays, vectors = np.linalg.eigh(damping.factors[self._cells])
        self._roots = math.sqrt(self.kT) * from_eigenpairs(1 - decays**2, vectors)
        self.power = 6 * self.kT * self._sum(float(damping.traces[self._cells].sum()))
        self.memory += self._sum(self._roots.nbytes)

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Increment]:
        return (InPieces(partial(self._pieces, step, samples)) for samples in batches)

    def transposed(self, state: np.ndarray) -> np.ndarray:
        field = self._space.field(state)[self._cells]
        return multiply(self._roots, field).reshape(-1, state.shape[-1])

    def increment(self, normals: np.ndarray) -> Increment:
        normals = normals.reshape(*self._ids.shape, normals.shape[-1])
        return OnCells(self._space.field, self._cells, multiply(self._roots, normals))

    def unsplit(self) -> Self:
        """The equation's own noise, whose covariance has 2Δt π_h σ in place of I − D²."""
        noise, rates = copy(self), self._damping.rates[self._cells]
        noise._roots = square_root(2 * self.kT * self._context.dt * rates)
        return noise

    def _pieces(self, step: int, samples: range) -> Iterator[Increment]:
        for part, normals in self._normals(step, samples):
            yield OnCells(
                self._space.field, self._cells[part], multiply(self._roots[part], normals)
            )
