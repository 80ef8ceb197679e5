"""How does a noisy region radiate? Its pattern and its power against those of a dipole.

python demos/radiation.py          (or under mpirun -n 2)

A current along z with a spherical profile has ⟨|H|²⟩ ∝ sin²θ at every distance. Two thirds of the
power that it takes in are radiated. The other third charges the emitter, and stays there.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")
ANGLES = np.radians(np.arange(0, 360, 15))
PROBES = {f"p{n}": [np.sin(angle), 0.0, np.cos(angle)] for n, angle in enumerate(ANGLES)}


def radiation(
    overrides: Mapping[str, Any] | None = None, output: Path | None = None
) -> dict[str, float]:
    """The share of the power that leaves, its standard error, and the pattern's largest error."""
    case = fm.Case.from_file(CASE, {"probes": PROBES, **(overrides or {})})
    result = fm.run(case, output, overwrite=True)
    is_settled = result.series["t"] > case.statistics.burn_in
    variances = [[result.spread[f"{probe}.H{axis}_variance"] for axis in "xyz"] for probe in PROBES]
    pattern = np.array(variances)[..., is_settled].mean(axis=2).sum(axis=1)
    pattern /= 2 * pattern.mean()  # sin²θ has the mean ½ on a circle

    budget = result.summary["budget"]
    share = budget["power"]["absorbed"] / budget["noise_exact"]
    # The budget looks at steps far enough apart to be independent, and a Gaussian's square has a
    # relative variance of at most 2.
    looks = budget["audited_steps"] * case.ensemble.samples
    answer = {
        "share": share,
        "share_stderr": share * np.sqrt(2 / looks),
        "pattern_error": np.abs(pattern - np.sin(ANGLES) ** 2).max(),
    }
    if output and MPI.COMM_WORLD.rank == 0:
        draw(pattern, result.series, budget["noise_exact"]).savefig(
            output / "radiation.png", dpi=120
        )
    return answer


def draw(pattern: np.ndarray, series: dict[str, np.ndarray], power: float) -> Figure:
    figure = Figure((8.5, 4), layout="constrained")
    polar = figure.add_subplot(121, projection="polar", theta_offset=np.pi / 2)
    circle = np.linspace(0, 2 * np.pi, 361)
    polar.plot(circle, np.sin(circle) ** 2, "--", color="0.3", linewidth=0.8)
    polar.plot(ANGLES, pattern, "o", markersize=4)
    polar.set(title="⟨|H|²⟩ by angle from the z axis; dashed: sin²θ", yticks=[0.5, 1])

    axes = figure.add_subplot(122)
    t, energy, stderr = series["t"], series["energy"], series["energy_stderr"]
    axes.plot(t, power * t, color="0.3", linewidth=0.8, label="put in by the noise")
    axes.plot(t, power * t / 3, "--", color="0.3", linewidth=0.8, label="a third of that")
    axes.plot(t, energy, label="still in the mesh, ± standard error")
    axes.fill_between(t, energy - stderr, energy + stderr, alpha=0.25)
    axes.set(title="Two thirds of the energy leave", xlabel="time", ylabel="mean energy")
    axes.margins(x=0)
    axes.legend(frameon=False)
    return figure


if __name__ == "__main__":
    answer = radiation(output=Path("results/radiation"))
    if MPI.COMM_WORLD.rank == 0:
        print(f"radiated share  {answer['share']:.3f} ± {answer['share_stderr']:.3f}, exact 2/3")
        print(f"pattern         within {answer['pattern_error']:.3f} of sin²θ")
