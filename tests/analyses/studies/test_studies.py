"""Small versions of the paper's results, and the study command on awkward cases."""

import json
import shutil

from mpi4py import MPI

import numpy as np
import pytest
from support import BOTH_NOISES, ROOT, femaxwell, problem_of, python, small_case, write_case

import femaxwell as fm
from femaxwell.analyses.studies.estimates import allowance, jackknife, mean, wasserstein
from femaxwell.analyses.studies.orders import fit_order
from femaxwell.analyses.studies.runner import STUDIES
from femaxwell.analyses.studies.study import StudyRequest
from femaxwell.api.studies import run_study
from femaxwell.report.pages import write_page
from femaxwell.runtime import memory
from femaxwell.storage.csv_files import read_table
from femaxwell.storage.folder import Folder

ONE_MODE = {name: table | {"modes": 1} for name, table in BOTH_NOISES.items()}
BOX_SCHEME = {"mesh": {"box": [1, 1, 1], "cells": [3, 3, 3]}, "scheme": {"method": "fd"}}
SCHEMES = pytest.mark.parametrize("scheme", [{}, BOX_SCHEME], ids=["dg", "fd"])
VARYING = {"damping": "1 + 2*x*y"}


def study(kind, levels=None, refine=None, fixed=(), folder=None, samples=16, **changes):
    case = small_case(
        **{"noise": ONE_MODE, "solver": None, "ensemble": {"samples": samples}} | changes
    )
    return run_study(
        kind, StudyRequest(case, MPI.COMM_WORLD, levels, refine, fixed), folder and folder.path
    )


def test_the_jackknife_of_a_mean_is_its_standard_error():
    values = np.random.default_rng(0).normal(size=(3, 20))
    assert np.allclose(jackknife(mean, values)[1], values.std(axis=1, ddof=1) / np.sqrt(20))


def test_the_orders_standard_error_is_not_too_small_nor_much_too_large():
    rng, sizes = np.random.default_rng(0), 0.5 ** np.arange(4)
    fits = [fit_order(sizes, sizes[:, None] * rng.normal(size=(4, 16)) ** 2) for _ in range(60)]
    orders, stderrs = np.transpose(fits)
    assert abs(orders.mean() - 0.5) < 4 * orders.std() / np.sqrt(60)
    assert 0.9 < stderrs.mean() / orders.std() < 2


def test_chance_exceeds_the_allowance_as_rarely_as_promised():
    values = np.random.default_rng(0).normal(size=(10**6, 4))
    ratios = mean(values) / (values.std(axis=1, ddof=1) / 2)
    assert abs((ratios > allowance(1, 4)).sum() - 100) < 4 * np.sqrt(100)


def test_the_wasserstein_distance_of_a_shift_is_the_shift():
    values = np.random.default_rng(0).normal(size=50)
    assert wasserstein(values, values[::-1] + 0.3) == pytest.approx(0.3)


def test_the_order_in_time_is_one_with_either_noise_and_falls_toward_a_half_with_both():
    orders = {}
    for names in (["multiplicative"], ["additive"], list(ONE_MODE)):
        noise = {name: ONE_MODE[name] for name in names}
        time = {"step": 0.25 / 16, "end": 0.25}
        summary, _ = study("time", "1,2,4,8,64", noise=noise, time=time)
        orders[len(names), names[0]] = summary["order"], summary["order_stderr"]
    both, stderr = orders.pop((2, "multiplicative"))
    assert 0.5 - 2 * stderr < both < 0.8
    for order, stderr in orders.values():
        assert abs(order - 1) < 0.1 + 2 * stderr < 0.4


def test_without_noise_the_order_in_time_is_two():
    summary, _ = study("time", "1,2,4,32", noise=None, samples=1, medium=None)
    assert summary["order"] == pytest.approx(2, abs=0.15)
    assert summary["samples"] == 1


def test_the_error_does_not_grow_with_time():
    summary, _ = study("time", "1,2,8", time={"step": 0.1, "end": 20})
    for curve in summary["panels"][1]["curves"]:
        early, late = np.interp([2, 20], curve["x"], curve["y"])
        assert late < 2 * early
    assert summary["growth"] < 2


