"""Damped oscillators stepped by the modified midpoint rule, and the peaks of their spectra."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from femaxwell.statistics.peaks import Recording, measure_peaks
from femaxwell.statistics.spectra import stretch


@dataclass(frozen=True)
class Mode:
    """E' = ωH − (σ + 2·loss)E + noise and H' = −ωE − σH, which rings at ``frequency``."""

    frequency: float
    damping: float = 0.0
    loss: float = 0.0
    amplitude: float = 1.0

    @property
    def q(self):
        return np.pi * self.frequency / (self.damping + self.loss)

    def paths(self, forcing, step):
        """E and H, stacked, under a forcing of E with steps along its last axis."""
        omega = np.hypot(2 * np.pi * self.frequency, self.loss)
        half = step / 2 * np.array([[-2 * self.loss, omega], [-omega, 0]])
        solve = np.linalg.inv(np.eye(2) - half)
        matrix = solve @ (np.eye(2) + half) * np.exp(-self.damping * step)
        numerators, denominator = signal.ss2tf(matrix, solve[:, :1], matrix, solve[:, :1])
        return self.amplitude * np.array(
            [signal.lfilter(numerator, denominator, forcing) for numerator in numerators]
        )


def peaks_of(paths, recording):
    """The peaks of the summed densities of paths of shape (channels, samples, steps)."""
    step, length = recording.dt, recording.length
    seen, density = signal.welch(paths, 1 / step, nperseg=length)
    kept = slice((length + 1) // 2)
    frequency = np.tan(np.pi * seen[kept] * step) / (np.pi * step)
    density = density.mean(axis=1).sum(axis=0)[kept] / stretch(frequency, step)
    return measure_peaks(frequency, density, recording)


def steps_of(recording):
    return recording.length * (recording.segments + 1) // 2


def noisy_paths(modes, recording, seed, probes="EH"):
    """Stationary paths of shape (channels, samples, steps).

    The probes see "EH", only "E", each mode "apart", or E and H under "one noise" for all modes.
    """
    rng, steps = np.random.default_rng(seed), steps_of(recording)
    slowest = min(mode.q / (np.pi * mode.frequency) for mode in modes)
    shape = recording.samples, steps + int(6 * slowest / recording.dt)
    noises = [rng.normal(size=shape) for _ in modes]
    paths = [
        mode.paths(noises[0] if probes == "one noise" else noise, recording.dt)[..., -steps:]
        for mode, noise in zip(modes, noises, strict=True)
    ]
    return np.concatenate(paths) if probes == "apart" else sum(paths)[: 1 if probes == "E" else 2]


def nearest(peaks, frequency):
    return min(peaks, key=lambda peak: abs(peak["frequency"] - frequency))


def misses(modes, recording, seeds, probes="EH"):
    """The first mode's errors of frequency and of Q, in standard errors, where each is given."""
    mode, of_frequency, of_q = modes[0], [], []
    for seed in range(seeds):
        if peaks := peaks_of(noisy_paths(modes, recording, seed, probes), recording):
            peak = nearest(peaks, mode.frequency)
            of_frequency.append((peak["frequency"] - mode.frequency) / peak["frequency_stderr"])
            if peak["q"] is not None:
                of_q.append((peak["q"] - mode.q) / peak["q_stderr"])
    return np.array(of_frequency), np.array(of_q)


def setting(q, bins, samples, segments, step=0.1, share=1.0, gap=None, probes="EH"):
    """A line at frequency 1 that is so many bins wide, with this share of its loss from σ.

    A second line lies ``gap`` widths above it.
    """
    decay, g = np.pi / q, 1 + (np.pi * step) ** 2
    damping, loss = share * decay, (1 - share) * decay
    length = 2 * round(bins * np.pi / (damping + loss / g) / step / 2)
    modes = [Mode(1.0, damping, loss)]
    if gap is not None:
        modes.append(Mode(1 + gap / q, damping, loss, 0.8))
    return modes, Recording(step, length, samples, segments, (damping, damping)), probes


SETTINGS = {
    "one sample, 2 bins": setting(20, 2, 1, 31),
    "one sample, 8 bins": setting(20, 8, 1, 15),
    "one sample, 30 bins": setting(20, 30, 1, 7),
    "one sample, 3 segments": setting(20, 10, 1, 3),
    "32 samples, 2 bins": setting(10, 2, 32, 3),
    "32 samples, 30 bins": setting(10, 30, 32, 1),
    "Q = 2": setting(2, 6, 16, 7, step=0.05),
    "Q = 2 by conductivity, E alone": setting(2, 6, 16, 7, step=0.05, share=0, probes="E"),
    "Q = 400": setting(400, 3, 4, 5, step=0.2),
    "long step, σ": setting(30, 5, 8, 7, step=0.32),
    "long step, conductivity": setting(30, 5, 8, 7, step=0.32, share=0),
    "long step, both": setting(30, 5, 8, 7, step=0.32, share=0.5),
    "two lines, 3 widths apart": setting(30, 4, 8, 7, gap=3),
    "two lines, 1.5 widths apart": setting(30, 6, 32, 7, gap=1.5),
    "two lines under one noise": setting(30, 4, 8, 7, gap=4, probes="one noise"),
    "two modes of one frequency": setting(20, 8, 8, 7, gap=0, probes="apart"),
    "64 samples, 0.95 bins": setting(10, 0.95, 64, 3),
    "half a bin": setting(40, 0.5, 8, 7),
}
