"""Bases, keyed normals and the covariance of increments."""

import hashlib
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import problem_of, small_case

from femaxwell.noise.bases import ProductBasis
from femaxwell.noise.normals import CoarsenedNormals, KeyedNormals, clipping_bound

BASES = ["sine", "periodic-sine", "cosine", "fourier"]


def places(*counts):
    return np.indices(counts).reshape(3, -1)


@pytest.mark.parametrize(
    ("name", "numbers", "functions"),
    [
        ("sine", [1, 2, 3, 4], lambda a: np.sqrt(2) * np.sin(a * np.array([1, 2, 3, 4]))),
        ("periodic-sine", [1, 2, 3, 4], lambda a: np.sqrt(2) * np.sin(a * np.array([2, 4, 6, 8]))),
        ("cosine", [0, 1, 2, 3], lambda a: [1, *np.sqrt(2) * np.cos(a * np.array([1, 2, 3]))]),
        (
            "fourier",
            [0, 1, 1, 2],
            lambda a: [1, *np.sqrt(2) * np.array([np.cos(2 * a), np.sin(2 * a), np.cos(4 * a)])],
        ),
    ],
)
def test_named_bases_are_products_with_k_fastest(name, numbers, functions):
    low, length, point = np.array([-1, 0, 2]), np.array([2, 0.5, 3]), np.array([0.3, 0.11, 2.7])
    basis = ProductBasis(name, (4, 2, 3), tuple(low), tuple(low + length))
    x, y, z = (functions(angle) for angle in np.pi * (point - low) / length)
    modes = list(product(range(4), range(2), range(3)))
    expected = [x[i] * y[j] * z[k] / np.sqrt(length.prod()) for i, j, k in modes]
    np.testing.assert_allclose(basis(point[:, None])[0], expected, atol=1e-14)
    np.testing.assert_array_equal(np.transpose(basis.numbers), np.take(numbers, modes))


@pytest.mark.parametrize("name", BASES)
def test_named_bases_are_orthonormal(name):
    nodes, weights = np.polynomial.legendre.leggauss(30)
    points = np.reshape(np.meshgrid(nodes, nodes, nodes, indexing="ij"), (3, -1))
    values = ProductBasis(name, (3, 4, 2), (-1, -1, -1), (1, 1, 1))(points)
    gram = values.T * np.einsum("i,j,k->ijk", weights, weights, weights).ravel() @ values
    np.testing.assert_allclose(gram, np.eye(24), atol=1e-12)


def philox(counter, key):
    """Philox4x64-10 of Salmon et al. (2011), independent of NumPy."""
    (a, b, c, d), (first, second), word = counter, key, 2**64
    for _ in range(10):
        left, right = 0xD2E7470EE14C6C93 * a, 0xCA5A826395121157 * c
        a, b, c, d = right // word ^ b ^ first, right % word, left // word ^ d ^ second, left % word
        first, second = (first + 0x9E3779B97F4A7C15) % word, (second + 0xBB67AE8584CAA73B) % word
    return a, b, c, d


