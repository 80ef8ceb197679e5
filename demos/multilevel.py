"""How much sooner does multilevel Monte Carlo give a mean energy than plain sampling does?

The mean at the finest step is that at the coarsest, plus the mean changes from each step to the
next. On the same paths those changes hardly scatter, so the costly levels need few samples. The
method is Giles's, of Operations Research 56 (2008), 607.

python demos/multilevel.py          (or under mpirun -n 2)
"""

import logging
import math
import time
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")
# The root-mean-square error that is asked for. The bias and the scatter each take half its square.
TOLERANCE = 0.006
# Each level has so many times the steps of the last. The first starts with so many samples, and
# each later one with half as many.
FACTOR, PILOT = 4, 1024


class Estimate(NamedTuple):
    mean: float
    stderr: float
    bias: float
    # For each level.
    steps: list[int]
    samples: list[int]


def run(steps: int, samples: int, seed: int, **changes: object) -> fm.Result:
    changes |= {"time.step": 1 / steps, "ensemble.samples": samples, "ensemble.seed": seed}
    return fm.run(fm.Case.from_file(CASE, changes))


def changes_at(level: int, samples: int, seed: int) -> np.ndarray:
    """Each sample's final energy, less that at the level below on the same path."""
    steps = FACTOR ** (level + 1)
    shared = {"time.path_step": 1 / steps, "output.paths": True}
    energies = run(steps, samples, seed, **shared).paths["energy"][:, -1]
    if level == 0:
        return energies
    return energies - run(steps // FACTOR, samples, seed, **shared).paths["energy"][:, -1]


def bias_of(drawn: list[np.ndarray]) -> float:
    """At weak order 1, each change is FACTOR times smaller. The last is known least well."""
    return abs(drawn[-2].mean()) / FACTOR / (FACTOR - 1)


def multilevel(tolerance: float) -> Estimate:
    allowed, drawn = tolerance / math.sqrt(2), list[np.ndarray]()
    while (level := len(drawn)) < 3 or bias_of(drawn) > allowed:
        drawn.append(changes_at(level, max(PILOT >> level, 16), seed=2 * level))
    steps = FACTOR ** np.arange(1, len(drawn) + 1)
    # These samples give the allowed scatter for the least work.
    spreads = np.array([each.std(ddof=1) for each in drawn])
    wanted = spreads / np.sqrt(steps) * (spreads @ np.sqrt(steps)) / allowed**2
    for level, samples in enumerate(wanted):
        if (more := math.ceil(samples) - len(drawn[level])) > 0:
            drawn[level] = np.r_[drawn[level], changes_at(level, more, seed=2 * level + 1)]
    mean = sum(each.mean() for each in drawn)
    stderr = math.sqrt(sum(each.var(ddof=1) / len(each) for each in drawn))
    return Estimate(mean, stderr, bias_of(drawn), steps.tolist(), list(map(len, drawn)))


def plain(tolerance: float, levels: Estimate) -> Estimate:
    """It is told, for nothing, the longest step whose bias is small enough."""
    allowed, bias_of_one_step = tolerance / math.sqrt(2), levels.bias * levels.steps[-1]
    steps = math.ceil(bias_of_one_step / allowed)
    samples = math.ceil(run(steps, PILOT, 100).spread["energy_variance"][-1] / allowed**2)
    series = run(steps, samples, 101).series
    mean, stderr = series["energy"][-1], series["energy_stderr"][-1]
    return Estimate(mean, stderr, bias_of_one_step / steps, [steps], [samples])


def compare(tolerance: float = TOLERANCE) -> tuple[float, dict[str, tuple[Estimate, float]]]:
    """The exact mean, and each method's estimate with its seconds."""
    # The coarse levels are meant to be far off.
    logging.disable(logging.WARNING)
    # These compile the kernel for each width of a batch, which neither method should pay for.
    for doublings in range(6, 14):
        exact = run(FACTOR, 2**doublings, 0).series["energy_exact"][-1]
    began = time.perf_counter()
    levels, between = multilevel(tolerance), time.perf_counter()
    one, ended = plain(tolerance, levels), time.perf_counter()
    logging.disable(logging.NOTSET)
    return exact, {"multilevel": (levels, between - began), "plain": (one, ended - between)}


def draw(found: dict[str, tuple[Estimate, float]]) -> Figure:
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, (estimate, seconds) in found.items():
        axes.loglog(estimate.steps, estimate.samples, "o-", label=f"{name}: {seconds:.1f} s")
    steps = found["multilevel"][0].steps
    axes.set_xticks(steps, map(str, steps))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="steps", ylabel="samples", title="Two ways to the same tolerance")
    axes.legend(frameon=False, loc="lower left")
    return figure


if __name__ == "__main__":
    exact, found = compare()
    if MPI.COMM_WORLD.rank == 0:
        output = Path("results/multilevel")
        output.mkdir(parents=True, exist_ok=True)
        draw(found).savefig(output / "multilevel.png", dpi=120)
        print(f"the mean energy to within {TOLERANCE:g}; it is exactly {exact:.4f}")
        for name, (each, seconds) in found.items():
            errors = f"± {each.stderr:.4f}, with a bias of about {each.bias:.4f}"
            print(f"{name}: {each.mean:.4f} {errors}, in {seconds:.1f} s")
        print(f"multilevel is {found['plain'][1] / found['multilevel'][1]:.1f} times as fast")
