"""Thermal noise, against equipartition, Kirchhoff's law and Nyquist's."""

import numpy as np
import pytest
from support import SUPPORT, meshing, python, small_case
from support.devices import EPSILON_0, GLASS, MU_0, assert_same_series
from support.thermal import (
    GUIDE,
    columns_of,
    exact_spectra,
    guide,
    problem_of,
    slab_absorbs,
    unit_normals,
    warm_ball,
    warm_device,
)

import femaxwell as fm
from femaxwell.case.model import revise
from femaxwell.stepping.ensemble import Ensemble

KT = 0.7
EQUILIBRIUM = {
    "mesh": {"box": [1, 0.8, 1.3], "cells": [1, 1, 1]},
    "scheme": {"upwind": 0},
    "time": {"step": 1.5, "end": 1.5},
    "medium": {"damping": "0.1 + 2 * x * y", "conductivity": 0.8, "permittivity": 2},
    "boundaries": {"pmc": ["xmin"]},
    "initial": None,
}
BOX_SCHEME = {
    "mesh": {"box": [1, 0.8, 1.3], "cells": [3, 3, 1]},
    "scheme": {"method": "fd"},
    "medium": {"damping": "0.1 + 2 * x * y"},
    "boundaries": None,
}
LOW = {"burn_in": 10, "frequencies": [1 / (2 * np.pi)]}


@pytest.fixture(scope="module")
def meshes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("thermal")
    return {
        "cubes": meshing.write_msh(folder / "cubes.msh"),
        "ball": meshing.write_msh(folder / "ball.msh", meshing.BALL, ElementOrder=2),
        "guide": meshing.write_msh(folder / "guide.msh", GUIDE),
        "cell": meshing.write_by_hand(folder / "cell.msh", np.eye(4, 3), [(1, 1, 2, 3, 4)]),
    }


def shares_of(problem, step=0):
    """What each forcing adds to the first batch's right-hand side, as a field."""
    states = np.zeros((len(problem.equation.forcings), problem.equation.size, problem.layout.lanes))
    for forcing, state in zip(problem.equation.forcings, states, strict=True):
        next(forcing.draw(step, problem.layout.batches)).add_to(
            state, 1 if forcing.joins_damping else 0.5
        )
    return np.array([problem.space.field(state) for state in states])


@pytest.mark.parametrize(("changes", "unknowns", "normals"), [({}, 144, 216), (BOX_SCHEME, 54, 54)])
def test_a_step_keeps_the_covariance_kt(tmp_path, changes, unknowns, normals):
    """Each sample is a column of the start's root or of B, and all take the same rotation."""
    samples = unknowns + normals
    np.save(tmp_path / "same.npy", np.tile(np.linspace(-1, 2, 8), (samples, 1, 1)))
    noise = {
        "thermal": {"temperature": KT},
        "multiplicative": {"basis": "cosine", "modes": 2, "normals": tmp_path / "same.npy"},
    }
    tables = {"noise": noise, "ensemble": {"samples": samples}, "solver": {"tolerance": 1e-14}}
    ensemble = Ensemble(problem_of(small_case(**(EQUILIBRIUM | changes | tables))))
    for sample, start in enumerate(np.sqrt(KT) * np.eye(unknowns)):
        ensemble.sample(sample)[:] = start.reshape(ensemble.sample(0).shape)
    with unit_normals(first=unknowns) as given:
        ensemble.advance()
    assert len(given) == normals
    root = np.column_stack([ensemble.sample(sample).ravel() for sample in range(samples)])
    np.testing.assert_allclose(root @ root.T, KT * np.eye(unknowns), atol=1e-12)


@pytest.mark.parametrize(("changes", "unknowns"), [({}, 144), (BOX_SCHEME, 54)])
def test_a_run_settles_at_half_kt_for_each_unknown(changes, unknowns):
    tables = {
        "time": {"step": 1.5, "end": 150},
        "noise": {"thermal": {"temperature": KT}, "multiplicative": {"modes": 2, "strength": 0.3}},
        "ensemble": {"samples": 16},
        "statistics": {"burn_in": 30},
        "solver": {"tolerance": 1e-8},
    }
    summary = fm.run(small_case(**(EQUILIBRIUM | changes | tables))).summary
    stationary, budget = summary["stationary"], summary["budget"]
    assert stationary["energy_exact"] == pytest.approx(unknowns * KT / 2)
    error = abs(stationary["energy"] - stationary["energy_exact"])
    assert error < 3.5 * stationary["energy_stderr"] < 0.04 * stationary["energy"]
    assert budget["closure"] < 1e-8
    assert abs(budget["power"]["noise_fluctuation"]) < 0.05 * budget["power"]["noise"]


