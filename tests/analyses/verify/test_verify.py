"""--verify: its errors hold the truth, it changes nothing else, and its advice works."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import femaxwell, problem_of, small_case, write_case
from support.cavities import cavity
from support.commands import command

import femaxwell as fm
from femaxwell.analyses.listener import Listener, log
from femaxwell.analyses.verify import estimates
from femaxwell.analyses.verify.reruns import plan
from femaxwell.case import revise
from femaxwell.runtime import memory

BOX = {"method": "fd"}


def line(cells):
    return {"box": [1, 1, 1], "cells": [cells, 1, 1]}


def bound(errors):
    return 2 * errors["sampling"] + errors["step"] + errors["mesh"]


@given(st.floats(-1, 1), st.floats(-1, 1))
def test_three_steps_give_the_error_of_both_orders_even_where_they_cancel(a, b):
    found = estimates.step_error(*(np.array([5 + a * dt + b * dt**2]) for dt in (1, 0.5, 0.25)))
    assert (found.bias, found.first_order) == pytest.approx((a + b, a), abs=1e-12)
    assert abs(a + b) - 1e-12 <= found.stated
    assert abs(a / 5 + b / 25) - 1e-12 <= found.after(5)


@pytest.mark.parametrize("halvings", [1, 2])
def test_halved_steps_follow_the_same_brownian_paths(halvings):
    case, parts, samples = small_case(ensemble={"samples": 4000}), 2**halvings, range(4000)
    whole = problem_of(case).processes["additive"].amplitudes(3, samples)
    finer = problem_of(revise(case, {"time.step": 0.05 / parts}), halvings=halvings)
    pieces = np.array(
        [finer.processes["additive"].amplitudes(3 * parts + n, samples) for n in range(parts)]
    )
    assert pieces.sum(axis=0) == pytest.approx(whole, abs=1e-14)
    covariance = np.cov(pieces[:, 0]) / (0.05 / parts)
    assert covariance == pytest.approx(np.eye(parts), abs=4 * (2 / 4000) ** 0.5)


@pytest.mark.parametrize(
    "mode",
    [
        cavity(
            line(15),
            0.03,
            6,
            {"damping": 2.5},
            scheme=BOX,
            drive=2 / 3,
            probe=(0.52, 0.5, 0.5),
            statistics={"burn_in": 3},
        ),
        cavity(
            {"box": [1, 1, 0.3], "cells": [3, 3, 1]},
            0.0625,
            8,
            {"conductivity": 3},
            drive=2**-0.5,
            probe=(0.4, 0.45, 0.1),
            statistics={"burn_in": 5},
        ),
    ],
)
def test_the_errors_of_a_driven_mode_hold_the_truth_and_are_not_far_larger(mode):
    summary = fm.run(mode.case, verify=True).summary
    assert not set(mode.truth) & set(summary["verification"]["not_converged"])
    for path, truth in mode.truth.items():
        errors = summary["errors"][path]
        assert errors["sampling"] == 0
        assert bound(errors) / 6 < abs(errors["value"] - truth) < bound(errors)


@pytest.mark.slow
def test_a_mesh_error_that_the_steps_detuning_hides_is_found():
    """At the run's own step, the next degree changes the energy by a third of the mesh's error."""
    mesh, tables = {"box": [1.2, 1, 1], "cells": [2, 2, 1]}, {"statistics": {"burn_in": 28.2}}
    scheme = {"degree": 2, "upwind": 0}
    mode = cavity(mesh, 0.071, 44.1, {"conductivity": 0.425}, scheme=scheme, drive=1.015, **tables)
    errors = fm.run(mode.case, verify=True).summary["errors"]["stationary.energy"]
    assert errors["mesh"] > 0.033 * errors["value"]
    assert abs(errors["value"] - mode.truth["stationary.energy"]) < bound(errors)


def test_a_probe_at_which_the_next_degree_is_as_far_off_gets_its_error():
    mesh, path = {"box": [1.4, 1.2, 1], "cells": [2, 2, 1]}, "stationary.probes.p.Ez.variance"
    tables = {"drive": 1.6, "probe": (0.889, 0.671, 0.719), "statistics": {"burn_in": 14.5}}
    mode = cavity(mesh, 0.036, 19.08, {"conductivity": 0.83}, **tables)
    errors = fm.run(mode.case, verify=True).summary["errors"][path]
    assert bound(errors) / 3 < abs(errors["value"] - mode.truth[path]) < bound(errors)


def test_the_step_error_under_noise_is_the_known_one_and_nothing_else_changes():
    case = fm.Case(
        mesh=line(1),
        scheme=BOX,
        time={"step": 0.1, "end": 10},
        medium={"damping": 1},
        noise={"additive": {"E": [1, 0, 0], "basis": ["1"]}},
        ensemble={"samples": 32},
    )
    plain, verified = fm.run(case), fm.run(case, verify=True)
    errors = verified.summary["errors"]["stationary.energy"]
    assert errors["step"] / errors["value"] == pytest.approx(
        1.2 * (1 + np.expm1(-0.2) / 0.2), rel=0.15
    )
    assert (
        errors["mesh"] < 1e-12
        and errors["sampling"] == plain.summary["stationary"]["energy_stderr"]
    )
    for key in plain.summary.keys() - {"seconds", "warnings"}:
        assert verified.summary[key] == plain.summary[key]
    np.testing.assert_equal(verified.series, plain.series)
    (guessed,), (measured,) = plain.summary["warnings"], verified.summary["warnings"]
    assert "σΔt = 0.1" in guessed and "the reruns put the error at 11%" in measured


def test_a_detuned_resonance_is_declared_not_converged():
    mode = cavity(line(5), 0.05, 12, {"damping": 0.5}, scheme=BOX, drive=1.0)
    summary = fm.run(mode.case, verify=True).summary
    assert "mesh" in summary["verification"]["not_converged"]["stationary.energy"]
    assert any("not converged" in warning for warning in summary["warnings"])


def test_following_the_advice_reaches_one_percent():
    mode = cavity(
        line(15), 0.025, 6, {"damping": 1.5}, scheme=BOX, drive=1.0, statistics={"burn_in": 5}
    )
    summary = fm.run(mode.case, verify=True).summary
    truth, settings = mode.truth["stationary.energy"], summary["verification"]["advice"]["settings"]
    assert abs(summary["stationary"]["energy"] / truth - 1) > 0.02
    better = fm.run(revise(mode.case, settings)).summary["stationary"]["energy"]
    assert better == pytest.approx(truth, rel=0.01)


def test_the_highest_degree_and_the_box_scheme_get_finer_cells():
    finer = plan(problem_of(small_case(mesh=line(1), scheme={"degree": 4}))).reruns[-1]
    assert (finer.parts, finer.changes) == (2, {})
    case = small_case(mesh=line(5), scheme=BOX, noise=None, initial={"E": [0, 0, "sin(2*pi*y)"]})
    assert plan(problem_of(case)).reruns[-1].changes == {"mesh.cells": [11, 3, 1]}


def test_a_users_own_mesh_is_cut_for_the_highest_degree():
    from mpi4py import MPI

    from dolfinx.mesh import create_unit_cube

    from femaxwell.schemes.dg.user_mesh import UserMesh

    mesh = UserMesh(create_unit_cube(MPI.COMM_WORLD, 1, 1, 1))
    assert problem_of(small_case(mesh=None), user_mesh=mesh, parts=2).space.global_cells == 48


def test_a_rerun_that_fails_leaves_the_run_and_says_so():
    def current(x, y, z, t):
        """Finite only in the middle of the run's own steps."""
        return x * 0 + (1 if abs(t / 0.05 % 1 - 0.5) < 1e-6 else np.nan)

    case = small_case(
        mesh=line(3), scheme=BOX, noise=None, initial=None, source={"J": [0, 0, current]}
    )
    summary = fm.run(case, verify=True).summary
    assert "errors" not in summary and "at half the step" in summary["warnings"][-1]


