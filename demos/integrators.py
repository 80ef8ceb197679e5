"""Three integrators on the same Brownian paths: how large are their errors, and which keep the
energy over a long time?

python demos/integrators.py          (or under mpirun -n 2)
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from matplotlib.figure import Figure

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")
INTEGRATORS = ("midpoint", "euler", "exponential")
# Damping, and a noise that feeds the same wave. The mean energy then follows an exact law.
LONG_RUN = {
    "exact": None,
    "time": {"step": 0.1, "end": 100},
    "medium.damping": 0.05,
    "noise.multiplicative.strength": 0.5,
    "noise.additive": {"E": [0, 0, 0.5], "basis": ["sin(x)"]},
    "statistics.burn_in": 40,
    "solver.tolerance": 1e-6,
}

Answer = dict[str, tuple[fm.Result, fm.Result]]


def compare(overrides: Mapping[str, Any] | None = None, levels: int = 6) -> Answer:
    """For each integrator: a study against the exact solution, and a long run."""
    short, long = (fm.Case.from_file(CASE, each | dict(overrides or {})) for each in ({}, LONG_RUN))
    return {
        name: (
            fm.study("time", short, levels=levels, integrator=name),
            fm.run(long, integrator=name),
        )
        for name in INTEGRATORS
    }


def draw(answer: Answer) -> Figure:
    figure = Figure((10, 4.2), layout="constrained")
    errors, energies = figure.subplots(1, 2)
    # The two explicit noises have all but the same error, so their markers must differ.
    for (name, (study, run)), marker in zip(answer.items(), "osx", strict=True):
        label = f"{name}: order {study.summary['order']:.2f}"
        errors.loglog(study.table["step"], study.table["error"], marker=marker, label=label)
        t, mean, reach = run.series["t"], run.series["energy"], 1.96 * run.series["energy_stderr"]
        energies.plot(t, mean, label=name)
        energies.fill_between(t, mean - reach, mean + reach, alpha=0.2)
    energies.plot(t, run.series["energy_exact"], "k--", linewidth=1, label="exact law")
    errors.set(xlabel="Δt", ylabel="root-mean-square error", title="Against the exact solution")
    energies.set(
        xlabel="time", ylabel="mean energy, with its 95% interval", xlim=(0, t[-1]), ylim=0
    )
    energies.set_title(f"With damping and additive noise, at Δt = {t[1]:g}")
    for axes in (errors, energies):
        axes.legend(frameon=False, loc="lower right")
    return figure


if __name__ == "__main__":
    answer = compare()
    if MPI.COMM_WORLD.rank == 0:
        output = Path("results/integrators")
        output.mkdir(parents=True, exist_ok=True)
        draw(answer).savefig(output / "integrators.png", dpi=120)
        for name, (study, run) in answer.items():
            found, late = study.summary, run.summary["stationary"]
            print(
                f"{name}: order {found['order']:.2f} ± {found['order_stderr']:.2f}, stationary "
                f"energy {late['energy']:.2f} ± {late['energy_stderr']:.2f} of "
                f"{late['energy_exact']:.2f}"
            )