def test_the_stream_is_the_documented_one():
    seed, sample, step, (i, j, k), level = 7, 13, 1000, (2, 0, 5), 3
    label = int.from_bytes(hashlib.blake2b(b"additive.a", digest_size=8).digest(), "little")
    bits = philox((sample // 4 + 1, step, i << 40 | j << 20 | k, level), (seed, label))[sample % 4]
    normals = KeyedNormals(seed, "additive.a", np.array([[i], [j], [k]]), level)
    expected = stats.norm.ppf(((bits >> 12) + 0.5) / 2**52)
    assert normals(step, range(sample, sample + 1))[0, 0] == pytest.approx(expected, rel=1e-14)


def test_the_stream_is_permanent():
    normals = KeyedNormals(0, "multiplicative", places(1, 1, 2))(3, range(3, 5))
    pinned = [[-0.09119645177175999, 1.1246517294077156], [1.272361321783467, -0.995639415014604]]
    np.testing.assert_allclose(normals, pinned, rtol=1e-14)


@given(st.integers(0, 40), st.integers(0, 9), st.integers(0, 10**9), st.integers(0, 2**63 - 1))
def test_a_normal_does_not_depend_on_its_company(start, count, step, seed):
    everything = KeyedNormals(seed, "additive", places(3, 3, 3))(step, range(50))
    some = KeyedNormals(seed, "additive", places(2, 3, 1))(step, range(start, start + count))
    expected = everything.reshape(3, 3, 3, 50)[:2, :, :1, start : start + count]
    np.testing.assert_array_equal(some, expected.reshape(6, count))


def test_normals_are_standard_and_independent_across_every_part_of_the_key():
    count = 20_000
    keys = product((0, 1), ("additive", "multiplicative"), (0, 1), (0, 1))
    rows = np.vstack(
        [
            KeyedNormals(seed, name, places(2, 2, 2), level)(step, range(count))
            for seed, name, step, level in keys
        ]
    )
    assert stats.kstest(rows.ravel(), "norm").pvalue > 1e-3
    # The largest of 8,000 correlations is below five standard errors but for one time in 200.
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 5 / np.sqrt(count)
    assert abs(np.mean(rows[:, 1:] * rows[:, :-1])) < 4 / np.sqrt(rows.size)


@pytest.mark.parametrize(
    "table",
    [{"basis": name, "modes": 2, "eigenvalues": "1 / (1 + i + 2*j + 3*k)"} for name in BASES]
    + [{"basis": ["1", "x * y", "cos(z)"], "eigenvalues": [0.5, 2, 1]}],
    ids=[*BASES, "formulas"],
)
def test_increments_have_the_covariance_q(table):
    """Cov(⟨ΔW, f⟩, ⟨ΔW, g⟩) = Δt Σ η ⟨q, f⟩⟨q, g⟩ for f and g that the dG space holds."""
    samples, step = 8000, 0.05
    case = small_case(
        mesh={"box": [1, 2, 1], "cells": [3, 3, 3]}, noise={"additive": {"E": [1, 0, 0]} | table}
    )
    problem = problem_of(case)
    space, noise = problem.space, problem.processes["additive"]
    tested = np.zeros((space.cells, space.functions, 4))
    for rule in space.rules(space.cells_in(None)):
        tested[rule.cells] = rule.project(np.stack([rule.points[0] ** 0, *rule.points], axis=-1))
    increments = noise.increment(noise.amplitudes(5, range(samples)))
    measured = np.einsum("cfi,cfs->is", tested, increments)

    nodes, weights = np.polynomial.legendre.leggauss(12)
    x = np.reshape(np.meshgrid(*[(nodes + 1) / 2] * 3, indexing="ij"), (3, -1)) * [[1], [2], [1]]
    dx = np.einsum("i,j,k->ijk", weights, weights, weights).ravel() / 4
    if isinstance(table["basis"], str):
        basis = ProductBasis(table["basis"], (2, 2, 2), (0, 0, 0), (1, 2, 1))
        q, eta = basis(x), 1 / (1 + np.dot([1, 2, 3], basis.numbers))
    else:
        q, eta = np.c_[x[0] ** 0, x[0] * x[1], np.cos(x[2])], np.array(table["eigenvalues"])
    moments = np.vstack([x[0] ** 0, x]) * dx @ q
    exact = step * moments * eta @ moments.T
    stderr = np.sqrt((np.outer(np.diag(exact), np.diag(exact)) + exact**2) / samples)
    assert (np.abs(measured @ measured.T / samples - exact) < 4 * stderr + 1e-9).all()
    assert noise.trace == pytest.approx(dx @ q**2 @ eta, rel=1e-3)


def test_only_the_multiplicative_normals_are_clipped(tmp_path):
    np.save(tmp_path / "large.npy", np.resize([50.0, -50.0, 0.5], (1, 10, 3)))
    table = {"basis": [1, "x", "y"], "normals": tmp_path / "large.npy"}

    def normals(name, **more):
        noise = {"multiplicative": table | more, "additive": table | {"E": [1, 0, 0]}}
        process = problem_of(small_case(noise=noise)).processes[name]
        return process.amplitudes(0, range(1))[:, 0] / np.sqrt(0.05)

    bound = np.sqrt(8 * np.log(20))
    np.testing.assert_allclose(normals("multiplicative"), [bound, -bound, 0.5])
    np.testing.assert_allclose(normals("multiplicative", truncation=1)[0], bound / 2)
    np.testing.assert_allclose(normals("multiplicative", truncation=False), [50, -50, 0.5])
    np.testing.assert_allclose(normals("additive"), [50, -50, 0.5])
    assert clipping_bound(4, dt=1.0) == pytest.approx(np.sqrt(8))


def test_a_coarse_step_has_the_brownian_increment_of_its_fine_steps():
    fine = KeyedNormals(1, "additive", places(2, 1, 1))
    increment = sum(np.sqrt(0.25) * fine(step, range(3)) for step in range(8, 12))
    np.testing.assert_allclose(CoarsenedNormals(fine, 4)(2, range(3)), increment, atol=1e-15)


def test_named_additive_processes_are_independent_and_their_powers_add():
    table = {"E": [1, 0, 0], "basis": [1]}
    problem = problem_of(
        small_case(noise={"additive": {"a": table, "b": table | {"H": [0, 2, 0]}}})
    )
    a, b = (problem.processes[f"additive.{name}"].amplitudes(0, range(4000))[0] for name in "ab")
    assert abs(np.corrcoef(a, b)[0, 1]) < 4 / np.sqrt(4000)
    assert problem.equation.noise_power == pytest.approx((1 + 5) / 2)
