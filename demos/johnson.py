"""How noisy is a copper cavity? The Q of its lowest mode, and the energy kT that the mode holds.

python demos/johnson.py          (or under mpirun -n 2)
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from scipy import constants

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")


class Mode:
    """The lowest one of a square cavity, with Ez = sin(πx/a)·sin(πy/a)."""

    def __init__(self, case: fm.Case) -> None:
        side, _, height = 1e-3 * np.array(case.mesh.box)
        self.frequency = constants.c / (np.sqrt(2) * side)
        reactance = 2 * np.pi * self.frequency * constants.mu_0 * side * height
        self.q = reactance / (2 * case.boundaries.resistive["zmin"] * (side + 2 * height))
        # ⟨Ez²⟩ at the centre, when the mode holds kT.
        kT = constants.k * case.noise.thermal.temperature
        self.variance = 4 * kT / (constants.epsilon_0 * side**2 * height)

    def density(self, frequency: np.ndarray) -> np.ndarray:
        """Of that Ez: Nyquist's noise of a resistor, in series with a coil and a capacitor."""
        ratio = frequency / self.frequency
        response = 1 / ((1 - ratio**2) ** 2 + (ratio / self.q) ** 2)
        return 2 * self.variance / (np.pi * self.frequency * self.q) * response


def johnson(
    overrides: Mapping[str, Any] | None = None, output: Path | None = None
) -> dict[str, tuple[float, float, float]]:
    """Each figure as measured, its standard error, and its exact value."""
    case = fm.Case.from_file(CASE, overrides)
    result, mode = fm.run(case, output, overwrite=True), Mode(case)
    peak = min(result.summary["peaks"], key=lambda peak: abs(peak["frequency"] - mode.frequency))
    frequency, density = result.spectrum["frequency"], result.spectrum["centre.Ez"]
    stderr = result.spectrum_stderr["centre.Ez"]
    # The line's area is the mode's energy. Neighbouring rows are not independent.
    area = mode.density(frequency).sum()
    rows = max(1, 2 / (case.statistics.segment * (frequency[1] - frequency[0])))
    answer = {
        "frequency in GHz": (
            peak["frequency"] / 1e9,
            peak["frequency_stderr"] / 1e9,
            mode.frequency / 1e9,
        ),
        "Q": (peak["q"] or np.nan, peak["q_stderr"] or np.nan, mode.q),
        "energy over kT": (density.sum() / area, np.sqrt(rows * stderr @ stderr) / area, 1.0),
    }
    if output and MPI.COMM_WORLD.rank == 0:
        draw(frequency, density, stderr, mode, answer).savefig(output / "johnson.png", dpi=120)
    return answer


def draw(
    frequency: np.ndarray,
    density: np.ndarray,
    stderr: np.ndarray,
    mode: Mode,
    answer: dict[str, tuple[float, float, float]],
) -> Figure:
    figure = Figure((7.5, 4.2), layout="constrained")
    figure.suptitle("Johnson noise of a copper cavity")
    axes, fine = figure.subplots(), np.linspace(frequency[0], frequency[-1], 400)
    (q, q_stderr, _), (energy, energy_stderr, _) = answer["Q"], answer["energy over kT"]
    label = f"run: Q = {q:.0f} ± {q_stderr:.0f}, ({energy:.2f} ± {energy_stderr:.2f}) kT"
    axes.errorbar(frequency / 1e9, density, 2 * stderr, fmt="o", markersize=3, lw=0.8, label=label)
    axes.plot(fine / 1e9, mode.density(fine), color="0.2", label=f"exact: Q = {mode.q:.0f}, kT")
    axes.set(xlabel="frequency (GHz)", ylabel="$E_z$ at the centre  (V²/m²/Hz)", yscale="log")
    axes.margins(x=0)
    axes.legend(loc="lower center", frameon=False)
    return figure


if __name__ == "__main__":
    answer = johnson(output=Path("results/johnson"))
    if MPI.COMM_WORLD.rank == 0:
        for name, (measured, stderr, exact) in answer.items():
            print(f"{name:<17} {measured:.5g} ± {stderr:.2g}, exact {exact:.5g}")
