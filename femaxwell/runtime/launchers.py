"""Starts MPI where a launcher's variables would make it abort, or wait for ever."""

import os
import sys
from importlib import import_module
from typing import Any

import psutil

# Set by Open MPI's and by MPICH's mpirun, and not by srun.
_MPIRUN = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
# With one of these, separate copies can be recognised and refused once MPI has started.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def start_mpi() -> None:
    if _is_typed_into_srun_shell():
        # The step's other tasks are shells too, and will never join.
        _forget("SLURM_STEP", "PMI_", "PMIX_")
    has_pmix = any(name.startswith("PMIX_") for name in os.environ)
    if has_pmix and any(name in os.environ for name in _SIZES) and "mpi4py.MPI" not in sys.modules:
        rc = import_module("mpi4py").rc
        rc.initialize, rc.finalize = False, True
        mpi = import_module("mpi4py.MPI")
        if _aborts_under_pmix(mpi):
            # Started alone, it lives to name the cure.
            _forget("PMIX_", "PRTE_")
        if not mpi.Is_initialized():
            mpi.Init_thread()
    import_module("mpi4py.MPI")


def _aborts_under_pmix(mpi: Any) -> bool:
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        return mpi.get_vendor()[0] != "Open MPI"
    # MPICH speaks PMIx only if it was configured to, and it lists its configuration here.
    build = mpi.Get_library_version().lower()
    return "mpich configure" in build and "pmix" not in build


def _is_typed_into_srun_shell() -> bool:
    """Whether this is a lone command in `srun --pty bash`, and not one of a launcher's copies."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    if any(name in os.environ for name in _MPIRUN):
        return False
    # A second srun passes the first one's variables on, but gives its tasks no terminal. Only an
    # interactive shell runs each command in a process group of its own.
    try:
        task = psutil.Process(int(os.environ["SLURM_TASK_PID"]))
        return task.terminal() is not None and os.getpgid(task.pid) != os.getpgrp()
    except KeyError:
        return True
    except (ValueError, OSError, psutil.Error):
        # A container can hide the task.
        return psutil.Process().terminal() is not None


def _forget(*prefixes: str) -> None:
    for name in [name for name in os.environ if name.startswith(prefixes)]:
        del os.environ[name]
