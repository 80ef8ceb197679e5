"""The stream of normals for white and correlated noise, and the C that both streams use."""

import hashlib
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from femaxwell.noise import philox
from femaxwell.noise.normals import MANY_MODES, FieldNormals, KeyedNormals, Paths

IDS = np.array([0, 1, 2**32, 2**64 - 1], dtype=np.uint64)


def halves(*words):
    return [np.array([words[i] | words[i + 1] << 32], dtype=np.uint64) for i in (0, 2)]


@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ([0] * 4, 0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([2**32 - 1] * 4, 2**64 - 1, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            0x299F31D0_A4093822,
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_known_answers_of_random123(counter, key, answer):
    np.testing.assert_array_equal(philox.philox4x32(key, *halves(*counter)), halves(*answer))
    u, v = ((int(half[0]) // 2**12 + 0.5) / 2**52 for half in halves(*answer))
    pair = np.sqrt(-2 * np.log(u)) * np.exp(2j * np.pi * v)
    pairs = range(counter[3], counter[3] + 1)
    normals = philox.normal_pairs(key, counter[2], halves(*counter)[0], pairs)
    np.testing.assert_allclose(normals[0], [pair.real, pair.imag], atol=3e-15)


def test_the_stream_is_the_documented_one_and_is_permanent():
    key = int.from_bytes(hashlib.blake2b(b"7 2 additive.a", digest_size=8).digest(), "little")
    normals = FieldNormals(7, "additive.a", IDS, level=2)(1000, range(13, 15))
    np.testing.assert_array_equal(normals, philox.normal_pairs(key, 1000, IDS, range(6, 8))[:, 1:3])
    pinned = [[0.5120473558711464, 0.5730254461415415], [-0.23973634440630076, -1.8241720741619822]]
    assert normals[[0, 3]].tolist() == pinned


def test_every_processor_gives_the_same_bits_and_no_compiler_the_same_numbers(monkeypatch):
    def draw():
        return FieldNormals(3, "thermal", np.arange(20_000) << 20)(5, range(1, 12))

    native = draw()
    assert philox.library()
    monkeypatch.setenv("FEMAXWELL_CFLAGS", "")
    np.testing.assert_array_equal(draw(), native)
    monkeypatch.setenv("CC", "absent-cc")
    np.testing.assert_allclose(draw(), native, rtol=0, atol=1e-14)
    assert philox.library() is None


@given(st.integers(0, 300), st.integers(0, 300), st.integers(0, 10**9), st.integers(0, 2**63 - 1))
def test_a_normal_does_not_depend_on_its_company(start, count, step, seed):
    everything = FieldNormals(seed, "a", IDS.reshape(2, 2))(step, range(600))
    some = FieldNormals(seed, "a", IDS[::-2])(step, range(start, start + count))
    np.testing.assert_array_equal(some, everything[::-1, 1, start : start + count])


def test_normals_are_independent_across_every_part_of_the_key():
    count = 20_000
    keys = product((0, 1), ("a", "b"), (0, 1), (0, 1))
    rows = np.vstack([FieldNormals(s, name, IDS, lv)(n, range(count)) for s, name, n, lv in keys])
    for values in (rows, rows**2 - 1):
        assert np.abs(np.corrcoef(values) - np.eye(len(rows))).max() < 5 / np.sqrt(count)
        neighbours = np.corrcoef(values[:, 1:].ravel(), values[:, :-1].ravel())[0, 1]
        assert abs(neighbours) < 4 / np.sqrt(rows.size)


def test_the_law_is_normal_far_into_both_tails():
    edges = np.array([-np.inf, *np.arange(-4.5, 5, 0.5), np.inf])
    stream = FieldNormals(0, "tails", np.arange(2**14))
    counts = sum(np.histogram(stream(step, range(16)), edges)[0] for step in range(32))
    assert stats.chisquare(counts, counts.sum() * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3


def test_halves_and_sums_of_steps_follow_one_brownian_path():
    def normals(**refined):
        return Paths(**refined).normals(lambda level: FieldNormals(1, "a", IDS, level))

    quarters = np.array([normals(halvings=2)(step, range(5000)) for step in range(8, 16)])
    np.testing.assert_allclose(
        quarters.sum(axis=0) / np.sqrt(8), normals(substeps=2)(1, range(5000)), atol=1e-14
    )
    assert np.abs(np.cov(quarters.reshape(32, -1)) - np.eye(32)).max() < 5 * np.sqrt(2 / 5000)


@pytest.mark.parametrize("samples", [range(16), range(3, 5), range(7, 7), range(999_990, 10**6)])
def test_many_modes_get_the_very_normals_that_few_get(samples):
    places = np.indices((5, 4, 4)).reshape(3, -1)
    assert places.shape[1] >= MANY_MODES > places.shape[1] / 2
    many, *few = (
        KeyedNormals(2**63 - 1, "additive", part, level=1)(10**9, samples)
        for part in (places, *np.split(places, 2, axis=1))
    )
    np.testing.assert_array_equal(many, np.vstack(few))