def test_reruns_that_cannot_fit_are_announced_before_the_first_step(tmp_path, monkeypatch):
    """Twice the cells along each axis take about eight times the memory."""
    tables = {"mesh": {"box": [1, 1, 1], "cells": [15] * 3}, "scheme": BOX, "noise": None}
    tables |= {"time": {"step": 0.01, "end": 0.01}, "output": {"fields_every": 0}}
    file = write_case(tmp_path / "case.toml", **tables)
    problem = problem_of(fm.Case.from_file(file))
    finer = problem_of(plan(problem).case_of(plan(problem).reruns[-1]))
    assert f"and {memory.show_bytes(finer.memory)} of memory" in command("check", file)[1]

    monkeypatch.setattr(memory, "available", lambda _: 3 * problem.memory)
    said = []
    monkeypatch.setattr(log, "warning", lambda sentence, **_: said.append(sentence))
    monkeypatch.setattr(Listener, "stepped", lambda *_: said.append("a step"))
    summary = fm.run(fm.Case.from_file(file), verify=True).summary
    assert "verify=True will measure nothing" in said[0] and "of memory" in said[0]
    assert said.count("a step") == 1 and "were not measured" in summary["warnings"][-1]


def test_a_finished_run_is_verified_on_two_ranks_as_on_one(tmp_path):
    tables = {
        "time": {"step": 0.05, "end": 0.6},
        "ensemble": {"samples": 2},
        "probes": {"p": [0.3, 0.4, 0.6]},
        "statistics": {"burn_in": 0.2},
        "output": {"fields_every": 0},
    }
    file, folder = write_case(tmp_path / "case.toml", **tables), tmp_path / "out"
    fm.run(fm.Case.from_file(file), folder)
    assert "were not measured" in (folder / "report.html").read_text("utf-8")
    series = (folder / "series.csv").read_bytes()

    printed = femaxwell("run", file, "-o", folder, "--resume", "--verify", ranks=2).stdout
    assert printed.index("Verifying will take") < printed.index("at half the step\n")
    page = (folder / "report.html").read_text("utf-8")
    for text in (printed, page):
        assert "stationary.energy" in text and "To reach 1%, use" in text
    assert "were not measured" not in page and (folder / "series.csv").read_bytes() == series

    found = json.loads((folder / "summary.json").read_text())["errors"]
    expected = fm.run(fm.Case.from_file(file), verify=True).summary["errors"]
    assert {"energy", "stationary.probes.p.Ez.variance"} < set(found) == set(expected)
    for path, errors in expected.items():
        assert found[path] == pytest.approx(errors, rel=1e-5, abs=1e-10)
