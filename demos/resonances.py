"""Where does a box resonate? The peaks of its noise spectrum against the exact frequencies.

python demos/resonances.py          (or under mpirun -n 2)
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")
# The half waves along each axis, of the three lowest modes.
MODES = ((1, 1, 0), (1, 0, 1), (0, 1, 1))


def resonances(
    overrides: Mapping[str, Any] | None = None, output: Path | None = None
) -> list[tuple[float, float]]:
    """The three lowest frequencies: as read from the spectrum, and exact."""
    case = fm.Case.from_file(CASE, overrides)
    result = fm.run(case, output, overwrite=True)
    found = [peak["frequency"] for peak in result.summary["peaks"][: len(MODES)]]
    exact = np.linalg.norm(np.divide(MODES, case.mesh.box), axis=1) / 2
    answer = list(zip(found, exact, strict=True))
    if output and MPI.COMM_WORLD.rank == 0:
        draw(result.spectrum, answer).savefig(output / "resonances.png", dpi=120)
    return answer


def draw(spectrum: dict[str, np.ndarray], answer: list[tuple[float, float]]) -> Figure:
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    frequency = spectrum["frequency"]
    shown = (frequency > 0.6) & (frequency < 1.25)
    for axis, (found, exact) in zip("zyx", answer, strict=True):
        label = f"$E_{axis}$: peak at {found:.4f}, exact {exact:.4f}"
        axes.semilogy(frequency[shown], spectrum[f"inside.E{axis}"][shown], label=label)
        axes.axvline(exact, color="0.3", linestyle="--", linewidth=0.8)
    axes.set(xlabel="frequency", ylabel="spectral density")
    axes.set_title("Noise spectrum of a box; dashed: the exact resonances")
    axes.margins(x=0)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


if __name__ == "__main__":
    answer = resonances(output=Path("results/resonances"))
    if MPI.COMM_WORLD.rank == 0:
        for mode, (found, exact) in zip(MODES, answer, strict=True):
            print(f"{mode}  {found:.4f}, exact {exact:.4f} ({found / exact - 1:+.2%})")
