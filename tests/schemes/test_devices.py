"""Materials, walls, sources, local noise and SI units, against solutions in closed form."""

import numpy as np
import pytest
from support import apply_forms, meshing, problem_of, system_of, warnings_of
from support.devices import EPSILON_0, GLASS, MU_0, WALLS, assert_same_series, ball, device

import femaxwell as fm
from femaxwell.solvers.vectors import as_vector

C = 299_792_458.0
CUBE = {"box": [1, 1, 1], "cells": [2, 2, 2]}
FACES = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"]
QUIET = {"source": None, "noise": None, "medium": None}


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    return meshing.write_msh(tmp_path_factory.mktemp("cubes") / "m.msh", MeshSizeMax=0.5)


@pytest.fixture(scope="module")
def curved(tmp_path_factory):
    path = tmp_path_factory.mktemp("ball") / "m.msh"
    return meshing.write_msh(path, meshing.BALL, meshing.invert_every_other_cell, ElementOrder=2)


def step_matrix(case):
    """The step's operator as a function of one sample, and its problem."""
    problem = problem_of(case)
    system, comm = system_of(problem), problem.space.comm

    def apply(sample, theta):
        system.set_rotation(theta[..., None])
        image = np.empty_like(sample)
        system.matrix.mult(as_vector(comm, sample), as_vector(comm, image))
        return image

    return apply, problem


def random_state(space, seed):
    values = np.random.default_rng(seed).standard_normal((space.cells, space.functions, 7))
    return values[..., :6].copy(), 0.1 * values[..., 6]


@pytest.mark.parametrize(("wall", "waves"), [("pec", 1), ("pmc", 0.5)])
def test_a_sheet_lets_nothing_through_and_reflects_as_its_kind(cubes, wall, waves):
    mode = f"(x < 1) * sin({waves} * pi * x) * sin(pi * y)"
    case = device(
        cubes,
        scheme={"degree": 2},
        time={"step": 0.02, "end": 1},
        boundaries={wall: ["sheet"]},
        initial={"E": [0, 0, mode]},
        **QUIET,
    )
    series = fm.run(case).series
    assert not any(column.any() for name, column in series.items() if name.startswith("right"))
    height = np.sin(waves * np.pi * 0.4) * np.sin(np.pi * 0.3)
    exact = height * np.cos(np.pi * np.hypot(waves, 1) * series["t"])
    np.testing.assert_allclose(series["left.Ez"], exact, atol=0.02)


def test_a_surface_inside_the_mesh_is_no_wall_unless_it_is_named(cubes):
    case = device(cubes, time={"step": 0.1, "end": 2}, initial={"E": [0, 0, "x < 1"]}, **QUIET)
    assert np.abs(fm.run(case).series["right.Ez"]).max() > 0.01


@pytest.mark.parametrize(("unit", "speed", "vacuum"), [(None, 1, 1), ("cm", 100 * C, EPSILON_0)])
def test_a_lossy_mode_decays_at_half_the_conductivity_over_the_permittivity(unit, speed, vacuum):
    epsilon, mu, rate = 2.5, 1.6, 0.15 * speed
    omega = np.sqrt(2 * (np.pi * speed) ** 2 / (epsilon * mu) - rate**2)
    # The energy falls in steps, and after whole half-periods by exactly e^(−2·rate·t).
    end = 2 * np.pi / omega
    case = fm.Case(
        mesh={"box": [1, 1, 0.2], "cells": [5, 5, 1], "unit": unit},
        scheme={"degree": 2},
        time={"step": end / 100, "end": end},
        medium={
            "permittivity": epsilon,
            "permeability": mu,
            "conductivity": 2 * epsilon * vacuum * rate,
        },
        initial={"E": [0, 0, "sin(pi*x) * sin(pi*y)"]},
    )
    energy = fm.run(case).series["energy"]
    assert np.log(energy[0] / energy[-1]) / (2 * end) == pytest.approx(rate, rel=3e-3)


