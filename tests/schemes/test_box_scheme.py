"""The box scheme, against the paper's own equations and against exact solutions."""

import json
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import pyvista
from support import femaxwell, problem_of, python, small_case, warnings_of, write_case

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.case.units import MU_0, SPEED_OF_LIGHT, Units
from femaxwell.schemes.fd.symplectic import law_terms
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.storage.csv_files import read_table

BOX, CELLS = np.array([1.0, 1.5, 0.8]), (3, 5, 3)
WIDTHS = BOX / CELLS
STEP, STEPS = 0.1, 3
LAMBDA_1, LAMBDA_2 = 1.3, np.array([0.7, -0.4, 1.1])
VARYING = "1 + 2*x*y + z"


def box_tables(cells=(5, 5, 5), box=(1, 1, 1), **changes):
    return {"mesh": {"box": list(box), "cells": list(cells)}, "scheme": {"method": "fd"}} | changes


def centres(cells=CELLS, box=BOX):
    return np.meshgrid(
        *((np.arange(n) + 0.5) * side / n for n, side in zip(cells, box, strict=True)),
        indexing="ij",
    )


def paths(case):
    """The cell means of (E, H), of shape (times, samples, nx, ny, nz, 6)."""
    return np.array(
        [
            [np.concatenate(state.fields(sample), axis=-1) for sample in state.samples]
            for state in fm.Simulation(case)
        ]
    )


@pytest.fixture
def noisy(tmp_path):
    """A maker of cases whose noise is known, with ΔW₁ and ΔW₂ at the centres for each step."""
    x, y, z = centres()
    modes = {"1 + x*y": 1 + x * y, "sin(3*z) - y": np.sin(3 * z) - y}
    noise, increments = {}, []
    for seed, name in enumerate(("multiplicative", "additive")):
        normals = np.random.default_rng(seed).normal(size=(1, STEPS, 2))
        np.save(tmp_path / f"{name}.npy", normals)
        noise[name] = {"basis": list(modes), "normals": tmp_path / f"{name}.npy"}
        increments.append(np.sqrt(STEP) * np.tensordot(normals[0], list(modes.values()), 1))
    noise["multiplicative"]["strength"] = LAMBDA_1
    noise["additive"] |= {"E": LAMBDA_2.tolist(), "H": LAMBDA_2.tolist()}

    def case(damping, shift=0):
        rough = [f"sin({7 + n + shift}*x + {11 - n}*y*y + {5 + n * shift}*z)" for n in range(6)]
        return small_case(
            **box_tables(CELLS, BOX.tolist()),
            time={"step": STEP, "end": STEP * STEPS},
            medium={"damping": damping},
            initial={"E": rough[:3], "H": rough[3:]},
            noise=noise,
        )

    return case, *increments


def half_points(values, *axes):
    """Values at i + ½ on these axes."""
    for axis in axes:
        values = (values + np.roll(values, -1, axis)) / 2
    return values


