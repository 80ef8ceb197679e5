"""A midpoint step from the public forms and increments alone must be femaxwell's own step.

As a script under mpirun, it takes such steps with a split mesh and with groups.
"""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import pytest
import support
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from support import small_case
from support.devices import EPSILON_0, MU_0, ball
from support.devices_on_ranks import tagged_box
from support.meshing import BALL, write_msh

import femaxwell as fm

Z_0, LIGHT = np.sqrt(MU_0 / EPSILON_0), 299_792_458


def device(unit=None, metres=1.0, groups=1):
    """Two materials, three kinds of wall and three noises, with every term of a like size."""
    Z, time = (Z_0, metres / LIGHT) if unit else (1.0, 1.0)
    rate = time**-0.5
    return fm.Case(
        mesh={"unit": unit} if unit else {},
        time={"step": 0.1 * time, "end": 0.2 * time},
        scheme={"upwind": 0.7},
        medium={"damping": 0.5 / time},
        regions={7: {"permittivity": 4, "permeability": 1.5, "conductivity": 0.3 / Z / metres}},
        boundaries={"absorbing": [1], "pmc": [2]},
        initial={"E": ["y", "z * x", 1], "H": [0, f"x / {Z}", f"y^2 / {Z}"]},
        noise={
            # This truncation clips every other normal.
            "multiplicative": {"strength": 2 * rate, "modes": 2, "truncation": 0.1},
            "additive": {
                "hot": {"E": [rate, 0, 2 * rate], "modes": 2, "region": 7},
                "cold": {"H": [0, rate / Z, 0], "modes": 1},
            },
        },
        ensemble={"samples": 3, "groups": groups},
        solver={"tolerance": 1e-13},
    )


def additive_noises(case):
    for name, noise in case.noise.additive.items():
        yield f"additive.{name}" if name else "additive", np.r_[noise.E, noise.H]


def nodal(state, sample):
    return np.hstack([field.x.array.reshape(-1, 3) for field in state.fields(sample)])


def solve(a, L, solution):
    matrix, vector = petsc.assemble_matrix(fem.form(a)), petsc.assemble_vector(fem.form(L))
    matrix.assemble()
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("lu")
    solver.getPC().setFactorSolverType("mumps")
    solver.solve(vector, solution.x.petsc_vec)
    solution.x.scatter_forward()
    for used in (solver, matrix, vector):
        used.destroy()


def assert_steps_are_reproduced(case, **mesh):
    simulation = fm.Simulation(case, **mesh)
    forms, dt = simulation.forms, case.time.step
    domain = forms.space.mesh
    trial, test = ufl.TrialFunction(forms.space), ufl.TestFunction(forms.space)
    known, v = fem.Function(forms.space), fem.Function(forms.space)
    half_step = fem.Constant(domain, dt / 2)
    half_strength = fem.Constant(domain, case.noise.multiplicative.strength / 2)
    decay = np.exp(-float(case.medium.damping(0, 0, 0)) * dt)
    own = {}
    for state in simulation:
        for sample in state.samples:
            if state.step == 0:
                own[sample] = nodal(state, sample)
                continue
            w = decay * own[sample]
            kick = sum(
                np.outer(state.increment(name, sample).x.array, amplitude)
                for name, amplitude in additive_noises(case)
            )
            known.x.array[:] = (w + kick / 2).ravel()
            dW = state.increment("multiplicative", sample)
            assert dW.function_space.mesh is domain is state.fields(sample)[0].function_space.mesh
            a = forms.mass(trial, test) - half_step * forms.maxwell(trial, test)
            solve(a - half_strength * forms.rotation(dW, trial, test), forms.mass(known, test), v)
            own[sample] = 2 * v.x.array.reshape(-1, 6) - w
            expected = nodal(state, sample)
            error = np.abs(own[sample] - expected).max(axis=0) / np.abs(expected).max(axis=0)
            assert error.max() < 1e-10


@pytest.mark.parametrize("unit", [(None, 1.0), ("mm", 1e-3), ("nm", 1e-9)], ids=str)
def test_the_forms_and_increments_give_the_next_state(unit):
    assert_steps_are_reproduced(device(*unit), **tagged_box(MPI.COMM_WORLD))


