"""Whatever stops a study, resuming it gives the uninterrupted study's files."""

import json
import shutil
import signal
from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
from support import BOTH_NOISES, interruptions, small_case, start, wait, waves, write_case
from support.commands import command
from support.interruptions import assert_close, contents
from support.meshing import RING, write_geo
from support.waves import growing

import femaxwell as fm
from femaxwell.analyses.studies import runner
from femaxwell.analyses.studies.runner import STUDIES
from femaxwell.analyses.studies.study import StudyRequest
from femaxwell.api.studies import run_study
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.storage.csv_files import read_table

SMALL = {
    "time": {"step": 0.05, "end": 0.2},
    "statistics": {"burn_in": 0.1},
    "ensemble": {"samples": 3},
    "noise": {name: table | {"modes": 1} for name, table in BOTH_NOISES.items()},
}
BOX_SCHEME = {"mesh": {"box": [1, 1, 1], "cells": [3, 3, 3]}, "scheme": {"method": "fd"}}
FEW_CELLS = {"mesh": {"box": [1, 1, 1], "cells": [2, 1, 1]}}


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    monkeypatch.setattr("femaxwell.report.study_page.write_report", lambda folder: None)


class Steps:
    """Counts the steps of all ensembles, and can raise a signal after one of them."""

    def __init__(self, monkeypatch):
        self.taken, self.stop_at = 0, None
        advance = Ensemble.advance

        def counted(*arguments, **options):
            audit = advance(*arguments, **options)
            self.taken += 1
            if self.taken == self.stop_at:
                assert callable(signal.getsignal(signal.SIGTERM)), "this would end the tests"
                signal.raise_signal(signal.SIGTERM)
            return audit

        monkeypatch.setattr(Ensemble, "advance", counted)

    def stop(self, after, *arguments, **options):
        self.stop_at = self.taken + after
        with pytest.raises(fm.RunError, match="continue with resume=True"):
            study(*arguments, **options)


@pytest.fixture
def steps(monkeypatch):
    return Steps(monkeypatch)


def study(kind, case, folder, levels=None, **options):
    return run_study(kind, StudyRequest(case, MPI.COMM_WORLD, levels), folder, **options)


def result(folder):
    summary = json.loads((folder / "study.json").read_text())
    return {"summary": summary, "table": read_table(folder / "study.csv")}