def test_two_temperatures_warm_up_by_the_energy_law(meshes):
    case = fm.Case(
        mesh={"file": meshes["cubes"]},
        scheme={"upwind": 0},
        time={"step": 0.2, "end": 1},
        medium={"damping": 1.5},
        noise={"thermal": {"temperature": 1, "regions": {GLASS: 3}}},
        ensemble={"samples": 16},
    )
    series = fm.run(case).series
    assert (abs(series["energy"] - series["energy_exact"]) <= 4 * series["energy_stderr"]).all()
    assert problem_of(revise(case, {"scheme.upwind": 1})).energy_law is None
    assert problem_of(revise(case, {"medium.conductivity": 1})).energy_law is None


def test_a_slab_emits_what_it_absorbs_at_any_step_and_in_any_unit(meshes):
    tables = {"scheme": {"degree": 1}, "statistics": LOW}
    case = guide(meshes["guide"], {"regions": {"slab": KT}}, **tables)
    emitted = exact_spectra(case)["far"] / KT
    assert emitted == pytest.approx(slab_absorbs(1), rel=0.01)

    second = 1e-3 * np.sqrt(EPSILON_0 * MU_0)
    in_si = {
        "mesh.unit": "mm",
        "time": {"step": 0.1 * second, "end": 100 * second},
        "regions.slab.conductivity": 2 * EPSILON_0 / second,
        "noise.thermal.regions.slab": 300,
        "statistics": {"frequencies": [1 / (2 * np.pi * second)]},
    }
    watts_per_hertz = exact_spectra(revise(case, in_si))["far"]
    assert watts_per_hertz / (300 * 1.380649e-23) == pytest.approx(emitted, rel=1e-8)


@pytest.mark.parametrize("resistance", [None, 0.1])
def test_a_warm_end_sends_kt_per_hertz_less_its_mismatch(meshes, resistance):
    tables = {"scheme": {"degree": 1}, "statistics": LOW, "regions": None}
    if resistance:
        tables["boundaries"] = {
            "absorbing": ["far"],
            "resistive": {"near": resistance},
            "pmc": ["sides"],
        }
    spectra = exact_spectra(guide(meshes["guide"], {"walls": {"near": KT}}, **tables))
    sent = KT * 4 * (resistance or 1) / (1 + (resistance or 1)) ** 2
    np.testing.assert_allclose(spectra["far"], sent, rtol=1e-3)
    np.testing.assert_allclose(spectra["near"], -sent, rtol=0.01)


def test_no_power_flows_in_equilibrium(meshes):
    tables = {"scheme": {"degree": 1}, "statistics": LOW}
    spectra = exact_spectra(guide(meshes["guide"], {"temperature": 1}, **tables))
    np.testing.assert_allclose([spectra["near"], spectra["far"]], 0, atol=0.01)


def test_the_energy_changes_by_the_power_through_a_warm_wall(meshes):
    """With the central flux nothing else takes or gives any."""
    tables = {"medium": None, "scheme": {"upwind": 0}, "noise": {"thermal": {"temperature": 1}}}
    series = fm.run(warm_ball(meshes["ball"], **tables)).series
    np.testing.assert_allclose(np.diff(series["energy"]), -0.1 * series["shell"][1:], rtol=1e-9)


def test_the_powers_through_the_parts_of_a_warm_wall_add_up(meshes):
    monitors = {"both": ["floor", "inlet"], "floor": "floor", "inlet": "inlet"}
    monitors = {name: {"power_through": surfaces} for name, surfaces in monitors.items()}
    series = fm.run(warm_device(meshes["cubes"], monitors=monitors)).series
    np.testing.assert_allclose(series["both"], series["floor"] + series["inlet"], rtol=1e-10)


@pytest.mark.parametrize(("make", "mesh"), [(warm_device, "cubes"), (warm_ball, "ball")])
def test_each_noise_knows_its_variance_along_a_state_and_its_power(meshes, make, mesh):
    dt = 1e-5
    problem = problem_of(make(meshes[mesh], time={"step": dt, "end": dt}, source=None))
    g = np.random.default_rng(0).standard_normal((*problem.initial.shape, 3))
    for forcing in problem.equation.forcings:
        if forcing.temperature is None:
            process = forcing.process
            modes = process.increment(np.diag(np.sqrt(dt * process.eigenvalues)))
            amplitude = [1, 0, 2, 0, 0, 0] * problem.space.field_scale()
            B = modes[:, :, None] * amplitude[:, None, :, None]
        else:
            B, _ = columns_of(problem, forcing)
            assert np.vdot(B, B) / (2 * dt) == pytest.approx(forcing.power, rel=1e-4)
        expected = np.square(np.tensordot(B, g, ([0, 1, 2], [0, 1, 2]))).sum(axis=0)
        variances = np.square(forcing.transposed(g.reshape(-1, 3))).sum(axis=0)
        np.testing.assert_allclose(variances, expected, rtol=1e-11)


