"""Checkpoints: whatever stops a run, resuming it gives the uninterrupted run's files."""

import errno
import json
import random
import shutil
import signal
import time
import zipfile

from mpi4py import MPI

import numpy as np
import pytest
from support import small_case, wait, write_case
from support.interruptions import TABLES, assert_same_run, contents, kill, rows, start, until

import femaxwell as fm


@pytest.fixture(autouse=True, scope="module")
def no_report():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)
        yield


def case_until(end, **changes):
    return small_case(**TABLES | {"time": {"step": 0.05, "end": end}} | changes)


@pytest.fixture(scope="module")
def whole(tmp_path_factory, no_report):
    folder = tmp_path_factory.mktemp("whole")
    fm.run(case_until(3), folder)
    assert {"stationary.vtu", "spectrum.csv", "fields/step_0000060.vtu"} <= contents(folder).keys()
    return folder


@pytest.fixture(scope="module")
def first_third(tmp_path_factory, no_report):
    folder = tmp_path_factory.mktemp("third")
    fm.run(case_until(0.5), folder)
    fm.run(case_until(1), folder, resume=True)
    return folder


@pytest.fixture
def begun(first_third, tmp_path):
    """A run with a checkpoint at t = 1, and a spare one at t = 0.5."""
    return shutil.copytree(first_third, tmp_path / "run")


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path / "case.toml", **TABLES)


def reached(folder):
    with zipfile.ZipFile(folder / "checkpoint.npz") as archive:
        return json.loads(archive.read("header.json"))["step"]


def test_a_run_is_extended_from_before_its_burn_in_and_past_its_end(whole, tmp_path):
    fm.run(case_until(0.1), tmp_path)
    for end in (0.2, 0.25, 1.1, 3, 3):
        fm.run(case_until(end), tmp_path, resume=True)
    assert_same_run(tmp_path, whole)


def test_an_extension_keeps_the_defaults_and_may_change_the_operator(tmp_path):
    defaults = {"statistics": {"burn_in": 0}, "output": None}
    short = fm.run(case_until(1, **defaults), tmp_path)
    solver = {"operator": "assembled"}
    long = fm.run(case_until(3, **defaults, solver=solver), tmp_path, resume=True)
    assert np.array_equal(long.spectrum["frequency"], short.spectrum["frequency"])
    assert len(list(tmp_path.glob("fields/*"))) == 61