def test_without_damping_the_error_does_grow():
    summary, _ = study(
        "time", "1,2,8", time={"step": 0.05, "end": 1}, noise=None, medium=None, samples=1
    )
    assert summary["growth"] > 1.3


def has_theory(summary):
    return any(curve["style"] == "theory" for curve in summary["panels"][0]["curves"])


def test_the_order_in_space_is_at_least_a_half():
    summary, table = study("space", samples=4, time={"step": 0.05, "end": 0.25})
    assert summary["order"] - 2 * summary["order_stderr"] > 0.5
    assert list(table["cells"]) == [48, 162, 384]
    assert has_theory(summary)


def test_the_box_scheme_has_order_two_in_space_and_no_line_as_theory():
    summary, table = study(
        "space",
        **BOX_SCHEME | {"mesh": {"box": [1, 1, 1], "cells": [15, 15, 1]}},
        initial={"E": [0, 0, "sin(2*pi*x) * cos(2*pi*y)"]},
        noise={"additive": {"basis": "fourier", "modes": [3, 3, 1], "E": [1, 1, 1]}},
        samples=2,
    )
    assert summary["order"] == pytest.approx(2, abs=0.25)
    assert list(table["cells"]) == [15**2, 21**2, 31**2]
    assert not has_theory(summary)


@pytest.mark.parametrize(
    ("mesh", "levels"),
    [
        ({"box": [1, 0.25, 0.25], "cells": [4, 1, 1]}, "1,1.5,2,4"),
        ({"box": [1, 0.125], "cells": [8, 1]}, None),
        ({"box": [1, 0.125], "cells": [8, 1]}, "0.5,1,2"),
        ({"box": [1, 0.4], "cells": [7, 3]}, "3"),
        ({"box": [1, 0.02], "size": 0.2}, None),
        ({"box": [1, 0.3], "cells": [15, 3]}, None),
    ],
)
def test_each_level_of_a_thin_box_shows_order_two(mesh, levels):
    tables = {"boundaries": {"pmc": ["ymin", "ymax"]}, "initial": {"E": [0, 0, "sin(pi*x)"]}}
    if mesh.get("cells") == [15, 3]:
        tables = {"scheme": {"method": "fd"}, "initial": {"E": [0, 0, "sin(2*pi*x)"]}}
    case = fm.Case(mesh=mesh, time={"step": 1 / 64, "end": 1 / 8}, **tables)
    _, table = run_study("space", StudyRequest(case, MPI.COMM_WORLD, levels), None)
    orders = np.diff(np.log(table["error"])) / np.diff(np.log(table["h"]))
    assert orders == pytest.approx(2, abs=0.25)


def test_space_on_gmsh_meshes_and_on_a_mesh_that_cannot_be_made_again(tmp_path):
    geo = tmp_path / "cube.geo"
    geo.write_text('SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; MeshSize{:} = 1;\n')
    short = {"time": {"step": 0.05, "end": 0.1}, "samples": 1, "noise": None}
    for mesh, levels in (({"box": [1, 1, 1], "size": 0.5}, "1,2,3.5"), ({"file": geo}, None)):
        summary, _ = study("space", levels, mesh=mesh, **short)
        assert 1 < summary["order"] < 3


@pytest.mark.parametrize(("refine", "levels"), [("time", "1,2,4,16"), ("space", "0.5,1,2")])
def test_the_bounds_on_the_distance_between_measures_are_ordered_and_fall(refine, levels):
    changes = {"time": {"step": 0.05, "end": 0.5}, "medium": {"damping": 4}, "samples": 8}
    summary, table = study("measure", levels, refine, **changes)
    assert "time.end = 2," in summary["changes"][0]
    assert (table["lower_bound"] > 0).all() and (table["lower_bound"] < table["upper_bound"]).all()
    assert summary["order"] > 0.5 - 2 * summary["order_stderr"] > 0.1


