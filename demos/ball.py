"""How much does a warm ball radiate? Its spectrum, without sampling, against Mie's series.

python demos/ball.py          (or under mpirun -n 2)
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from scipy.special import spherical_jn, spherical_yn

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")
SKY = 3.0  # the wall's radius over the ball's, as in meshes/ball.geo
ORDERS = np.arange(1, 16)[:, None]


def riccati(x: np.ndarray, is_outgoing: bool = False) -> np.ndarray:
    """x·j(x), or x·h(x), and its derivative."""
    value, slope = (
        spherical_jn(ORDERS, x, slope) + (1j * spherical_yn(ORDERS, x, slope) if is_outgoing else 0)
        for slope in (False, True)
    )
    return np.array([x * value, value + x * slope])


def mie(omega: np.ndarray, permittivity: float, conductivity: float, wall: float) -> np.ndarray:
    """The power over kT: each spherical wave carries out the share that the ball would absorb.

    An absorbing wall sends in f + if′ and takes out f − if′ of a wave f. Far away, that is exact.
    """
    index = np.sqrt(permittivity + 1j * conductivity / omega)
    inside, regular, outgoing = riccati(index * omega), riccati(omega), riccati(omega, True)
    power = np.zeros(len(omega))
    for ratio in (index, 1 / index):
        slope = ratio * inside[1] / inside[0]
        scattered = (regular[1] - slope * regular[0]) / (outgoing[1] - slope * outgoing[0])
        f, df = riccati(wall * omega) - scattered * riccati(wall * omega, True)
        power += ((2 * ORDERS + 1) * (1 - abs((f - 1j * df) / (f + 1j * df)) ** 2)).sum(axis=0)
    return power


def emission(
    overrides: Mapping[str, Any] | None = None, output: Path | None = None
) -> dict[str, np.ndarray]:
    """Over kT: as computed, with its error, and by Mie's series with the wall and without."""
    case = fm.Case.from_file(CASE, overrides)
    result, ball = fm.spectrum(case, output, overwrite=True), case.regions["ball"]
    omega, kT = 2 * np.pi * result.spectrum["frequency"], case.noise.thermal.regions["ball"]
    answer = {
        "omega": omega,
        "computed": result.spectrum["sky"] / kT,
        "error": result.spectrum_stderr["sky"] / kT,
        "walled": mie(omega, ball.permittivity, ball.conductivity, SKY),
        "open": mie(omega, ball.permittivity, ball.conductivity, 1e5),
    }
    if output and MPI.COMM_WORLD.rank == 0:
        draw(answer).savefig(output / "ball.png", dpi=120)
    return answer


def draw(answer: dict[str, np.ndarray]) -> Figure:
    figure = Figure((7.5, 5.4), layout="constrained")
    figure.suptitle("The power that a warm ball radiates")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    omega, computed, error, walled, in_open = answer.values()
    top.plot(omega, in_open, "--", color="0.4", label="Mie, in open space")
    top.plot(omega, walled, color="0.1", linewidth=1, label="Mie, inside the absorbing wall")
    top.plot(omega, computed, "o", markersize=4, label="femaxwell spectrum")
    top.set_ylabel("spectral density / kT")
    top.legend()
    misses, reach = 100 * (computed / walled - 1), 100 * error / walled
    bottom.errorbar(omega, misses, reach, fmt="o", markersize=4, label="bars: the stated error")
    bottom.axhline(0, color="0.1", linewidth=1)
    bottom.set(xlabel="ω × radius / c", ylabel="off the walled series (%)")
    bottom.legend()
    return figure


if __name__ == "__main__":
    answer = emission(output=Path("results/ball"))
    if MPI.COMM_WORLD.rank == 0:
        for omega, computed, error, walled, in_open in np.array(list(answer.values())).T[::10]:
            print(
                f"ω = {omega:.1f}  {computed:.4f} ± {error:.4f} kT, by Mie {walled:.4f} "
                f"({computed / walled - 1:+.2%}), and {in_open:.4f} in open space"
            )
