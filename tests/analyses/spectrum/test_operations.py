"""``femaxwell spectrum`` under signals, on a full disk, in little memory and on extreme cases."""

import resource
import signal
import tracemalloc

import numpy as np
import pytest
from support import python, small_case, write_case
from support.commands import command
from support.interruptions import contents
from support.resolvents import dense_shares, misses, on_ranks, on_this_mesh

import femaxwell as fm
from femaxwell.runtime import memory
from femaxwell.schemes.dg.sweeps import Sweeps

BOX = {
    "mesh": {"box": [1, 0.8, 0.5], "cells": [2, 1, 1]},
    "time": {"step": 0.1, "end": 10},
    "initial": None,
    "noise": {"additive": {"E": [0, 0, 1], "modes": 1}},
    "probes": {"p": [0.3, 0.3, 0.2]},
    "solver": {"tolerance": 1e-3, "method": "sweeps"},
    "statistics": {"frequencies": [0.1, 0.2]},
}
COPPER = {
    "mesh": {"box": [1, 0.8, 0.5], "cells": [2, 2, 1], "unit": "cm"},
    "time": {"step": 1e-11, "end": 3e-9},
    "medium": {"conductivity": 5.8e7},
    "noise": {"thermal": {"temperature": 300}},
    "solver": None,
    "statistics": {"frequencies": [1, 70]},
}
# Each command, and the last thing that it writes.
JOBS = {
    "spectrum": (["spectrum"], "femaxwell.report.spectrum_page.write_report"),
    "study": (["study", "structure"], "femaxwell.report.study_page.write_report"),
}


def box(**changes):
    return small_case(**BOX | changes)


@pytest.fixture
def earlier(tmp_path):
    """A folder with a result, and the arguments that would replace it."""
    file = write_case(tmp_path / "box.toml", **BOX | {"time": {"step": 0.1, "end": 0.5}})
    (tmp_path / "out").mkdir()
    for name in ("spectrum.csv", "summary.json", "report.html"):
        (tmp_path / "out" / name).write_text("earlier")
    return tmp_path / "out", [file, "-o", tmp_path / "out", "--overwrite", "--quiet"]


def assert_kept(folder):
    kept = {f.name: f.read_text() for f in folder.iterdir() if f.is_file() and f.stat().st_size}
    assert kept == dict.fromkeys(["spectrum.csv", "summary.json", "report.html"], "earlier")
    assert not (folder / ".femaxwell.draft").exists()


def errors(stderr):
    return [line for line in stderr.splitlines() if not line.startswith("warning: ")]


def signal_in_sweeps(monkeypatch, number):
    """The first sweep raises a signal. Returns a list that grows with each sweep."""
    sweep, done = Sweeps.__call__, []

    def counted(*arguments):
        done.append(None)
        if len(done) == 1:
            assert callable(signal.getsignal(number)), "this would end the tests"
            signal.raise_signal(number)
        return sweep(*arguments)

    monkeypatch.setattr(Sweeps, "__call__", counted)
    return done


@pytest.mark.parametrize("job", JOBS)
def test_a_result_that_the_disk_refuses_leaves_the_earlier_one(job, earlier, monkeypatch):
    (folder, arguments), (words, last) = earlier, JOBS[job]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(draft):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            fm.storage.files.write_text(draft.report, "x" * 2000)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    monkeypatch.setattr(last, fill_the_disk)
    status, _, stderr = command(*words, *arguments)
    (error,) = errors(stderr)
    assert status == 1 and "make room" in error and ("--resume" in error) == (job == "study")
    assert_kept(folder)


@pytest.mark.parametrize("job", JOBS)
def test_a_signal_while_it_writes_leaves_the_earlier_result(job, earlier, monkeypatch):
    (folder, arguments), (words, last) = earlier, JOBS[job]

    def terminate(draft):
        assert callable(signal.getsignal(signal.SIGTERM)), "this would end the tests"
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(last, terminate)
    status, _, stderr = command(*words, *arguments)
    assert status == 1 and "stopped by a signal" in errors(stderr)[0]
    assert_kept(folder)