@pytest.mark.parametrize(
    "changes",
    [
        {"ensemble": {"samples": 1}},
        {"ensemble": {"samples": 33}, "output": {"fields_every": 0}},
        {"scheme": {"method": "fd"}, "mesh": {"box": [1, 1, 1], "cells": [3, 3, 3]}},
    ],
)
def test_other_kinds_of_run_are_extended(changes, tmp_path):
    fm.run(case_until(1, **changes), tmp_path / "whole")
    fm.run(case_until(0.45, **changes), tmp_path / "parts")
    fm.run(case_until(1, **changes), tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


def test_kills_and_changes_of_ranks_and_groups_leave_no_trace(whole, case, tmp_path):
    folder, always = tmp_path / "run", "output.checkpoint_seconds=0"
    died = wait(start(case, folder, always, "ensemble.groups=2", ranks=2, env={"DIE_AT": "250"}))
    assert died.returncode != 0
    assert (folder / "checkpoint.npz.partial").exists()
    assert 4 < reached(folder) < 20

    process = start(case, folder, always, "ensemble.groups=1", resume=True, ranks=2)
    until(lambda: (folder / "fields/step_0000021.vtu").exists(), process)
    time.sleep(random.uniform(0, 0.05))
    kill(process)
    assert not (folder / "summary.json").exists()

    fm.run(fm.Case.from_file(case, {"time.end": 2.9}), folder, resume=True)
    done = wait(start(case, folder, "ensemble.groups=2", resume=True, ranks=3))
    assert done.returncode == 0, done.stderr
    assert_same_run(folder, whole)


def test_a_death_between_the_two_renames_loses_nothing(whole, begun):
    (begun / "checkpoint.npz").replace(begun / "checkpoint.previous.npz")
    fm.run(case_until(3), begun, resume=True)
    assert_same_run(begun, whole)


def test_a_run_that_died_before_its_first_checkpoint_starts_again(whole, begun, caplog):
    for file in [*begun.glob("checkpoint*"), begun / "summary.json"]:
        file.unlink()
    with pytest.raises(fm.CaseError, match=r"medium\.damping was 1"):
        fm.run(case_until(3, medium={"damping": 2}), begun, resume=True)
    fm.run(case_until(3), begun, resume=True)
    assert "starts again from t = 0" in caplog.text
    assert_same_run(begun, whole)


@pytest.mark.parametrize(
    ("ranks", "stop"),
    [(1, signal.SIGINT), (2, signal.SIGTERM)],
)
def test_usr1_saves_and_goes_on_and_the_others_save_and_stop(ranks, stop, case, tmp_path):
    folder = tmp_path / "run"
    process = start(case, folder, "time.end=5000", "output.fields_every=0", ranks=ranks)
    until(lambda: rows(folder) > 0, process)
    assert not (folder / "checkpoint.npz").exists()
    process.send_signal(signal.SIGUSR1)
    until((folder / "checkpoint.npz").exists, process)
    requested = reached(folder)
    until(lambda: rows(folder) > requested + 2, process)
    process.send_signal(stop)
    done = wait(process)
    assert done.returncode != 0
    assert "Traceback" not in done.stderr
    # Open MPI's mpirun kills its ranks a second after it has passed the signal on.
    if ranks == 1 or "Open MPI" not in MPI.Get_library_version():
        assert done.stderr.count("continue with --resume") == 1
        assert rows(folder) == reached(folder) + 1 > requested + 1
    longer = case_until(0.05 * (reached(folder) + 3), output={"fields_every": 0})
    fm.run(longer, folder, resume=True)
    fm.run(longer, tmp_path / "whole")
    assert_same_run(folder, tmp_path / "whole")


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"medium": {"damping": 2}}, "medium.damping was 1"),
        ({"mesh": {"box": [1, 1, 1], "cells": [2, 2, 3]}}, "mesh.cells was"),
        ({"ensemble": {"samples": 5, "seed": 1}}, "ensemble.seed was 0 and is 1"),
        ({"noise": None}, "noise.multiplicative.strength was"),
        ({"probes": {"q": [0.3, 0.4, 0.6]}}, "probes.q was not set"),
        ({"statistics": {"segment": 0.8}}, "statistics.segment was 0.6"),
        ({"time": {"step": 0.025, "end": 3}}, "time.step was 0.05"),
        ({"time": {"step": 0.05, "end": 0.5}}, "time.end: is 0.5, but the run has reached 1"),
    ],
)
def test_a_changed_case_is_refused_by_name(changes, named, begun):
    before = contents(begun)
    with pytest.raises(fm.CaseError, match=named):
        fm.run(case_until(3, **changes), begun, resume=True)
    assert contents(begun) == before


def test_many_or_long_changes_are_listed_in_a_few_lines(tmp_path):
    def case(last, count, term, **changes):
        statistics = {"frequencies": [*np.linspace(0.1, 1, count), last]}
        damping = " + ".join(["x"] * 40 + [term] + ["y"] * 40)
        return case_until(0.05, statistics=statistics, medium={"damping": damping}, **changes)

    def refusal(*arguments, **changes):
        with pytest.raises(fm.CaseError, match="cannot resume") as refused:
            fm.run(case(*arguments, **changes), tmp_path, resume=True)
        return str(refused.value).splitlines()

    fm.run(case(2, 500, "1"), tmp_path)
    assert "statistics.frequencies[500] was 2.0 and is 3.0" in refusal(3, 500, "1")[0]
    probes = {f"q{n}": [0.5, 0.5, 0.5] for n in range(50)}
    _, *lines = refusal(2, 600, "z", probes=probes, noise=None)
    assert len(lines) == 6 and max(map(len, lines)) < 120
    assert lines[1] == "  statistics.frequencies had 501 entries and has 601"
    assert "x + 1 + y" in lines[0] and "x + z + y" in lines[0]
    assert lines[-1].endswith("more, in noise.multiplicative, noise.additive and probes")


