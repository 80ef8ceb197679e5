"""Small cases, and ways to launch the command with a time limit."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import tomli_w

import femaxwell as fm

SUPPORT = Path(__file__).parent
ROOT = SUPPORT.parents[1]
ENVIRONMENT = os.environ | {
    "PYTHONPATH": os.pathsep.join(filter(None, [str(SUPPORT.parent), os.getenv("PYTHONPATH")])),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    # Ranks that wait must not spin, as there may be more of them than cores.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
}
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")

BOTH_NOISES = {
    "multiplicative": {"strength": 1.0, "modes": 2},
    "additive": {"E": [1, 1, 1], "H": [1, 1, 1], "modes": 2},
}


def tables(**changes):
    """A damped cube of 48 cells with both noises. A table given as None is left out."""
    defaults = {
        "mesh": {"box": [1, 1, 1], "cells": [2, 2, 2]},
        "time": {"step": 0.05, "end": 0.5},
        "medium": {"damping": 1.0},
        "initial": {"E": [0, 0, "sin(pi*x) * sin(pi*y)"]},
        "noise": BOTH_NOISES,
        "solver": {"tolerance": 1e-12},
    }
    return {name: table for name, table in (defaults | changes).items() if table is not None}


def small_case(**changes):
    return fm.Case(**tables(**changes))


def write_case(path, **changes):
    path.write_text(tomli_w.dumps(tables(**changes)), encoding="utf-8")
    return path


def problem_of(case, **options):
    from mpi4py import MPI

    from femaxwell.stepping.problem import set_up

    return set_up(case, MPI.COMM_WORLD, **options)


def warnings_of(problem):
    from femaxwell.checks.a_priori.rules import check_before_sampling

    return [diagnostic.sentence for diagnostic in check_before_sampling(problem)]


def system_of(problem):
    """That of the midpoint rule."""
    return problem.build_system(problem.case.time.step / 2)


def solver_of(problem):
    return problem.build_solver(problem.case.time.step / 2)


def step_matrix(problem):
    from femaxwell.schemes.dg.step_matrix import StepMatrix

    tau = problem.case.time.step / 2
    return StepMatrix(problem.space, tau, 1 + problem.equation.diagonal(tau))


def apply_forms(problem, theta, sample):
    return step_matrix(problem).apply(theta, sample)


def probed(problem):
    """What the probes read of the initial field."""
    from femaxwell.monitors.monitor import Batch

    return problem.monitors.probes.read(Batch(range(1), problem.initial[..., None])).values


def start(*arguments, ranks=1, env=None, **options):
    """Start Python with these arguments, in a process group of its own."""
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=ENVIRONMENT | (env or {}),
        start_new_session=True,
        **options,
    )


def wait(process, seconds=240):
    try:
        stdout, stderr = process.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def python(*arguments, status=0, seconds=240, **options):
    done = wait(start(*arguments, **options), seconds)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def femaxwell(*arguments, **options):
    return python("-m", "femaxwell", *arguments, **options)
