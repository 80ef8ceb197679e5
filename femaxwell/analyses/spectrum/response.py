"""The field's response to one start at every frequency, as a small rational model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# A model's error is judged by the model of this share of its steps.
EARLIER = 0.8
# An error is taken to fall this many times less than the residual does.
CAUTION = 10.0


@dataclass(frozen=True)
class Shift:
    """T = (I − τ(M + σ̄))⁻¹ is the solve of a step 2τ, where M is M_h and the terms, less π_h σ.

    Then (iω − M)⁻¹ = τ (I − μT)⁻¹ T, with μ = 1 − τ(iω + σ̄).
    """

    tau: float
    damping: float

    def mu(self, frequencies: np.ndarray) -> np.ndarray:
        return 1 - self.tau * (2j * np.pi * frequencies + self.damping)


@dataclass(frozen=True)
class Response:
    """(iω − M)⁻¹ b ≈ V y(ω), where Arnoldi's basis V has T V = V H but for its last column."""

    shift: Shift
    # H, with one more row than columns.
    hessenberg: np.ndarray
    # ‖T b‖
    size: float
    # The relative error of the solves.
    noise: float

    @property
    def steps(self) -> int:
        return self.hessenberg.shape[1]

    def at(self, frequencies: np.ndarray, steps: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """y, of shape (steps, frequencies), and the relative residuals, from the first steps.

        Hyman's recurrence solves (I − μH) y = e₁ from the last row up, for all μ at once.
        """
        H, mu, steps = self.hessenberg, self.shift.mu(frequencies), steps or self.steps
        y = np.zeros((self.steps, len(mu)), dtype=complex)
        y[steps - 1] = 1
        for row in range(steps - 1, 0, -1):
            rest = (H[row, row:steps] @ y[row:steps].view(float)).view(complex)
            y[row - 1] = (y[row] / mu - rest) / H[row, row - 1]
            if (sizes := np.abs(y[row - 1])).max(initial=0) > 1e100:
                y /= np.maximum(sizes, 1)
        y /= y[0] - mu * (H[0] @ y.view(float)).view(complex)
        return self.shift.tau * self.size * y, np.abs(mu * H[steps, steps - 1] * y[steps - 1])

    def with_errors(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """y, a vector as large as its error may be, and a share by which all of it may be off."""
        y, residuals = self.at(frequencies)
        earlier, their_residuals = self.at(frequencies, max(1, int(EARLIER * self.steps)))
        progress = np.minimum(1, CAUTION * residuals / np.maximum(their_residuals, 1e-300))
        # Near a pole, the errors of the solves grow as the response does.
        gaps = np.abs(1 - np.outer(self._eigenvalues, self.shift.mu(frequencies))).min(axis=0)
        share = residuals + 2 * self.noise / np.clip(gaps, 1e-300, 1)
        # Far from settled, the residual understates the error.
        return y, progress * (y - earlier), share + (CAUTION * residuals) ** 2

    def poles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The λ with y = Σ a/(iω − λ) and Im λ > 0; the a, as columns; and the errors of the λ."""
        values, vectors = np.linalg.eig(self.hessenberg[:-1])
        weights = np.linalg.lstsq(vectors, np.eye(self.steps)[0])[0]
        kept, (tau, damping) = values.imag > 0, (self.shift.tau, self.shift.damping)
        values, vectors, weights = values[kept], vectors[:, kept], weights[kept]
        residuals = np.abs(self.hessenberg[-1, -1] * vectors[-1]) + self.noise
        poles = (1 - 1 / values) / tau - damping
        return poles, self.size * vectors * weights / values, residuals / tau / np.abs(values) ** 2

    @property
    def complex_frequencies(self) -> np.ndarray:
        """Those at which y is infinite."""
        values = self._eigenvalues[self._eigenvalues != 0]
        return ((1 - 1 / values) / self.shift.tau - self.shift.damping) / (2j * np.pi)

    @cached_property
    def _eigenvalues(self) -> np.ndarray:
        return np.linalg.eigvals(self.hessenberg[:-1])
