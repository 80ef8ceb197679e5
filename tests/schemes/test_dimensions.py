"""The operator on intervals and triangles, and with periodic walls."""

import numpy as np
import pytest
from support import problem_of, step_matrix
from support.flat import BALLS, DISC, RODS, flat_case, grid, script
from support.operators import check_kernel, dense_maxwell

import femaxwell as fm
from femaxwell.stepping.ensemble import Ensemble

slow = pytest.mark.slow


def check_against_forms(case, lanes):
    A, bounds = step_matrix(problem_of(case)), {"of_product": 1e-12, "of_solution": 1e-8}
    return check_kernel(A, case.solver, lanes, seed=0, theta_size=0.002, **bounds)


EVERY_KERNEL = [
    pytest.param(dimension, degree, lanes, marks=() if (degree, lanes) == (1, 16) else slow)
    for dimension in (1, 2)
    for degree in (1, 2, 3, 4)
    for lanes in (1, 4, 16)
]


@pytest.mark.parametrize("upwind", [0.7, 1])
@pytest.mark.parametrize("periodic", ["", "x"])
@pytest.mark.parametrize(("dimension", "degree", "lanes"), EVERY_KERNEL)
def test_kernel_equals_the_forms(dimension, degree, lanes, periodic, upwind):
    mesh = {"box": [1, 0.8][:dimension], "size": 0.3}
    medium = {"permittivity": 2, "permeability": 1.3, "conductivity": 0.5}
    scheme = {"degree": degree, "upwind": upwind}
    check_against_forms(flat_case(mesh, periodic, scheme=scheme, medium=medium), lanes)


@pytest.mark.parametrize(
    ("text", "periodic", "degree"),
    [
        (RODS, "xy", 2),
        pytest.param(DISC, "", 1, marks=slow),
        pytest.param(RODS, "y", 4, marks=slow),
        pytest.param(BALLS, "xyz", 1, marks=slow),
        pytest.param(BALLS, "z", 2, marks=slow),
    ],
    ids=["rods", "disc", "row of rods", "balls", "row of balls"],
)
def test_kernel_equals_the_forms_on_curved_cells(tmp_path, text, periodic, degree):
    regions = {"inclusion": {"permittivity": 3}} if periodic else {}
    mesh = script(tmp_path, text, order=2)
    case = flat_case(mesh, periodic, scheme={"degree": degree}, regions=regions)
    assert check_against_forms(case, 1).operator.space.geometry.is_curved.any()


@pytest.mark.parametrize("cells", [(24,), (6, 5), (12, 1), (3, 3, 1)])
def test_sweeps_solve_long_steps_on_periodic_meshes(cells):
    """Gradients are corrected across the walls too, even where a cell is its own neighbour."""
    step = 4 / max(cells)
    case = flat_case(grid(*cells), "xyz"[: len(cells)], time={"step": step, "end": step})
    assert bool(check_against_forms(case, 16).sweeps.gradients) == (len(cells) > 1)


def maxwell_matrix(cells, periodic, operator, upwind):
    tables = {"time": {"step": 2, "end": 2}, "solver": {"operator": operator}}
    case = flat_case(grid(*cells), periodic, scheme={"upwind": upwind}, **tables)
    return dense_maxwell(case)


@pytest.mark.parametrize(
    ("cells", "periodic"),
    [
        ((1,), "x"),
        ((2,), "x"),
        ((1, 1), "xy"),
        ((3, 2), "y"),
        pytest.param((2, 1, 1), "xyz", marks=slow),
    ],
)
def test_both_operators_are_one_matrix_which_is_skew_with_the_central_flux(cells, periodic):
    for upwind in (1, 0):
        M, assembled = (maxwell_matrix(cells, periodic, o, upwind) for o in ("auto", "assembled"))
        assert np.abs(M - assembled).max() < 1e-12 * max(np.abs(M).max(), 1)
        assert np.linalg.eigvalsh(M + M.T).max() < 1e-12
    assert np.abs(M + M.T).max() < 1e-12


def plane_wave_error(waves, cells, degree):
    """After a tenth of a period, with the step's own error of phase allowed for."""
    box = np.array([1, 0.8, 0.6])[: len(waves)]
    k = np.pad(2 * np.pi * np.array(waves) / box, (0, 3 - len(waves)))
    omega, steps = np.linalg.norm(k), 40
    E = np.cross(k, [0.3, 0.5, 1]) / omega
    H, dt = np.cross(k, E) / omega, 0.2 * np.pi / omega / steps

    def case_at(phase):
        wave = "cos(" + " + ".join(f"{k[n]}*{x}" for n, x in enumerate("xyz"[: len(waves)]))
        start = {n: [f"{a}*{wave} - {phase})" for a in v] for n, v in (("E", E), ("H", H))}
        return flat_case(
            grid(*[cells] * len(waves)),
            "xyz"[: len(waves)],
            scheme={"degree": degree},
            time={"step": dt, "end": steps * dt},
            initial=start,
            medium=None,
            noise=None,
        )

    ensemble = Ensemble(problem_of(case_at(0)))
    for _ in range(steps):
        ensemble.advance()
    exact = problem_of(case_at(2 * steps * np.arctan(omega * dt / 2))).initial
    # What the projection misses of the wave is orthogonal to the rest of the error.
    missed = box.prod() * (E @ E) - (exact**2).sum()
    return np.sqrt(((ensemble.sample(0) - exact) ** 2).sum() + max(missed, 0))


@pytest.mark.parametrize(
    ("waves", "cells", "degree"),
    [
        ((1,), 8, 1),
        ((1, -1), 6, 1),
        *(pytest.param((2,), 6, degree, marks=slow) for degree in (2, 3, 4)),
        *(pytest.param((2, -1), 6, degree, marks=slow) for degree in (2, 3, 4)),
        *(pytest.param((1, -1, 1), 5, degree, marks=slow) for degree in (1, 2, 3)),
    ],
)
def test_a_plane_wave_converges_at_the_order_of_the_theory(waves, cells, degree):
    coarse, fine = (plane_wave_error(waves, count, degree) for count in (cells, 2 * cells))
    print(f"order {np.log2(coarse / fine):.2f}, to {fine:.1e}")
    assert np.log2(coarse / fine) > degree + 0.5


@pytest.mark.parametrize("cells", [(5,), (3, 2), (2, 2, 1)])
def test_the_central_flux_keeps_the_energy_across_periodic_walls(cells):
    noise = {"multiplicative": {"correlation_length": 0.5}}
    case = flat_case(
        grid(*cells),
        "xyz"[: len(cells)],
        scheme={"upwind": 0},
        medium=None,
        noise=noise,
        solver={"tolerance": 1e-14},
    )
    energy = fm.run(case).series["energy"]
    assert np.ptp(energy) < 1e-13 * energy[0]
