"""Lorentz, Drude and Debye poles, against identities and transfer matrices."""

import numpy as np
import pytest
from support import problem_of, small_case, warnings_of
from support.stacks import POLES, airy, epsilon, line, slab
from support.thermal import unit_normals

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.stepping.ensemble import Ensemble

FREQUENCIES = np.linspace(0.2, 0.7, 21)


def test_without_loss_the_energy_with_the_poles_is_kept():
    lossless = {
        "lorentz": [{"strength": 2, "frequency": 0.7, "width": 0}] * 2,
        "drude": {"frequency": 0.5, "width": 0},
    }
    noise = {"multiplicative": {"modes": 2}}
    tables = {"scheme": {"upwind": 0}, "noise": noise, "solver": {"tolerance": 1e-14}}
    energy = fm.run(small_case(medium=lossless, **tables)).series["energy"]
    np.testing.assert_allclose(energy, energy[0], rtol=1e-12)


def test_a_warm_step_keeps_the_covariance_kt_with_the_poles():
    """Each sample is a column of the start's root or of B."""
    unknowns, normals = 2 * 2 * (6 + 3 * 4), 2 * 2 * (6 + 3 * 4)
    case = fm.Case(
        mesh={"box": [1], "cells": [2]},
        scheme={"upwind": 0},
        time={"step": 1.5, "end": 1.5},
        medium=POLES | {"damping": 0.3},
        noise={"thermal": {"temperature": 0.7}},
        ensemble={"samples": unknowns + normals},
        solver={"tolerance": 1e-14},
    )
    ensemble = Ensemble(problem_of(case))
    starts = np.sqrt(0.7) * np.eye(unknowns, len(ensemble.states) * ensemble.layout.lanes)
    for state, start in zip(ensemble.states, np.hsplit(starts, len(ensemble.states)), strict=True):
        state[:] = start
    with unit_normals(first=unknowns) as given:
        ensemble.advance()
    root = ensemble.by_sample(ensemble.states)
    assert len(given) == normals
    np.testing.assert_allclose(root @ root.T, 0.7 * np.eye(unknowns), atol=1e-12)


def test_a_batch_in_c_takes_the_steps_of_one_sample_in_numpy():
    case = small_case(
        medium=POLES,
        noise={"multiplicative": {"strength": 0, "modes": 1}},
        time={"step": 0.1, "end": 0.3},
    )
    one, many = (fm.run(revise(case, {"ensemble.samples": n})).series["energy"] for n in (1, 16))
    np.testing.assert_allclose(many, one, rtol=1e-11)


def test_a_slab_with_all_three_kinds_emits_by_kirchhoffs_law(tmp_path):
    result = fm.spectrum(slab(tmp_path, POLES, 1, 10, statistics={"frequencies": FREQUENCIES}))
    exact = 2 * (1 - np.sum(airy(epsilon(FREQUENCIES), 2 * np.pi * FREQUENCIES), axis=0))
    off = abs(result.spectrum["far"] - exact)
    assert (off < result.spectrum_stderr["far"]).all() and (off < 1e-4 * exact).all()
    assert not result.summary["warnings"]


def test_a_run_samples_that_emission(tmp_path):
    f = FREQUENCIES[::4]
    tables = {"time": {"step": 0.4, "end": 800}, "ensemble": {"samples": 16}}
    statistics = {"frequencies": f, "burn_in": 40, "segment": 200}
    result = fm.run(slab(tmp_path, POLES, statistics=statistics, **tables))
    exact = 2 * (1 - np.sum(airy(epsilon(f), 2 * np.pi * f), axis=0))
    errors = result.spectrum_stderr["far"]
    assert (abs(result.spectrum["far"] - exact) < 3.5 * errors).all() and (
        errors < 0.1 * exact
    ).all()


