"""Welch spectra at the probes, with the midpoint rule's frequency shift undone.

A ``warp`` is that rule's Δt. For another integrator it is zero, and nothing is undone.
"""

from typing import Any

import numpy as np

from femaxwell.statistics.periodograms import Periodograms


class Welch:
    """Hann windows on half-overlapping segments, averaged over segments and samples."""

    def __init__(self, length: int, channels: int, samples: int, dt: float, warp: float) -> None:
        self._dt, self._warp = dt, warp
        self._pending = np.empty((length, channels, samples))
        self._filled = 0
        self._periodograms = Periodograms(length // 2 + 1, channels, samples)
        # The Nyquist frequency would go to infinity.
        seen = np.arange((length + 1) // 2) / (length * dt)
        self._frequency = true_frequency(seen, warp)

    @property
    def segments(self) -> int:
        return self._periodograms.segments

    def add(self, values: np.ndarray) -> None:
        """Take one step's values, of shape (channels, samples)."""
        self._pending[self._filled] = values
        self._filled += 1
        length = len(self._pending)
        if self._filled == length:
            from scipy.signal import periodogram

            by_channel = self._pending.swapaxes(0, 1)
            densities = [periodogram(x, 1 / self._dt, "hann", axis=0)[1] for x in by_channel]
            self._periodograms.add(np.stack(densities, axis=1))
            self._filled = length // 2
            self._pending[: self._filled] = self._pending[length - self._filled :]

    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """True frequencies, and one-sided densities with a column for each channel."""
        return self._frequency, self._unstretch(self._periodograms.mean)

    def stderr(self) -> np.ndarray:
        return self._unstretch(self._periodograms.stderr)

    def _unstretch(self, density: np.ndarray) -> np.ndarray:
        """The rule turns a mode by 2·atan(ωΔt/2) a step. Undoing that stretches the axis by g, so
        the density falls by g and each band keeps its power."""
        return density[: len(self._frequency)] / stretch(self._frequency, self._warp)[:, None]

    def save(self) -> dict[str, np.ndarray]:
        return {"pending": self._pending[: self._filled]} | self._periodograms.save()

    def load(self, saved: dict[str, np.ndarray]) -> None:
        self._filled = len(saved["pending"])
        self._pending[: self._filled] = saved["pending"]
        self._periodograms.load(saved)


def true_frequency(seen: Any, warp: float) -> Any:
    return np.tan(np.pi * seen * warp) / (np.pi * warp) if warp else seen


def turn_in_a_step(frequency: np.ndarray, dt: float, warp: float) -> np.ndarray:
    return 2 * np.arctan(np.pi * frequency * warp) if warp else 2 * np.pi * frequency * dt


def stretch(frequency: np.ndarray, warp: float) -> np.ndarray:
    """g = 1 + (ωΔt/2)². A line is g times too wide, and holds g times too little energy."""
    return 1 + (np.pi * frequency * warp) ** 2
