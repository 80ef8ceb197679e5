"""The batch script of docs/how-to/clusters.md, with mpirun standing in for srun."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import support
from support.pages import blocks

import femaxwell as fm


@pytest.mark.slow
def test_the_script_stops_at_a_signal_and_goes_on_in_the_next_job(tmp_path):
    page = support.ROOT / "docs" / "how-to" / "clusters.md"
    (script,) = [code for _, code in blocks(page) if "#SBATCH" in code]
    srun = tmp_path / "srun"
    srun.write_text(f'#!/bin/sh\nexec "{support.MPIRUN}" -n 2 "{sys.executable}" -m "$@"\n')
    srun.chmod(0o755)

    def submit(steps):
        support.write_case(
            tmp_path / "case.toml",
            time={"step": 0.05, "end": 0.05 * steps},
            ensemble={"samples": 2},
            output={"fields_every": 0, "checkpoint_seconds": 0},
        )
        return subprocess.Popen(
            ["bash", "-c", script],
            cwd=tmp_path,
            env=support.ENVIRONMENT | {"PATH": f"{tmp_path}:{os.environ['PATH']}"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def energies():
        return np.loadtxt(
            tmp_path / "out/series.csv", delimiter=",", skiprows=1, ndmin=2, usecols=1
        )

    job = submit(steps=10_000)
    while job.poll() is None and not any(tmp_path.glob("out/**/checkpoint*")):
        time.sleep(0.05)
    # Slurm signals the tasks, and neither srun nor the script.
    for task in psutil.Process(job.pid).children(recursive=True):
        if task.cmdline()[:1] == [sys.executable]:
            task.send_signal(getattr(signal, "SIG" + script.split("--signal=")[1].split("@")[0]))
    stopped = support.wait(job)
    assert stopped.returncode == 1 and "--resume" in stopped.stderr, stopped.stderr

    steps = len(energies()) + 3
    for _ in range(2):
        done = support.wait(submit(steps))
        assert done.returncode == 0, done.stderr
    whole = fm.run(fm.Case.from_file(tmp_path / "case.toml"))
    np.testing.assert_allclose(energies()[:, 0], whole.series["energy"], rtol=1e-9)