def test_a_current_charges_a_lossy_block_in_si_units():
    """Between magnetic walls a uniform E stays uniform: ε dE/dt = −j − κE."""
    epsilon, kappa, j, volume = 3 * EPSILON_0, 0.5, 40.0, 2e-9
    case = fm.Case(
        mesh={"box": [2, 1, 1], "cells": [2, 1, 1], "unit": "mm"},
        time={"step": 2e-12, "end": 1e-10},
        medium={"permittivity": 3, "permeability": 2, "conductivity": kappa},
        boundaries={"pmc": FACES},
        source={"J": [0, j, 0]},
        probes={"p": [0.3, 0.4, 0.8]},
    )
    series = fm.run(case).series
    E = j / kappa * np.expm1(-kappa * series["t"] / epsilon)
    np.testing.assert_allclose(series["p.Ey"], E, rtol=2e-4)
    np.testing.assert_allclose(series["energy"], epsilon * E**2 * volume / 2, rtol=4e-4)


def test_the_energy_gained_is_the_work_of_the_source(cubes):
    """The central flux takes nothing, so each step gains −Δt ∫ j·E at its middle."""
    import ufl
    from dolfinx import fem

    case = device(
        cubes,
        scheme={"upwind": 0},
        regions={GLASS: {"permittivity": 4}},
        boundaries=None,
        medium=None,
        noise=None,
        source={"J": [0, 0, "1 + 5 * t"], "region": GLASS},
    )
    currents = []
    for state in fm.Simulation(case):
        E, _ = state.fields(0)
        x = ufl.SpatialCoordinate(E.function_space.mesh)
        currents.append(fem.assemble_scalar(fem.form(ufl.conditional(x[0] > 1, E[2], 0) * ufl.dx)))
    series = fm.run(case).series
    work = -0.1 * (1 + 5 * (series["t"][1:] - 0.05)) * np.convolve(currents, [0.5, 0.5], "valid")
    np.testing.assert_allclose(np.diff(series["energy"]), work, rtol=1e-9)


def test_noises_have_their_si_strengths(tmp_path):
    """In so short a step light gets nowhere, and each point follows its own equation."""
    step, xi, strength, a_E, a_H = 1e-20, 0.8, 3e9, 2e10, 5e7
    np.save(tmp_path / "xi.npy", [[[xi]]])
    noise = {"basis": [1], "normals": tmp_path / "xi.npy"}
    tables = {
        "mesh": CUBE | {"unit": "m"},
        "time": {"step": step, "end": step},
        "medium": {"permittivity": 4, "permeability": 9},
        "probes": {"p": [0.3, 0.4, 0.8]},
        "solver": {"tolerance": 1e-13},
    }
    dW = np.sqrt(step) * xi
    turn = {"multiplicative": noise | {"strength": strength}}
    series = fm.run(fm.Case(**tables, initial={"E": [7, 0, 0]}, noise=turn)).series
    angle, impedance = 2 * np.arctan(strength * dW / 2), np.sqrt(9 * MU_0 / (4 * EPSILON_0))
    assert series["p.Ex"][1] == pytest.approx(7 * np.cos(angle), rel=1e-8)
    assert series["p.Hx"][1] == pytest.approx(7 * np.sin(angle) / impedance, rel=1e-8)

    kick = {"additive": noise | {"E": [a_E, 0, 0], "H": [0, a_H, 0]}}
    series = fm.run(fm.Case(**tables, noise=kick)).series
    assert [series["p.Ex"][1], series["p.Hy"][1]] == pytest.approx([a_E * dW, a_H * dW], rel=1e-8)
    power = (4 * EPSILON_0 * a_E**2 + 9 * MU_0 * a_H**2) / 2
    assert series["energy_exact"][1] == pytest.approx(power * step, rel=1e-8, abs=0)
    assert series["energy"][1] == pytest.approx(power * dW**2, rel=1e-8, abs=0)


