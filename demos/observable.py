"""What share of the energy is in the cube's lowest mode? An observable of your own, in UFL.

The additive noise gives that mode the share 8/π². The multiplicative noise changes no energy, but
scatters it into other modes.

python demos/observable.py          (or under mpirun -n 2)
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from matplotlib.figure import Figure

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")
EXACT = 8 / np.pi**2
BURN_IN = 3.0


def mode(E: fem.Function) -> ufl.core.expr.Expr:
    x, y, _ = ufl.SpatialCoordinate(E.function_space.mesh)
    return 2 * ufl.sin(np.pi * x) * ufl.sin(np.pi * y)


def electric(E: fem.Function, H: fem.Function) -> ufl.Form:
    return E[2] * mode(E) * ufl.dx(degree=6)


def magnetic(E: fem.Function, H: fem.Function) -> ufl.Form:
    turned = H[0] * mode(E).dx(1) - H[1] * mode(E).dx(0)
    return turned / (np.sqrt(2) * np.pi) * ufl.dx(degree=6)


def share(overrides: Mapping[str, Any] | None = None) -> tuple[float, float]:
    """The mode's mean energy over the whole mean energy, and the standard error of that."""
    case = fm.Case.from_file(CASE, {"output.paths": True, **(overrides or {})})
    paths = fm.run(case, observables={"electric": electric, "magnetic": magnetic}).paths
    # Each sample's own time averages are independent, which gives the error of their ratio.
    late = paths["t"] >= BURN_IN
    in_mode = (paths["electric"] ** 2 + paths["magnetic"] ** 2)[:, late].mean(axis=1) / 2
    in_all = paths["energy"][:, late].mean(axis=1)
    ratio = in_mode.mean() / in_all.mean()
    return ratio, (in_mode - ratio * in_all).std(ddof=1) / np.sqrt(len(in_all)) / in_all.mean()


def draw(answer: dict[float, tuple[float, float]]) -> Figure:
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    shares, stderrs = np.transpose(list(answer.values()))
    axes.errorbar(list(answer), shares, 1.96 * stderrs, fmt="o-", capsize=3, label="measured, 95%")
    axes.axhline(EXACT, color="k", linestyle="--", linewidth=1, label="8/π², exact for λ₁ = 0")
    axes.set(xlabel="strength λ₁ of the multiplicative noise", ylabel="share", ylim=(0, 1))
    axes.set_title("The lowest mode's share of the energy")
    axes.legend(frameon=False)
    return figure


if __name__ == "__main__":
    answer = {s: share({"noise.multiplicative.strength": s}) for s in (0, 0.5, 1, 2)}
    if MPI.COMM_WORLD.rank == 0:
        output = Path("results/observable")
        output.mkdir(parents=True, exist_ok=True)
        draw(answer).savefig(output / "observable.png", dpi=120)
        for strength, (ratio, stderr) in answer.items():
            exact = f", exact {EXACT:.3f}" * (strength == 0)
            print(f"λ₁ = {strength:<3}  share {ratio:.3f} ± {stderr:.3f}{exact}")