def test_bodies_are_named_as_the_case_names_its_parts(meshes):
    forcings = problem_of(warm_device(meshes["cubes"], source=None)).equation.forcings[1:]
    assert [(each.name.removeprefix("noise.thermal."), each.temperature) for each in forcings] == [
        *[(f"regions.{GLASS}", 0.1)] * 2,
        ("medium", 0.3),
        ("walls.floor", 2),
        ("walls.inlet", 0.3),
        ("walls.sheet", 0.3),
    ]


def test_refined_steps_follow_the_same_paths(meshes):
    """A share grows with √Δt ξ, as long as the step is short beside the damping."""
    case = warm_device(meshes["cubes"], source=None, time={"step": 1e-8, "end": 4e-8})
    whole = problem_of(case)
    quarters = problem_of(revise(case, {"time.step": 0.25e-8}), halvings=2)
    doubled = problem_of(revise(case, {"time.step": 2e-8}), substeps=2)
    summed = sum(shares_of(quarters, step) for step in range(4, 8))
    np.testing.assert_allclose(summed, shares_of(whole, 1), atol=1e-9)
    both = shares_of(whole, 2) + shares_of(whole, 3)
    np.testing.assert_allclose(shares_of(doubled, 1), both, atol=1e-9)
    assert abs(both).max(axis=(1, 2, 3, 4)).min() > 1e-5


@pytest.mark.parametrize(
    ("make", "mesh", "tolerance"), [(warm_device, "cubes", 1e-12), (warm_ball, "ball", 0.15)]
)
def test_a_higher_degree_keeps_the_noise_that_was_there(meshes, make, mesh, tolerance):
    """A curved face takes in a little of the further channels too."""
    case = make(meshes[mesh], source=None, medium={"damping": 0.4, "conductivity": 1})
    low, high = (shares_of(problem_of(revise(case, {"scheme.degree": p}))) for p in (1, 2))
    first = len(case.noise.additive)
    for old, new in zip(low[first:], high[first:, :, :4], strict=True):
        assert np.linalg.norm(new - old) < tolerance * np.linalg.norm(old)


def test_operators_and_resumed_runs_agree(meshes, tmp_path):
    statistics = {"burn_in": 0, "segment": 0.8, "frequencies": [0.3]}
    case = warm_device(meshes["cubes"], time={"step": 0.1, "end": 1}, statistics=statistics)
    whole = fm.run(case)
    assert whole.summary["budget"]["closure"] < 1e-11
    assembled = fm.run(revise(case, {"solver.operator": "assembled", "time.end": 0.2})).series
    assert_same_series({name: column[:3] for name, column in whole.series.items()}, assembled)
    fm.run(revise(case, {"time.end": 0.4}), tmp_path / "run")
    resumed = fm.run(case, tmp_path / "run", resume=True)
    assert_same_series(resumed.series, whole.series)
    assert_same_series(resumed.spectrum, whole.spectrum)


@pytest.mark.slow
def test_ranks_and_groups_follow_the_same_paths(meshes):
    paths = (meshes[name] for name in ("cubes", "cell"))
    assert python(SUPPORT / "thermal.py", *paths, ranks=2).stdout.count("all agree") == 2


@pytest.mark.parametrize(
    ("thermal", "words"),
    [
        ({"regions": {"copper": 1}}, "regions.copper"),
        ({"walls": {"copper": 1}}, "walls.copper"),
        ({"regions": {"air": 1, 9: 2}}, "regions.9: shares cells with noise.thermal.regions.air"),
        ({"walls": {"floor": 1, 5: 2}}, "walls.5: shares faces"),
        ({"walls": {7: 1}}, "walls.7: only a wall that takes power"),
        ({"temperature": 1, "law": "planck"}, "law: a run samples white noise"),
    ],
)
def test_bad_temperatures_are_refused(meshes, thermal, words):
    with pytest.raises(fm.CaseError, match=f"noise.thermal.{words}"):
        fm.run(warm_device(meshes["cubes"], noise={"thermal": thermal}))