@SCHEMES
def test_starts_are_forgotten_at_the_rate_of_the_damping_or_faster(scheme):
    summary, table = study("mixing", **scheme, medium=VARYING, time={"step": 0.125, "end": 8})
    assert summary["rate"] >= summary["slowest_rate"] >= summary["lowest_damping"] >= 1
    assert (table["distance"] <= table["bound"]).all()
    assert table["wasserstein_hot"][-20:].mean() < 0.2 * table["wasserstein_hot"][0]
    for start, average in summary["time_averages"].items():
        stderr = np.hypot(summary["time_averages_stderr"][start], summary["ensemble_mean_stderr"])
        assert abs(average - summary["ensemble_mean"]) < 4 * stderr


@pytest.mark.parametrize("sigma", [0, 2.5])
def test_the_box_scheme_mixes_at_exactly_a_constant_damping(sigma):
    time = {"step": 0.25, "end": 20}
    summary, _ = study("mixing", **BOX_SCHEME, medium={"damping": sigma}, time=time, samples=2)
    assert summary["rate"] == pytest.approx(sigma, abs=1e-5)
    assert any("zero somewhere" in warning for warning in summary["warnings"]) == (not sigma)


def test_time_averages_are_held_against_the_exact_law():
    """A uniform noise drives one mode at rest, to which a step adds the share σΔt."""
    uniform = BOX_SCHEME | {"mesh": {"box": [1, 1, 1], "cells": [1, 1, 1]}, "initial": None}
    uniform |= {"noise": {"additive": {"E": [2, 0, 0], "basis": ["1"]}}, "samples": 32}
    for step, is_off in ((0.5, True), (0.1, False)):
        summary, _ = study("mixing", **uniform, time={"step": step, "end": 8})
        assert summary["time_average_exact"] == pytest.approx(1, abs=1e-3)
        of_scheme = 2 * step / -np.expm1(-2 * step)
        assert abs(summary["time_average"] - of_scheme) < 4 * summary["time_average_stderr"]
        assert any("not the equation" in warning for warning in summary["warnings"]) == is_off


def test_the_other_starts_take_their_size_from_a_source():
    driven = BOX_SCHEME | {"initial": None, "noise": None, "source": {"J": [0, 0, 1e-6]}}
    summary, table = study("mixing", **driven, medium=None, samples=1)
    # The field grows as E = −jt, up to t = ½.
    assert table["average_hot"][0] == pytest.approx(10 * (0.5e-6) ** 2 / 2, rel=1e-6, abs=0)
    assert table["average_case"][0] == 0
    assert "still 100% as far apart" in summary["warnings"][-1]


@SCHEMES
def test_moments_level_off_with_damping_and_grow_without(scheme):
    changes = scheme | {"time": {"step": 0.1, "end": 8}}
    damped, _ = study("regularity", "1", **changes, medium={"damping": 2})
    for name in ("field", "curl", "div"):
        for power in (2, 4):
            moment = damped[f"{name}_{power}"]
            assert abs(moment["growth"] - 1) < 4 * moment["growth_stderr"] < power
    free, table = study(
        "regularity", "1", **changes, medium=None, noise={"additive": ONE_MODE["additive"]}
    )
    assert free["field_2"]["mean"] > 5 * damped["field_2"]["mean"]
    assert (table["field_4"] >= table["field_2"] ** 2 * (1 - 1e-12)).all()


def test_the_energy_identity_holds_with_every_loss_and_a_source():
    summary, _ = study(
        "structure",
        medium=VARYING | {"conductivity": 0.5, "permittivity": 2},
        boundaries={"absorbing": ["xmax"]},
        source={"J": [0, "sin(9*t)", "x"]},
        samples=2,
    )
    assert summary["residual"] < 1e-10
    assert "symplectic_residual" not in summary


def test_the_structure_study_passes_the_box_scheme_and_fails_implicit_euler(monkeypatch):
    changes = BOX_SCHEME | {"medium": VARYING, "samples": 2, "time": {"step": 0.25, "end": 25}}
    summary, _ = study("structure", **changes)
    assert 0 < summary["symplectic_residual"] <= summary["residual"] < 1e-10

    def euler(step, u):
        step.damp(u)
        step.force(u, 1)
        u[:] = v = step.solve(u, 1)
        return v

    monkeypatch.setattr("femaxwell.equation.integrators.midpoint", euler)
    summary, _ = study("structure", **changes)
    assert min(summary["energy_residual"], summary["symplectic_residual"]) > 0.01