def test_a_pulse_divides_as_the_transfer_matrix_says(tmp_path):
    pulse = "exp(-(t - 3)^2 / 0.5)"
    tables = {
        "mesh": {"file": line(tmp_path, [(0.5, 3), (0.1, 1), (0.4, 2), (1, 10), (0.5, 3)])},
        "time": {"step": 0.1, "end": 150},
        "boundaries": {"absorbing": ["x0", "x5"]},
        "source": {"J": [0, 0, f"(t - 3) * {pulse}"], "region": "l1"},
        "noise": None,
        "monitors": {
            "far": {"power_through": "x5"},
            "in": {"power_through": "x2", "direction": [1]},
        },
        "statistics": {"frequencies": FREQUENCIES},
    }
    empty, filled = (
        fm.run(fm.Case(scheme={"degree": 3}, regions=regions, **tables)).spectrum
        for regions in ({}, {"l3": POLES})
    )
    R, T = airy(epsilon(FREQUENCIES), 2 * np.pi * FREQUENCIES)
    np.testing.assert_allclose(filled["far"] / empty["far"], T, atol=1e-4)
    np.testing.assert_allclose(1 - filled["in"] / empty["in"], R, atol=1e-4)


def test_only_the_cells_with_poles_hold_them_and_their_energy_counts(tmp_path):
    tables = {
        "time": {"step": 0.1, "end": 1},
        "initial": {"E": [0, 1, 0]},
        "noise": None,
        "monitors": {name: {"energy_in": name} for name in ("l0", "l1", "l2")},
    }
    case = slab(tmp_path, POLES, **tables)
    assert problem_of(case).equation.size == 4 * (6 * 10 + 3 * 4 * 6)
    series = fm.run(case).series
    np.testing.assert_allclose(series["l0"] + series["l1"] + series["l2"], series["energy"])


def test_the_band_ends_below_a_resonance_that_the_mesh_misses_and_the_cure_reaches_over_it():
    case = fm.Case(
        mesh={"box": [1], "cells": [10]},
        scheme={"degree": 4},
        time={"step": 0.1, "end": 100},
        medium={"lorentz": {"strength": 3, "frequency": 1, "width": 0.01}},
        noise={"thermal": {"temperature": 1}},
        statistics={"frequencies": [0.5, 1.5]},
    )
    # At the resonance |ε| is 300, and a wave needs 1.45 cells.
    assert 0.95 < problem_of(case).band.highest < 1
    assert "mesh.cells = [26]" in " ".join(warnings_of(problem_of(case)))
    assert problem_of(revise(case, {"mesh.cells": [26]})).band.highest > 1.5


@pytest.mark.parametrize(
    ("poles", "key"),
    [
        ({"lorentz": [{"strength": -1, "frequency": 1, "width": 0}]}, r"lorentz\[0\].strength"),
        ({"drude": [{"frequency": 1, "width": -1}]}, r"drude\[0\].width"),
        ({"debye": [{"strength": 1}]}, r"debye\[0\].time: is missing"),
        ({"material": "gold"}, "material: .* set mesh.unit"),
    ],
)
def test_a_bad_pole_is_named(poles, key):
    with pytest.raises(fm.CaseError, match=f"medium.{key}"):
        small_case(medium=poles)


@pytest.mark.parametrize(
    ("unit", "poles", "key"),
    [
        ("um", {"lorentz": {"strength": 3, "frequency": 793, "width": 5}}, "lorentz[0].frequency"),
        ("um", {"lorentz": {"strength": 3, "frequency": 2e13, "width": 5}}, "lorentz[0].width"),
        ("um", {"drude": {"frequency": 9.03, "width": 0.05}}, "drude[0].frequency"),
        ("mm", {"debye": {"strength": 74, "time": 8.3}}, "debye[0].time"),
        (None, {"drude": {"frequency": 2e15, "width": 6e12}}, "drude[0].frequency"),
        ("m", {"drude": {"frequency": 2e15, "width": 6e12}}, None),
        ("um", {"lorentz": {"strength": 3, "frequency": 2e13, "width": 0}}, None),
    ],
)
def test_a_pole_in_other_units_is_named(unit, poles, key):
    case = small_case(mesh={"box": [1], "cells": [2], "unit": unit}, medium=poles, noise=None)
    said = [text.split()[0] for text in warnings_of(problem_of(case)) if "this case's freq" in text]
    assert said == [f"medium.{key}"] * bool(key)