def as_matrix(linear, shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([linear(unit).ravel() for unit in units]).T


def nodal(means):
    averaging = as_matrix(lambda values: half_points(values, 0, 1, 2), CELLS)
    return np.linalg.solve(averaging, means.reshape(-1, 6)).reshape(means.shape)


def papers_equations(damped, new, dW1, dW2, weight=0.5):
    """Left minus right of the six equations, from nodal values. A weight of 1 is implicit Euler."""
    dE1, dE2, dE3, dH1, dH2, dH3 = np.moveaxis((new - damped) / STEP, -1, 0)
    E1, E2, E3, H1, H2, H3 = np.moveaxis(weight * new + (1 - weight) * damped, -1, 0)
    W1, W2 = dW1 / STEP, dW2 / STEP

    def mid(values):
        return half_points(values, 0, 1, 2)

    def difference(axis):
        others = {0, 1, 2} - {axis}
        return lambda v: half_points((np.roll(v, -1, axis) - v) / WIDTHS[axis], *others)

    dx, dy, dz = map(difference, range(3))
    return np.stack(
        [
            mid(dE1) - (dy(H3) - dz(H2) - LAMBDA_1 * mid(H1) * W1 + LAMBDA_2[0] * W2),
            mid(dE2) - (dz(H1) - dx(H3) - LAMBDA_1 * mid(H2) * W1 + LAMBDA_2[1] * W2),
            mid(dE3) - (dx(H2) - dy(H1) - LAMBDA_1 * mid(H3) * W1 + LAMBDA_2[2] * W2),
            mid(dH1) - (dz(E2) - dy(E3) + LAMBDA_1 * mid(E1) * W1 + LAMBDA_2[0] * W2),
            mid(dH2) - (dx(E3) - dz(E1) + LAMBDA_1 * mid(E2) * W1 + LAMBDA_2[1] * W2),
            mid(dH3) - (dy(E1) - dx(E2) + LAMBDA_1 * mid(E3) * W1 + LAMBDA_2[2] * W2),
        ],
        axis=-1,
    )


def implicit_euler(damped_means, dW1, dW2):
    zero = np.zeros((*CELLS, 6))
    matrix = as_matrix(lambda new: papers_equations(zero, new, dW1, 0, weight=1), zero.shape)
    rest = papers_equations(nodal(damped_means), zero, dW1, dW2, weight=1)
    return half_points(np.linalg.solve(matrix, -rest.ravel()).reshape(zero.shape), 0, 1, 2)


def test_the_solution_satisfies_the_papers_six_nodal_equations(noisy):
    case, dW1, dW2 = noisy
    nodes = [nodal(means) for means in paths(case(0.8))[:, 0]]
    for n, (old, new) in enumerate(pairwise(nodes)):
        damped = np.exp(-0.8 * STEP) * old
        assert np.abs(papers_equations(damped, new, dW1[n], dW2[n])).max() < 1e-10
        assert np.abs(papers_equations(damped, new, -dW1[n], dW2[n])).max() > 0.1


def law_residuals(damped, after, dW2):
    """Of the energy law for the first of three solutions, and of the multi-symplectic law."""
    upsilon = (after[0] + damped[0]) / 2 @ np.tile(LAMBDA_2, 2)
    energy = np.array([(after[0] ** 2).sum(), -(damped[0] ** 2).sum(), -2 * (upsilon * dW2).sum()])
    space = SimpleNamespace(shape=damped.shape[1:4], spacing=WIDTHS, units=Units(), dimension=3)
    cells = law_terms(space, damped[1:] - damped[0], after[1:] - after[0], STEP)
    return [np.abs(terms.sum(axis=0)).max() / np.abs(terms).max() for terms in (energy, cells)]


def test_both_laws_hold_with_a_varying_damping_and_fail_for_implicit_euler(noisy):
    case, dW1, dW2 = noisy
    x, y, z = centres()
    decay = np.exp(-(1 + 2 * x * y + z) * STEP)[..., None]
    solutions = np.concatenate([paths(case(VARYING, shift)) for shift in range(3)], axis=1)
    for n, (before, after) in enumerate(pairwise(solutions)):
        assert max(law_residuals(decay * before, after, dW2[n])) < 1e-10
    damped = decay * solutions[0]
    euler = np.array([implicit_euler(means, dW1[0], dW2[0]) for means in damped])
    assert min(law_residuals(damped, euler, dW2[0])) > 0.01


def test_second_order_convergence_to_the_exact_random_solution(tmp_path):
    sigma, strength, end, errors = 0.7, 1.0, 0.25, []
    # A plane wave along (1, 1, 1), whose H is the direction crossed with E.
    E, omega = np.array([1.0, -1, 0]), 2 * np.pi * np.sqrt(3)
    H = np.cross(np.ones(3) / np.sqrt(3), E)
    counts = np.array([9, 15, 21])
    for count in counts.tolist():
        steps = count**2 // 3
        normals = np.random.default_rng(count).normal(size=(2, steps, 1))
        np.save(tmp_path / f"{count}.npy", normals)
        noise = {"strength": strength, "basis": ["1"], "normals": tmp_path / f"{count}.npy"}
        case = small_case(
            **box_tables([count] * 3),
            time={"step": end / steps, "end": end},
            medium={"damping": sigma},
            initial={
                name: [f"{a} * cos(2*pi*(x + y + z))" for a in amplitude]
                for name, amplitude in (("E", E), ("H", H))
            },
            noise={"multiplicative": noise},
            ensemble={"samples": 2},
            solver={"tolerance": 1e-8},
        )
        wave = np.cos(2 * np.pi * sum(centres([count] * 3, [1, 1, 1])) - omega * end)
        W = np.sqrt(end / steps) * normals.sum(axis=(1, 2))
        turn = np.exp(-sigma * end + 1j * strength * W)
        exact = turn[:, None, None, None, None] * wave[..., None] * (E + 1j * H)
        u = paths(case)[-1]
        errors.append(np.linalg.norm(u[..., :3] + 1j * u[..., 3:] - exact) / np.linalg.norm(exact))
    order = -np.polyfit(np.log(counts), np.log(errors), 1)[0]
    print(f"errors {errors}, order {order:.3f}")
    assert 1.8 < order < 2.2
    assert errors[-1] < 0.03


def test_a_uniform_current_charges_the_field_in_si_as_amperes_law_says():
    step = 1e-11
    case = small_case(
        **box_tables() | {"mesh": {"box": [2, 2, 2], "cells": [3, 3, 3], "unit": "cm"}},
        time={"step": step, "end": 4 * step},
        medium=None,
        initial=None,
        noise=None,
        source={"J": [0, "2e11 * t", 0]},
    )
    Ey = -1e11 * (4 * step) ** 2 * MU_0 * SPEED_OF_LIGHT**2
    assert np.allclose(paths(case)[-1, 0], [0, Ey, 0, 0, 0, 0], rtol=1e-10, atol=1e-10)


def test_an_si_case_is_the_dimensionless_one_rescaled():
    plain = small_case(**box_tables(), noise=None)
    unit = 0.01 / SPEED_OF_LIGHT
    changes = {"time.step": 0.05 * unit, "time.end": 0.5 * unit, "medium.damping": 1 / unit}
    si = paths(revise(plain, changes | {"mesh.unit": "cm"}))
    si[..., 3:] *= MU_0 * SPEED_OF_LIGHT
    assert np.abs(si - paths(plain)).max() < 1e-10


def test_the_mean_energy_follows_the_exact_law():
    noise = {"basis": "fourier", "modes": 3}
    case = small_case(
        **box_tables((3, 3, 3)),
        time={"step": 0.01, "end": 0.4},
        initial={"E": [0, 0, 1]},
        noise={"multiplicative": noise, "additive": noise | {"E": [1, 1, 1], "H": [0, 2, 0]}},
        ensemble={"samples": 128},
        solver=None,
    )
    series = fm.run(case).series
    assert abs(series["energy"][-1] - series["energy_exact"][-1]) < 4 * series["energy_stderr"][-1]
    assert series["energy_stderr"][-1] < 0.1 * series["energy_exact"][-1]


def solve_with(**changes):
    ensemble = Ensemble(problem_of(small_case(**box_tables((7, 5, 9)) | changes)))
    ensemble.advance()
    return ensemble.sample(0), ensemble.stepper.solver.iterations


def test_the_preconditioner_is_exact_without_noise_and_saves_iterations_with_it():
    assert solve_with(noise=None)[1] == 1
    state, iterations = solve_with()
    for options in ({"pc_type": "none"}, {"ksp_type": "bcgs"}):
        other, others = solve_with(solver={"tolerance": 1e-12, "petsc": options})
        assert np.abs(other - state).max() < 1e-11
        assert "ksp_type" in options or others > 2 * iterations


@pytest.mark.parametrize(
    ("cells", "samples", "strength"),
    [((31,), 1, 1), ((1, 7, 3), 12, 3), ((5, 3), 200, 1), ((3, 5, 7), 3, 0.1), ((1,), 2, 1)],
)
def test_the_iteration_for_small_grids_takes_the_steps_of_gmres(cells, samples, strength):
    noise = {"multiplicative": {"strength": strength}, "additive": {"E": [1, 2, 3], "H": [3, 1, 2]}}
    tables = {"noise": noise, "ensemble": {"samples": samples}, "initial": {"H": [1, 0, "x"]}}
    case = small_case(**box_tables(cells, (1, 0.7, 0.4)[: len(cells)], **tables))
    options = {}, {"ksp_gmres_restart": 300}
    ours, theirs = (Ensemble(problem_of(revise(case, {"solver.petsc": each}))) for each in options)
    for _ in range(3):
        ours.advance(), theirs.advance()
    assert list(ours.stepper.solver.solves) == ["alternating"]
    assert list(theirs.stepper.solver.solves) == ["gmres"]
    for sample in range(samples):
        np.testing.assert_allclose(ours.sample(sample), theirs.sample(sample), atol=1e-10)


def test_a_preconditioner_that_needs_a_matrix_is_refused():
    with pytest.raises(fm.CaseError, match=r"solver\.petsc"):
        solve_with(solver={"petsc": {"pc_type": "ilu"}})


def test_a_very_strong_noise_and_a_long_step_keep_the_energy():
    case = small_case(
        **box_tables(),
        time={"step": 2, "end": 4},
        medium=None,
        noise={"multiplicative": {"strength": 30}},
    )
    energy = fm.run(case).series["energy"]
    assert np.allclose(energy, energy[0], rtol=1e-9, atol=0)


def test_paraview_shows_at_a_probe_what_the_series_holds(tmp_path):
    probes = {"inside": [0.4, 1.0, 0.1], "face": [0.4, 0.3, 0.1], "corner": [1, 0, 0.8]}
    case = small_case(**box_tables(CELLS, BOX.tolist()), probes=probes, output={"fields_every": 10})
    series = fm.run(case, tmp_path).series
    u = paths(case)[-1, 0]

    def probed(name):
        return [series[f"{name}.{field}{axis}"][-1] for field in "EH" for axis in "xyz"]

    assert np.allclose(probed("face"), u[1, :2, 0].mean(axis=0), atol=1e-12)
    corners = u[np.ix_([0, -1], [0, -1], [0, -1])]
    assert np.allclose(probed("corner"), corners.mean(axis=(0, 1, 2)), atol=1e-12)
    reader = pyvista.get_reader(tmp_path / "fields.pvd")
    reader.set_active_time_value(reader.time_values[-1])
    grid = reader.read()[0]
    cell = grid.find_containing_cell(probes["inside"])
    assert np.allclose([*grid["E"][cell], *grid["H"][cell]], probed("inside"), atol=1e-6)
    volumes = grid.compute_cell_sizes()["Volume"]
    assert np.isclose(volumes @ grid["energy_density"], series["energy"][-1], rtol=1e-6)


@pytest.mark.parametrize(
    ("basis", "most"), [("sine", 4), ("cosine", 5), ("periodic-sine", 2), ("fourier", 5)]
)
def test_a_warning_comes_exactly_when_the_grid_spoils_the_noises_basis(basis, most):
    for modes in (most, most + 1):
        noise = {"additive": {"E": [1, 0, 0], "basis": basis, "modes": [1, modes, 1]}}
        problem = problem_of(small_case(**box_tables(), noise=noise))
        values = problem.processes["additive"].modes.coefficients[:, 0]
        is_orthonormal = np.allclose(values.T @ values, np.eye(modes))
        is_warned = any("along y" in warning for warning in warnings_of(problem))
        assert is_orthonormal == (modes == most) != is_warned


def test_a_probe_outside_the_box_is_refused():
    with pytest.raises(fm.CaseError, match="outside the mesh"):
        problem_of(small_case(**box_tables(), probes={"far": [0.5, 1.01, 0.5]}))


@pytest.mark.slow
def test_a_run_resumes_on_more_ranks_than_it_has_samples(tmp_path):
    tables = box_tables(ensemble={"samples": 2}, probes={"a": [0.2, 0.3, 0.5]})
    file = write_case(tmp_path / "case.toml", **tables)
    whole = fm.run(fm.Case.from_file(file)).series
    fm.run(fm.Case.from_file(file, {"time.end": 0.25}), tmp_path / "out")
    done = femaxwell("run", file, "-o", tmp_path / "out", "--resume", ranks=3)
    assert "only 2 of the 3 ranks" in done.stderr
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["ranks"] == 3
    for name, column in read_table(tmp_path / "out" / "series.csv").items():
        assert np.allclose(column, whole[name], rtol=0, atol=1e-10)


def test_the_box_scheme_does_not_load_the_dg_scheme(tmp_path):
    file = write_case(tmp_path / "case.toml", **box_tables())
    script = (
        "import sys, femaxwell as fm; fm.run(fm.Case.from_file(sys.argv[1])); "
        "print('femaxwell.schemes.dg' in sys.modules)"
    )
    assert python("-c", script, file).stdout.strip() == "False"
