"""Steps that are long beside some cells: the gradient correction, and what ``check`` foretells."""

import re

import numpy as np
import pytest
from scipy import sparse
from support import (
    SUPPORT,
    apply_forms,
    meshing,
    problem_of,
    python,
    small_case,
    solver_of,
    step_matrix,
    system_of,
)
from support.graded import GEO, WALLS, graded

from femaxwell.case import revise
from femaxwell.mesh.quality import Quality
from femaxwell.schemes.dg import stiffness
from femaxwell.schemes.dg.multigrid import Multigrid, interpolations
from femaxwell.schemes.dg.potentials import laplacian, number_potentials


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return meshing.write_msh(tmp_path_factory.mktemp("graded") / "m.msh", GEO)


def solve_one_step(case):
    """The solver after a step from a random field, whose residual the UFL forms confirm."""
    problem = problem_of(revise(case, {"solver.method": "sweeps"}))
    solver, noise = solver_of(problem), problem.processes["multiplicative"]
    theta = noise.increment(noise.amplitudes(0, range(problem.layout.lanes)))
    theta *= case.noise.multiplicative.strength / 2
    b = np.random.default_rng(1).standard_normal(solver.system.solution.shape)
    v = solver.solve(b, theta)
    residual = b[..., -1] - apply_forms(problem, theta[..., -1], v[..., -1])
    assert np.linalg.norm(residual) < 1.1 * case.solver.tolerance * np.linalg.norm(b[..., -1])
    return solver


@pytest.mark.parametrize(("walls", "degree"), [*((name, 1) for name in WALLS), ("pec sheet", 2)])
def test_the_waves_leave_gradients_alone_and_their_norm_is_the_laplacians(path, walls, degree):
    tables = {"scheme": {"degree": degree}, "regions": {"air": {"permittivity": 3}}}
    case = graded(path, walls, **tables, ensemble={"samples": 1})
    problem = problem_of(case)
    space, operator = problem.space, system_of(problem).operator
    potentials = number_potentials(space, operator.halo, np.ones((space.cells, 2), dtype=bool))
    x = np.random.default_rng(0).standard_normal(len(potentials.names) + 1, dtype=np.float32)
    x[-1] = 0
    values, supports = operator.new_values(np.float32), potentials.supports
    operator.kernel.add_gradients(len(supports), supports, x, np.ones(1, np.float32), values)
    gradient = values.astype(float)
    operator.kernel.values_to_state(operator.double, gradient, gradient)
    gradient = gradient[..., 0]

    image = apply_forms(problem, np.zeros(gradient.shape[:2]), gradient)
    assert np.linalg.norm(image - gradient) < 1e-4 * np.linalg.norm(gradient)
    square = x[:-1] @ laplacian(step_matrix(problem), potentials) @ x[:-1]
    assert square == pytest.approx(np.vdot(gradient, gradient), rel=1e-5)


@pytest.mark.parametrize("walls", WALLS)
def test_the_correction_saves_more_than_half_of_the_sweeps(path, walls, monkeypatch):
    case = graded(path, walls, solver={"tolerance": 1e-8})
    corrected = solve_one_step(case)
    monkeypatch.setattr(stiffness, "STIFF", np.inf)
    plain = solve_one_step(case)
    assert corrected.solves == plain.solves == {"sweeps": 1}
    assert corrected.iterations < 0.5 * plain.iterations


@pytest.mark.parametrize(
    "changes",
    [
        {"time": {"step": 20, "end": 20}, "noise": {"multiplicative": {"strength": 0.01}}},
        {"noise": {"multiplicative": {"strength": 2}}},
        {"medium": {"conductivity": 1e9}},
        {"scheme": {"upwind": 0.5}},
        {"ensemble": {"samples": 1}},
    ],
    ids=["long step", "strong noise", "good conductor", "half upwind", "one sample"],
)
def test_sweeps_do_not_give_way_to_a_krylov_method(path, changes):
    solver = solve_one_step(graded(path, solver={"tolerance": 1e-10}, **changes))
    assert solver.solves == {"sweeps": 1}


@pytest.mark.slow
def test_a_split_mesh_gives_the_same_run_in_about_as_many_sweeps(path):
    assert python(SUPPORT / "graded.py", path, ranks=3).stdout.count("all agree") == 3


@pytest.mark.parametrize("side", [6, 18])
def test_multigrid_converges_at_a_rate_that_the_size_does_not_spoil(side):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    matrix = sparse.csr_array(sparse.kronsum(sparse.kronsum(line, line), line))
    kernel = system_of(problem_of(small_case())).operator.kernel
    multigrid = Multigrid(kernel, matrix, interpolations(matrix))
    error = np.ones((side**3, 1))
    for _ in range(6):
        multigrid.b[:] = matrix @ error
        multigrid.cycle()
        error -= multigrid.x
    assert np.abs(error).max() < 0.5**6


@pytest.mark.parametrize("step", [0.01, 0.25, 2])
def test_check_foretells_the_sweeps(path, step):
    noise = {"multiplicative": {"strength": 0.01}}
    case = graded(path, time={"step": step, "end": step}, noise=noise, solver={"tolerance": 1e-8})
    problem = problem_of(revise(case, {"solver.method": "sweeps"}))
    text = dict(problem.scheme.describe_mesh(problem.plan))["a step"]
    foretold = float(re.match(r"about (\d+) sweeps", text)[1])
    assert 0.5 < foretold / solve_one_step(case).iterations < 2


def test_check_finds_the_narrowest_and_the_flattest_cell(tmp_path):
    regular = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 8**0.5
    points = [*regular, *(0.01 * regular + [3, 0, 0]), *(regular * [1, 1, 0.1] + [0, 5, 0])]
    cells = [(1, first, first + 1, first + 2, first + 3) for first in (1, 5, 9)]
    data, _ = meshing.load(meshing.write_by_hand(tmp_path / "m.msh", points, cells))
    rows = dict(Quality(data).describe())
    assert rows["cell sizes"].startswith("0.01 to 1, graded 1:100; ")
    assert "h = 1 or more" in rows["cell sizes"]
    assert rows["narrowest cell"] == "0.01 wide, at (3, 0, 0)"
    assert rows["worst shape"].endswith("at (0, 5, 0)")