@pytest.mark.parametrize("kind", STUDIES)
def test_every_study_takes_one_sample_and_one_step_and_writes_its_files(kind, tmp_path):
    folder = Folder(tmp_path)
    changes = BOX_SCHEME | {"time": {"step": 0.1, "end": 0.1}, "samples": 1}
    fixed = ["ensemble.samples", "time.end"]
    levels = "2" if "levels" in STUDIES[kind].options else None
    summary, table = study(kind, levels, fixed=fixed, folder=folder, **changes)
    assert summary["samples"] == 1
    text = (tmp_path / "study.json").read_text()
    assert json.loads(text) == summary and "NaN" not in text
    for name, column in read_table(tmp_path / "study.csv").items():
        np.testing.assert_array_equal(column, table[name])
    assert folder.report.read_text("utf-8").count("data:image/png") == len(summary["panels"])
    assert fm.Case.from_file(folder.case).time.steps == 1


def test_one_random_sample_becomes_several():
    summary, table = study("time", "2", samples=1, time={"step": 0.1, "end": 0.2})
    assert summary["samples"] > 1 and (table["error_stderr"] > 0).all()


def test_an_error_at_round_off_is_flagged():
    summary, _ = study("time", **BOX_SCHEME, initial={"E": [1, 0, 0]}, noise=None, samples=1)
    assert "solver's own" in summary["warnings"][-1]


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("time", {"levels": "1"}, "the argument levels"),
        ("time", {"levels": "4,2,1"}, "rising list"),
        ("time", {"levels": "1,nan,4"}, "rising list"),
        ("time", {"levels": "many"}, "rising list"),
        ("time", {"levels": "1,3,4"}, "whole numbers"),
        ("time", {"refine": "space"}, "the argument refine is for measure"),
        ("mixing", {"levels": "3"}, "levels is for time, space, weak, measure"),
        ("regularity", {"levels": "2,1"}, "from 1 to 12 nor a rising list of 2 or more"),
        ("space", {"levels": "1,1.01,1.02"}, "too alike"),
        ("space", {"levels": "1,2,5000"}, "memory.*factor 5e"),
        ("time", {"initial": None, "noise": None}, "stays zero"),
        ("measure", {"medium": None}, r"medium\.damping.*burn_in"),
        ("measure", {"noise": None}, r"noise\.additive"),
    ],
)
def test_a_study_without_meaning_is_refused_before_it_writes(kind, changes, message, tmp_path):
    with pytest.raises(fm.CaseError, match=message):
        study(kind, folder=Folder(tmp_path / "out"), **changes)
    assert not (tmp_path / "out").exists()


def test_ensembles_that_do_not_fit_side_by_side_are_refused(monkeypatch):
    alone = problem_of(small_case(ensemble={"samples": 16})).scheme.need.total
    monkeypatch.setattr(memory, "available", lambda comm: 2 * alone)
    with pytest.raises(fm.CaseError, match="side by side"):
        study("time")


def test_a_rate_that_falls_between_two_looks_is_flagged():
    time = {"step": 0.5, "end": 1}
    summary, _ = study("mixing", **BOX_SCHEME, medium={"damping": 100}, time=time, samples=2)
    assert "rate may be far off" in summary["warnings"][-1]


def test_replayed_normals_serve_only_where_they_can(tmp_path):
    np.save(tmp_path / "xi.npy", np.random.default_rng(0).normal(size=(1, 10, 1)))
    noise = {"additive": ONE_MODE["additive"] | {"normals": tmp_path / "xi.npy"}}
    for kind in ("time", "measure", "mixing"):
        with pytest.raises(fm.CaseError, match=r"noise\.additive\.normals.*remove the key"):
            study(kind, **BOX_SCHEME, noise=noise, samples=1)
    for kind in ("space", "regularity", "structure"):
        assert study(kind, **BOX_SCHEME, noise=noise, samples=1)[0]["samples"] == 1


