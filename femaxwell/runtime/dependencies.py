"""Finds the FEniCSx stack, or says how to get it."""

import os
import signal
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from femaxwell.runtime.cache import scratch
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.launchers import start_mpi

_CURE = (
    "Use conda-forge's fenics-dolfinx, Debian 13's python3-dolfinx, or the Dockerfile. On Linux "
    "x86-64 with Python 3.12 or later, the extra femaxwell[fenicsx] brings a third party's build: "
    'in a clone, `pip install ".[fenicsx]"`'
)
# PETSc would report these as crashes. They come when a pool closes, or output is piped to `head`.
_NO_CRASHES = (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGPIPE)


def require_fenicsx() -> None:
    _replace_unusable_home()
    try:
        # The DOLFINx wheel finds libmpi only once mpi4py has loaded it.
        start_mpi()
        petsc, dolfinx = map(import_module, ("petsc4py.PETSc", "dolfinx"))
    except (ImportError, OSError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise CaseError(
            f"femaxwell needs DOLFINx 0.9 or later with petsc4py, and cannot load it ({reason}). "
            f"{_CURE}"
        ) from None
    for number in _NO_CRASHES if threading.current_thread() is threading.main_thread() else ():
        # Python still knows the handler that was there before PETSc's.
        if (handler := signal.getsignal(number)) is not None:
            signal.signal(number, handler)
    if [int(part) for part in dolfinx.__version__.split(".")[:2]] < [0, 9]:
        raise CaseError(f"femaxwell needs DOLFINx 0.9 or later, not {dolfinx.__version__}. {_CURE}")
    if (scalar := petsc.ScalarType.__name__) != "float64":
        raise CaseError(
            f"femaxwell needs PETSc built for real float64 numbers, not {scalar}; select that "
            "build, with the variable PETSC_DIR or PETSC_ARCH, or conda's petsc=*=real*"
        )


def _replace_unusable_home() -> None:
    """DOLFINx, FFCx and setuptools look for settings there, and expect at worst to find none."""
    home = os.path.expanduser("~")  # noqa: PTH111  (never raises)
    settings = os.environ.get("XDG_CONFIG_HOME", f"{home}/.config")
    # Without a scratch folder, compiling fails too, and says what to do.
    with suppress(OSError):
        if home == "~" or not _can_search(home):
            os.environ["HOME"] = str(scratch())
        if not _can_search(settings):
            os.environ["XDG_CONFIG_HOME"] = str(scratch())


def _can_search(folder: str) -> bool:
    try:
        Path(folder, "dolfinx").stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True