def test_a_draft_that_a_kill_left_is_no_obstacle_and_no_part_of_the_result(earlier):
    folder, arguments = earlier
    (folder / ".femaxwell.draft").mkdir()
    (folder / ".femaxwell.draft/study.csv").write_text("half")
    assert command("spectrum", *arguments)[0] == 0
    tables = {f"spectrum{part}.csv" for part in ("", "_stderr", "_shares")}
    others = {"case.toml", "summary.json", "report.html", ".femaxwell.lock"}
    assert {file.name for file in folder.iterdir()} == tables | others
    assert "draft" not in (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_in_one_line(number, earlier, monkeypatch):
    folder, arguments = earlier
    signal_in_sweeps(monkeypatch, number)
    status, _, stderr = command("spectrum", *arguments)
    assert errors(stderr) == [f"error: stopped by a signal; no result in {folder} was replaced"]
    assert status == 1
    assert_kept(folder)


def test_a_signal_is_met_within_a_long_solve(tmp_path, monkeypatch):
    sweeps = signal_in_sweeps(monkeypatch, signal.SIGTERM)
    slow = {"time": {"step": 1000, "end": 10000}, "medium": None}
    slow |= {"solver": {"tolerance": 1e-10, "method": "sweeps"}}
    slow |= {"mesh": {"box": [1, 0.8, 0.5], "cells": [3, 3, 3]}}
    with pytest.raises(fm.RunError, match="stopped by a signal"):
        on_this_mesh(box(**slow, statistics={"frequencies": [1e-3]}), tmp_path)
    assert len(sweeps) == 99


def test_a_request_to_save_does_no_harm(earlier, monkeypatch):
    folder, arguments = earlier
    signal_in_sweeps(monkeypatch, signal.SIGUSR1)
    assert command("spectrum", *arguments)[0] == 0 and "spectrum_shares.csv" in contents(folder)


@pytest.mark.parametrize("function", ["run", "spectrum"])
def test_without_a_folder_ctrl_c_is_pythons_own(function, monkeypatch, request):
    # A shell starts a job in the background with this signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    signal_in_sweeps(monkeypatch, signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        getattr(fm, function)(box())


def test_a_signal_to_one_rank_stops_both(earlier):
    code = """
import signal, sys
from mpi4py import MPI
from femaxwell import cli
from femaxwell.report.spectrum_console import SpectrumConsole
if MPI.COMM_WORLD.rank == 1:
    SpectrumConsole.advanced = lambda *_: signal.raise_signal(signal.SIGTERM)
cli.main()
"""
    done = python("-c", code, "spectrum", *earlier[1], ranks=2, status=1)
    assert done.stderr.count("stopped by a signal") == 1 and "Traceback" not in done.stderr
    assert_kept(earlier[0])


def peak_bytes(case):
    """Of all that NumPy reserves, whether or not it is written."""
    tracemalloc.start()
    try:
        on_this_mesh(case)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_grows_no_faster_than_the_probes():
    def case(count):
        points = np.random.default_rng(0).uniform(size=(count, 3))
        return box(
            solver={"tolerance": 1e-3},
            mesh={"box": [1, 1, 1], "cells": [3, 1, 1]},
            scheme={"method": "fd"},
            probes={f"p{n}": point.tolist() for n, point in enumerate(points)},
        )

    on_this_mesh(case(1))
    assert peak_bytes(case(400)) < 4 * peak_bytes(case(100))


def test_steps_that_are_not_taken_take_no_memory():
    on_this_mesh(box())
    assert peak_bytes(box(time={"step": 0.1, "end": 200})) < 1.2 * peak_bytes(box())


def test_the_memory_of_a_runs_records_is_not_asked_for(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda _: 1e8)
    tables = {"probes": None, "monitors": {"out": {"power_through": "zmin"}}}
    tables |= {"time": {"step": 0.1, "end": 1e5}, "ensemble": {"samples": 16}}
    many = {"frequencies": {"from": 0.1, "to": 0.2, "count": 10_000}}
    with pytest.raises(fm.CaseError, match="of memory"):
        fm.run(box(**tables, statistics=many))
    ends = on_this_mesh(box(**tables, statistics=many)).spectrum["out"][[0, -1]]
    assert ends == pytest.approx(on_this_mesh(box(**tables)).spectrum["out"], rel=1e-6)


def test_tables_that_cannot_fit_are_refused_before_a_folder_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda _: 5e6)
    many = {"frequencies": {"from": 0.1, "to": 0.2, "count": 10_000}}
    with pytest.raises(fm.CaseError, match=r"for the spectra.*fewer statistics\.frequencies"):
        on_this_mesh(box(statistics=many), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("changes", [{}, {"medium": {"conductivity": 1e6, "damping": "50 * x"}}])
def test_a_metal_at_a_few_hertz_has_the_spectrum_of_the_dense_inverse(changes):
    case = box(**COPPER | changes)
    relative, of_stated = misses(on_this_mesh(case), dense_shares(case))
    assert relative < 1e-4 and of_stated < 1


def test_a_lossy_wall_far_below_the_first_resonance_has_the_spectrum_of_the_dense_inverse():
    tables = {"mesh": COPPER["mesh"] | {"unit": "m"}, "time": {"step": 1e-9, "end": 3e-7}}
    tables |= {"medium": None, "boundaries": {"resistive": {"zmin": 1e-3}}}
    case = box(**COPPER | tables | {"statistics": {"frequencies": [300, 1e6]}})
    result = on_this_mesh(case)
    expected = sum(share["p.Ez"] for share in dense_shares(case).values())
    np.testing.assert_allclose(result.spectrum["p.Ez"], expected, rtol=1e-4)
    assert result.summary["solver"] == "direct"


@pytest.mark.slow
def test_the_factors_serve_on_two_ranks(tmp_path):
    (result,) = on_ranks([box(**COPPER)], 2, tmp_path)
    assert misses(result, dense_shares(box(**COPPER)))[0] < 1e-4


@pytest.mark.slow
def test_without_room_for_factors_the_cure_is_one_that_works(monkeypatch):
    monkeypatch.setattr("femaxwell.schemes.dg.cell_factors.FILL", 1e12)
    with pytest.raises(fm.RunError, match=r"a factor would need.*add a higher one") as failure:
        on_this_mesh(box(**COPPER))
    assert "tolerance" not in str(failure.value)
    assert on_this_mesh(box(**COPPER | {"statistics": {"frequencies": [1, 70, 1e9]}})).spectrum


@pytest.mark.parametrize("measured", ["probes", "monitors"])
def test_an_overflow_gets_the_message_of_a_run(measured):
    tables = {"noise": {"additive": {"E": [0, 0, 1e99], "correlation_length": 0.8}}}
    if measured == "monitors":
        tables |= {"probes": None, "monitors": {"m": {"power_through": "zmin"}}}
        tables |= {"mesh": {"box": [1, 0.8, 0.5], "cells": [5, 4, 3]}}
        tables |= {"boundaries": {"resistive": {"zmin": 0.02}}}
    for function in (fm.run, fm.spectrum):
        with pytest.raises(fm.RunError, match="the fields are too large"):
            function(box(**tables))
