"""Does the mean energy forget its start as the exact law says? From rest, and from a strong mode.

python demos/relaxation.py          (or under mpirun -n 2)
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")
STARTS = {"from rest": 0, "from a strong mode": "5 * sin(pi*x) * sin(pi*y)"}

Series = dict[str, np.ndarray]


def relax(overrides: Mapping[str, Any] | None = None) -> dict[str, Series]:
    """The series of each start, under noises that are independent of each other."""
    answer = {}
    for seed, (name, field) in enumerate(STARTS.items()):
        start = {"initial.E": [0, 0, field], "ensemble.seed": seed}
        answer[name] = fm.run(fm.Case.from_file(CASE, start | dict(overrides or {}))).series
    return answer


def draw(answer: dict[str, Series]) -> Figure:
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, series in answer.items():
        t, energy, reach = series["t"], series["energy"], 1.96 * series["energy_stderr"]
        axes.plot(t, energy, label=name)
        axes.fill_between(t, energy - reach, energy + reach, alpha=0.25)
    for series in answer.values():
        (law,) = axes.plot(t, series["energy_exact"], "k--", linewidth=1)
    law.set_label("exact law")
    axes.set(xlabel="time", ylabel="mean energy, with its 95% interval", xlim=(0, t[-1]), ylim=0)
    axes.set_title("Relaxation to the stationary energy")
    axes.legend(frameon=False)
    return figure


if __name__ == "__main__":
    answer = relax()
    if MPI.COMM_WORLD.rank == 0:
        output = Path("results/relaxation")
        output.mkdir(parents=True, exist_ok=True)
        draw(answer).savefig(output / "relaxation.png", dpi=120)
        for name, series in answer.items():
            errors = np.abs(series["energy"] - series["energy_exact"])[1:]
            errors /= series["energy_stderr"][1:]
            print(
                f"{name}: ends at {series['energy'][-1]:.3f} ± {series['energy_stderr'][-1]:.3f}, "
                f"exact {series['energy_exact'][-1]:.3f}; the band holds the law "
                f"{np.mean(errors < 1.96):.0%} of the time, and the worst miss is "
                f"{errors.max():.1f} standard errors"
            )
