"""``fm.spectrum`` against the dense resolvent, exact spectra and a sampled run."""

import numpy as np
import pytest
from support import resolvents, small_case
from support.devices import GLASS
from support.resolvents import SHEET, assert_exact, dense_shares, misses, on_this_mesh
from support.thermal import guide, slab_absorbs

import femaxwell as fm
from femaxwell.analyses.spectrum import strategy
from femaxwell.case.model import revise

TWO = {"frequencies": [0.05, 0.45]}


@pytest.fixture(scope="module")
def exact(meshes):
    """Cases that take each way, with their shares by the dense resolvent."""
    cases = {
        "back from the probes": resolvents.every_noise(
            meshes["twelve"], statistics=TWO, probes={"between": [1, 0.4, 0.3]}
        ),
        "forward from noise.additive": resolvents.few_modes(meshes["twelve"], statistics=TWO),
        "back from monitors.sheet": resolvents.warm_glass(
            meshes["twelve"], statistics=TWO, monitors={"sheet": SHEET}
        ),
    }
    return {way: (case, dense_shares(case)) for way, case in cases.items()}


def test_each_way_gives_the_dense_resolvent(exact):
    for way, (case, shares) in exact.items():
        result = on_this_mesh(case)
        assert result.summary["way"] == way
        assert_exact(result, shares)


def test_two_ranks_give_the_dense_resolvent(exact, tmp_path):
    case, shares = exact["back from monitors.sheet"]
    assert_exact(*resolvents.on_ranks([case], 2, tmp_path), shares)


def test_the_stated_errors_cover_those_of_a_loose_tolerance(exact):
    case, shares = exact["forward from noise.additive"]
    relative, of_stated = misses(on_this_mesh(revise(case, {"solver.tolerance": 1e-3})), shares)
    assert 1e-5 < relative < 0.05 and 0.01 < of_stated < 1


def test_the_box_scheme_gives_its_dense_resolvent():
    case = resolvents.periodic(statistics={"frequencies": [0.4, 0, 0.1, 0.62]})
    assert_exact(on_this_mesh(case), dense_shares(case))


def test_a_sampled_run_agrees_within_its_error_bars(meshes):
    """Its segments are long beside the decay, so that they hardly smear the spectra."""
    case = resolvents.warm_glass(
        meshes["twelve"],
        time={"step": 0.25, "end": 100},
        medium={"conductivity": 2},
        regions={GLASS: {"permittivity": 2}},
        noise={"additive": resolvents.MODES, "thermal": {"regions": {GLASS: 0.5}}},
        probes={"p": [0.4, 0.3, 0.6]},
        ensemble={"samples": 16},
        statistics={"burn_in": 10, "segment": 30, "frequencies": [0.25, 0.45, 0.7]},
        output={"fields_every": 0},
        solver={"tolerance": 1e-4},
    )
    sampled, computed = fm.run(case), on_this_mesh(case)
    assert list(computed.spectrum) == list(sampled.spectrum)
    names = list(sampled.spectrum)[1:]
    ratios, bars = (
        np.array([table[name] / computed.spectrum[name] for name in names])
        for table in (sampled.spectrum, sampled.spectrum_stderr)
    )
    assert bars.max() < 0.2 and (np.abs(ratios - 1) < 4 * bars).all()
    # As if the columns all scattered together.
    assert abs(ratios.mean() - 1) < 3 * bars.mean() / np.sqrt(3)


def test_a_warm_slab_emits_what_it_absorbs_by_its_leading_channels(meshes, monkeypatch):
    monkeypatch.setattr(strategy, "SMALL_WORK", 0)
    monkeypatch.setattr(strategy, "FEW_STARTS", 0)
    case = guide(meshes["guide"], {"regions": {"slab": 2}}, solver={"tolerance": 1e-4})
    result = on_this_mesh(
        revise(case, {"monitors.far": None, "statistics.frequencies": [0.1, 0.3, 0.47]})
    )
    assert "leading channels" in result.summary["way"]
    emitted = result.spectrum["near"] / 2
    np.testing.assert_allclose(
        emitted, slab_absorbs(2 * np.pi * result.spectrum["frequency"]), rtol=1e-3
    )


def test_a_narrow_line_takes_far_fewer_steps_than_it_lasts():
    """The box scheme's one wave along x has a known frequency, and Q = ω/2σ."""
    sigma, cells = 1e-5, 15
    case = small_case(
        mesh={"box": [1, 1, 1], "cells": [cells, 1, 1]},
        scheme={"method": "fd"},
        time={"step": 0.1, "end": 10},
        medium={"damping": sigma},
        noise={"thermal": {"temperature": 1}},
        probes={"p": [0.5, 0.5, 0.5]},
        statistics={"frequencies": [0.5, 1.5]},
    )
    (peak,) = on_this_mesh(case).summary["peaks"]
    omega = 2 * cells * np.tan(np.pi / cells)
    assert peak["frequency"] == pytest.approx(omega / (2 * np.pi), rel=1e-9)
    assert abs(peak["q"] - omega / (2 * sigma)) < peak["q_stderr"] < 1e-3 * peak["q"]
    # Four fields of two waves each hold kT/2, spread over the unit volume.
    assert peak["density"] * sigma / 2 == pytest.approx(8, rel=1e-4)
