"""What the checks measure once, of the first sample's last state and of the source."""

from dataclasses import dataclass

import numpy as np

from femaxwell.case import Case
from femaxwell.checks.a_priori.waveform import source_waveform
from femaxwell.runtime.parallel import total
from femaxwell.schemes.calculus import Waves
from femaxwell.statistics.peaks import find_peaks
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem

# So many increments show where the multiplicative noise is strong.
DRAWS = 16
# The source is sampled on at most so many of the last steps.
SAMPLED_STEPS = 2**16


@dataclass(frozen=True)
class Snapshot:
    waves: Waves
    # λ₁² Σ η q², the variance of the angle by which the noise turns the field in unit time: its
    # mean weighted by the energy, and its mean weighted by itself too, which is never less.
    rotation: float
    peak_rotation: float
    # J in the middle of the last steps, at a few points: shape (steps, signals), and at most 1.
    waveform: np.ndarray
    # The frequencies at which the source flows all through the time of the spectra.
    tones: tuple[float, ...]
    # The calculus's ``misfit`` at each probe.
    misfits: np.ndarray


def take_snapshot(ensemble: Ensemble) -> Snapshot | None:
    """Collective over the first group, and right on rank 0. Other groups get None."""
    if ensemble.layout.index > 0:
        return None
    problem, sample = ensemble.problem, ensemble.sample(0)
    calculus, waveform = problem.scheme.calculus, sampled_source(problem)
    rotation = _rotation(problem, (sample**2).sum(axis=(1, 2)))
    stencils = problem.monitors.probes.stencils if problem.monitors.probes else []
    misfits = [
        calculus.misfit(problem.space.place(point), cells, sample)
        for point, (cells, _) in zip(problem.case.probes.values(), stencils, strict=True)
    ]
    tones = _tones(problem.case, waveform)
    return Snapshot(calculus.waves(sample), *rotation, waveform, tones, np.array(misfits))


def sampled_source(problem: Problem) -> np.ndarray:
    time = problem.case.time
    steps = np.arange(max(time.steps - SAMPLED_STEPS, 0), time.steps)
    waveform = source_waveform(problem.case, problem.space, (steps + 0.5) * time.step)
    return waveform / (abs(waveform).max(initial=0) or 1)


def _tones(case: Case, waveform: np.ndarray) -> tuple[float, ...]:
    if not (case.probes and case.statistics.segment):
        return ()
    last = waveform[-round(case.statistics.segment / case.time.step) :]
    earlier, later = (np.linalg.norm(half) for half in np.array_split(last, 2))
    # The tail of a pulse has its carrier's frequency too.
    if not later > earlier / 4 > 0:
        return ()
    from scipy.signal import periodogram

    frequency, density = periodogram(last, 1 / case.time.step, "hann", axis=0)
    return tuple(peak["frequency"] for peak in find_peaks(frequency, density.sum(axis=1), np.inf))


def _rotation(problem: Problem, energies: np.ndarray) -> tuple[float, float]:
    table, comm = problem.case.noise.multiplicative, problem.space.comm
    if table is None:
        return 0.0, 0.0
    noise, squares = problem.processes["multiplicative"], np.zeros(len(energies))
    for step in range(min(DRAWS, problem.case.time.steps)):
        squares += (noise.increment(noise.amplitudes(step, range(1))) ** 2).sum(axis=(1, 2))
    rates = squares / problem.space.cell_volumes
    sums = np.array([squares.sum(), energies.sum(), energies @ rates, energies @ rates**2])
    drawn, energy, first, second = total(comm, sums)
    if not first > 0:
        return 0.0, 0.0
    # The draws give the shape, and the exact trace the size.
    scale = table.strength**2 * noise.trace / drawn
    return float(scale * first / energy), float(scale * second / first)