@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
def test_metres_and_micrometres_give_the_same_results(tmp_path, operator):
    def run(unit, micron):
        x, y = f"(x / {micron})", f"(y / {micron})"
        path = meshing.write_msh(tmp_path / f"{unit}.msh", ScalingFactor=micron)
        noise = {"modes": 2, "eigenvalues": f"{micron**3} / (i + j + k)"}
        case = device(
            path,
            mesh={"file": path, "unit": unit},
            time={"step": 4e-16, "end": 4e-15},
            medium={"damping": f"1e14 * (1 + {x})"},
            regions={GLASS: {"permittivity": 4, "permeability": 1.5, "conductivity": 3e3}},
            initial={"E": [y, x, 1], "H": [0, f"{x} / 377", 0]},
            source={"J": [0, f"2e4 * {x} * sin(1e15 * t)", 0], "region": "air"},
            noise={
                "multiplicative": noise | {"strength": 2e7, "truncation": 0.2},
                "additive": noise | {"E": [2e7, 0, 0], "H": [0, 5e4, 0], "region": GLASS},
            },
            solver={"operator": operator, "tolerance": 1e-11},
            probes={"p": [1.7 * micron, 0.6 * micron, 0.2 * micron]},
        )
        return fm.run(case)

    metres, microns = run("m", 1e-6), run("um", 1.0)
    assert_same_series(metres.series, microns.series)
    assert metres.summary["iterations"] == microns.summary["iterations"]
    powers = [result.summary["budget"]["power"] for result in (metres, microns)]
    assert powers[0] == pytest.approx(powers[1], rel=1e-9, abs=0)
    # Every term matters, so none could differ unseen.
    sizes = np.abs(list(powers[0].values()))
    assert sizes.min() > 1e-4 * sizes.max()


@pytest.mark.parametrize(
    ("unit", "step", "end", "words"),
    [
        ("cm", 0.01, 1, "time.step = 0.01"),
        ("cm", 1e-16, 1e-15, "time.end = 1e-15"),
        (None, 1e-12, 1e-9, "Without mesh.unit"),
        ("cm", 1e-12, 1e-8, None),
    ],
)
def test_times_that_are_absurd_for_the_unit_are_warned_of(unit, step, end, words):
    case = fm.Case(mesh=CUBE | {"unit": unit}, time={"step": step, "end": end})
    assert [words in text for text in warnings_of(problem_of(case))] == [True] * bool(words)


def test_noise_in_a_region_has_its_basis_on_that_region(cubes, tmp_path):
    np.save(tmp_path / "xi.npy", [[[1.0, 0.0]]])
    noise = {"E": [0, 0, 1], "H": [2, 0, 0], "modes": [2, 1, 1], "eigenvalues": [4, 0.5]}
    case = device(
        cubes,
        scheme={"degree": 2},
        time={"step": 1e-10, "end": 1e-10},
        medium=None,
        regions={GLASS: {"permittivity": 4, "permeability": 1.5}},
        boundaries=None,
        initial=None,
        source=None,
        noise={"additive": noise | {"region": GLASS, "normals": tmp_path / "xi.npy"}},
    )
    assert problem_of(case).processes["additive"].trace == pytest.approx(4.5, rel=1e-5)
    series = fm.run(case).series
    first_mode = np.sqrt(8) * np.prod(np.sin(np.pi * np.array([0.7, 0.6, 0.2])))
    assert series["right.Ez"][1] == pytest.approx(1e-5 * 2 * first_mode, rel=0.03)
    assert abs(series["left.Ez"][1]) < 1e-15
    assert series["energy_exact"][1] / 1e-10 == pytest.approx(4.5 * (4 + 1.5 * 4) / 2, rel=1e-5)


