"""The estimators, on synthetic data whose answers are known."""

import numpy as np
import pytest
from scipy import signal, stats
from support.averages import summarise

from femaxwell.statistics import blocks, correlation
from femaxwell.statistics.budget import is_audited
from femaxwell.statistics.histogram import LogHistogram
from femaxwell.statistics.moments import Moments
from femaxwell.statistics.peaks import find_peaks
from femaxwell.statistics.spectra import Welch


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def autoregression(rng, factor, shape):
    """Stationary paths x ← factor·x + noise along the last axis, of unit variance."""
    warm = int(10 / (1 - abs(factor)))
    noise = rng.normal(size=(2, *shape[:-1], shape[-1] + warm))
    noise = noise[0] + 1j * noise[1] if isinstance(factor, complex) else noise[0]
    return signal.lfilter([np.sqrt(1 - abs(factor) ** 2)], [1, -factor], noise)[..., warm:].real


def test_merged_moments_survive_a_large_mean(rng):
    values = 1e9 + rng.normal(size=(3, 100))
    merged = Moments.empty((3,))
    for part in np.split(values, [1, 17, 18, 60], axis=1):
        merged.merge(Moments.of(part))
    assert merged.mean == pytest.approx(values.mean(axis=1), rel=1e-15)
    assert merged.variance == pytest.approx((values - 1e9).var(axis=1, ddof=1), rel=1e-6)


def test_block_means_are_those_of_the_path(rng):
    paths = rng.normal(size=(2, 5 * blocks.CAPACITY + 3))
    kept = blocks.BlockMeans(2)
    for step, values in enumerate(paths.T):
        if step in (100, blocks.CAPACITY, 3 * blocks.CAPACITY + 1):
            kept, saved = blocks.BlockMeans(2), kept.save()
            kept.load(saved)
        kept.add(values)
    assert kept.means() == pytest.approx(paths[:, :-3].reshape(2, -1, 8).mean(axis=2))


@pytest.mark.parametrize(("samples", "steps"), [(1, 20_000), (8, 2500), (200, 400)])
def test_an_autoregression_has_its_exact_error_and_correlation_time(rng, samples, steps):
    factor, step = 0.8, 0.1
    inflation = (1 + factor) / (1 - factor)
    paths = 10 + autoregression(rng, factor, (samples, steps))
    found = summarise(paths, step)
    assert found["energy"] == pytest.approx(paths.mean())
    assert found["energy_variance"] == pytest.approx(paths.var())
    # Each estimate has 200 degrees of freedom or more: 5% on the error, 10% on its square.
    assert found["energy_stderr"] == pytest.approx(np.sqrt(inflation / paths.size), rel=0.15)
    assert found["correlation_time"] == pytest.approx(inflation * step / 2, rel=0.3)
    assert found["effective_samples"] == pytest.approx(paths.size / inflation, rel=0.3)


def test_intervals_cover_the_mean_of_a_swinging_field(rng):
    paths = autoregression(rng, complex(0.97 * np.exp(0.4j)), (1000, 2000))
    covered = [abs(x.mean()) < 1.96 * correlation.from_lag_window(x).stderr for x in paths]
    # The window errs on the safe side, but the variance of independent values would give 0.9995.
    assert 0.93 < np.mean(covered) < 0.99


@pytest.mark.parametrize("level", [0.0, 1e-200, 2.5])
@pytest.mark.parametrize("samples", [1, 40])
def test_a_constant_has_no_error(level, samples):
    found = summarise(np.full((samples, 20), level))
    assert found["energy"] == pytest.approx(level, rel=1e-14, abs=0)
    assert found["energy_stderr"] <= 1e-14 * level
    assert found["effective_samples"] is None
    assert sum(found["energy_distribution"]["shares"]) == pytest.approx(0.999)


