"""What every Q-Wiener process provides, however it is made."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from femaxwell.noise.normals import Normals, fill_lanes
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.runtime.parallel import Comm
from femaxwell.schemes.space import Rule

# A mesh that holds less of a noise's variance draws a warning.
RESOLVED = 0.95


@dataclass(frozen=True)
class BrownianSteps:
    """The steps of independent Brownian motions: √Δt ξ, with the normals ξ clipped to ±bound."""

    normals: Normals
    dt: float
    bound: float = math.inf

    def clipped(self, step: int, samples: range) -> np.ndarray:
        normals = self.normals(step, samples)
        return normals if self.bound == math.inf else np.clip(normals, -self.bound, self.bound)


class WienerProcess(ABC):
    """ΔW = √Δt Σ √η_m ξ_m π_h q_m, in a scheme's scalar space on the ranks of one group."""

    steps: BrownianSteps
    # The η_m, or one number for all.
    eigenvalues: np.ndarray = np.ones(1)
    # Σ η_m ∫ q_m² over the mesh, with the weights 1, ε and μ.
    traces: np.ndarray
    # The same of π_h q_m: what the mesh holds of them.
    held_traces: np.ndarray
    description: str
    diagnostics: Sequence[Diagnostic] = ()

    @property
    def trace(self) -> float:
        """tr Q = Σ η_m ∫ q_m²."""
        return float(self.traces[0])

    @property
    def held_share(self) -> float:
        """The share of the variance that the projection keeps."""
        return float(self.held_traces[0] / self.trace) if self.trace else 1.0

    def _judge(self, held: float, sentence: str) -> None:
        """Warn if the mesh holds only this share of the variance."""
        if held < RESOLVED:
            self.diagnostics = [Diagnostic(Cause.MESH, sentence, 1 - held)]

    def memory(self, lanes: int) -> float:
        """The bytes on this rank, beyond those that the case foretells without a mesh."""
        return 0.0

    def amplitudes(self, step: int, samples: range) -> np.ndarray:
        """√(Δt η_m) ξ_m, of shape (shapes q_m on this rank, samples)."""
        scale = np.sqrt(self.steps.dt * self.eigenvalues)
        return scale[:, None] * self.steps.clipped(step, samples)

    @abstractmethod
    def increment(self, amplitudes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The coefficients of ΔW, of shape (cells, basis functions of a cell, samples)."""

    @abstractmethod
    def covariances(self, cells: np.ndarray) -> np.ndarray:
        """That of W(1)'s coefficients on each of some cells: (cells, functions, functions)."""

    def values(self, amplitudes: np.ndarray, rules: Sequence[Rule]) -> Iterator[np.ndarray]:
        """The sum with these amplitudes at each rule's points: (cells, points, samples).

        It is that of the projections, unless a process knows its shapes between them.
        """
        coefficients = self.increment(amplitudes)
        return (rule.basis.mT @ coefficients[rule.cells] for rule in rules)

    @abstractmethod
    def transposed(self, g: np.ndarray, comm: Comm) -> np.ndarray:
        """What each normal adds to ⟨g, ΔW⟩ without clipping: (normals, lanes). Collective.

        g holds this rank's coefficients, in the shape of an increment. Each normal has its row on
        one rank.
        """

    def by_batch(self, step: int, batches: Sequence[range], lanes: int) -> Iterator[np.ndarray]:
        """The ``amplitudes`` of each batch in turn, with zeros in its spare lanes."""
        return (fill_lanes(each, lanes) for each in self._amplitudes_by_batch(step, batches))

    def _amplitudes_by_batch(self, step: int, batches: Sequence[range]) -> Iterator[np.ndarray]:
        return (self.amplitudes(step, samples) for samples in batches)


class BrownianPath:
    """W itself for a group's samples, without clipping.

    It draws the normals again, so no checkpoint has to hold it.
    """

    def __init__(self, process: WienerProcess, samples: range) -> None:
        self._process, self._samples = process, samples
        self._step, self._sums = 0, 0 * process.steps.normals(0, samples)

    def values(self, step: int, samples: range, rules: Sequence[Rule]) -> Iterator[np.ndarray]:
        """After so many steps, at each rule's points."""
        steps, first = self._process.steps, self._samples.start
        if step < self._step:
            self._step, self._sums[:] = 0, 0
        while self._step < step:
            self._sums += steps.normals(self._step, self._samples)
            self._step += 1
        scale = np.sqrt(steps.dt * self._process.eigenvalues)
        sums = self._sums[:, samples.start - first : samples.stop - first]
        return self._process.values(scale[:, None] * sums, rules)
