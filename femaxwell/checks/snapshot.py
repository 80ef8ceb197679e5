"""What the checks measure once, of the first sample's last state and of the source."""

from dataclasses import dataclass

import numpy as np

from femaxwell.case import Case
from femaxwell.checks.signal import source_signal
from femaxwell.monitors.probes import Probes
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
    # mean over the field's energy, and its mean over the turning itself, which is never less.
    turning: float
    strong_turning: float
    # J in the middle of the last steps, at a few points: shape (steps, signals), and at most 1.
    signal: np.ndarray
    # The frequencies at which the source flows all through the time of the spectra.
    tones: tuple[float, ...]
    # The calculus's ``misfit`` at each probe.
    misfits: np.ndarray


def take_snapshot(ensemble: Ensemble) -> Snapshot | None:
    """Collective over the first group, and right on rank 0. Other groups get None."""
    if ensemble.layout.index > 0:
        return None
    problem, sample = ensemble.problem, ensemble.sample(0)
    calculus, signal = problem.discretisation.calculus, _signal(problem)
    turning = _turning(problem, (sample**2).sum(axis=(1, 2)))
    misfits = [
        calculus.misfit(point, cells, sample)
        for probes in problem.monitors
        if isinstance(probes, Probes)
        for point, (cells, _) in zip(problem.case.probes.values(), probes.terms, strict=True)
    ]
    tones = _tones(problem.case, signal)
    return Snapshot(calculus.waves(sample), *turning, signal, tones, np.array(misfits))


def _signal(problem: Problem) -> np.ndarray:
    time = problem.case.time
    steps = np.arange(max(time.steps - SAMPLED_STEPS, 0), time.steps)
    signal = source_signal(problem.case, problem.space, (steps + 0.5) * time.step)
    return signal / (abs(signal).max(initial=0) or 1)


def _tones(case: Case, signal: np.ndarray) -> tuple[float, ...]:
    if not (case.probes and case.statistics.segment):
        return ()
    last = signal[-round(case.statistics.segment / case.time.step) :]
    earlier, later = (np.linalg.norm(half) for half in np.array_split(last, 2))
    # The tail of a pulse has its carrier's frequency too.
    if not later > earlier / 4 > 0:
        return ()
    from scipy.signal import periodogram

    frequency, density = periodogram(last, 1 / case.time.step, "hann", axis=0)
    return tuple(peak["frequency"] for peak in find_peaks(frequency, density.sum(axis=1), np.inf))


def _turning(problem: Problem, energies: np.ndarray) -> tuple[float, float]:
    table, comm = problem.case.noise.multiplicative, problem.space.comm
    if table is None:
        return 0.0, 0.0
    noise, squares = problem.noises["multiplicative"], np.zeros(len(energies))
    for step in range(min(DRAWS, problem.case.time.steps)):
        squares += (noise.increment(noise.amplitudes(step, range(1))) ** 2).sum(axis=(1, 2))
    rates = squares / problem.discretisation.calculus.volumes
    sums = np.array([squares.sum(), energies.sum(), energies @ rates, energies @ rates**2])
    drawn, energy, first, second = total(comm, sums)
    if not first > 0:
        return 0.0, 0.0
    # The draws give the shape, and the exact trace the size.
    scale = table.strength**2 * noise.trace / drawn
    return float(scale * first / energy), float(scale * second / first)
