"""Starting, killing and comparing runs.

As a script it is the command without its report. With DIE_AT=N, rank 0 kills itself with SIGKILL
when it has written N arrays into checkpoints.
"""

import json
import os
import signal
import sys
import time
from contextlib import suppress
from itertools import count
from unittest import mock

import numpy as np
import psutil
import pytest

import support
from femaxwell import cli
from femaxwell.storage import checkpoint
from femaxwell.storage.csv_files import read_table
from femaxwell.storage.paraview import read_index

# Both noises, two batches, and every kind of statistic.
TABLES = {
    "time": {"step": 0.05, "end": 3},
    "ensemble": {"samples": 5},
    "probes": {"p": [0.3, 0.4, 0.6]},
    "statistics": {"burn_in": 0.2, "segment": 0.6},
    "output": {"fields_every": 7},
    "solver": {"tolerance": 1e-13},
}
# The keys of summary.json that say how a run was computed, and not what it found.
INCIDENTAL = {"version", "ranks", "groups", "operator", "iterations", "seconds", "closure"}


def start(case, folder, *settings, resume=False, **options):
    flags = [f"--set={setting}" for setting in settings] + ["--resume"] * resume
    return support.start(__file__, "run", case, "-o", folder, "--quiet", *flags, **options)


def until(condition, process, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        if process.poll() is not None or time.monotonic() > deadline:
            kill(process)
            pytest.fail("".join(process.communicate()))
        time.sleep(0.005)


def kill(process):
    """SIGKILL for a launcher and its ranks, as when a node goes down."""
    family = []
    with suppress(psutil.NoSuchProcess):
        launcher = psutil.Process(process.pid)
        family = [*launcher.children(recursive=True), launcher]
    for member in reversed(family):
        with suppress(psutil.NoSuchProcess):
            member.kill()
    support.wait(process)


def rows(folder):
    series = folder / "series.csv"
    return series.read_text().count("\n") - 1 if series.exists() else 0


def contents(folder):
    """The bytes of every file, by name."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def assert_close(found, expected, where):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), where
        for key in expected.keys() - INCIDENTAL:
            assert_close(found[key], expected[key], f"{where}: {key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for pair in zip(found, expected, strict=True):
            assert_close(*pair, where)
    elif isinstance(expected, float | np.ndarray):
        size = np.nanmax(np.abs(expected), initial=0)
        np.testing.assert_allclose(found, expected, 0, 1e-9 * size + 1e-13, err_msg=where)
    else:
        assert found == expected, where


def assert_same_run(found, expected, but_for=()):
    """The same files, and the same numbers in them to 1e-9."""
    import pyvista

    readers = {
        ".csv": read_table,
        ".npz": lambda path: dict(np.load(path)) if path.name == "paths.npz" else None,
        ".json": lambda path: json.loads(path.read_text()),
        ".pvd": lambda path: {file.name: t for file, t in read_index(path).items()},
        ".vtu": lambda path: {name: np.array(a) for name, a in arrays(pyvista.read(path))},
    }

    def arrays(mesh):
        return [("points", mesh.points), *mesh.point_data.items(), *mesh.cell_data.items()]

    def results(folder):
        names = contents(folder).keys() - {"checkpoint.previous.npz", "report.html"}
        files = {name: folder / name for name in names - {".femaxwell.lock", *but_for}}
        return {name: readers.get(f.suffix, lambda _: None)(f) for name, f in files.items()}

    assert_close(results(found), results(expected), str(found))


def die_at(arrays):
    write, written = checkpoint._write_array, count(1)

    def write_and_die(*arguments, **options):
        write(*arguments, **options)
        if next(written) == arrays:
            os.kill(os.getpid(), signal.SIGKILL)

    checkpoint._write_array = write_and_die


if __name__ == "__main__":
    sys.modules["femaxwell.report.run_page"] = mock.Mock()
    if "DIE_AT" in os.environ:
        die_at(int(os.environ["DIE_AT"]))
    cli.main()