def test_each_region_is_damped_at_its_own_rate(cubes):
    """A sheet parts the cubes, and a static field in each feels only its damping."""
    case = device(
        cubes,
        medium={"damping": 0.5},
        regions={2: {"damping": 3, "permeability": 5}},
        boundaries={"pmc": [7, "sheet"]},
        initial={"E": [1, 2, 3]},
        source=None,
        noise=None,
    )
    series = fm.run(case).series
    np.testing.assert_allclose(series["left.Ey"], 2 * np.exp(-0.5 * series["t"]), rtol=1e-10)
    np.testing.assert_allclose(series["right.Ey"], 2 * np.exp(-3 * series["t"]), rtol=1e-10)
    assert np.isnan(series["energy_exact"]).all()


def test_the_mean_energy_follows_its_law_across_two_materials(cubes, tmp_path):
    """Each path takes one normal of one step, which gives the exact mean with no sampling error."""
    steps, step, sigma = 4, 0.01, 0.7
    np.save(tmp_path / "xi.npy", np.sqrt(steps) * np.eye(steps)[..., None])
    noise = {"E": [1, 0, 2], "H": [0, 3, 0], "basis": ["x"], "normals": tmp_path / "xi.npy"}
    case = device(
        cubes,
        scheme={"upwind": 0},
        time={"step": step, "end": steps * step},
        medium={"damping": sigma},
        regions={GLASS: {"permittivity": 4, "permeability": 1.5}},
        boundaries=None,
        initial=None,
        source=None,
        noise={"additive": noise},
        ensemble={"samples": steps},
    )
    series = fm.run(case).series
    power = ((5 + 9) * 1 / 3 + (4 * 5 + 1.5 * 9) * 7 / 3) / 2
    law = power * -np.expm1(-2 * sigma * series["t"]) / (2 * sigma)
    np.testing.assert_allclose(series["energy_exact"], law, rtol=1e-12)
    # The step leaves noise undamped at first, and smooths its jumps at the walls.
    np.testing.assert_allclose(series["energy"], law, rtol=0.01)


@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
def test_operators_equal_the_forms_with_every_wall_and_a_contrast_of_100(tmp_path, operator):
    # Half of the faces between the cubes stay open, so that the contrast enters a flux.
    def split_the_sheet(gmsh):
        meshing.invert_every_other_cell(gmsh)
        (sheet,) = gmsh.model.getEntitiesForPhysicalGroup(2, 4)
        triangles = gmsh.model.mesh.getElementsByType(2, sheet)[1].reshape(-1, 3)
        for number, nodes in ((21, triangles[0]), (22, triangles[1])):
            patch = gmsh.model.addDiscreteEntity(2)
            gmsh.model.mesh.addElementsByType(patch, 2, [], nodes)
            gmsh.model.addPhysicalGroup(2, [patch], number)

    case = device(
        meshing.write_msh(tmp_path / "m.msh", edit=split_the_sheet),
        scheme={"upwind": 0.7},
        regions={GLASS: {"permittivity": 100, "permeability": 2, "conductivity": 3}},
        boundaries={"absorbing": ["inlet"], "pmc": ["floor", 21], "pec": [22]},
        solver={"operator": operator},
    )
    apply, problem = step_matrix(case)
    sample, theta = random_state(problem.space, 0)
    expected = apply_forms(problem, theta, sample)
    assert np.linalg.norm(apply(sample, theta) - expected) < 1e-13 * np.linalg.norm(expected)
    walls = dict(problem.space.describe())["surface sheet (4)"]
    assert walls.startswith("no wall (inside the mesh); pec sheet; pmc sheet")


def test_the_central_flux_is_skew_on_curved_cells(curved):
    apply, problem = step_matrix(ball(curved, scheme={"upwind": 0}, medium={"permittivity": 3}))
    (u, theta), (v, _) = (random_state(problem.space, seed) for seed in (0, 1))
    forth, back = np.vdot(apply(u, theta) - u, v), np.vdot(apply(v, theta) - v, u)
    assert abs(forth + back) < 1e-12 * abs(forth)