def test_changes_that_the_cases_text_hides_are_refused(tmp_path):
    geo, normals = tmp_path / "box.geo", tmp_path / "xi.npy"
    box = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, %g};\n'
    xi = np.random.default_rng(0).normal(size=(5, 20, 1))

    def run(end, height=1.0, shift=0.0, slope=1.0, **options):
        geo.write_text(box % height)
        np.save(normals, xi[:, : round(end / 0.05)] + shift)
        changes = {
            "mesh": {"file": str(geo), "size": 1.0},
            "noise": {"additive": {"E": [1, 0, 0], "modes": 1, "normals": str(normals)}},
            "medium": {"damping": lambda x, y, z: 1 + slope * x},
        }
        return fm.run(case_until(end, **changes), tmp_path / "run", **options)

    run(0.5)
    for change, named in (
        ({"height": 1.01}, "the mesh changed"),
        ({"shift": 0.1}, "noise.additive.normals changed"),
        ({"slope": 2.0}, "function in medium.damping changed"),
    ):
        with pytest.raises(fm.CaseError, match=named):
            run(1, **change, resume=True)
    assert run(1, resume=True).summary["steps"] == 20


def test_only_a_run_is_resumed(begun, tmp_path):
    (tmp_path / "series.csv").write_text("mine")
    with pytest.raises(fm.CaseError, match="holds no run to resume"):
        fm.run(case_until(3), tmp_path, resume=True)
    for file in begun.glob("checkpoint*"):
        file.unlink()
    with pytest.raises(fm.CaseError, match="a result but no checkpoint"):
        fm.run(case_until(3), begun, resume=True)


def test_a_damaged_checkpoint_is_named_and_the_spare_takes_over(whole, begun):
    checkpoint = begun / "checkpoint.npz"
    good = checkpoint.read_bytes()
    places = good.index(b'"step": 20') + 8, good.index(b"states/4.npy") + 999, len(good) // 3
    flipped = [good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :] for at in places]
    for damaged in (b"", good[: len(good) // 2], good[:-1], bytes(len(good)), *flipped):
        checkpoint.write_bytes(damaged)
        before = contents(begun)
        with pytest.raises(fm.CaseError, match=r"is damaged .* from checkpoint\.previous\.npz"):
            fm.run(case_until(3), begun, resume=True)
        assert contents(begun) == before
    checkpoint.unlink()
    fm.run(case_until(3), begun, resume=True)
    assert_same_run(begun, whole)


def test_a_later_format_asks_for_an_upgrade(begun):
    with zipfile.ZipFile(begun / "checkpoint.npz", "w") as archive:
        archive.writestr("header.json", '{"format": 2}')
    with pytest.raises(fm.CaseError, match=r"has format 2.*upgrade"):
        fm.run(case_until(3), begun, resume=True)


def test_a_disk_that_fills_leaves_the_last_checkpoint_alone(whole, begun, monkeypatch):
    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    good = (begun / "checkpoint.npz").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr("femaxwell.storage.checkpoint._write_array", no_room)
        with pytest.raises(fm.RunError, match=r"checkpoint\.npz \(No space left.*resume=True"):
            fm.run(case_until(3), begun, resume=True)
    assert (begun / "checkpoint.npz").read_bytes() == good
    assert not list(begun.rglob("*.partial"))
    fm.run(case_until(3), begun, resume=True)
    assert_same_run(begun, whole)
