"""Noise with a correlation length, on tetrahedra and on the periodic grid."""

import io
import pickle
import re
import runpy

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist
from support import ROOT, correlated_on_ranks, meshing, problem_of, python, small_case, warnings_of
from support.correlated_on_ranks import outcome, rough_case
from support.devices import EPSILON_0, GLASS, MU_0, assert_same_series, device

import femaxwell as fm
from femaxwell.case import revise

both_schemes = pytest.mark.parametrize("method", ["dg", "fd"])


def rough(length, method="dg", degree=None, **changes):
    """The problem and its additive process."""
    noise = {"additive": {"E": [1, 0, 0], "correlation_length": length}}
    scheme = {"method": method, "degree": degree}
    problem = problem_of(small_case(noise=noise, scheme=scheme, initial=None, **changes))
    return problem, problem.processes["additive"]


def shapes_of(noise):
    """π_h of every bump."""
    return noise.increment(np.eye(len(noise.amplitudes(0, range(1)))))


def values_at(space, points, coefficients):
    places = map(space.locate, points)
    return np.array([basis[0] @ coefficients[cells[0]] for cells, basis in places])


def draw(noise, step=0, samples=range(3)):
    return noise.increment(noise.amplitudes(step, samples))


def projected_gaussian(space, points, length):
    """The covariance at some points of π_h W, where W's own is exactly exp(−r²/2ℓ²)."""
    places, weights = [], []
    for cells, basis in map(space.locate, points):
        (rule,) = space.rules(cells[:1])
        places.append(rule.points[:, 0].T)
        weights.append(basis[0] @ rule.basis[0] * rule.weights[0])
    places, weights = np.vstack(places), block_diag(*weights)
    return weights @ np.exp(-(cdist(places, places) ** 2) / (2 * length**2)) @ weights.T


def test_the_covariance_is_gaussian_on_straight_cells():
    box = np.array([1.6, 0.3, 0.3])
    problem, noise = rough(0.4, degree=2, mesh={"box": box, "cells": [6, 1, 1]})
    points = np.random.default_rng(0).random((30, 3)) * box
    shapes = values_at(problem.space, points, shapes_of(noise))
    exact = projected_gaussian(problem.space, points, 0.4)
    assert np.abs(shapes @ shapes.T - exact).max() < 0.004
    assert noise.trace == pytest.approx(box.prod(), rel=1e-12)

    samples = 4000
    W = values_at(problem.space, points, draw(noise, 3, range(samples))) / np.sqrt(0.05)
    assert (np.abs(W @ W.T / samples - exact) < 4.5 * np.sqrt((1 + exact**2) / samples)).all()


def test_the_covariance_is_gaussian_on_curved_cells_about_the_origin(tmp_path):
    path = tmp_path / "ball.msh"
    meshing.write_msh(path, meshing.BALL, meshing.invert_every_other_cell, ElementOrder=2)
    problem, noise = rough(0.9, mesh={"file": path})
    points = np.random.default_rng(0).normal(size=(20, 3))
    points *= 0.95 / np.linalg.norm(points, axis=1, keepdims=True)
    shapes = values_at(problem.space, points, shapes_of(noise))
    assert np.abs(shapes @ shapes.T - projected_gaussian(problem.space, points, 0.9)).max() < 0.004


@pytest.mark.parametrize("length", [0.11, 0.3, 0.9, 1e60])
def test_the_covariance_on_the_grid_wraps_around(length):
    box, cells = [1, 0.6, 2], [9, 7, 1]
    _, noise = rough(length, "fd", mesh={"box": box, "cells": cells})
    shapes = shapes_of(noise)[:, 0] / np.sqrt(np.prod(box) / np.prod(cells))

    def along(side, count):
        r = np.subtract.outer(*[np.arange(count) * side / count] * 2)
        images = np.exp(-((r[..., None] + side * np.arange(-20, 21)) ** 2) / (2 * length**2))
        return images.sum(axis=-1) / images[0, 0].sum()

    assert np.abs(shapes @ shapes.T - np.kron(along(1, 9), along(0.6, 7))).max() < 0.002


def test_every_mesh_projects_one_and_the_same_path():
    def moments(length, **options):
        problem, noise = rough(length, **options)
        W, sums = draw(noise), 0
        for rule in problem.space.rules(problem.space.cells_in(None)):
            linear = rule.project(np.stack([rule.points[0] ** 0, *rule.points], axis=-1))
            sums += np.einsum("cfi,cfs->is", linear, W[rule.cells])
        return sums

    # The shorter length is a tenth of the coarsest mesh's longest edge.
    for length in (0.6, 0.17):
        expected = moments(length, mesh={"box": [1, 1, 1], "cells": [3, 2, 4]}, degree=2)
        for cells in ([1, 1, 1], [2, 3, 1]):
            found = moments(length, mesh={"box": [1, 1, 1], "cells": cells})
            assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()


