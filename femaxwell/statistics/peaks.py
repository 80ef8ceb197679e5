"""The peaks of a spectrum that stand clear of its scatter, with their frequencies and Q."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from femaxwell.case.units import Units
from femaxwell.statistics.lines import FittedLine, Line, Periodogram, fit_line
from femaxwell.statistics.spectra import stretch, true_frequency

MAX_PEAKS = 20
# The chance that scatter alone makes a peak anywhere in a spectrum is less than about this.
FALSE_ALARM = 0.05
# Peaks are sought in running means over this many bins. Broad lines stand out in the wider ones.
WIDTHS = (1, 3, 9)
# A peak is at least this many times as high as the valleys that part it from higher ones.
LEAST_CONTRAST = 1.25
# A line has a Q if it is this many bins wide, and its decay rate is known to this share.
RESOLVED_WIDTH, RESOLVED_ERROR = 1.0, 0.5
# Down to this width it has one if that is known better, as scatter alone can widen a line so far.
NARROWEST = 0.75
# The variance, in bins², of a steady tone's power as Hann's window spreads it.
TONE_SPREAD = 1 / 3
# A parabola misplaces such a tone by a little less than this many bins.
TONE_ERROR = 0.02


@dataclass(frozen=True)
class Recording:
    """How a Welch spectrum came about: ``segments`` of ``length`` steps from each sample."""

    dt: float
    length: int
    samples: int
    segments: int
    damping: tuple[float, float] = (0.0, 0.0)  # the lowest and the highest σ
    has_additive_noise: bool = True
    has_multiplicative_noise: bool = False
    tones: tuple[float, ...] = ()  # the frequencies at which a source flows after the burn-in
    is_warped: bool = True  # by the midpoint rule

    @property
    def warp(self) -> float:
        return self.dt * self.is_warped

    @property
    def averages(self) -> float:
        """The number of periodograms that even out the scatter."""
        if self.has_additive_noise:
            return self.samples * self.segments
        # Nothing sustains a random field, so the first segment may outweigh the rest.
        return self.samples if self.has_multiplicative_noise else math.inf


@dataclass(frozen=True)
class _Top:
    """A peak's place and the extent of its top, in bins."""

    place: float
    top: range
    density: float


