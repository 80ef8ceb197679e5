"""The damping σ, which each step takes first and on its own."""

import numpy as np

from femaxwell.case.formula import Formula
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.parallel import together
from femaxwell.schemes.space import Space, chunks


class Damping:
    """u ↦ π_h(e^(−σΔt) u), with σ₀ = ``lowest`` taken over the quadrature points."""

    def __init__(self, space: Space, dt: float) -> None:
        pieces = space.damping()
        varies = not all(formula.is_constant for _, formula, _ in pieces)
        self._factors = np.ones((space.cells, *[space.functions if varies else 1] * 2))
        # The trace of u ↦ π_h(σu) on each cell, which is zero only where nothing is damped.
        self.traces = np.zeros(space.cells)
        extremes = []
        with together(space.comm):
            for key, formula, cells in pieces:
                for rule in space.rules(cells if varies else cells[:1]):
                    with blame(key):
                        sigma = _non_negative(formula, rule.points)
                    extremes += [sigma.min(), sigma.max()]
                    decay = np.exp(-sigma * dt)
                    if varies:
                        self._factors[rule.cells] = rule.project(decay[..., None] * rule.basis.mT)
                        squares = np.square(rule.basis).sum(axis=1)
                        self.traces[rule.cells] = (rule.weights * sigma * squares).sum(axis=1)
                    else:
                        self._factors[cells] = decay[0, 0]
                        self.traces[cells] = sigma[0, 0] * space.functions
        extremes = space.comm.allreduce([min(extremes), max(extremes)] if extremes else [])
        self.lowest, self.highest = float(min(extremes)), float(max(extremes))
        self._uniform = np.exp(-self.lowest * dt) if self.lowest == self.highest else None

    def __call__(self, state: np.ndarray) -> None:
        columns = state.reshape(*state.shape[:2], 6 * state.shape[3])
        if self._uniform is not None:
            state *= self._uniform
        elif self._factors.shape[1] == 1:
            columns *= self._factors
        else:
            for part in chunks(len(state), columns.shape[1] * columns.shape[2]):
                columns[part] = self._factors[part] @ columns[part]

    def complement(self, cells: np.ndarray) -> np.ndarray:
        """(I − D²)^½ of some cells' factors D: (cells, functions, functions), or (cells, 1, 1)."""
        decays, vectors = np.linalg.eigh(self._factors[cells])
        return (vectors * np.sqrt(np.maximum(1 - decays**2, 0))[:, None]) @ vectors.mT


def project_damping(space: Space) -> np.ndarray:
    """u ↦ π_h(σu) on each cell: (cells, functions, functions), or (cells, 1, 1) for constants."""
    pieces = space.damping()
    varies = not all(formula.is_constant for _, formula, _ in pieces)
    rates = np.zeros((space.cells, *[space.functions if varies else 1] * 2))
    for _, formula, cells in pieces:
        for rule in space.rules(cells if varies else cells[:1]):
            sigma = formula(*rule.points)
            if varies:
                rates[rule.cells] = rule.project(sigma[..., None] * rule.basis.mT)
            else:
                rates[cells] = sigma[0, 0]
    return rates


def _non_negative(formula: Formula, points: np.ndarray) -> np.ndarray:
    sigma = formula(*points)
    if sigma.min() < 0:
        place = ", ".join(f"{x:.6g}" for x in points.reshape(3, -1)[:, sigma.argmin()])
        where = "" if formula.is_constant else f" at ({place})"
        raise CaseError(f"is {sigma.min():.6g}{where}; damping must be 0 or more everywhere")
    return sigma
