"""What does a warm slab radiate? Its spectrum in watts per hertz against Kirchhoff's law.

python demos/emission.py          (or under mpirun -n 2)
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
THICKNESS = 0.005  # metres, as in meshes/slab.geo


def kirchhoff(case: fm.Case, frequency: np.ndarray) -> np.ndarray:
    """In W/Hz: kT times the share 1 − R − T that the slab absorbs of a plane wave."""
    slab, omega = case.regions["slab"], 2 * np.pi * frequency
    index = np.sqrt(slab.permittivity + 1j * slab.conductivity / (omega * constants.epsilon_0))
    face, crossing = (1 - index) / (1 + index), np.exp(1j * index * omega * THICKNESS / constants.c)
    echoes = 1 - (face * crossing) ** 2
    reflected, transmitted = face * (1 - crossing**2) / echoes, (1 - face**2) * crossing / echoes
    kT = constants.k * case.noise.thermal.regions["slab"]
    return kT * (1 - abs(reflected) ** 2 - abs(transmitted) ** 2)


def emission(
    overrides: Mapping[str, Any] | None = None, output: Path | None = None
) -> dict[str, np.ndarray]:
    """The frequencies, the law there, and the spectrum at each end with its standard error."""
    case = fm.Case.from_file(CASE, overrides)
    result = fm.run(case, output, overwrite=True)
    answer = result.spectrum | {"law": kirchhoff(case, result.spectrum["frequency"])}
    answer |= {f"{end}_stderr": result.spectrum_stderr[end] for end in case.monitors}
    if output and MPI.COMM_WORLD.rank == 0:
        draw(case, answer).savefig(output / "emission.png", dpi=120)
    return answer


def draw(case: fm.Case, answer: dict[str, np.ndarray]) -> Figure:
    figure, temperature = (
        Figure((7.5, 4.2), layout="constrained"),
        case.noise.thermal.regions["slab"],
    )
    figure.suptitle(f"Thermal emission of a lossy slab at {temperature:g} K")
    axes, gigahertz = figure.subplots(), answer["frequency"] / 1e9
    fine = np.linspace(0.01, 1.08 * gigahertz.max(), 200)
    axes.axhline(
        1e21 * constants.k * temperature, color="0.6", linestyle=":", label="black body: kT"
    )
    axes.plot(fine, 1e21 * kirchhoff(case, 1e9 * fine), color="0.2", label="Kirchhoff's law")
    for end, shift in zip(case.monitors, (-0.1, 0.1), strict=True):
        density, stderr = 1e21 * answer[end], 1e21 * answer[f"{end}_stderr"]
        label = f"through the {end} end, ± 2 standard errors"
        axes.errorbar(gigahertz + shift, density, 2 * stderr, fmt="o", markersize=4, label=label)
    axes.set(xlabel="frequency (GHz)", ylabel="power (10⁻²¹ W/Hz)", xlim=(0, fine[-1]), ylim=0)
    axes.legend(loc="lower right", frameon=False)
    return figure


if __name__ == "__main__":
    answer = emission(output=Path("results/emission"))
    if MPI.COMM_WORLD.rank == 0:
        for row, frequency in enumerate(answer["frequency"]):
            ends = (
                f"{end} {answer[end][row]:.3e} ± {answer[f'{end}_stderr'][row]:.0e}"
                for end in ("near", "far")
            )
            print(
                f"{frequency / 1e9:4.0f} GHz  {', '.join(ends)}, law {answer['law'][row]:.3e} W/Hz"
            )
