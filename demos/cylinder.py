"""Where does a dielectric-filled cylinder resonate? Its noise spectrum against Bessel's zeros.

python demos/cylinder.py          (or under mpirun -n 2)
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from scipy import constants, signal, special

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")
RADIUS, HEIGHT = 0.0274, 0.0548  # metres, as in meshes/cylinder.geo
# TM010 and TE111 lie too close for one spectrum, but only TM modes have Ez and only TE modes Hz.
MODES = {"Ez": ("TM010", "TM011"), "Hz": ("TE111", "TE211")}


def exact_frequency(mode: str, permittivity: float) -> float:
    m, n, p = map(int, mode[2:])
    zeros = special.jn_zeros if mode.startswith("TM") else special.jnp_zeros
    wavenumber = np.hypot(zeros(m, n)[-1] / RADIUS, p * np.pi / HEIGHT)
    return constants.c * wavenumber / (2 * np.pi * np.sqrt(permittivity))


def lines(frequency: np.ndarray, density: np.ndarray) -> list[float]:
    """The centres of the peaks that stand ten times above their surroundings, lowest first."""
    tops, _ = signal.find_peaks(
        np.log(density), prominence=np.log(10), height=np.log(density[3:].max() / 100)
    )
    near = [slice(top - 2, top + 3) for top in tops if top > 2]
    return [np.average(frequency[bins], weights=density[bins]) for bins in near]


def resonances(
    overrides: Mapping[str, Any] | None = None, output: Path | None = None
) -> dict[str, tuple[float, float]]:
    """Each mode's frequency in GHz: as read from the spectrum, and exact."""
    case = fm.Case.from_file(CASE, overrides)
    spectrum = fm.run(case, output, overwrite=True).spectrum
    frequency = spectrum["frequency"] / 1e9
    densities = {part: sum(spectrum[f"{probe}.{part}"] for probe in case.probes) for part in MODES}
    answer = {
        mode: (found, exact_frequency(mode, case.medium.permittivity) / 1e9)
        for part, modes in MODES.items()
        for mode, found in zip(modes, lines(frequency, densities[part]), strict=False)
    }
    if output and MPI.COMM_WORLD.rank == 0:
        draw(frequency, densities, answer).savefig(output / "cylinder.png", dpi=120)
    return answer


def draw(
    frequency: np.ndarray, densities: dict[str, np.ndarray], answer: dict[str, tuple[float, float]]
) -> Figure:
    figure = Figure((7.5, 4.8), layout="constrained")
    figure.suptitle("Noise spectrum of a cylindrical cavity; dashed: the Bessel values")
    shown = (frequency > 2.4) & (frequency < 4.55)
    labels = {"Ez": "$E_z$  (V²/m²/Hz)", "Hz": "$H_z$  (A²/m²/Hz)"}
    for axes, part, colour in zip(
        figure.subplots(2, sharex=True), MODES, ("C0", "C1"), strict=True
    ):
        axes.semilogy(frequency[shown], densities[part][shown], color=colour)
        axes.set_ylabel(labels[part])
        axes.margins(x=0, y=0.12)
        for mode in MODES[part]:
            found, exact = answer[mode]
            axes.axvline(exact, color="0.3", linestyle="--", linewidth=0.8)
            text = f"{mode[:2]}$_{{{mode[2:]}}}$\n{found:.3f} GHz"
            axes.text(
                exact - 0.05, 0.95, text, ha="right", va="top", transform=axes.get_xaxis_transform()
            )
    axes.set_xlabel("frequency (GHz)")
    return figure


if __name__ == "__main__":
    answer = resonances(output=Path("results/cylinder"))
    if MPI.COMM_WORLD.rank == 0:
        for mode, (found, exact) in sorted(answer.items(), key=lambda item: item[1][1]):
            print(f"{mode}  {found:.4f} GHz, exact {exact:.4f} GHz ({found / exact - 1:+.2%})")
