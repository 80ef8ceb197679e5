"""What the checks measure once, of the first sample's last state and of the source."""

from dataclasses import dataclass

import numpy as np

from femaxwell.checks.signal import source_signal
from femaxwell.runtime.parallel import total
from femaxwell.schemes.calculus import Waves
from femaxwell.statistics.peaks import find_peaks
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.problem import Problem

# So many increments show where the multiplicative noise is strong.
DRAWS = 16


@dataclass(frozen=True)
class Snapshot:
    waves: Waves
    # λ₁² Σ η q², the variance of the angle by which the noise turns the field in unit time: its
    # mean over the field's energy, and its mean over the turning itself, which is never less.
    turning: float
    strong_turning: float
    # The frequencies at which the source flows all through the time of the spectra.
    tones: tuple[float, ...]


def take_snapshot(ensemble: Ensemble) -> Snapshot | None:
    """Collective over the first group, and right on rank 0. Other groups get None."""
    if ensemble.layout.index > 0:
        return None
    problem, sample = ensemble.problem, ensemble.sample(0)
    waves = problem.discretisation.calculus.waves(sample)
    return Snapshot(waves, *_turning(problem, (sample**2).sum(axis=(1, 2))), _tones(problem))


def _tones(problem: Problem) -> tuple[float, ...]:
    case = problem.case
    burn_in, segment, dt = case.statistics.burn_in, case.statistics.segment, case.time.step
    if not (case.source and case.probes and segment) or burn_in is None:
        return ()
    if burn_in + segment > case.time.end + dt:
        return ()
    from scipy.signal import periodogram

    times = case.time.end - dt * (np.arange(round(segment / dt)) + 0.5)
    signal = source_signal(case, problem.space, times)
    later, earlier = (np.linalg.norm(half) for half in np.array_split(signal, 2))
    # The tail of a pulse has its carrier's frequency too.
    if not later > earlier / 4 > 0:
        return ()
    frequency, density = periodogram(signal / abs(signal).max(), 1 / dt, "hann", axis=0)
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
