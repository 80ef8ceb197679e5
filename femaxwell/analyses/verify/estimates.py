"""A number's errors from its values on coupled runs. The last axis of each holds the samples."""

from dataclasses import dataclass

import numpy as np

# For what a measured error leaves out, such as the terms beyond Δt² that three steps cannot show.
MARGIN = 1.2
# The mesh's error is at least so many times the change in a finer space, whatever rate is measured.
MESH_MARGIN = 2.0
# With those margins, scatter alone can give a size of so many standard errors.
SCATTER = 6.0


@dataclass(frozen=True)
class Estimate:
    # The run's value less the equation's, as well as it is known.
    bias: np.ndarray
    # A size that allows for what the finest run still lacks.
    size: np.ndarray
    # The standard error of the coupled differences.
    stderr: np.ndarray
    # The part of the bias that falls like Δt. The rest falls like Δt².
    first_order: np.ndarray | float = 0.0

    @property
    def firm(self) -> float:
        """The part that scatter cannot explain; of a curve, where that is largest."""
        return float(np.maximum(self.size - SCATTER * self.stderr, 0).max())

    @property
    def stated(self) -> float:
        """A curve's rows have many chances to scatter, so their errors do not add to each."""
        if self.size.ndim:
            return self.firm + 2 * float(np.median(self.stderr))
        return float(self.size + self.stderr)

    def after(self, divisor: float) -> float:
        """The size that is left when the step is divided by this number."""
        if divisor == 1:
            return self.stated
        if not self.firm:
            # The fit is then one of scatter, which shrinks as the paths draw together.
            return self.stated / divisor
        left = self.first_order / divisor + (self.bias - self.first_order) / divisor**2
        return max(MARGIN * float(np.abs(left).max()), self.stated / divisor**2)


def step_error(whole: np.ndarray, half: np.ndarray, quarter: np.ndarray) -> Estimate:
    """The error is aΔt + bΔt², and one halving could not tell that from zero if a and b differ
    in sign, as they do under damping and additive noise."""
    first, second = (whole - half).mean(axis=-1), (half - quarter).mean(axis=-1)
    left = (5 * second - first) / 3
    size = MARGIN * (abs(first + second) + np.maximum(abs(left), abs(second) / 3))
    return Estimate(first + second + left, size, stderr_of(whole - quarter), 8 * second - 2 * first)


def mesh_error(
    coarse: np.ndarray, fine: np.ndarray, left: np.ndarray | float = 0.0, kept: float = 0.0
) -> Estimate:
    """``left`` is what the finer space is known to lack, as both may be off alike. By the measured
    rate, that space has ``kept`` this share of the error."""
    change, margin = (coarse - fine).mean(axis=-1), max(MESH_MARGIN, MARGIN / (1 - kept))
    size = np.maximum(margin * abs(change), abs(change) + left)
    return Estimate(change, size, margin / MESH_MARGIN * stderr_of(coarse - fine))


def stderr_of(differences: np.ndarray) -> np.ndarray:
    samples = differences.shape[-1]
    if samples == 1:
        return np.zeros(differences.shape[:-1])
    return differences.std(axis=-1, ddof=1) / np.sqrt(samples)
