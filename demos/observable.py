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


class Integrals:
    """This rank's part of the mode's two amplitudes, and of the energy."""

    def __init__(self, space: fem.FunctionSpace) -> None:
        # Compiling a form is slow, so each is made once, on functions that are refilled.
        self._fields = E, H = fem.Function(space), fem.Function(space)
        x, y, _ = ufl.SpatialCoordinate(space.mesh)
        mode = 2 * ufl.sin(np.pi * x) * ufl.sin(np.pi * y)
        magnetic = (H[0] * mode.dx(1) - H[1] * mode.dx(0)) / (np.sqrt(2) * np.pi)
        integrands = E[2] * mode, magnetic, (ufl.dot(E, E) + ufl.dot(H, H)) / 2
        self._forms = [fem.form(integrand * ufl.dx(degree=6)) for integrand in integrands]

    def __call__(self, *fields: fem.Function) -> list[float]:
        for own, field in zip(self._fields, fields, strict=True):
            own.x.array[:] = field.x.array
        return [fem.assemble_scalar(form) for form in self._forms]


def share(overrides: Mapping[str, Any] | None = None) -> tuple[float, float]:
    """The mode's mean energy over the whole mean energy, and the standard error of that."""
    case = fm.Case.from_file(CASE, overrides)
    integrals, by_time = None, []
    for state in fm.Simulation(case):
        if state.t < BURN_IN or state.step % 4:
            continue
        by_time.append(np.zeros((case.ensemble.samples, 3)))
        for sample in state.samples:
            E, H = state.fields(sample)
            integrals = integrals or Integrals(E.function_space)
            by_time[-1][sample] = integrals(E, H)
    # One sum joins both the parts of the mesh and the groups of samples.
    electric, magnetic, energy = MPI.COMM_WORLD.allreduce(np.array(by_time)).T
    in_mode, in_all = (electric**2 + magnetic**2).mean(axis=1) / 2, energy.mean(axis=1)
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
