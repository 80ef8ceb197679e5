"""Is one long path as good as many short ones? A time average against an ensemble mean.

python demos/ergodicity.py          (or under mpirun -n 2)
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")


@dataclass
class Answer:
    """Two estimates of the stationary energy, each with its standard error."""

    over_time: tuple[float, float]
    over_samples: tuple[float, float]
    path: fm.Result


def compare(overrides: Mapping[str, Any] | None = None, samples: int = 256) -> Answer:
    overrides = dict(overrides or {})
    path = fm.run(fm.Case.from_file(CASE, overrides))
    average = path.summary["stationary"]
    # Another start and another seed, so that the two have only the equation in common.
    others = {"initial.E": [0, 0, 0], "ensemble": {"samples": samples, "seed": 1}, "time.end": 4.5}
    ensemble = fm.run(fm.Case.from_file(CASE, overrides | others)).series
    return Answer(
        (average["energy"], average["energy_stderr"]),
        (ensemble["energy"][-1], ensemble["energy_stderr"][-1]),
        path,
    )


def draw(answer: Answer) -> Figure:
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    t, energy = answer.path.series["t"], answer.path.series["energy"]
    late = t >= answer.path.summary["stationary"]["burn_in"]
    running = np.cumsum(energy[late]) / np.arange(1, late.sum() + 1)
    mean, stderr = answer.over_samples
    axes.plot(t, energy, color="0.85", linewidth=0.5, zorder=1, label="one path")
    axes.plot(t[late], running, color="C0", zorder=3, label="its time average so far")
    band = {"color": "C1", "alpha": 0.5, "linewidth": 0, "zorder": 2}
    axes.axhspan(mean - 1.96 * stderr, mean + 1.96 * stderr, label="ensemble mean, 95%", **band)
    axes.set(xlabel="time", ylabel="energy", xlim=(0, t[-1]), ylim=(0, 3 * mean))
    axes.set_title("A time average against an ensemble mean")
    axes.legend(loc="upper right", framealpha=1)
    return figure


if __name__ == "__main__":
    answer = compare()
    if MPI.COMM_WORLD.rank == 0:
        output = Path("results/ergodicity")
        output.mkdir(parents=True, exist_ok=True)
        draw(answer).savefig(output / "ergodicity.png", dpi=120)
        print("time average of one path  {:.3f} ± {:.3f}".format(*answer.over_time))
        print("mean of the ensemble      {:.3f} ± {:.3f}".format(*answer.over_samples))
