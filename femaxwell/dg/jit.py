"""Compiles UFL forms so that jobs which start together do not collide in the form cache."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dolfinx
from dolfinx import fem

from femaxwell.dg.kernel.build import cache_folder, compiler, identify
from femaxwell.errors import CaseError
from femaxwell.parallel import Comm, together


def compile_form(comm: Comm, form: Any) -> Any:
    with together(comm):
        identify(compiler())
    # A folder for each form, so that a job waits only for the form that it needs.
    folder = cache_folder() / f"forms-{dolfinx.__version__}" / comm.bcast(form.signature()[:16])
    with _turn(comm, folder):
        try:
            return fem.form(form, jit_options={"cache_dir": folder, "timeout": 600})
        except RuntimeError as error:
            reason = str(error).splitlines()[0]
            raise CaseError(
                f"FEniCSx could not compile a form ({reason}); it needs a C compiler and Python's "
                "headers (`apt-get install gcc python3-dev`)"
            ) from None


@contextmanager
def _turn(comm: Comm, folder: Any) -> Iterator[None]:
    """Hold the cache on the first rank, which is the one that compiles."""
    if comm.rank > 0:
        yield
        return
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        # Where the file system has no locks, FFCx's own wait is what remains.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
            # A killed job leaves a source without its mark, and FFCx would wait for it in vain.
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
        yield