def test_they_do_so_on_curved_cells(tmp_path):
    path = write_msh(tmp_path / "ball.msh", BALL, ElementOrder=2)
    assert_steps_are_reproduced(ball(path, time={"step": 0.1, "end": 0.1}))


@pytest.mark.slow
def test_they_do_so_on_two_ranks():
    support.python(__file__, ranks=2)


def test_half_the_mass_is_the_energy_in_joules():
    simulation = fm.Simulation(
        small_case(
            mesh={"box": [2, 1, 1], "cells": [1, 1, 1], "unit": "mm"},
            time={"step": 1e-13, "end": 1e-13},
            medium={"permittivity": 4, "permeability": 2},
            initial={"E": [300, 0, 0], "H": [0, 1, 0]},
            noise=None,
        )
    )
    E, H = next(iter(simulation)).fields(0)
    u = ufl.as_vector([*E, *H])
    energy = fem.assemble_scalar(fem.form(simulation.forms.mass(u, u))) / 2
    assert energy / 2e-9 == pytest.approx((4 * EPSILON_0 * 300**2 + 2 * MU_0) / 2, rel=1e-9, abs=0)
    with pytest.raises(ValueError, match=r"six components, not one of shape \(3,\)"):
        simulation.forms.mass(E, E)


def box_case(groups=1):
    return small_case(
        mesh={"box": [1, 2, 3], "cells": [3, 5, 7]},
        scheme={"method": "fd"},
        time={"step": 0.1, "end": 0.2},
        noise={
            "multiplicative": {"strength": 2, "modes": 2, "truncation": 0.1},
            "additive": {"E": [1, 0, 2], "H": [0, 3, 0], "modes": 2},
        },
        ensemble={"samples": 6, "groups": groups},
    )


def assert_box_steps_balance(case):
    """The differences have no mean, so the mean of a step is that of its noise terms."""
    decay, before = np.exp(-case.time.step), {}
    for state in fm.Simulation(case):
        for sample in state.samples:
            E, H = state.fields(sample)
            u = E + 1j * H
            if state.step:
                turn, kick = (state.increment(n, sample) for n in ("multiplicative", "additive"))
                assert turn.shape == kick.shape == (3, 5, 7)
                w = decay * before[sample]
                noise = 2j * turn[..., None] * (u + w) / 2 + kick[..., None] * [1, 3j, 2]
                assert np.abs((u - w - noise).mean(axis=(0, 1, 2))).max() < 1e-11
            before[sample] = u


def test_the_box_scheme_steps_with_its_increments():
    assert_box_steps_balance(box_case())


def test_the_box_scheme_has_no_forms():
    with pytest.raises(fm.CaseError, match=r"method: the periodic box scheme has no UFL"):
        _ = fm.Simulation(box_case()).forms


def test_increments_start_from_zero_and_refuse_what_is_not_there():
    for state in fm.Simulation(small_case(time={"step": 0.1, "end": 0.1})):
        assert state.increment("additive", 0).x.array.any() == (state.step > 0)
        if state.step == 0:
            first = state
    with pytest.raises(RuntimeError, match=r"call increment\(\) inside the loop"):
        first.increment("additive", 0)
    with pytest.raises(IndexError, match="not 1"):
        state.increment("additive", 1)
    with pytest.raises(KeyError, match="no noise 'hot'; it has 'multiplicative', 'additive'"):
        state.increment("hot", 0)


def test_more_increments_can_be_kept_than_mpich_has_communicators():
    *_, state = fm.Simulation(small_case(time={"step": 0.1, "end": 0.1}))
    kept = [state.increment("additive", 0) for _ in range(2100)]
    kept[0].x.array[:] = 0
    assert kept[-1].x.array.any()


if __name__ == "__main__":
    assert_steps_are_reproduced(device("mm", 1e-3), **tagged_box(MPI.COMM_WORLD))
    assert_steps_are_reproduced(device(groups=2), **tagged_box(MPI.COMM_WORLD))
    for groups in (1, 2):
        assert_box_steps_balance(box_case(groups))
