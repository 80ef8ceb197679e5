"""The variables that Slurm sets, in an interactive shell and under PMIx."""

import os
import pty
import shlex
import socket
import subprocess
import sys

import pytest
import support

CHECK = ("-m", "femaxwell", "check", "case.toml")
STEP = {"SLURM_JOB_ID": "7", "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0"}
PTY = STEP | {"SLURM_PTY_PORT": "40001"}
PMIX = {"PMIX_NAMESPACE": "slurm.pmix.7.0", "PMIX_RANK": "0"}


@pytest.fixture(autouse=True)
def case_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The box scheme starts fastest.
    mesh = {"box": [1, 1, 1], "cells": [3, 3, 3]}
    support.write_case(tmp_path / "case.toml", mesh=mesh, scheme={"method": "fd"}, noise=None)


def task(shell, environment, has_terminal, **options):
    """Check the case from a shell that stands for the first task of an srun."""
    line = f"export SLURM_TASK_PID=$$; {shlex.join([sys.executable, *CHECK])}; exit $?"
    outer, terminal = pty.openpty()
    try:
        return subprocess.run(
            ["setsid", "--wait", *["--ctty"] * has_terminal, *shell.split(), "-c", line],
            env=support.ENVIRONMENT | environment,
            stdin=terminal if has_terminal else subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
            **options,
        )
    finally:
        os.close(outer)
        os.close(terminal)


def test_a_command_in_an_interactive_shell_runs_alone():
    # Whichever PMI the cluster uses, the other seven tasks will never answer on it.
    ours, theirs = socket.socketpair()
    ours.close()
    with theirs:
        pmi = {"PMI_SIZE": "8", "PMI_RANK": "0", "PMI_FD": str(theirs.fileno())}
        done = task("bash --norc -i", PTY | PMIX | pmi, True, pass_fds=[theirs.fileno()])
    assert done.returncode == 0 and "27 cells" in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("shell", "has_terminal"), [("bash", True), ("bash -m", False)], ids=["script", "second srun"]
)
def test_copies_that_inherit_the_shells_variables_are_still_refused(shell, has_terminal):
    done = task(shell, PTY, has_terminal)
    assert done.returncode == 2 and "8 separate copies" in done.stderr, done.stderr


def test_an_mpi_without_pmix_lives_to_name_the_cure():
    from mpi4py import MPI

    if "pmix" in MPI.Get_library_version().lower() or MPI.get_vendor()[0] != "MPICH":
        pytest.skip("this MPI speaks PMIx")
    stderr = support.python(*CHECK, env=STEP | PMIX, status=2).stderr
    assert "--mpi=pmi2" in stderr and len(stderr.splitlines()) == 1
