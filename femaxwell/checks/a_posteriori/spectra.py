"""Do the step, the mesh and the segment resolve the peaks, and is the spectrum whole?"""

import math
from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from femaxwell.case.model import is_transient
from femaxwell.case.time import is_midpoint
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.faults import Fault, too_coarse, too_long
from femaxwell.checks.cures import whole_steps
from femaxwell.runtime.diagnostics import Cause
from femaxwell.statistics.peaks import RESOLVED_WIDTH, combined_density

# The shares by which the step may widen a peak, and the mesh move it and widen it.
STRETCH, SHIFT, BROADENING = 0.065, 0.02, 0.25
# A line that is so many bins wide keeps nine tenths of its height.
WIDE = 4.0
# A bin and a half from its top, a line that has lost a quarter of its height has fallen to the
# first of these, and one that is half a bin wide to the second.
WINDOW_FALL, SHARP_FALL = 0.35, 0.19

# As in summary.json.
Peak = dict[str, Any]


def check_spectra(run: Evidence) -> Iterator[Fault]:
    case, segment = run.problem.case, run.problem.case.statistics.segment or 0
    expects = case.probes or (run.problem.monitors.sums and case.statistics.frequencies)
    if is_transient(case):
        yield from _check_transient(run) if expects else ()
    elif expects and run.has_averages and not run.has_spectrum:
        text = (
            "The run is too short for a spectrum: less than one statistics.segment = "
            f"{segment:g} follows the burn-in"
        )
        yield Fault(Cause.LENGTH, text, settings=_room_for(run, segment))
    # Thermal noise rings every mode of the mesh, and the band says which of them are physical.
    highest = run.problem.band.highest if run.problem.band else math.inf
    peaks = (peak for peak in run.statistics["peaks"] if peak["frequency"] <= highest)
    if modes := [peak for peak in peaks if not peak["is_driven"]]:
        yield from _check_peaks(run, modes)
    if run.equation.is_noise_driven:
        yield from [*_check_segment(run, modes)] or _check_leakage(run)


def _room_for(run: Evidence, segment: float) -> dict[str, float]:
    """The end of a run that holds this segment twice, unless this run does."""
    case = run.problem.case
    end = (case.statistics.burn_in or 0) + 2 * segment
    return {"time.end": whole_steps(case, end)} if end > case.time.end else {}


def _longer_segment(run: Evidence, lines: str, factor: float) -> Fault:
    segment = whole_steps(run.problem.case, factor * (run.problem.case.statistics.segment or 0))
    text = f"The segment is too short for {lines}, so it comes out too wide and too low"
    return Fault(
        Cause.LENGTH, text, 0, 1, {"statistics.segment": segment} | _room_for(run, segment)
    )


def _name(run: Evidence, peaks: list[Peak]) -> str:
    lowest = run.show(peaks[0]["frequency"], "frequency", 4)
    return f"the peak at {lowest}" if len(peaks) == 1 else f"the peaks from {lowest} up"


def _check_leakage(run: Evidence) -> Iterator[Fault]:
    """A monitor has no peaks, but rows close enough together show what the window smears."""
    case, segment = run.problem.case, run.problem.case.statistics.segment
    if not (case.statistics.frequencies and segment and run.spectrum):
        return
    f, order = np.unique(run.spectrum["frequency"], return_index=True)
    # Rows a bin and a half apart hardly share their scatter.
    reach = 1.5 / segment
    gaps = np.maximum(np.diff(f, prepend=-np.inf), np.diff(f, append=np.inf))
    rows = (f - reach >= f[0]) & (f + reach <= f[-1]) & (gaps <= reach)
    for name in (name for name in case.monitors if name in run.spectrum and rows.any()):
        density, stderr = run.spectrum[name][order], run.spectrum_stderr[name][order]
        beside = (np.interp(f - reach, f, density) + np.interp(f + reach, f, density)) / 2
        is_top = rows & (density - 2 * np.nan_to_num(stderr, nan=np.inf) > beside / WINDOW_FALL)
        if (is_top := is_top & (beside > 0) & (density > abs(density).max() / 10)).any():
            top = run.show(f[is_top][density[is_top].argmax()], "frequency", 4)
            line = f"the line of {name} near {top}: that is hardly wider than the window's own"
            yield _longer_segment(run, line, WIDE)
            return