def test_the_projection_converges_at_its_full_order():
    """Bumps that were cut off sharply would leave an error that no mesh removes."""
    points = np.random.default_rng(0).random((80, 3))

    def values(degree, cells):
        problem, noise = rough(2.5, degree=degree, mesh={"box": [1, 1, 1], "cells": [cells] * 3})
        return values_at(problem.space, points, draw(noise, samples=range(8)))

    reference = values(4, 3)
    coarse, fine = (np.linalg.norm(values(2, cells) - reference) for cells in (2, 4))
    assert np.log2(coarse / fine) == pytest.approx(3, abs=0.3)


def test_a_finer_grid_samples_the_same_path():
    def values(cells):
        problem, noise = rough(0.4, "fd", mesh={"box": [1, 1, 2], "cells": cells})
        return problem.space.scalar_field(draw(noise)[..., 0])

    np.testing.assert_allclose(values([9, 9, 3])[1::3, 1::3, 1::3], values([3, 3, 1]), atol=1e-6)


def test_a_path_is_the_same_on_any_ranks_and_in_any_batch(tmp_path):
    python(correlated_on_ranks.__file__, tmp_path / "answer", ranks=2, seconds=120)
    expected = {method: outcome(method, 16, 1) for method in ("dg", "fd")}
    answers = pickle.loads((tmp_path / "answer").read_bytes())
    assert len(answers) == 4
    for (method, _), (states, sums) in answers.items():
        np.testing.assert_allclose(states, expected[method][0][..., :5], rtol=0, atol=1e-10)
        np.testing.assert_allclose(sums, expected[method][1], rtol=1e-12)


@both_schemes
def test_the_variance_along_a_field_is_that_of_the_increments(method):
    problem = problem_of(rough_case(method))
    noise, g = problem.processes["additive"], problem.initial[..., :3]
    overlaps = np.einsum("cfl,cfm->lm", g, shapes_of(noise))
    variances = np.square(noise.transposed(g, problem.space.comm)).sum(axis=0)
    np.testing.assert_allclose(variances, 0.05 * (overlaps**2).sum(axis=1), rtol=1e-12)


@both_schemes
def test_longer_and_shorter_steps_follow_the_same_path(method):
    def increments(step, count, **options):
        case = revise(rough_case(method), {"time.step": step})
        noise = problem_of(case, **options).processes["additive"]
        return sum(draw(noise, n) for n in range(count))

    expected = increments(0.05, 2)
    np.testing.assert_allclose(increments(0.1, 1, substeps=2), expected, atol=1e-15)
    np.testing.assert_allclose(increments(0.0125, 8, halvings=2), expected, atol=1e-15)


def test_only_the_multiplicative_normals_are_clipped():
    case = revise(rough_case("dg"), {"noise.multiplicative.truncation": 0.5})
    noises, bound = problem_of(case).processes, np.sqrt(0.05 * np.log(20))
    assert np.abs(noises["multiplicative"].amplitudes(0, range(9))).max() == pytest.approx(bound)
    assert np.abs(noises["additive"].amplitudes(0, range(9))).max() > 1.5 * bound


def test_a_region_masks_the_path_and_sets_the_power(tmp_path):
    path, table = (
        meshing.write_msh(tmp_path / "m.msh", MeshSizeMin=1),
        {"E": [1, 0, 2], "H": [0, 1, 0]},
    )
    case = device(path, noise={"additive": table | {"correlation_length": 0.7}})
    whole = problem_of(case)
    part = problem_of(revise(case, {"noise.additive.region": GLASS}), meshes=whole.meshes)
    expected = draw(whole.processes["additive"])
    expected[whole.space.cells_in("air")] = 0
    noise, out = part.processes["additive"], np.ones_like(expected)
    np.testing.assert_allclose(noise.increment(noise.amplitudes(0, range(3)), out), expected)
    assert part.equation.noise_power == pytest.approx((4 * 5 + 1.5 * 1) / 2)


@both_schemes
def test_the_mean_energy_follows_the_exact_law(method):
    changes = {"time": {"step": 0.01, "end": 0.15}, "solver.tolerance": 1e-7}
    changes |= {"ensemble.samples": 128, "scheme.upwind": 0 if method == "dg" else None}
    changes |= {"initial": None}
    result = fm.run(revise(rough_case(method), changes))
    series, power = result.series, 5 / 2 * 0.27
    assert series["energy_exact"] == pytest.approx(power * -np.expm1(-2 * series["t"]) / 2)
    assert abs(series["energy"] - series["energy_exact"])[-1] < 3 * series["energy_stderr"][-1]
    assert series["energy_stderr"][-1] < 0.08 * series["energy"][-1]
    assert result.summary["budget"]["noise_exact"] == pytest.approx(power)


