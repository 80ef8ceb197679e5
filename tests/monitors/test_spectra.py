"""Spectra at chosen frequencies: their sums, their integrals, their errors and their memory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, sparse
from support import problem_of, small_case
from support.monitored import MONITORS, monitored

import femaxwell as fm
from femaxwell.runtime import memory
from femaxwell.statistics.fourier import FourierSums
from femaxwell.statistics.periodograms import Periodograms
from femaxwell.statistics.spectra import turn_in_a_step


def true_frequencies(seen, dt):
    return np.tan(np.pi * seen * dt) / (np.pi * dt)


@given(st.integers(8, 70), st.integers(0, 150), st.integers(1, 40), st.integers(0, 200))
def test_running_sums_give_scipys_periodograms(length, extra, count, interruption):
    dt, x = 0.3, np.random.default_rng(length).standard_normal((length + extra, 2, 3))
    seen, _, expected = signal.spectrogram(
        x, 1 / dt, "hann", length, length // 2, None, False, axis=0
    )
    rows = slice(1, min(count + 1, (length + 1) // 2))
    angles = turn_in_a_step(true_frequencies(seen[rows], dt), dt, warp=dt)
    arguments = angles, dt, length, sparse.csr_array([[1.0, -2.0]]), 3
    sums, found = FourierSums(*arguments), []
    for step, values in enumerate(x):
        if step == interruption:
            saved, sums = sums.state(), FourierSums(*arguments)
            sums.resume(step)
            sums.state()[:] = saved
        if (periodogram := sums.add(values)) is not None:
            found.append(periodogram[:, 0])
    expected = expected[rows, 0] - 2 * expected[rows, 1]
    np.testing.assert_allclose(np.stack(found, axis=-1), expected, 0, 1e-11)


def test_a_transients_spectrum_has_its_monitors_mean_as_its_integral(cubes):
    """At these frequencies, the integral is Parseval's sum."""
    dt, rows = 0.1, 26
    seen = (np.arange(rows // 2) + 0.5) / (rows * dt)
    statistics = {"frequencies": list(true_frequencies(seen, dt)), "burn_in": 0}
    result = fm.run(monitored(cubes, statistics=statistics, noise={"multiplicative": {"modes": 2}}))
    g = 1 + (np.pi * result.spectrum["frequency"] * dt) ** 2
    for name in MONITORS:
        widths = (g if name == "stored" else 1) / (rows * dt)
        mean = result.summary["stationary"]["monitors"][name]["mean"]
        assert (result.spectrum[name] * widths).sum() == pytest.approx(mean, rel=1e-11)


def test_a_noisy_spectrum_has_its_monitors_mean_as_its_integral(cubes):
    frequencies = np.linspace(0, 4, 81)
    tables = {
        "time": {"step": 0.025, "end": 12},
        "medium": {"damping": 1.5},
        "initial": None,
        "source": None,
        "noise": {"additive": {"E": [1, 0, 2], "modes": 1}},
        "statistics": {"burn_in": 2, "segment": 2, "frequencies": list(frequencies)},
        "ensemble": {"samples": 16},
        "solver": None,
    }
    result = fm.run(monitored(cubes, **tables))
    for name in ("inlet", "stored"):
        average = result.summary["stationary"]["monitors"][name]
        integral = np.trapezoid(result.spectrum[name], frequencies)
        # A line's tail holds a share of about σ/(π²f) above f. Windows weigh steps unevenly.
        tail = 1.5 / (np.pi**2 * 4) * average["mean"]
        assert abs(integral + tail / 2 - average["mean"]) < tail / 2 + 2 * average["stderr"]
        assert average["stderr"] < 0.1 * average["mean"]


def test_a_probes_spectrum_is_the_same_in_welchs_own_bins():
    tables = {"time": {"step": 0.1, "end": 6}, "probes": {"p": [0.3, 0.4, 0.6]}}
    statistics = {"burn_in": 0.5, "segment": 1.6}
    bins = fm.run(small_case(**tables, statistics=statistics))
    # Welch removes each segment's mean, which reaches the two lowest bins.
    statistics["frequencies"] = list(bins.spectrum["frequency"][2:])
    chosen = fm.run(small_case(**tables, statistics=statistics))
    assert chosen.summary["peaks"] == bins.summary["peaks"]
    for table in ("spectrum", "spectrum_stderr"):
        for name, column in getattr(bins, table).items():
            assert getattr(chosen, table)[name] == pytest.approx(column[2:], rel=1e-9)


@pytest.mark.parametrize(("samples", "segments"), [(1, 60), (4, 15), (5, 6), (16, 4), (64, 1)])
def test_95_percent_bands_cover_a_known_line(samples, segments):
    """Each seed is a column. Rows are on and beside a line ten bins wide, the default."""
    seeds, length, pole = 1000, 120, 0.77 * np.exp(1j)
    steps, angles = length * (segments + 1) // 2, np.array([0.5, 1, 2])
    denominator = np.poly([pole, pole.conjugate()])
    noise = np.random.default_rng(samples).standard_normal((40 + steps, seeds, samples))
    sums = FourierSums(angles, 1, length, sparse.eye_array(seeds).tocsr(), samples)
    periodograms = Periodograms(len(angles), seeds, samples)
    for values in signal.lfilter([1], denominator, noise, axis=0)[40:]:
        if (periodogram := sums.add(values)) is not None:
            periodograms.add(periodogram)
    assert periodograms.segments == segments
    exact = 2 * np.abs(signal.freqz([1], denominator, angles)[1][:, None]) ** 2
    covered = (np.abs(periodograms.mean - exact) < 1.96 * periodograms.stderr).mean(axis=1)
    # The share's own standard error is 0.008.
    assert ((covered > 0.9) & (covered < 0.99)).all(), covered


def test_check_counts_the_sums(cubes, monkeypatch):
    def problem(count):
        frequencies = {"from": 0, "to": 1, "count": count}
        statistics = {"burn_in": 0, "segment": 1, "frequencies": frequencies}
        return problem_of(monitored(cubes, statistics=statistics))

    few, many = problem(100), problem(1100)
    signals = sum(each.signals.weights.shape[1] for each in list(many.monitors)[1:])
    sums = 1000 * 2 * 16 * signals * many.layout.lanes
    assert sums < many.memory - few.memory < 1.5 * sums
    monkeypatch.setattr(memory, "available", lambda comm: 2 * few.memory)
    with pytest.raises(fm.CaseError, match=r"monitors and their spectra.*statistics\.frequencies"):
        problem(1100)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"probes": {}, "monitors": {}}, "no probe and no monitor"),
        ({"medium": None, "statistics": {"frequencies": [1]}}, "Set statistics.burn_in"),
        ({"statistics": {"frequencies": [0.01]}}, "shorter than one cycle"),
        ({"statistics": {"frequencies": [6.28]}}, "without 2π"),
        ({"noise": None, "statistics": {"frequencies": [1]}}, "cut off"),
        ({"noise": None, "source": None, "statistics": {"frequencies": [1], "burn_in": 1}}, "cut"),
        ({"noise": None, "statistics": {"frequencies": [1], "burn_in": 0.5}}, "0.031 too high"),
        ({"noise": None, "statistics": {"frequencies": [1], "burn_in": 3}}, "no spectrum"),
        ({"probes": {}, "statistics": {"frequencies": [1], "burn_in": 1, "segment": 2}}, "segment"),
    ],
)
def test_a_spectrum_that_cannot_be_right_draws_a_warning(cubes, changes, words):
    assert words in " ".join(fm.run(monitored(cubes, **changes)).summary["warnings"])


@pytest.mark.parametrize(
    ("frequencies", "key"),
    [
        ([], ""),
        ([1, -1], ""),
        ("1 GHz", ""),
        ({"from": 0, "to": 1}, ".count"),
        ({"from": 2, "to": 1, "count": 3}, ".to"),
        ({"from": 0, "to": 1, "count": 1e9}, ".count"),
        ({"form": 0, "to": 1, "count": 3}, ".form"),
    ],
)
def test_bad_frequencies_are_refused_by_name(frequencies, key):
    with pytest.raises(fm.CaseError) as refusal:
        small_case(statistics={"frequencies": frequencies})
    assert refusal.value.key == f"statistics.frequencies{key}"