def combined_density(components: np.ndarray, units: Units) -> np.ndarray:
    """The density of |E|² + |Z₀H|², given six columns for each of some probes."""
    weights = np.repeat([1, units.mu_0 / units.epsilon_0], 3)
    return components @ np.tile(weights, components.shape[-1] // 6)


def measure_peaks(
    frequency: np.ndarray,
    density: np.ndarray,
    recording: Recording,
    expected: Sequence[dict[str, float]] = (),
) -> list[dict[str, Any]]:
    """The peaks of summary.json, from the lowest frequency up.

    ``frequency`` and ``density`` have one value per bin, with the step's shift undone as
    ``Welch.spectrum`` does. The errors are those of sampling and fitting, not of the mesh.
    The ``expected`` ones, as ``find_peaks`` gives them, are fitted even if they do not stand out.
    """
    peaks = find_peaks(frequency, density, recording.averages)
    peaks += [
        known
        for known in expected
        if all(abs(peak["frequency"] - known["frequency"]) > known["width"] for peak in peaks)
    ]
    seen = density * stretch(frequency, recording.warp)
    spectrum = Periodogram(seen, recording.length, recording.samples, recording.segments)
    bins = np.arange(len(frequency))
    tops = [
        Line(
            float(np.interp(peak["frequency"], frequency, bins)), peak["width"] / peak["resolution"]
        )
        for peak in peaks
    ]
    # The window makes a line a bin or so wider than it is.
    guesses = [Line(top.place, max(top.width - 2, 1)) for top in tops]
    measured = []
    for peak, top, guess in zip(peaks, tops, guesses, strict=True):
        line = None
        if recording.has_additive_noise:
            line = fit_line(spectrum, guess, [other for other in guesses if other is not guess])
        if line and _is_too_narrow(line, recording):
            line = None
        found = _from_fit(line, recording) if line else _from_top(top, seen, recording)
        found["stretch"] = float(stretch(np.array(found["frequency"]), recording.warp))
        found |= {key: peak[key] for key in ("density", "resolution")} | {"is_driven": False}
        found["density_stderr"] = peak["density"] / math.sqrt(recording.averages)
        if line and found["q"] is not None:
            found["density"] = line.height / found["stretch"]
            found["density_stderr"] = math.sqrt(line.height_variance) / found["stretch"]
        else:
            found |= _allow_for_source(found, top, seen, recording)
        measured.append(found)
    return sorted(measured, key=lambda peak: peak["frequency"])


def _is_too_narrow(line: FittedLine, recording: Recording) -> bool:
    """Whether σ forbids this width, as it does where a tone or a ring-down outweighs the noise."""
    least = recording.damping[0] * recording.dt * recording.length / math.pi
    return least > max(line.width + 3.5 * math.sqrt(line.covariance[1, 1]), RESOLVED_WIDTH)


def _eigenvalue(line: Line, damping: float, recording: Recording) -> complex:
    """The equation's −(decay rate) + iω of a mode that shows as this line and feels this σ.

    A step multiplies the mode by e^(−σΔt)·(1 + λΔt/2)/(1 − λΔt/2), where λ holds the other losses.
    """
    exponent = math.pi * (2j * line.place - line.width) / recording.length
    if not recording.is_warped:
        return exponent / recording.dt
    return 2 / recording.dt * cmath.tanh((exponent + damping * recording.dt) / 2) - damping


def _from_fit(line: FittedLine, recording: Recording) -> dict[str, Any]:
    """The frequency and Q of a fitted line, with their standard errors."""
    duration = recording.dt * recording.length
    lowest, highest = recording.damping
    highest = max(lowest, min(highest, math.pi * float(line.width) / duration))
    # The mode feels some σ between the two. Take the one that puts Q in the middle of its range.
    most, least = (-_eigenvalue(line, sigma, recording).real for sigma in (lowest, highest))
    damping = lowest + (highest - lowest) * (most / (most + least) if highest > lowest else 0)
    value = _eigenvalue(line, damping, recording)
    g = 1 - ((value + damping) * recording.warp / 2) ** 2
    # How the eigenvalue moves with the place, the width, and two shares that no fit can tell.
    slopes = np.array([2j * math.pi * g / duration, -math.pi * g / duration, g - 1, g - 1])
    covariance = np.zeros((4, 4))
    covariance[:2, :2] = line.covariance
    covariance[2, 2] = (highest - lowest) ** 2 / 12
    if recording.has_multiplicative_noise:
        # The step shrinks this noise's share of the width by g², and other losses' by g.
        covariance[3, 3] = (value.real + damping) ** 2 / 3

    def stderr(gradient: np.ndarray) -> float:
        return math.sqrt(gradient @ covariance @ gradient)

    omega, decay = value.imag, -value.real
    q = q_stderr = None
    allowed = RESOLVED_ERROR * min(line.width / RESOLVED_WIDTH, 1) ** 2
    if line.width >= NARROWEST and stderr(slopes.real) < allowed * decay:
        q = omega / (2 * decay)
        q_stderr = q * stderr(slopes.imag / omega + slopes.real / decay)
    return {
        "frequency": omega / (2 * math.pi),
        "frequency_stderr": stderr(slopes.imag) / (2 * math.pi),
        "q": q,
        "q_stderr": q_stderr,
    }


def _moments(top: Line, density: np.ndarray) -> tuple[float, float]:
    """The mean offset of the power around a peak, and the variance beyond a steady tone's."""
    offsets = np.arange(len(density)) - top.place
    near = abs(offsets) <= max(top.width, 3)
    mean = np.average(offsets[near], weights=density[near])
    variance = np.average((offsets[near] - mean) ** 2, weights=density[near])
    return float(mean), max(float(variance) - TONE_SPREAD, 0)


def _from_top(top: Line, density: np.ndarray, recording: Recording) -> dict[str, Any]:
    """The frequency of a line with no fit. Its error comes from how broad and lopsided it is."""
    offset, variance = _moments(top, density)
    error = math.hypot(TONE_ERROR, offset, math.sqrt(variance) / 10)
    if recording.has_additive_noise:
        error = math.hypot(error, top.width / 4)
    else:
        error = math.hypot(error, math.sqrt(variance / recording.averages))
    frequency = float(true_frequency(top.place / (recording.length * recording.dt), recording.warp))
    g = float(stretch(np.array(frequency), recording.warp))
    stderr = error * g / (recording.length * recording.dt)
    return {"frequency": frequency, "frequency_stderr": stderr, "q": None, "q_stderr": None}


def _allow_for_source(
    peak: dict[str, Any], top: Line, density: np.ndarray, recording: Recording
) -> dict[str, Any]:
    """Changes to a peak that is a source's own tone, which the step has not shifted."""
    duration = recording.dt * recording.length
    unshifted, (offset, variance) = top.place / duration, _moments(top, density)
    if not any(abs(tone - unshifted) * duration < 1 for tone in recording.tones):
        return {}
    if recording.has_additive_noise and variance > TONE_SPREAD:
        # It is too broad for a tone alone, so it may be the mode that the noise drives.
        shift = abs(peak["frequency"] - unshifted)
        return {"frequency_stderr": peak["frequency_stderr"] + shift / 1.96}
    stderr = math.hypot(TONE_ERROR, offset) / duration
    return {"frequency": unshifted, "frequency_stderr": stderr, "stretch": 1.0, "is_driven": True}


def find_peaks(
    frequency: np.ndarray, density: np.ndarray, averages: float
) -> list[dict[str, float]]:
    """The strongest peaks of a mean of so many periodograms, from the lowest frequency up.

    A parabola through its top places each, and ``width`` is the extent of that top.
    """
    if not density.max() > 0:
        return []
    lines: list[_Top] = []
    for width in WIDTHS:
        for line in _tops(density, width, averages):
            low, high = line.top[0] - width / 2, line.top[-1] + width / 2
            within = [known for known in lines if low < known.place < high]
            if not within:
                lines.append(line)
            elif len(within) == 1 and averages < 100 and len(line.top) >= 2 * width:
                # The top of a broad, ragged line is placed best by the wider mean.
                lines[lines.index(within[0])] = line
    lines.sort(key=lambda line: -line.density)
    lines = [line for line in lines[:MAX_PEAKS] if line.density > 1e-4 * lines[0].density]
    bins, spacing = np.arange(len(frequency)), np.gradient(frequency)
    return [
        {
            "frequency": float(np.interp(line.place, bins, frequency)),
            "density": line.density,
            "resolution": float(np.interp(line.place, bins, spacing)),
            "width": float(np.interp(line.place, bins, spacing)) * len(line.top),
        }
        for line in sorted(lines, key=lambda line: line.place)
    ]


def _scatter(averages: float, bins: float) -> float:
    """The log of the ratio that the highest and lowest of so many χ² bins rarely exceed."""
    if math.isinf(averages):
        return 0.0
    chance = FALSE_ALARM / bins
    return math.log(gammainccinv(averages, chance) / gammaincinv(averages, chance))


def _tops(density: np.ndarray, width: int, averages: float) -> list[_Top]:
    from scipy import ndimage, signal

    # Removing each segment's mean dents the two lowest bins, which would pass for a peak's flank.
    mended = np.r_[[density[:3].max()] * 2, density[2:]]
    smooth = ndimage.convolve1d(mended, np.full(width, 1 / width))
    level = np.log(np.maximum(smooth / density.max(), 1e-30))
    # Hann's window ties each bin to its neighbours, so about every second one is independent.
    scatter = _scatter(averages * (width + 1) / 2, len(density))
    places, found = signal.find_peaks(
        level, height=math.log(1e-10), prominence=max(scatter, math.log(LEAST_CONTRAST))
    )
    lines = []
    for highest, prominence in zip(places, found["prominences"], strict=True):
        is_low = level < level[highest] - min(max(math.log(2), scatter / 2), prominence / 2)
        left = np.flatnonzero(is_low[:highest])[-1] + 1
        right = highest + np.flatnonzero(is_low[highest:])[0] - 1
        top = range(min(left, highest - 1), max(right, highest + 1) + 1)
        curvature, slope, _ = np.polyfit(np.array(top) - highest, level[top], 2)
        place = highest - slope / (2 * curvature) if curvature < 0 else highest
        lines.append(_Top(np.clip(place, top[0], top[-1]), top, float(smooth[highest])))
    return lines
