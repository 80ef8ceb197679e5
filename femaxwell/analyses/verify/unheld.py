"""What a space does not hold of the start and of the source. Calls are collective."""

import math
from collections.abc import Sequence

import numpy as np

from femaxwell.analyses.verify.rates import resolution
from femaxwell.case.formula import Formula
from femaxwell.checks.a_posteriori.snapshot import sampled_source
from femaxwell.runtime.parallel import share, together, total
from femaxwell.stepping.problem import Problem

# A formula is compared with its projection by a quadrature of so many degrees more.
FINER_RULE = 6
# The source is compared at so many times.
TIMES = 8
# Of the shape of a wave that is too short to ring in a space, the space may miss only this share.
LEAST_MISSED = 0.25


def unheld_of_start(problem: Problem) -> float:
    """½‖u₀ − π_h u₀‖², with the mean of the same for a random start."""
    initial, comm = problem.case.initial, problem.space.comm
    energy = _squares(problem, None, (*initial.E, *initial.H))[1] / 2
    if (start := problem.random_start) and start.process.held_share:
        of_mean = comm.allreduce(np.vdot(problem.initial, problem.initial)) / 2
        energy += (start.start_energy - of_mean) * max(1 / start.process.held_share - 1, 0)
    return float(energy)


def unheld_of_source(problem: Problem) -> float:
    """The energy of the waves that the source would ring and the space lacks, over the field's.

    Such a wave needs both its shape and its frequency in the source, so the lesser share counts.
    """
    source, time = problem.case.source, problem.case.time
    waveform = share(problem.layout.world, sampled_source(problem))
    if not (source and waveform.any()):
        return 0.0
    power = (abs(np.fft.rfft(waveform, 2 * len(waveform), axis=0)) ** 2).sum(axis=1)
    # A space carries no wave with fewer than π unknowns a wavelength.
    highest = problem.space.units.speed * resolution(problem) / math.pi
    by_frequency = power[np.fft.rfftfreq(2 * len(waveform), time.step) > highest].max(initial=0)
    # The times are spread evenly over the source's square.
    sums = (waveform**2).sum(axis=1).cumsum()
    steps = sums.searchsorted(sums[-1] * (np.arange(TIMES) + 0.5) / TIMES)
    times = time.end - (len(waveform) - steps - 0.5) * time.step
    held, missed = sum(_squares(problem, source.region, source.J, t) for t in times) + np.zeros(2)
    return float(min(by_frequency / power.max(), missed / LEAST_MISSED / held if held else 1))


def _squares(
    problem: Problem, region: str | int | None, formulas: Sequence[Formula], *time: float
) -> np.ndarray:
    """‖π_h f‖² and ‖f − π_h f‖² in the energy norm. The formulas are those of E, and then H."""
    space, sums = problem.space, np.zeros(2)
    used = [(k, formula) for k, formula in enumerate(formulas) if not formula.is_zero]
    with together(problem.layout.world):
        for rule in space.rules(space.cells_in(region), finer=FINER_RULE) if used else ():
            for k, formula in used:
                values = formula(*rule.points, *time) * space.field_scale(rule.cells)[:, k, None]
                held = rule.project(values[..., None])
                missed = values - (rule.basis.mT @ held)[..., 0]
                sums += (held**2).sum(), (rule.weights * missed**2).sum()
    return total(space.comm, sums)
