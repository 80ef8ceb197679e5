"""The integrators as dense formulas on UFL's matrices. Run under mpirun, it compares them."""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy.linalg import expm

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.stepping.ensemble import Ensemble
from support import problem_of

DT, STEPS, SIGMA, STRENGTH, A = 0.08, 3, "0.5 + x", 0.7, [0.3, 0, 1, 0, 0.5, 0]
MODES, ETA = ["1 + x", "x*x - y"], [1.0, 0.5]


def general_case(mesh, **changes):
    """Every part of the general equation, in polynomials that the quadrature takes exactly."""
    process = {"basis": MODES, "eigenvalues": ETA}
    return fm.Case(
        mesh=mesh,
        time={"step": DT, "end": STEPS * DT},
        medium={"damping": SIGMA, "permittivity": 2, "permeability": 1.5, "conductivity": 0.4},
        boundaries={"absorbing": ["xmax"]},
        initial={"E": ["y", 0, "1 + x"], "H": [0, "x - y", 0.5]},
        source={"J": [0, "t * x", "1 + t^2"]},
        drift={"E": [0, "t * Hz", "-Ez^3"], "H": ["x * Ey", 0, 0]},
        noise={
            "multiplicative": process | {"strength": STRENGTH},
            "additive": process | {"E": A[:3], "H": A[3:]},
            "ito": process | {"E": [0, 0, "Ez * Hy"], "H": [0, "1 + t", 0]},
        },
        ensemble={"samples": 3, "seed": 4, "groups": 1},
        solver={"tolerance": 1e-13},
        **changes,
    )


class Dense:
    """On the values at the nodes, on one rank."""

    def __init__(self, case):
        self.simulation = fm.Simulation(case, MPI.COMM_SELF)
        forms = self.simulation.forms
        mesh, v = forms.space.mesh, ufl.TestFunction(forms.space)
        trial, (x, y, *_) = ufl.TrialFunction(forms.space), [*ufl.SpatialCoordinate(mesh), 0]
        self._u, self._t = u, t = fem.Function(forms.space), fem.Constant(mesh, 0.0)
        self._dW = dW = next(iter(self.simulation)).increment("ito", 0)
        self._inverse = np.linalg.inv(_matrix(forms.mass(trial, v)))
        self.M = self._inverse @ _matrix(forms.maxwell(trial, v))

        def mass(u):
            terms = forms.mass(u, v).integrals()
            return ufl.Form(
                [each.reconstruct(metadata={"quadrature_degree": 10}) for each in terms]
            )

        self.sigma = self._inverse @ _matrix(mass((0.5 + x) * trial))
        self.decay = self._inverse @ _matrix(mass(ufl.exp(-(0.5 + x) * DT) * trial))
        self._rotation = fem.form(forms.rotation(dW, trial, v))
        self._vectors = {
            name: fem.form(mass(vector))
            for name, vector in {
                "J": ufl.as_vector([0, t * x, 1 + t**2, 0, 0, 0]) / -2,
                "F": ufl.as_vector([0, t * u[5], -(u[2] ** 3), x * u[1], 0, 0]),
                "G": ufl.as_vector([0, 0, u[2] * u[4], 0, 1 + t, 0]) * dW,
                "a": ufl.as_vector(A) * dW,
            }.items()
        }
        scalars = dW.function_space
        f, g = ufl.TrialFunction(scalars), ufl.TestFunction(scalars)
        shapes = (fem.assemble_vector(fem.form(q * g * ufl.dx)).array for q in (1 + x, x * x - y))
        turns = [self.turn(np.linalg.solve(_matrix(f * g * ufl.dx), q)) for q in shapes]
        self.correction = sum(eta * turn @ turn for eta, turn in zip(ETA, turns, strict=True)) / 2

    def turn(self, dW):
        self._dW.x.array[:] = dW
        return STRENGTH * self._inverse @ fem.assemble_matrix(self._rotation).to_dense()

    def vector(self, name, t, u=0, dW=0):
        self._u.x.array[:], self._dW.x.array[:], self._t.value = u, dW, t
        return self._inverse @ fem.assemble_vector(self._vectors[name]).array

    def step(self, integrator, t, u, dW1, dW2, dW3):
        identity, turn = np.eye(len(u)), self.turn(dW1)
        noise = self.vector("a", t, dW=dW2) + self.vector("G", t, u, dW3)
        if integrator == "midpoint":
            v = w = self.decay @ u
            b = w + (noise + DT * self.vector("J", t + DT / 2)) / 2
            inverse = np.linalg.inv(identity - (DT * self.M + turn) / 2)
            for _ in range(300):
                v = inverse @ (b + DT / 2 * self.vector("F", t + DT / 2, v))
            return 2 * v - w
        drift = (self.correction - self.sigma) @ u + self.vector("J", t) + self.vector("F", t, u)
        b = u + DT * drift + noise + turn @ u
        if integrator == "euler":
            return np.linalg.solve(identity - DT * self.M, b)
        return expm(DT * self.M) @ b

    def final_fields(self, integrator):
        """By sample."""
        fields = {}
        for state in self.simulation:
            for sample in state.samples:
                if state.step == 0:
                    fields[sample] = nodal(*state.fields(sample))
                    continue
                names = "multiplicative", "additive", "ito"
                dW = (state.increment(name, sample).x.array for name in names)
                fields[sample] = self.step(integrator, state.t - DT, fields[sample], *dW)
        return fields


def _matrix(form):
    return fem.assemble_matrix(fem.form(form)).to_dense()


def nodal(E, H):
    return np.hstack([field.x.array.reshape(-1, 3) for field in (E, H)]).ravel()


def largest_errors(case):
    """Of each integrator on all ranks, against its dense formula, over the field's size."""
    dense, errors = Dense(case), {}
    for integrator in ("midpoint", "euler", "exponential"):
        ensemble = Ensemble(problem := problem_of(revise(case, {"time.integrator": integrator})))
        list(ensemble.march())
        whole = problem.scheme.whole_space() if problem.layout.group.rank == 0 else None
        for sample, expected in dense.final_fields(integrator).items():
            rows = problem.layout.gather_cells(problem.space.cell_ids, ensemble.sample(sample))
            if whole:
                error = abs(nodal(*whole.fields(rows[whole.cell_ids])) - expected).max()
                errors[integrator] = max(errors.get(integrator, 0), error / abs(expected).max())
    return errors


if __name__ == "__main__":
    case = general_case({"box": [1, 0.8], "cells": [3, 2]}, scheme={"degree": int(sys.argv[1])})
    found = largest_errors(case)
    print(found)
    assert all(error < 1e-10 for error in found.values())
