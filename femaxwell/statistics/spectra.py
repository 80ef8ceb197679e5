"""Welch spectra at the probes, with the midpoint rule's frequency shift undone."""

import numpy as np


class Welch:
    """Hann windows on half-overlapping segments, averaged over segments and samples."""

    def __init__(self, length: int, channels: int, samples: int, step: float) -> None:
        self.segments = 0
        self._step = step
        self._pending = np.empty((length, channels, samples))
        self._filled = 0
        self._sum = np.zeros((length // 2 + 1, channels))

    def add(self, values: np.ndarray) -> None:
        """Take one step's values, of shape (channels, samples)."""
        self._pending[self._filled] = values
        self._filled += 1
        length = len(self._pending)
        if self._filled == length:
            from scipy.signal import periodogram

            for channel in range(self._sum.shape[1]):
                _, density = periodogram(self._pending[:, channel], 1 / self._step, "hann", axis=0)
                self._sum[:, channel] += density.mean(axis=1)
            self.segments += 1
            self._filled = length // 2
            self._pending[: self._filled] = self._pending[length - self._filled :]

    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """True frequencies, and one-sided densities with a column for each channel.

        The rule turns a mode by 2·atan(ωΔt/2) a step. Undoing that stretches the axis by g, so the
        density falls by g and each band keeps its power.
        """
        length = len(self._pending)
        # The Nyquist frequency would go to infinity.
        seen = np.arange((length + 1) // 2) / (length * self._step)
        frequency = np.tan(np.pi * seen * self._step) / (np.pi * self._step)
        density = self._sum[: len(seen)] / self.segments
        return frequency, density / stretch(frequency, self._step)[:, None]

    def save(self) -> dict[str, np.ndarray]:
        pending = self._pending[: self._filled]
        return {"segments": np.array(self.segments), "pending": pending, "sum": self._sum}

    def load(self, saved: dict[str, np.ndarray]) -> None:
        self.segments, self._filled = int(saved["segments"]), len(saved["pending"])
        self._pending[: self._filled] = saved["pending"]
        self._sum = saved["sum"]


def stretch(frequency: np.ndarray, step: float) -> np.ndarray:
    """g = 1 + (ωΔt/2)². A line is g times too wide, and holds g times too little energy."""
    return 1 + (np.pi * frequency * step) ** 2
