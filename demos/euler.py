"""Which keeps the stationary energy: the midpoint rule or semi-implicit Euler? A scheme of your
own, in plain FEniCSx, on femaxwell's Brownian paths.

Euler's step is implicit in the drift and explicit in the noise. It solves the equation's Itô form,
which has the further drift −λ₁²u/2:

    uⁿ⁺¹ − Δt (M_h − σ − λ₁²/2) uⁿ⁺¹ = uⁿ + λ₁ ΔW₁ R uⁿ + a ΔW₂

python demos/euler.py          (or under mpirun -n 2)
"""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from matplotlib.figure import Figure

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")
SCHEMES = ("midpoint rule", "semi-implicit Euler")
NOISES = ("multiplicative", "additive")
BURN_IN = 4.0


class Answer(NamedTuple):
    t: np.ndarray
    exact: np.ndarray  # the equation's own mean energy
    energies: np.ndarray  # of shape (schemes, samples, times)


class Euler:
    """Steps nodal values of u = (E, H). Each form is compiled once, on refilled functions."""

    def __init__(self, case: fm.Case, forms: Any, scalars: fem.FunctionSpace) -> None:
        rotation, additive = case.noise.multiplicative, case.noise.additive[""]
        assert rotation is not None
        mesh, sigma = forms.space.mesh, float(case.medium.damping(0, 0, 0))
        dt, strength = fem.Constant(mesh, case.time.step), fem.Constant(mesh, rotation.strength)
        a = ufl.as_vector([*additive.E, *additive.H])
        self._u = u = fem.Function(forms.space)
        self._increments = dW1, dW2 = fem.Function(scalars), fem.Function(scalars)
        new, v = ufl.TrialFunction(forms.space), ufl.TestFunction(forms.space)

        left = forms.mass((1 + dt * (sigma + strength**2 / 2)) * new, v)
        left -= dt * forms.maxwell(new, v)
        right = forms.mass(u + a * dW2, v) + forms.rotation(strength * dW1, u, v)

        self._right, self._energy = fem.form(right), fem.form(forms.mass(u, u / 2))
        self._vector = petsc.assemble_vector(self._right)
        matrix = petsc.assemble_matrix(fem.form(left))
        matrix.assemble()
        self._solver = PETSc.KSP().create(mesh.comm)
        self._solver.setOperators(matrix)
        self._solver.setType("preonly")
        self._solver.getPC().setType("lu")
        self._solver.getPC().setFactorSolverType("mumps")

    def step(self, values: np.ndarray, increments: list[fem.Function]) -> np.ndarray:
        self._u.x.array[:] = values
        for own, increment in zip(self._increments, increments, strict=True):
            own.x.array[:] = increment.x.array
        # The right side has only cell integrals, so no rank adds to another's entries.
        self._vector.zeroEntries()
        petsc.assemble_vector(self._vector, self._right)
        self._solver.solve(self._vector, self._u.x.petsc_vec)
        self._u.x.scatter_forward()
        return self._u.x.array.copy()

    def energy(self, values: np.ndarray) -> float:
        """This rank's part of it."""
        self._u.x.array[:] = values
        return fem.assemble_scalar(self._energy)


def exact_law(overrides: Mapping[str, Any] | None) -> dict[str, np.ndarray]:
    """Any run reports the law, so take one sample and ignore its warnings about statistics."""
    one_sample = dict(overrides or {}) | {"ensemble.samples": 1, "ensemble.groups": 1}
    logging.disable(logging.WARNING)
    series = fm.run(fm.Case.from_file(CASE, one_sample)).series
    logging.disable(logging.NOTSET)
    return series


def compare(overrides: Mapping[str, Any] | None = None) -> Answer:
    """Every sample's energy under both schemes, from the same start and with the same noise."""
    case = fm.Case.from_file(CASE, overrides)
    simulation, euler, own = fm.Simulation(case), None, {}
    energies = np.zeros((len(SCHEMES), case.ensemble.samples, case.time.steps + 1))
    for state in simulation:
        for sample in state.samples:
            midpoint = np.hstack([f.x.array.reshape(-1, 3) for f in state.fields(sample)]).ravel()
            increments = [state.increment(name, sample) for name in NOISES]
            euler = euler or Euler(case, simulation.forms, increments[0].function_space)
            own[sample] = euler.step(own[sample], increments) if state.step else midpoint
            energies[:, sample, state.step] = euler.energy(midpoint), euler.energy(own[sample])
    law = exact_law(overrides)
    # One sum joins both the parts of the mesh and the groups of samples.
    return Answer(law["t"], law["energy_exact"], MPI.COMM_WORLD.allreduce(energies))


def mean_and_stderr(by_sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return by_sample.mean(axis=0), by_sample.std(axis=0, ddof=1) / np.sqrt(len(by_sample))


def draw(answer: Answer) -> Figure:
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, energies in zip(SCHEMES, answer.energies, strict=True):
        mean, stderr = mean_and_stderr(energies)
        axes.plot(answer.t, mean, label=name)
        axes.fill_between(answer.t, mean - 1.96 * stderr, mean + 1.96 * stderr, alpha=0.25)
    axes.plot(answer.t, answer.exact, "k--", linewidth=1, label="exact law")
    axes.set(xlabel="time", ylabel="mean energy, with its 95% interval")
    axes.set(xlim=(0, answer.t[-1]), ylim=0)
    axes.set_title(f"Two schemes on the same Brownian paths, with Δt = {answer.t[1]:g}")
    axes.legend(frameon=False, loc="lower right")
    return figure


if __name__ == "__main__":
    answer = compare()
    if MPI.COMM_WORLD.rank == 0:
        output = Path("results/euler")
        output.mkdir(parents=True, exist_ok=True)
        draw(answer).savefig(output / "euler.png", dpi=120)
        late = answer.t >= BURN_IN
        print(f"mean energy from t = {BURN_IN:g} on: exact {answer.exact[late].mean():.3f}")
        for name, energies in zip(SCHEMES, answer.energies, strict=True):
            mean, stderr = mean_and_stderr(energies[:, late].mean(axis=1))
            print(f"{name}: {mean:.3f} ± {stderr:.3f}")
