"""How much of a pulse does glass reflect? The peaks at two probes against Fresnel's formulas.

python demos/interface.py          (or under mpirun -n 2)
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")


def fresnel(
    overrides: Mapping[str, Any] | None = None, output: Path | None = None
) -> dict[str, tuple[float, float]]:
    """The reflected and transmitted amplitudes and the energy left behind: measured, and exact."""
    case = fm.Case.from_file(CASE, overrides)
    series = fm.run(case, output, overwrite=True).series
    glass = case.regions["glass"]
    impedance = np.sqrt((glass.permeability or 1) / (glass.permittivity or 1))
    # The pulse starts with height 1 on the probe in the air, and has left it by t = 1.5.
    echo = series["air.Ez"][series["t"] > 1.5]
    answer = {
        "reflection": (echo[np.abs(echo).argmax()], (impedance - 1) / (impedance + 1)),
        "transmission": (series["glass.Ez"].max(), 2 * impedance / (impedance + 1)),
        "energy left": (series["energy"][-1] / series["energy"][0], 0.0),
    }
    if output and MPI.COMM_WORLD.rank == 0:
        draw(series, answer).savefig(output / "interface.png", dpi=120)
    return answer


def draw(series: dict[str, np.ndarray], answer: dict[str, tuple[float, float]]) -> Figure:
    figure = Figure((7.5, 4.8), layout="constrained")
    figure.suptitle("A pulse meets glass; dashed: Fresnel's amplitudes")
    fields, energy = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    for probe, name, colour in (("air", "reflection", "C0"), ("glass", "transmission", "C1")):
        measured, exact = answer[name]
        label = f"in the {probe}: {name} {measured:.4f}"
        fields.plot(series["t"], series[f"{probe}.Ez"], color=colour, label=label)
        fields.axhline(exact, color=colour, linestyle="--", linewidth=0.8)
    fields.set_ylabel("$E_z$")
    fields.legend(loc="center right", bbox_to_anchor=(1, 0.52), frameon=False)
    energy.semilogy(series["t"], series["energy"] / series["energy"][0], color="0.2")
    energy.set(xlabel="time", ylabel="share of the energy\nstill in the guide")
    energy.margins(x=0)
    return figure


if __name__ == "__main__":
    answer = fresnel(output=Path("results/interface"))
    if MPI.COMM_WORLD.rank == 0:
        for name, (measured, exact) in answer.items():
            print(f"{name:<13} {measured: .5g}, exact {exact:.5g}")