def test_the_command_prints_a_table_and_keeps_a_result_safe(tmp_path):
    write_case(tmp_path / "case.toml", **BOX_SCHEME, ensemble={"samples": 2})
    arguments = ("study", "time", "case.toml", "--levels", "2", "--set", "time.end=0.1")
    printed = femaxwell(*arguments, cwd=tmp_path, ranks=2).stdout
    assert printed.count("fitted order") == 1 and "relative_error" in printed
    folder = Folder(tmp_path / "results" / "case-time")
    page = folder.report.read_bytes()
    with pytest.raises(fm.CaseError, match="overwrite=True"):
        study("structure", folder=folder)
    folder.report.unlink()
    femaxwell("report", folder.path)
    assert folder.report.read_bytes() == page
    (folder.path / "study.json").write_text("{")
    with pytest.raises(fm.CaseError, match="damaged"):
        write_page(folder)


EVERY_STUDY = """
import json, sys
from mpi4py import MPI
import femaxwell as fm
from femaxwell.analyses.studies.runner import STUDIES
from femaxwell.api.studies import run_study
from femaxwell.analyses.studies.study import StudyRequest

def tables(comm, groups):
    found = {}
    for file in sys.argv[1:]:
        case = fm.Case.from_file(file, {"ensemble.groups": groups})
        for kind, study in STUDIES.items():
            levels = "1,2,4" if study.options else None
            summary, table = run_study(kind, StudyRequest(case, comm, levels, fixed=["time.end"]))
            found[f"{file} {kind}"] = [column.tolist() for column in table.values()]
            if kind == "regularity":
                trends = [summary[name]["refinement"] for name in ("curl_2", "div_2")]
                found[f"{file} on meshes"] = [trend["means"] for trend in trends]
    return found

world = MPI.COMM_WORLD
found = [tables(world, 1), tables(world, 2), tables(MPI.COMM_SELF, 1)]
if world.rank == 0:
    print(json.dumps(found))
"""


@pytest.mark.slow
def test_studies_do_not_depend_on_how_ranks_share_the_work(tmp_path):
    small = {"time": {"step": 0.1, "end": 0.2}, "ensemble": {"samples": 2}}
    files = [
        write_case(tmp_path / "dg.toml", **small, mesh={"box": [1, 1, 1], "cells": [2, 1, 1]}),
        write_case(tmp_path / "fd.toml", **small, **BOX_SCHEME),
    ]
    *parallel, serial = json.loads(python("-c", EVERY_STUDY, *files, ranks=2).stdout)
    assert len(serial) == 16
    for found in parallel:
        for name, table in serial.items():
            np.testing.assert_allclose(found[name], table, rtol=1e-6, atol=1e-9, err_msg=name)


def test_make_paper_rewrites_a_section_of_the_page(tmp_path):
    page = shutil.copy(ROOT / "docs" / "method" / "paper.md", tmp_path / "paper.md")
    page.write_text(page.read_text("utf-8").replace("| Box scheme | multi", "| stale"), "utf-8")
    script = ROOT / "demos" / "paper" / "reproduce.py"
    printed = python(script, "structure", "--docs", tmp_path, "--results", tmp_path).stdout
    (row,) = (line for line in printed.splitlines() if "multi-symplectic law" in line)
    assert row in page.read_text("utf-8") and "stale" not in page.read_text("utf-8")
    assert (tmp_path / "images" / "paper-structure.png").exists()


def test_the_frequencies_of_a_run_change_no_study():
    noise = {"multiplicative": BOTH_NOISES["multiplicative"]}
    tables = {"noise": noise, "time": {"step": 0.25, "end": 1}, "medium": {"damping": 2}}
    plain, _ = study("regularity", "1", **tables)
    with_frequencies, _ = study("regularity", "1", **tables, statistics={"frequencies": [1]})
    assert with_frequencies["changes"] == plain["changes"]
    assert "twice the burn-in" in " ".join(plain["changes"])