def test_the_budget_closes_on_curved_cells(curved):
    case = ball(curved, medium={"damping": "1 + x", "conductivity": 0.5, "permittivity": 3})
    budget = fm.run(case).summary["budget"]
    assert budget["closure"] < 1e-12
    assert min(budget["power"][name] for name in ("damping", "flux", "conductivity")) > 0.01


@pytest.mark.slow
def test_both_operators_give_the_same_run_on_curved_cells(curved):
    tables = {"medium": {"conductivity": 0.5}, "boundaries": {"absorbing": ["shell"]}}
    free, assembled = (
        fm.run(ball(curved, **tables, solver={"operator": operator, "tolerance": 1e-13}))
        for operator in ("auto", "assembled")
    )
    assert free.summary["operator"] == "matrix-free"
    assert_same_series(free.series, assembled.series)
    assert free.summary["budget"]["power"] == pytest.approx(assembled.summary["budget"]["power"])


@pytest.mark.parametrize(
    ("petsc", "operator"),
    [({"sub_pc_factor_levels": 1}, "assembled"), ({"ksp_converged_reason": True}, "matrix-free")],
)
def test_petsc_options_for_a_curved_mesh_need_not_name_the_operator(curved, petsc, operator):
    assert fm.run(ball(curved, solver={"petsc": petsc})).summary["operator"] == operator


def test_the_solver_converges_where_cell_sizes_differ_a_hundredfold(tmp_path):
    geo = (
        meshing.TWO_CUBES + "MeshSize{ Point In BoundingBox{1 - e, -e, -e, 1 + e, e, e} } = 6e-3;\n"
    )
    path = meshing.write_msh(tmp_path / "m.msh", geo)
    tables = {"regions": {GLASS: {"permittivity": 100}}, "time": {"step": 0.1, "end": 0.2}}
    volumes = problem_of(device(path)).space.geometry.volumes
    assert np.cbrt(volumes.max() / volumes.min()) > 100
    free, assembled = (
        fm.run(device(path, **tables, solver={"operator": operator, "tolerance": 1e-11}))
        for operator in ("matrix-free", "assembled")
    )
    assert_same_series(free.series, assembled.series)


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"regions": {"verre": {}}}, "regions.verre", r"air \(1\), verre trempé \(2\), 9"),
        ({"regions": {"air": {}, 9: {}}}, "regions.9", "shares cells with regions.air"),
        ({"boundaries": {"pmc": ["air"]}}, "boundaries.pmc", r"inlet \(1\), sheet \(4\)"),
        ({"boundaries": {"absorbing": ["sheet"]}}, "boundaries.absorbing", "inside the mesh"),
        ({"boundaries": WALLS | {"pec": [7]}}, "boundaries.pmc", "pec too"),
        ({"source": {"J": [1, 0, 0], "region": 3}}, "source.region", "no volume 3"),
        ({"noise": {"multiplicative": {"region": "x"}}}, "noise.multiplicative.region", "air"),
    ],
)
def test_wrong_groups_are_refused_with_the_right_ones(cubes, changes, key, words):
    with pytest.raises(fm.CaseError, match=words) as refusal:
        problem_of(device(cubes, **changes))
    assert refusal.value.key == key


def test_check_lists_each_group_with_its_size_and_assignment(tmp_path):
    case = device(meshing.write_msh(tmp_path / "m.msh"))
    rows = dict(problem_of(case).space.describe())
    assert rows["volume verre trempé (2)"] == (
        "permittivity 4, permeability 1.5, conductivity 0.3, damping 0.2 from "
        "[regions.verre trempé]: 24 cells, volume 1, in [1, 2] × [0, 1] × [0, 1]"
    )
    assert rows["surface inlet (1)"] == "absorbing: 4 faces, area 1, in {0} × [0, 1] × [0, 1]"
    assert rows["surface sheet (4)"].startswith("no wall (inside the mesh): 4 faces, area 1,")
    assert rows["surface 7"].startswith("pec; pmc; absorbing: 40 faces, area 10,")
