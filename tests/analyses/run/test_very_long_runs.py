"""Checks that take minutes."""

import random
import signal
import time
from collections import Counter

import pytest
from support import lyapunov, python, wait, write_case
from support.interruptions import TABLES, assert_same_run, kill, rows, start, until
from support.meshing import RING, TWO_CUBES, write_geo

import femaxwell as fm

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("samples", "span"), [(1, 100), (8, 12), (32, 2)])
def test_a_hundred_seeds_cover_the_lyapunov_energy(samples, span):
    exact = lyapunov.stationary_energy()
    runs = (fm.run(lyapunov.case(samples, span, seed)) for seed in range(100))
    covered = sum(lyapunov.covers(run.summary["stationary"], exact) for run in runs)
    print(f"\n{samples} × {span}/σ: {covered} of 100 intervals cover {exact:.5f}")
    assert 90 <= covered <= 99


def test_many_kills_at_random_moments(tmp_path):
    case = write_case(tmp_path / "case.toml", **TABLES | {"time": {"step": 0.05, "end": 7}})
    fm.run(fm.Case.from_file(case), tmp_path / "whole")
    folder, torn = tmp_path / "run", 0
    layouts = [(1, 1), (2, 2), (2, 1), (1, 1), (3, 2), (1, 1), (2, 1), (2, 2)]
    for turn, (ranks, groups) in enumerate(layouts):
        settings = "output.checkpoint_seconds=0", f"ensemble.groups={groups}"
        process = start(case, folder, *settings, resume=turn > 0, ranks=ranks)
        until((folder / f"fields/step_{14 * turn + 14:07}.vtu").exists, process)
        time.sleep(random.uniform(0, 0.03))
        kill(process)
        torn += (folder / "checkpoint.npz.partial").exists()
    done = wait(start(case, folder, resume=True))
    assert done.returncode == 0, done.stderr
    print(f"\n{torn} of {len(layouts)} kills fell within a checkpoint")
    assert_same_run(folder, tmp_path / "whole")


def kill_at_random(process, folder, moment, rng):
    """While it starts, while it writes the folder's first files, in a step, or as it concludes."""

    def written():
        case = folder / "case.toml"
        return case.exists() and case.stat().st_mtime_ns

    before = written()
    if moment != "start":
        until(lambda: written() != before, process)
    if moment in ("step", "end"):
        goal = 41 if moment == "end" else min(41, rows(folder) + rng.randrange(2, 12))
        until(lambda: rows(folder) >= goal, process)
    time.sleep(rng.uniform(0, {"start": 2.5, "first files": 0.01}.get(moment, 0.04)))
    kill(process)
    return process.returncode == -signal.SIGKILL


@pytest.mark.parametrize("is_curved", [False, True], ids=["straight", "curved"])
def test_twenty_five_kills_on_a_mesh_from_a_script(is_curved, tmp_path):
    rng, kills = random.Random(is_curved), Counter()
    geo = write_geo(tmp_path / "body.geo", RING if is_curved else TWO_CUBES)
    mesh = {"file": geo.name, "size": 0.8, "order": 1 + is_curved}
    changes = {"mesh": mesh, "time": {"step": 0.05, "end": 2}, "probes": {"p": [0.3, 0.6, 0.6]}}
    case = write_case(tmp_path / "case.toml", **TABLES | changes)
    for run in range(5):
        folder = tmp_path / f"run-{run}"
        while kills.total() < 5 * (run + 1):
            moment = rng.choice(["start", "first files", "step", "step", "step", "end"])
            ranks = rng.choice([1, 1, 2])
            settings = "output.checkpoint_seconds=0", f"ensemble.groups={rng.randint(1, ranks)}"
            has_begun = (folder / "case.toml").exists()
            process = start(case, folder, *settings, resume=has_begun, ranks=ranks)
            kills[moment] += kill_at_random(process, folder, moment, rng)
            assert process.returncode in (0, -signal.SIGKILL)
        done = wait(start(case, folder, resume=(folder / "case.toml").exists()))
        assert done.returncode == 0, done.stderr
        # Only the folder's own case can give the same curved mesh again.
        repeated = folder / "case.toml" if is_curved else case
        fm.run(fm.Case.from_file(repeated), tmp_path / f"whole-{run}")
        assert_same_run(folder, tmp_path / f"whole-{run}")
    print(f"\nKills by their moment: {dict(kills)}")


PEAK_MEMORY = """
import sys
import femaxwell as fm
from femaxwell.report import pictures

pictures.TIME_LIMIT = 0
fm.run(fm.Case.from_file("case.toml", {"time.end": float(sys.argv[1])}), "run", overwrite=True)
# getrusage would report the peak of the process that started us, if that is higher.
print(1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
"""


def test_resident_memory_for_ten_times_the_steps(tmp_path):
    changes = {"ensemble": {"samples": 16}, "output": None, "solver": None}
    write_case(tmp_path / "case.toml", **TABLES | changes)
    # The first run may compile, which takes memory of its own.
    _, short, long = (
        int(python("-c", PEAK_MEMORY, end, cwd=tmp_path).stdout) for end in (1, 20, 200)
    )
    print(f"\n{short / 1e6:.1f} MB for 400 steps, {long / 1e6:.1f} MB for 4000")
    assert long < 1.03 * short