@both_schemes
def test_the_units_do_not_change_the_path(method):
    def energies(unit, per_metre):
        length = {"correlation_length": 0.25 * per_metre}
        case = rough_case(
            method,
            mesh={"box": np.array([1.5, 0.6, 0.3]) * per_metre, "cells": [7, 3, 1], "unit": unit},
            time={"step": 2e-10, "end": 4e-10},
            initial={"random": {"E": [1, 0, 0], "H": [0, 0.01, 0]} | length},
            noise={
                "multiplicative": {"strength": 3e4} | length,
                "additive": {"E": [0, 1e5, 0]} | length,
            },
        )
        return fm.run(case).series

    in_metres = energies("m", 1)
    assert_same_series(energies("um", 1e6), in_metres)
    start = (EPSILON_0 + 1e-4 * MU_0) / 2 * 0.27
    assert in_metres["energy_exact"][0] == pytest.approx(start, rel=0.02)


@both_schemes
def test_a_length_below_the_cells_draws_a_warning_or_a_refusal_with_a_value_that_works(method):
    mesh = {"box": [1, 1, 1], "cells": [3, 3, 3]}
    (warning,) = warnings_of(rough(0.1, method, mesh=mesh)[0])
    assert "noise.additive" in warning and "correlation_length = 0.1" in warning
    with pytest.raises(fm.CaseError, match=r"noise\.additive\.correlation_length") as refusal:
        rough(1e-90, method, mesh=mesh)
    (value,) = {re.search(r"se (\S+) or more", text)[1] for text in (warning, str(refusal.value))}
    assert float(value) < 0.35 and not warnings_of(rough(float(value), method, mesh=mesh)[0])


def test_the_memory_counts_the_bumps_once_and_hardly_grows_toward_the_cells_size(monkeypatch):
    def memory(additive, multiplicative):
        changes = {"noise.additive.correlation_length": additive, "initial": None}
        changes["noise.multiplicative.correlation_length"] = multiplicative
        return problem_of(revise(rough_case("dg"), changes)).memory

    cells, smooth = 90, memory(1e60, 1e60)
    # About 135 bumps reach a point, and each takes a column and four weights.
    one_set = memory(1e60, 1e61) - smooth
    assert one_set / cells == pytest.approx(135 * 20, rel=0.05)
    assert 0 < memory(0.3, 0.3) - smooth < 0.7 * one_set
    monkeypatch.setattr("femaxwell.noise.lattice.memory.available", lambda comm: 2e6)
    with pytest.raises(fm.CaseError, match=r"correlation_length: needs more than the 2 MB"):
        memory(0.03, 0.03)


def test_the_box_scheme_needs_no_compiler(monkeypatch):
    expected = fm.run(rough_case("fd")).series
    monkeypatch.setenv("CC", "absent-cc")
    assert_same_series(fm.run(rough_case("fd")).series, expected, 1e-11)


def test_a_state_gives_the_increment_that_drove_its_step():
    """A uniform noise makes no wave, so from rest E is a ΔW."""
    noise = {"additive": {"E": [0, 2, 0], "correlation_length": 1e9}}
    case = rough_case("fd", noise=noise, initial=None, ensemble={"samples": 3})
    for state in fm.Simulation(case):
        if state.step <= 1:
            W = state.increment("additive", 2)
            np.testing.assert_allclose(state.fields(2)[0][..., 1], 2 * W, atol=1e-12)
            assert W.any() == (state.step == 1)


def test_the_demo_of_rough_noise_finds_the_fields_exact_covariance():
    demo = runpy.run_path(str(ROOT / "demos/roughness.py"))
    small = {"mesh.box": [9, 9, 0.6], "mesh.cells": [15, 15, 1], "solver.tolerance": 1e-4}
    answer = demo["simulate"](1.2, small | {"time": {"step": 8e-12, "end": 6.4e-10}})
    mean, stderr, exact = answer.late()
    # σΔt = 0.02 is the step's own bias.
    assert (np.abs(mean - exact) < 3.5 * stderr + 0.02 * exact).all()
    # The shape scatters far less than the level. Without the rotation, C(ℓ)/C(0) would be 0.61.
    assert exact[2] / exact[0] == pytest.approx(0.47, abs=0.01)
    assert mean[2] / mean[0] == pytest.approx(0.47, abs=0.06)
    demo["draw"]({1.2: answer}).savefig(io.BytesIO(), dpi=20)