def _check_peaks(run: Evidence, peaks: list[Peak]) -> Iterator[Fault]:
    """The mesh may resolve a wave, and yet move or widen a narrow line."""
    waves, sigma = run.snapshot.waves, run.rates.damping

    def errors(peak: Peak) -> tuple[float, float, float]:
        omega = math.tau * peak["frequency"]
        fitted = omega / (2 * (peak["q"] or math.inf))
        flux, decay = min(waves.damping(omega), fitted), fitted or _line_decay(run)
        # The step widens only σ's share of a line.
        by_step = (peak["stretch"] - 1) * min(sigma / decay, 1) if decay else 0.0
        return by_step, waves.shift(omega), flux and flux / max(fitted - flux, sigma, flux / 100)

    found = np.array([errors(peak) for peak in peaks])
    stretch, shift, broadening = found.max(axis=0).tolist()
    over = (found > (STRETCH, SHIFT, BROADENING)).T
    stretched, moved, damped = (list(compress(peaks, column)) for column in over)
    if stretched:
        lowest = run.show(stretched[0]["frequency"], "frequency", 4)
        text = f"for the peaks from {lowest} up: they are up to {1 + stretch:.2f} times too wide"
        yield too_long(f"{text}, and too low", lambda divisor: stretch / divisor**2)
    if moved:
        verb, them = "raises" if waves.is_exact else "may move", "them" if moved[1:] else "it"
        most = shift if waves.is_exact else min(shift, 1)
        effect = f"its dispersion {verb} {them} by up to {most:.1%}"
        yield too_coarse(f"for {_name(run, moved)}: {effect}", shift, waves.order, 3 * shift)
    elif damped:
        effect = f"the upwind flux may make Q up to {1 + broadening:.2g} times too low"
        yield too_coarse(f"for {_name(run, damped)}: {effect}", broadening, waves.order - 1)


def _line_decay(run: Evidence) -> float:
    """The field's rate stands in for that of a line with no fit."""
    return run.rates.decay + run.rates.flux + run.snapshot.rotation / 2


def _check_segment(run: Evidence, peaks: list[Peak]) -> Iterator[Fault]:
    """A fitted line has its true height. One too narrow for a fit has only the bin's."""
    segment = run.problem.case.statistics.segment or 0
    bins = max(_line_decay(run) * segment, 1e-3) / math.pi
    narrow = [peak for peak in peaks if peak["q"] is None]
    how = f"the bins are about {1 / bins:.2g} times as wide as such a line"
    if bins >= RESOLVED_WIDTH:
        # One mode may ring for far longer than the field as a whole.
        bins = RESOLVED_WIDTH / 2
        # But none outlasts the least damping.
        may_ring = run.equation.damping.lowest / math.pi * segment < bins
        narrow = [peak for peak in narrow if may_ring and _is_sharp(run, peak)]
        how = "such a line is hardly wider than the window's own"
    if narrow:
        yield _longer_segment(run, f"{_name(run, narrow)}, with no Q: {how}", WIDE / bins)


def _is_sharp(run: Evidence, peak: Peak) -> bool:
    """Whether it has about the window's own shape."""
    if run.problem.case.statistics.frequencies or peak["density_stderr"] > peak["density"] / 4:
        return False
    frequency, *columns = run.spectrum.values()
    density = combined_density(np.transpose(columns), run.problem.space.units)
    places = peak["frequency"] + peak["resolution"] * np.array([[-1.5, 1.5], [-3, 3]])
    beside, background = np.interp(places, frequency, density)
    height = peak["density"] - background.min()
    return bool(beside.mean() - background.min() < SHARP_FALL * height)


def _check_transient(run: Evidence) -> Iterator[Fault]:
    case, energy = run.problem.case, run.energies
    longer = {"time.end": whole_steps(case, 2 * max(case.time.end, case.statistics.burn_in or 0))}
    if not run.has_spectrum:
        text = "There is no spectrum, as the run ends before statistics.burn_in"
        yield Fault(Cause.LENGTH, text, settings=longer)
    elif (left := energy[-1] / (energy.max() or 1)) > 1e-4:
        text = (
            f"The spectra are those of a signal that is cut off: {left:.2g} of the greatest energy "
            "is still in the mesh at the end. Unless that is a static field, a pulse needs longer"
        )
        if case.source and is_midpoint(case.time):
            highest = max(case.statistics.frequencies or ())
            shift = highest - math.atan(math.pi * highest * run.dt) / (math.pi * run.dt)
            text += (
                f". A steady source's tone lies up to {run.show(shift, 'frequency', 2)} too high "
                "in them, so for that read the time averages after a statistics.burn_in"
            )
        yield Fault(Cause.LENGTH, text, left, settings=longer)
