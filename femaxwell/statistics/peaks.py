"""The peaks of a spectrum that stand clear of its scatter."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from femaxwell.case.units import Units

MAX_PEAKS = 20
# The chance that scatter alone makes a peak anywhere in a spectrum is less than about this.
FALSE_ALARM = 0.05
# Peaks are sought in running means over this many bins. Broad lines stand out in the wider ones.
WIDTHS = (1, 3, 9)
# A peak is at least this many times as high as the valleys that part it from higher ones.
LEAST_CONTRAST = 1.25


@dataclass(frozen=True)
class _Line:
    """A peak's place and the extent of its top, in bins."""

    place: float
    top: range
    density: float


def combined_density(components: np.ndarray, units: Units) -> np.ndarray:
    """The density of |E|² + |Z₀H|², given six columns for each of some probes."""
    weights = np.repeat([1, units.mu_0 / units.epsilon_0], 3)
    return components @ np.tile(weights, components.shape[1] // 6)


def find_peaks(
    frequency: np.ndarray, density: np.ndarray, averages: float
) -> list[dict[str, float]]:
    """The strongest peaks of a mean of so many periodograms, from the lowest frequency up."""
    if not density.max() > 0:
        return []
    lines: list[_Line] = []
    for width in WIDTHS:
        for line in _lines(density, width, averages):
            low, high = line.top[0] - width / 2, line.top[-1] + width / 2
            within = [known for known in lines if low < known.place < high]
            if not within:
                lines.append(line)
            elif len(within) == 1 and averages < 100 and len(line.top) >= 2 * width:
                # The top of a broad, ragged line is placed best by the wider mean.
                lines[lines.index(within[0])] = line
    lines.sort(key=lambda line: -line.density)
    lines = [line for line in lines[:MAX_PEAKS] if line.density > 1e-4 * lines[0].density]
    bins = np.arange(len(frequency))
    return [
        {
            "frequency": float(np.interp(line.place, bins, frequency)),
            "density": line.density,
            "resolution": float(np.interp(line.place, bins, np.gradient(frequency))),
        }
        for line in sorted(lines, key=lambda line: line.place)
    ]


def _scatter(averages: float, bins: float) -> float:
    """The log of the ratio that the highest and lowest of so many χ² bins rarely exceed."""
    if math.isinf(averages):
        return 0.0
    chance = FALSE_ALARM / bins
    return math.log(gammainccinv(averages, chance) / gammaincinv(averages, chance))


def _lines(density: np.ndarray, width: int, averages: float) -> list[_Line]:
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
        lines.append(_Line(np.clip(place, top[0], top[-1]), top, float(smooth[highest])))
    return lines
