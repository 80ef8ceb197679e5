"""A process made of a few modes, each of which may fill the whole mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from femaxwell.noise.bases import Basis
from femaxwell.noise.process import BrownianSteps, WienerProcess
from femaxwell.noise.products import sum_modes
from femaxwell.runtime.parallel import Comm, together, total
from femaxwell.runtime.wording import counted
from femaxwell.schemes.space import Rule, Space


@dataclass(frozen=True)
class Modes:
    """The projections π_h q_m of a basis."""

    # Coefficients, of shape (cells, basis functions of a cell, modes).
    coefficients: np.ndarray
    # ∫ q_m² over the mesh with the weights 1, ε and μ, before projection: shape (3, modes).
    squares: np.ndarray
    # The same after projection.
    held_squares: np.ndarray
    basis: Basis
    # Whether each cell is in the process's region.
    is_inside: np.ndarray


def project_modes(space: Space, basis: Basis, region: str | int | None) -> Modes:
    count = basis.places.shape[1]
    coefficients = np.zeros((space.cells, space.functions, count))
    squares, is_inside = np.zeros((2, 3, count)), np.zeros(space.cells, dtype=bool)
    with together(space.comm):
        for rule in space.rules(space.cells_in(region), width=count):
            values, is_inside[rule.cells] = basis(rule.points), True
            projected = coefficients[rule.cells] = rule.project(values)
            in_cells = (rule.weights[:, None, :] @ values**2)[:, 0], (projected**2).sum(axis=1)
            for sums, parts in zip(squares, in_cells, strict=True):
                sums[0] += parts.sum(axis=0)
                sums[1:] += space.material[rule.cells].T @ parts
    whole, held = total(space.comm, squares)
    return Modes(coefficients, whole, held, basis, is_inside)


class ModalProcess(WienerProcess):
    def __init__(
        self, key: str, modes: Modes, eigenvalues: np.ndarray, steps: BrownianSteps
    ) -> None:
        self.modes, self.eigenvalues, self.steps = modes, eigenvalues, steps
        self.traces = modes.squares @ eigenvalues
        self.held_traces = modes.held_squares @ eigenvalues
        self.description = f"{counted(len(eigenvalues), 'mode')}, tr Q = {self.trace:.6g}"
        self._judge(
            self.held_share,
            f"The mesh holds only {self.held_share:.0%} of the variance of {key}. Refine the mesh, "
            "raise scheme.degree or use fewer modes.",
        )

    def increment(
        self, amplitudes: np.ndarray, out: np.ndarray | None = None, cells: slice = slice(None)
    ) -> np.ndarray:
        shapes, (modes, samples) = self.modes.coefficients[cells], amplitudes.shape
        out = np.empty((*shapes.shape[:2], samples)) if out is None else out
        sum_modes(shapes.reshape(-1, modes), amplitudes, out.reshape(-1, samples))
        return out

    def covariances(self, cells: np.ndarray) -> np.ndarray:
        shapes = self.modes.coefficients[cells]
        return (shapes * self.eigenvalues) @ shapes.mT

    def values(self, amplitudes: np.ndarray, rules: Sequence[Rule]) -> Iterator[np.ndarray]:
        for rule in rules:
            values = np.zeros((*rule.weights.shape, amplitudes.shape[1]))
            if (is_inside := self.modes.is_inside[rule.cells]).any():
                values[is_inside] = self.modes.basis(rule.points[:, is_inside]) @ amplitudes
            yield values

    def transposed(self, g: np.ndarray, comm: Comm) -> np.ndarray:
        along = total(comm, np.tensordot(self.modes.coefficients, g, ((0, 1), (0, 1))))
        along *= np.sqrt(self.steps.dt * self.eigenvalues)[:, None]
        return along[: 0 if comm.rank else None]

    def _amplitudes_by_batch(self, step: int, batches: Sequence[range]) -> Iterator[np.ndarray]:
        """Few modes cost little more for all samples at once than for one batch."""
        if batches:
            first = batches[0].start
            amplitudes = self.amplitudes(step, range(first, batches[-1].stop))
            yield from (amplitudes[:, b.start - first : b.stop - first] for b in batches)
