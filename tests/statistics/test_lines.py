"""A peak's frequency, Q and their errors, on oscillators whose answers are known."""

import json
import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal, stats
from support.oscillators import (
    SETTINGS,
    Mode,
    misses,
    nearest,
    noisy_paths,
    peaks_of,
    setting,
    steps_of,
)

from femaxwell.runtime.scales import quantity
from femaxwell.statistics.lines import Line, Periodogram, fit_line, line_shape
from femaxwell.statistics.peaks import Recording, measure_peaks


def mean_periodogram(autocovariance):
    """Of a stationary signal through Hann's window, from its whole covariance matrix."""
    length = len(autocovariance)
    window = signal.get_window("hann", length)
    rows = linalg.dft(length)[: length // 2] * window
    return ((rows @ linalg.toeplitz(autocovariance)) * rows.conj()).sum(1).real / (window @ window)


def mode_covariance(place, width, length, skew=0.0):
    lags = np.arange(length) / length
    turn = 2 * np.pi * place * lags
    return np.exp(-np.pi * width * lags) * (np.cos(turn) - skew * np.sin(turn))


def assert_is(peak, frequency, q=None):
    assert peak["frequency"] == pytest.approx(frequency, abs=3.5 * peak["frequency_stderr"])
    assert peak["q"] == (q and pytest.approx(q, abs=3.5 * peak["q_stderr"]))


@pytest.mark.parametrize(("place", "width"), [(20.3, 3), (4.5, 6), (61, 2), (30, 0.01)])
def test_the_line_shape_is_the_mean_periodogram_of_an_oscillator(place, width):
    def shape(width):
        return line_shape(np.arange(64), np.array([place]), np.array([width]), 128)

    value, slope = shape(width)
    expected = mean_periodogram(mode_covariance(place, width, 128, skew=0.2))
    assert 128 * ((1 + 0.2j) * value[0]).real == pytest.approx(expected, abs=1e-6 * expected.max())
    difference = (shape(width + 1e-4)[0] - shape(width - 1e-4)[0]) / (2e-4 * np.pi)
    assert slope == pytest.approx(difference, abs=1e-5 * abs(slope).max())


def test_neighbouring_bins_are_correlated_as_in_white_noise():
    paths = np.random.default_rng(1).normal(size=(100, 5 * 1024))
    density = signal.welch(paths, nperseg=1024)[1][:, 3:-3] / 2 - 1
    found = [np.mean(density[:, :-4] * density[:, lag : lag - 4]) for lag in range(4)]
    expected = Periodogram(density[0], 1024, 1, 9).covariances()
    assert found == pytest.approx(expected, abs=4 * expected[0] * np.sqrt(4 / density.size))


def test_a_neighbour_that_was_not_listed_does_not_pull_the_line():
    modes = mode_covariance(40.2, 4, 256) + 0.2 * mode_covariance(47, 4, 256)
    spectrum = Periodogram(mean_periodogram(modes) + 0.1, 256, 1000, 7)
    line = fit_line(spectrum, Line(40, 5), [])
    assert (line.place, line.width) == pytest.approx((40.2, 4), abs=0.02)


def test_a_shape_that_is_no_line_keeps_its_errors_however_many_the_samples():
    density = np.exp(-(((np.arange(128) - 60) / 5) ** 2)) + 0.05
    errors = [
        np.sqrt(fit_line(Periodogram(density, 256, samples, 7), Line(60, 8), []).covariance[1, 1])
        for samples in (10**4, 10**6)
    ]
    # Sampling alone would make it a tenth.
    assert errors[1] > errors[0] / 2


@pytest.mark.parametrize(
    "name",
    [
        "one sample, 2 bins",
        "one sample, 30 bins",
        "Q = 2 by conductivity, E alone",
        "long step, σ",
        "long step, conductivity",
        "two lines, 3 widths apart",
    ],
)
def test_the_errors_are_as_large_as_the_scatter(name):
    modes, recording, probes = SETTINGS[name]
    seeds = 36
    low, high = stats.chi2.ppf([1e-4, 1 - 1e-4], seeds) / seeds
    for errors in misses(modes, recording, seeds, probes):
        assert len(errors) >= seeds - 1
        assert abs(errors.mean()) < 3.5 / np.sqrt(seeds)
        assert low < np.mean(errors**2) < high


def test_a_second_probe_of_the_same_mode_adds_no_knowledge():
    modes, recording, _ = setting(20, 4, 4, 7)
    paths = noisy_paths(modes, recording, 0)
    (once,), (twice,) = peaks_of(paths, recording), peaks_of(np.r_[paths, paths], recording)
    doubled = {key: 2 * once[key] for key in ("density", "density_stderr")}
    assert twice == pytest.approx(once | doubled, rel=1e-9)


@pytest.mark.parametrize("share", [0, 1])
def test_uneven_damping_leaves_its_share_of_the_width_in_doubt(share):
    modes, recording, _ = setting(30, 5, 64, 15, step=0.32, share=share)
    (peak,) = peaks_of(noisy_paths(modes, recording, 0), replace(recording, damping=(0, 1)))
    assert peak["q"] == pytest.approx(30, abs=2.2 * peak["q_stderr"])


def test_multiplicative_noise_broadens_the_line():
    """A phase that diffuses with the variance 2·rate·t adds that rate to the mean field's decay."""
    damping, rate, step = 0.1, 0.15, 0.04
    recording = Recording(step, 1024, 32, 7, (damping, damping), has_multiplicative_noise=True)
    normals = np.random.default_rng(0).normal(size=(2, 32, steps_of(recording) + 1500))
    halves = np.pi * step + np.sqrt(2 * rate * step) * normals[0] / 2
    phase = np.exp(2j * np.arctan(halves).cumsum(axis=1))
    field = phase * signal.lfilter([1], [1, -np.exp(-damping * step)], normals[1] / phase)
    (peak,) = peaks_of(np.array([field.real, field.imag])[..., 1500:], recording)
    assert_is(peak, 1, np.pi / (damping + rate))
    assert peak["q_stderr"] < peak["q"] / 10


def test_many_samples_give_the_q_of_a_line_a_little_narrower_than_a_bin():
    modes, recording, _ = setting(10, 0.88, 256, 3)
    (peak,) = peaks_of(noisy_paths(modes, recording, 0), recording)
    assert_is(peak, 1, 10)


def test_a_line_half_a_bin_wide_has_a_frequency_but_no_q():
    modes, recording, _ = SETTINGS["half a bin"]
    (peak,) = peaks_of(noisy_paths(modes, recording, 0), recording)
    assert_is(peak, 1)
    assert peak["q_stderr"] is None
    assert peak["frequency_stderr"] < peak["resolution"] / 5


@pytest.mark.parametrize("damping", [0, 0.02, 0.08, 0.3])
@pytest.mark.parametrize("tones", [(), (0.7,)])
def test_a_ring_down_has_its_frequency_and_no_q(damping, tones):
    recording = Recording(0.1, 400, 1, 2, (damping, damping), False, tones=tones)
    kick = np.eye(1, steps_of(recording))
    (peak,) = peaks_of(Mode(1.01, damping).paths(kick, 0.1), recording)
    assert_is(peak, 1.01)
    assert 0 < peak["frequency_stderr"] < peak["resolution"] / 4


@pytest.mark.parametrize("damping", [0.01, 0.1])
@pytest.mark.parametrize("kick", [3e3, 1e5])
def test_a_ring_down_that_outweighs_the_noise_has_no_q(damping, kick):
    recording = Recording(0.1, 1000, 16, 3, (damping, damping))
    forcing = np.random.default_rng(0).normal(size=(16, 2000)) + kick * np.eye(1, 2000)
    (peak,) = peaks_of(Mode(1, damping).paths(forcing, 0.1), recording)
    assert_is(peak, 1)


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("mode", [Mode(0.8, damping=0.1), Mode(0.8, loss=0.1)])
def test_a_driven_line_keeps_the_frequency_of_its_source(mode, noise):
    recording = Recording(0.1, 800, 4, 3, (mode.damping,) * 2, noise > 0, tones=(1.003,))
    t = 0.1 * np.arange(steps_of(recording) + 1000)
    forcing = np.sin(2 * np.pi * 1.003 * t) + noise * np.random.default_rng(0).normal(
        size=(4, 2600)
    )
    peak = nearest(peaks_of(mode.paths(forcing, 0.1)[..., 1000:], recording), 1.02)
    assert_is(peak, 1.003)
    if mode.damping:
        assert peak["frequency_stderr"] < peak["resolution"] / 10


def test_a_fit_that_fails_leaves_the_top_of_the_peak_with_a_wide_error():
    frequency = np.tan(np.pi * np.arange(32) / 64) / np.pi
    density = np.zeros(32)
    density[9:12] = 1, 3, 1
    (peak,) = measure_peaks(frequency, density, Recording(1.0, 64, 8, 7))
    assert_is(peak, frequency[10])
    assert peak["frequency_stderr"] > peak["resolution"] / 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [8, 17, 40])