@pytest.mark.parametrize("kind", STUDIES)
def test_a_stopped_study_takes_no_step_twice(kind, steps, tmp_path):
    case = small_case(**SMALL, **BOX_SCHEME)
    levels = "1,2,3" if kind == "space" else "1,2,4" if STUDIES[kind].options else None
    study(kind, case, tmp_path / "whole", levels)
    total = steps.taken
    steps.stop(total // 3, kind, case, tmp_path / "parts", levels)
    steps.stop(1, kind, case, tmp_path / "parts", resume=True)
    # The second time, it is finished already.
    for _ in range(2):
        study(kind, case, tmp_path / "parts", levels, resume=True)
        assert steps.taken == 2 * total
        found, expected = result(tmp_path / "parts"), result(tmp_path / "whole")
        assert_close(found, expected, kind)
        for name, column in expected["table"].items():
            np.testing.assert_allclose(found["table"][name], column, rtol=1e-9, err_msg=name)
    assert contents(tmp_path / "parts").keys() == contents(tmp_path / "whole").keys()


@pytest.mark.slow
def test_the_command_is_killed_on_two_groups_and_resumed_on_one_rank(tmp_path):
    case = write_case(tmp_path / "case.toml", **SMALL, **FEW_CELLS)
    words = ("study", "time", case, "--levels=1,2,4", "--quiet", "-o")
    settings = "--set=output.checkpoint_seconds=0", "--set=ensemble.groups=2"
    dying = (interruptions.__file__, *words, tmp_path / "parts", *settings)
    assert wait(start(*dying, ranks=2, env={"DIE_AT": "125"})).returncode != 0
    assert (tmp_path / "parts/checkpoint.npz.partial").exists()
    assert command(*words, tmp_path / "parts", "--resume")[0] == 0
    assert command(*words, tmp_path / "whole")[0] == 0
    assert_close(*(result(tmp_path / name)["table"] for name in ("parts", "whole")), "study")


def test_levels_in_time_share_one_untangled_mesh_which_moves_with_the_folder(steps, tmp_path):
    """Without noise the order is 2, which a difference between the meshes would flatten."""
    mesh = {"file": write_geo(tmp_path / "ring.geo", RING), "size": 0.8, "order": 2}
    case = small_case(mesh=mesh, noise=None, time={"step": 1e-4, "end": 2e-4})
    steps.stop(5, "time", case, tmp_path / "first", "1,2,8")
    (tmp_path / "ring.geo").unlink()
    moved = shutil.move(tmp_path / "first", tmp_path / "moved")
    summary, _ = study("time", fm.Case.from_file(moved / "case.toml"), moved, resume=True)
    assert summary["order"] == pytest.approx(2, abs=0.15)


def test_another_study_is_refused_by_name(steps, tmp_path):
    def case(**changes):
        return small_case(**SMALL | BOX_SCHEME | changes)

    steps.stop(4, "time", case(), tmp_path, "1,2,4")
    before = contents(tmp_path)
    for kind, changes, levels, named in [
        ("measure", {}, None, "holds a time study"),
        ("time", {}, "1,2,8", "levels was 1,2,4 and is 1,2,8"),
        ("time", {"medium": {"damping": 2}}, None, "medium.damping was 1"),
        ("time", {"time": {"step": 0.05, "end": 0.4}}, None, "time.end was 0.2"),
        ("time", {"solver": {"tolerance": 1e-6}}, None, "solver.tolerance was 1e-12"),
    ]:
        with pytest.raises(fm.CaseError, match=named):
            study(kind, case(**changes), tmp_path, levels, resume=True)
    with pytest.raises(fm.CaseError, match="holds a time study; continue it with"):
        fm.run(case(), tmp_path, resume=True)
    with pytest.raises(fm.CaseError, match="continue it with resume=True"):
        study("time", case(), tmp_path)
    assert contents(tmp_path) == before


def test_a_study_that_died_before_its_first_checkpoint_starts_again(steps, tmp_path, caplog):
    case = small_case(**SMALL, **BOX_SCHEME)
    steps.stop(1, "regularity", case, tmp_path, "1")
    (tmp_path / "checkpoint.npz").unlink()
    study("regularity", case, tmp_path, "1", resume=True)
    assert "starts again" in caplog.text
    assert steps.taken == 1 + 4


def test_a_regularity_study_from_before_it_took_levels_goes_on_with_its_one_mesh(
    steps, tmp_path, monkeypatch
):
    case, header = small_case(**SMALL, **BOX_SCHEME), runner._header

    def old_header(*arguments):
        return {k: v for k, v in header(*arguments).items() if k != "options"} | {"levels": None}

    with monkeypatch.context() as patch:
        patch.setattr(runner, "_header", old_header)
        steps.stop(2, "regularity", case, tmp_path, "1")
    for _ in range(2):
        summary, table = study("regularity", case, tmp_path, resume=True)
        assert steps.taken == 4 and "On one mesh" in summary["warnings"][-1]
    assert_close(table, study("regularity", case, tmp_path / "new")[1], "study")


def as_a_release_without(feature, patch):
    header = runner._header
    patch.setitem(globals(), "StudyRequest", partial(StudyRequest, **{feature: False}))
    patch.setattr(
        runner, "_header", lambda *of: {k: v for k, v in header(*of).items() if k != feature}
    )


@pytest.mark.parametrize(("is_old", "cells"), [(True, [8, 12, 32]), (False, [8, 32, 72])])
def test_a_thin_box_goes_on_with_the_grids_that_it_began_with(
    is_old, cells, steps, tmp_path, monkeypatch
):
    """Earlier releases rounded each axis by itself, and their checkpoints do not say so."""
    tables = {"mesh": {"box": [1, 1], "cells": [4, 1]}, "time": {"step": 0.05, "end": 0.2}}
    case = fm.Case(**tables, initial={"E": [0, 0, "x"]})
    with monkeypatch.context() as old:
        if is_old:
            as_a_release_without("refines_evenly", old)
        steps.stop(3, "space", case, tmp_path)
    steps.stop(1, "space", case, tmp_path, resume=True)
    assert list(study("space", case, tmp_path, resume=True)[1]["cells"]) == cells


@pytest.mark.parametrize(
    ("kind", "feature", "figure"),
    [
        ("structure", "checks_divergence", "divergence_residual"),
        ("time", "compares_neighbours", "limit"),
    ],
)
def test_a_study_of_an_earlier_release_goes_on_without_what_that_did_not_measure(
    kind, feature, figure, steps, tmp_path, monkeypatch
):
    case = small_case(**SMALL, **FEW_CELLS)
    with monkeypatch.context() as old:
        as_a_release_without(feature, old)
        steps.stop(2, kind, case, tmp_path)
    assert figure not in study(kind, case, tmp_path, resume=True)[0]


def test_a_weak_study_resumes_with_its_own_observables_and_integrator(steps, tmp_path):
    case = growing(ensemble={"samples": 20}, **waves.BOX_SCHEME)
    given = {"observables": {"top": lambda E, H, t: t * E.max()}, "integrator": waves.euler}
    steps.stop_at = 30
    with pytest.raises(fm.RunError, match="continue with resume=True"):
        fm.study("weak", case, tmp_path, levels=[1, 2, 4], **given)
    for key, words in (("observables", "were top and are none"), ("integrator", "integrator was")):
        with pytest.raises(fm.CaseError, match=words):
            fm.study("weak", case, tmp_path, resume=True, **given | {key: None})
    resumed = fm.study("weak", case, tmp_path, resume=True, **given)
    assert steps.taken == 8 + 16 + 32
    for name, column in fm.study("weak", case, levels=[1, 2, 4], **given).table.items():
        np.testing.assert_allclose(resumed.table[name], column, rtol=1e-9)


def test_an_old_result_stays_until_the_resumed_one_is_known(steps, tmp_path):
    folder, case = tmp_path / "out", small_case(**SMALL, **BOX_SCHEME)
    study("structure", small_case(**SMALL, **FEW_CELLS), folder)
    old = contents(folder)
    steps.stop(2, "regularity", case, folder, "1", overwrite=True)
    assert old.items() < contents(folder).items()
    study("regularity", case, folder, resume=True)
    study("regularity", case, tmp_path / "whole", "1")
    assert_close(result(folder), result(tmp_path / "whole"), "study")
    assert {file.name for file in folder.iterdir()} == contents(tmp_path / "whole").keys()
    taken = steps.taken
    study("regularity", case, folder, resume=True)
    assert steps.taken == taken