def test_the_histogram_has_the_quantiles_of_its_values(rng):
    values = 1e-20 * rng.chisquare(3, 50_000)
    histogram = LogHistogram()
    histogram.add(values)
    shares = np.array([0.01, 0.5, 0.99])
    assert histogram.quantiles(shares) == pytest.approx(np.quantile(values, shares), 2e-3, 0)
    edges, found = histogram.rebinned()
    assert found == pytest.approx(np.diff(stats.chi2.cdf(edges * 1e20, 3)), abs=0.006)


def welch_of(paths, length, step):
    """Of paths of shape (steps, channels, samples)."""
    welch = Welch(length, *paths.shape[1:], step, step)
    for values in paths:
        welch.add(values)
    return welch.spectrum()


@pytest.mark.parametrize("length", [32, 33])
def test_welch_is_scipys_on_a_stretched_axis(rng, length):
    step, paths = 0.1, rng.normal(size=(200, 2, 3))
    frequency, density = welch_of(paths, length, step)
    seen, expected = signal.welch(paths, 1 / step, nperseg=length, axis=0)
    seen, expected = seen[: len(frequency)], expected[: len(frequency)].mean(axis=2)
    assert np.arctan(np.pi * frequency * step) / (np.pi * step) == pytest.approx(seen)
    # The derivative of that map, so each band keeps its power.
    assert density == pytest.approx(expected * np.cos(np.pi * seen * step)[:, None] ** 2)


def test_a_mode_turned_by_the_midpoint_rule_shows_at_its_true_frequency_and_power():
    step, true = 0.2, 1.3
    turn = 2 * np.arctan(np.pi * true * step)
    frequency, density = welch_of(3 * np.cos(turn * np.arange(512))[:, None, None], 256, step)
    (peak,) = find_peaks(frequency, density[:, 0], np.inf)
    assert peak["frequency"] == pytest.approx(true, abs=0.03 * peak["resolution"])
    assert np.trapezoid(density[:, 0], frequency) == pytest.approx(9 / 2, rel=1e-3)


def peaks_of(paths, length):
    frequency, density = signal.welch(paths, nperseg=length)
    averages = len(paths) * (2 * paths.shape[1] // length - 1)
    return [peak["frequency"] for peak in find_peaks(frequency, density.mean(axis=0), averages)]


@pytest.mark.parametrize(("samples", "segments"), [(1, 1), (1, 3), (1, 15), (16, 7)])
@pytest.mark.parametrize("factor", [0.0, 0.9])
def test_scatter_makes_no_peaks(rng, samples, segments, factor):
    runs = autoregression(rng, factor, (40, samples, 256 * (segments + 1)))
    assert sum(bool(peaks_of(paths, 512)) for paths in runs) <= 2


@pytest.mark.parametrize(("samples", "segments"), [(1, 3), (16, 7)])
def test_broad_lines_are_found_once_and_within_their_width(rng, samples, segments):
    lines, width = (0.1, 0.3), 0.01
    factors = [complex(np.exp(np.pi * (2j * line - width))) for line in lines]
    runs = sum(autoregression(rng, f, (20, samples, 256 * (segments + 1))) for f in factors)
    for paths in runs:
        assert peaks_of(paths, 512) == pytest.approx(lines, abs=width)


@pytest.mark.parametrize("gap", range(4, 14))
def test_nothing_appears_between_two_sharp_lines(gap):
    lines = np.array([50.3, 50.3 + gap]) / 512
    path = np.cos(2 * np.pi * np.outer(lines, np.arange(512))).sum(axis=0)
    frequency, density = signal.periodogram(path, window="hann")
    found = [peak["frequency"] for peak in find_peaks(frequency, density, np.inf)]
    assert found == pytest.approx(lines, abs=0.05 / 512)


def test_audits_fall_evenly_on_every_phase_of_a_period():
    audited = np.array([is_audited(step) for step in range(48_000)])
    for period in (2, 8, 20):
        assert audited.reshape(-1, period).mean(axis=0) == pytest.approx(1 / 8, abs=0.005)
