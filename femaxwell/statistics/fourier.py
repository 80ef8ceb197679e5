"""Running Fourier sums at chosen frequencies, for signals too many to keep whole segments of."""

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm

# Steps are added to the sums so many at a time, as one pass over those costs as much as this many.
BLOCK = 32


def numbers_kept(frequencies: int, is_segmented: bool) -> int:
    """For each signal and lane."""
    return (4 if is_segmented else 2) * frequencies + min(BLOCK, 2 * frequencies)


class FourierSums:
    """Σ wₙ xₙ e^(−inθ) for each signal x, at the angles θ by which the frequencies turn in a step.

    With a ``length``, the sums run over half-overlapping segments under Hann windows w, as in
    Welch's method. Without one they run over all steps, with w = 1. A periodogram is one-sided,
    and has the shape (frequencies, columns, lanes): ``weights`` takes the signals to columns.
    """

    def __init__(
        self,
        angles: np.ndarray,
        dt: float,
        length: int | None,
        weights: sparse.csr_array,
        lanes: int,
    ) -> None:
        self._angles = angles
        self._dt, self._length, self._weights = dt, length, weights
        self._hop = length - length // 2 if length else 0
        shape = (weights.shape[1], lanes)
        # The real and then the imaginary parts, for each segment that is open.
        self._sums = np.zeros((2 if length else 1, 2 * len(angles), *shape))
        self._waiting = np.empty((min(BLOCK, 2 * len(angles)), *shape))
        self._count = self._summed = 0

    def add(self, signals: np.ndarray) -> np.ndarray | None:
        """Take one step's signals. Returns the periodogram of a segment that this completes."""
        self._waiting[self._count - self._summed] = signals.reshape(self._waiting.shape[1:])
        self._count += 1
        if self._count - self._summed == len(self._waiting):
            self._catch_up()
        if not self._length or self._count < self._length:
            return None
        segment, beyond = divmod(self._count - self._length, self._hop)
        if beyond:
            return None
        self._catch_up()
        # 3/8 is the mean square of Hann's window.
        periodogram = self._periodogram(self._sums[segment % 2], 3 / 8 * self._length)
        self._sums[segment % 2] = 0
        return periodogram

    def of_all_steps(self) -> np.ndarray:
        """The periodogram so far, where there are no segments."""
        self._catch_up()
        return self._periodogram(self._sums[0], self._count)

    def state(self) -> np.ndarray:
        """A view of all that a checkpoint needs, of shape (sums, signals, lanes)."""
        self._catch_up()
        return self._sums.reshape(len(self._sums) * self._sums.shape[1], *self._sums.shape[2:])

    def resume(self, count: int) -> None:
        """Go on after so many steps, whose sums are then written into ``state``."""
        self._count = self._summed = count

    def _catch_up(self) -> None:
        steps = np.arange(self._summed, self._count)
        self._summed = self._count
        if not len(steps) or not self._sums.size:
            return
        segments = range(1)
        if self._length:
            first = max(0, (steps[0] - self._length) // self._hop + 1)
            segments = range(first, steps[-1] // self._hop + 1)
        waiting = self._waiting[: len(steps)].reshape(len(steps), -1)
        for segment in segments:
            n = steps - segment * self._hop
            window = (n >= 0) * np.sin(np.pi * n / self._length) ** 2 if self._length else 1.0
            phases = np.outer(self._angles, n)
            factors = window * np.vstack([np.cos(phases), np.sin(phases)])
            sums = self._sums[segment % 2].reshape(len(factors), -1)
            # In place, as a temporary product would be as large as the sums.
            dgemm(1.0, waiting.T, factors.T, 1.0, sums.T, overwrite_c=True)

    def _periodogram(self, sums: np.ndarray, window_squares: float) -> np.ndarray:
        real, imaginary = np.split(sums, 2)
        squares = [self._weights @ (x**2 + y**2) for x, y in zip(real, imaginary, strict=True)]
        return 2 * self._dt / window_squares * np.array(squares)
