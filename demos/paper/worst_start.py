"""The largest error without noise over all starts of norm 1, which the paper's lemmas bound.

A start is a sum of the unit box's modes. Each sample of a simulation starts from one of them, and
the worst sum is then the leading eigenvector of the errors' Gram matrix.
"""

from collections.abc import Callable
from itertools import product

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy import linalg

import femaxwell as fm

END = 1.0


def modes_of(dimension: int, highest: int) -> list[tuple[int, tuple[int, ...]]]:
    """Each is a component of (E, H), and its numbers of half waves along the axes."""
    numbers = product(range(6), product(range(highest + 1), repeat=dimension))
    return [(c, n) for c, n in numbers if all(k or is_cosine(c, a) for a, k in enumerate(n))]


def is_cosine(component: int, axis: int) -> bool:
    """So that n × E and n · H are zero on the walls."""
    return (component % 3 == axis) == (component < 3)


def shape(component: int, numbers: tuple[int, ...]) -> str:
    return " * ".join(
        f"sqrt(2) * {'cos' if is_cosine(component, a) else 'sin'}({k} * pi * {'xyz'[a]})"
        if k
        else "1"
        for a, k in enumerate(numbers)
    )


def maxwell(modes: list[tuple[int, tuple[int, ...]]]) -> np.ndarray:
    """The equation's own M among the modes. It joins only those with the same numbers."""
    places, M = {mode: place for place, mode in enumerate(modes)}, np.zeros((len(modes),) * 2)
    for (component, numbers), row in places.items():
        for axis, k in enumerate(numbers):
            # (curl H)ᵢ holds ±∂H_j/∂x_axis, and that H is a cosine along the axis.
            j = 3 - component - axis
            if component < 3 and axis != component and (3 + j, numbers) in places:
                sign = 1 if (axis - component) % 3 == 1 else -1
                M[row, places[3 + j, numbers]] = -sign * k * np.pi
    return M - M.T


def worst_error(cells: list[int], degree: int, steps: int, highest: int, lemma: str) -> float:
    """Lemma 3.6 holds the step against the equation, over the norm of D(M).

    Lemma 4.4 holds the mesh against the same step without a mesh, over the norm of H¹.
    """
    modes = modes_of(len(cells), highest)
    M, identity = maxwell(modes), np.eye(len(modes))
    if lemma == "3.6":
        true, norm = linalg.expm(END * M), identity + M.T @ M
    else:
        half = END / steps / 2 * M
        true = np.linalg.matrix_power(np.linalg.solve(identity - half, identity + half), steps)
        norm = np.diag([1 + np.pi**2 * np.dot(numbers, numbers) for _, numbers in modes])
    starts, ends, times_mass = zip(
        *(simulate(cells, degree, steps, modes, c) for c in range(6)), strict=True
    )
    errors = np.hstack(ends) - np.hstack(starts) @ true
    return float(
        np.sqrt(linalg.eigh(errors.T @ times_mass[0](errors), norm, eigvals_only=True)[-1])
    )


def simulate(
    cells: list[int], degree: int, steps: int, modes: list, component: int
) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """One component's modes at the start and at the end, as nodal values; and the mass matrix."""
    shapes, amplitude = [shape(*m) for m in modes if m[0] == component], np.eye(6)[component]
    start = {"basis": shapes, "normals": np.eye(len(shapes))[:, None]}
    case = fm.Case(
        mesh={"box": [1] * len(cells), "cells": cells},
        scheme={"degree": degree},
        time={"step": END / steps, "end": END},
        initial={"random": start | {"E": amplitude[:3], "H": amplitude[3:]}},
        ensemble={"samples": len(shapes)},
        solver={"tolerance": 1e-6},
    )
    simulation, found = fm.Simulation(case, MPI.COMM_SELF), []
    for state in simulation:
        if state.step in (0, steps):
            fields = ([f.x.array.reshape(-1, 3) for f in state.fields(s)] for s in state.samples)
            found.append(np.transpose([np.hstack(pair).ravel() for pair in fields]))
    space = simulation.forms.space
    mass = fem.form(simulation.forms.mass(ufl.TrialFunction(space), ufl.TestFunction(space)))
    return *found, fem.assemble_matrix(mass).to_scipy().copy().dot