def test_any_spectrum_gives_finite_peaks(length):
    rng, count = np.random.default_rng(length), 0
    frequency = np.tan(np.pi * np.arange((length + 1) // 2) / length) / np.pi
    for _ in range(2):
        density = 10 ** (rng.uniform(-100, 100) + rng.normal(size=len(frequency)))
        peaks = measure_peaks(frequency, density, Recording(1.0, length, 100, 3, (0, 0.1)))
        for peak in json.loads(json.dumps(peaks, allow_nan=False)):
            assert peak.pop("is_driven") is False
            assert min(number for number in peak.values() if number is not None) > 0
            count += 1
    assert count or length == 8


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((12345.0, "", 1234.0), "12300 ± 1200"),
        ((0.70711, "", 0.0996), "0.71 ± 0.10"),
        ((-1e-5, "", 0.25), "0.00 ± 0.25"),
        ((1.23456e-9, "", 3.4e-11), "(1.235 ± 0.034)e-09"),
        ((1e-12, "W", 2.5e-3), "0.0 ± 2.5 mW"),
        ((2.5, "J", np.inf), "2.5 J"),
    ],
)
def test_an_error_sets_the_digits(arguments, text):
    assert quantity(*arguments) == text


@given(
    size=st.floats(-60, 60),
    ratio=st.floats(-11.9, 8),
    sign=st.sampled_from([-1, 0, 1]),
    unit=st.sampled_from(["", "W"]),
)
def test_a_value_is_printed_to_the_second_digit_of_its_error(size, ratio, sign, unit):
    value, stderr = sign * 10**size, 10 ** (size + ratio)
    pattern = r"\(?(-?[\d.]+) ± ([\d.]+)(?:\)e([-+]\d+))?(?: (.?)W)?"
    *numbers, exponent, prefix = re.fullmatch(pattern, quantity(value, unit, stderr)).groups()
    power = int(exponent or 0) + 3 * ("yzafpnµm kMGTPEZY".index(prefix or " ") - 8)
    shown, error = (Decimal(number).scaleb(power) for number in numbers)
    place = Decimal(1).scaleb(error.adjusted() - 1)
    assert shown % place == error % place == 0
    assert abs(shown - Decimal(value)) <= place * Decimal("0.52")
    assert abs(error - Decimal(stderr)) <= place * Decimal("0.52")
    # Zeros after the point would claim digits too.
    for number in numbers:
        decimals = len(number.partition(".")[2])
        assert decimals == max(power - place.adjusted(), 0)
