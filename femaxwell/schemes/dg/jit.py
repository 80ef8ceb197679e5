"""Compiles UFL forms so that jobs which start together do not collide in the form cache."""

import fcntl
import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
from dolfinx import fem, jit

from femaxwell.runtime.cache import in_cache
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.native import identify
from femaxwell.runtime.parallel import Comm, together
from femaxwell.schemes.dg.kernel.build import compiler


def compile_form(comm: Comm, form: Any) -> Any:
    # A folder for each form, so that a job waits only for the form that it needs.
    name = Path(f"forms-{dolfinx.__version__}", comm.bcast(form.signature()[:16]))
    is_first = comm.rank == 0
    # The others mostly find the first rank's work, but their nodes may have caches of their own.
    for has_turn in (is_first, not is_first):
        with together(comm):
            if has_turn:
                identify(compiler())
                options = in_cache(lambda cache: _compile(form, cache / name, is_first))
    return fem.form(form, jit_options=options)


def _compile(form: Any, folder: Path, is_first: bool) -> dict[str, Any]:
    """Compile on this rank alone. Returns the options with which DOLFINx finds the result."""
    options = {"cache_dir": folder, "timeout": 600}
    folder.mkdir(parents=True, exist_ok=True)
    # A thousand ranks must not queue for a form that is ready.
    is_ready = not is_first and any(folder.glob("*.c.cached"))
    try:
        with nullcontext() if is_ready else _hold(folder), _compiler_messages() as messages:
            jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": dolfinx.default_scalar_type}, options)
    except OSError:
        raise
    except (ValueError, NotImplementedError) as error:
        raise CaseError(f"FEniCSx finds a fault in the form: {error}") from None
    except Exception as error:  # cffi, setuptools and the loader each have their own kinds
        lines = [line for line in messages if "error" in line] or [repr(error)]
        reason = lines[0].split("error: ")[-1].strip()
        raise CaseError(
            f"FEniCSx could not compile a form ({reason}); it needs a C compiler and Python's "
            "headers (`apt-get install gcc python3-dev`)"
        ) from None
    return options


@contextmanager
def _hold(folder: Path) -> Iterator[None]:
    with (folder / "lock").open("w") as lock:
        # Where the file system has no locks, FFCx's own wait is what remains.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
            # A killed job leaves a source without its mark, and FFCx would wait for it in vain.
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
        yield


@contextmanager
def _compiler_messages() -> Iterator[list[str]]:
    """Catch the lines of standard error, as a failure is either overcome or explained.

    They go through a pipe, since the failure may be a full disk.
    """
    messages: list[str] = []
    outlet, inlet = os.pipe()

    def collect() -> None:
        with os.fdopen(outlet, errors="replace") as lines:
            messages.extend(lines)

    reader = threading.Thread(target=collect, daemon=True)
    reader.start()
    # FFCx takes the handlers away while it compiles, and does not return them after a failure.
    handlers = logging.root.handlers
    sys.stderr.flush()
    standard_error = os.dup(2)
    os.dup2(inlet, 2)
    try:
        yield messages
    finally:
        os.dup2(standard_error, 2)
        os.close(standard_error)
        os.close(inlet)
        logging.root.handlers = handlers
        # A compiler cache may leave a server behind, which keeps the pipe open.
        reader.join(timeout=1)
