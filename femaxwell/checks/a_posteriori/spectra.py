"""Do the step, the mesh and the segment resolve the peaks, and is the spectrum whole?"""

import math
from collections.abc import Iterator

import numpy as np

from femaxwell.case.model import is_transient
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.cures import shorter_step, whole_steps
from femaxwell.checks.resolution import Peak, check_peaks, name_peaks
from femaxwell.runtime.diagnostics import Cause, Cure, Diagnostic
from femaxwell.statistics.peaks import RESOLVED_WIDTH, combined_density

# The share by which the step may widen a peak before that draws a warning.
STRETCH = 0.065
# A line that is so many bins wide keeps nine tenths of its height.
WIDE = 4.0
# A bin and a half from its top, a line that has lost a quarter of its height has fallen to the
# first of these, and one that is half a bin wide to the second.
WINDOW_FALL, SHARP_FALL = 0.35, 0.19


def check_spectra(run: Evidence) -> Iterator[Diagnostic]:
    case = run.problem.case
    expects = case.probes or (run.problem.monitors.sums and case.statistics.frequencies)
    if is_transient(case):
        yield from _check_transient(run) if expects else ()
    elif expects and run.has_averages and not run.has_spectrum:
        segment = case.statistics.segment or 0
        cure = Cure.of(
            {"time.end": whole_steps(case, (case.statistics.burn_in or 0) + 2 * segment)}
        )
        sentence = (
            "The run is too short for a spectrum: less than one statistics.segment = "
            f"{segment:g} follows the burn-in. Use {cure} or more."
        )
        yield Diagnostic(Cause.LENGTH, sentence, cure=cure)
    yield from _check_leakage(run)
    # Thermal noise rings every mode of the mesh, and the band says which of them are physical.
    highest = run.problem.band.highest if run.problem.band else math.inf
    peaks = (peak for peak in run.statistics["peaks"] if peak["frequency"] <= highest)
    if modes := [peak for peak in peaks if not peak["is_driven"]]:
        yield from _check_broadening(run, modes)
        yield from check_peaks(run.problem, run.snapshot.waves, modes, run.rates.damping)
        yield from _check_segment(run, modes)


def _check_leakage(run: Evidence) -> Iterator[Diagnostic]:
    """A monitor has no peaks, but rows close enough together show what the window smears."""
    case, segment = run.problem.case, run.problem.case.statistics.segment
    if not (case.statistics.frequencies and segment and run.equation.noise_power and run.spectrum):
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
            cure = Cure.of({"statistics.segment": whole_steps(case, 4 * segment)})
            sentence = (
                f"The segment is too short for the line of {name} near {top}: that is hardly wider "
                "than the window's own, so it comes out too wide and too low. Use "
                f"{cure} or more, and a run that holds it twice."
            )
            yield Diagnostic(Cause.LENGTH, sentence, cure=cure)
            return


def _decay(run: Evidence, peak: Peak) -> float:
    """The decay rate of a line's amplitude: from its fit if it has one, or else the field's."""
    if peak["q"]:
        return float(math.pi * peak["frequency"] / peak["q"])
    return run.rates.decay + run.rates.flux + run.snapshot.rotation / 2


def _check_broadening(run: Evidence, peaks: list[Peak]) -> Iterator[Diagnostic]:
    """The step widens only σ's share of a line."""

    def widening(peak: Peak) -> float:
        decay = _decay(run, peak)
        return float((peak["stretch"] - 1) * min(run.rates.damping / decay, 1)) if decay else 0.0

    if stretched := [peak for peak in peaks if widening(peak) > STRETCH]:
        worst = max(map(widening, stretched))
        cure = shorter_step(run.problem.case, lambda divisor: worst / divisor**2, STRETCH / 2)
        sentence = (
            f"The step is long for the peaks from "
            f"{run.show(stretched[0]['frequency'], 'frequency', 4)} up. It does not move them, but "
            f"they are up to {1 + worst:.2f} times too wide in the spectrum, and too low. For "
            f"their shapes, use {cure}."
        )
        yield Diagnostic(Cause.STEP, sentence, worst, cure)


def _check_segment(run: Evidence, peaks: list[Peak]) -> Iterator[Diagnostic]:
    """A fitted line has its true height. One too narrow for a fit has only the bin's."""
    case = run.problem.case
    if not run.equation.noise_power:
        return
    segment = case.statistics.segment or 0
    decay = max(run.rates.decay + run.rates.flux + run.snapshot.rotation / 2, 1e-3 / segment)
    bins = decay / math.pi * segment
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
        longer = whole_steps(case, WIDE / bins * segment)
        settings = {"statistics.segment": longer}
        if (end := (case.statistics.burn_in or 0) + 2 * longer) > case.time.end:
            settings["time.end"] = whole_steps(case, end)
        cure = Cure.of(settings)
        sentence = (
            f"The segment is too short for {name_peaks(run.problem, narrow)}: {how}, so it "
            f"comes out too wide and too low, and has no Q. Use {cure}."
        )
        yield Diagnostic(Cause.LENGTH, sentence, cure=cure)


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


def _check_transient(run: Evidence) -> Iterator[Diagnostic]:
    case, energy = run.problem.case, run.energies
    if not run.has_spectrum:
        sentence = (
            "There is no spectrum, as the run ends before statistics.burn_in. Raise time.end."
        )
    elif energy[-1] <= 1e-4 * energy.max():
        return
    elif case.source and case.statistics.burn_in:
        highest, dt = max(case.statistics.frequencies or ()), case.time.step
        shift = highest - math.atan(math.pi * highest * dt) / (math.pi * dt)
        width = 1 / (case.time.end - case.statistics.burn_in)
        sentence = (
            "The field has not died away. If the source is steady, read the time averages: in the "
            f"spectra its tone is only {run.show(width, 'frequency', 2)} wide, and lies up to "
            f"{run.show(shift, 'frequency', 2)} too high. If it is a pulse, raise time.end."
        )
    else:
        sentence = (
            f"The spectra are those of a signal that is cut off: {energy[-1] / energy.max():.2g} "
            "of the greatest energy is still in the mesh at the end. Unless that is a static "
            "field, raise time.end and resume this run. For a steady source, set "
            "statistics.burn_in."
        )
    yield Diagnostic(Cause.LENGTH, sentence)
