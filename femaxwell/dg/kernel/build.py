"""Compiles the kernel for this processor on first use, and calls it through cffi."""

import hashlib
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from femaxwell.cache import in_cache
from femaxwell.dg.kernel import tables
from femaxwell.errors import CaseError

FOLDER = Path(__file__).parent
SOURCES = ("apply.c", "sweep.c")
FLAGS = (
    "-O2",
    "-fno-tree-vectorize",
    "-ffp-contract=fast",
    "-fno-signed-zeros",
    "-fno-trapping-math",
    "-fPIC",
)

_ffi = cffi.FFI()
_ffi.cdef("""
    void state_to_values(int64_t, void *, void *, void *);
    void values_to_state(int64_t, void *, void *, void *);
    void apply(int64_t, void *, void *, void *, void *, void *);
    void start(int64_t, void *, void *, void *, void *, void *);
    void correct(int64_t, void *, int, void *, void *);
    void defect(int64_t, void *, void *, void *, void *, void *, void *, void *, void *);
    void face_losses(int64_t, void *, void *, void *, void *);
    void sweep(int64_t, void *, void *, void *, void *, void *, void *, int, void *);
""")


class Kernel:
    """The C functions, taking contiguous NumPy arrays for their pointers."""

    def __init__(self, degree: int, lanes: int) -> None:
        self._library = _load(degree, lanes, compiler())

    def __getattr__(self, name: str) -> Callable[..., None]:
        function = getattr(self._library, name)
        return lambda *arguments: function(
            *(_ffi.from_buffer(a) if isinstance(a, np.ndarray) else a for a in arguments)
        )


def compiler() -> tuple[str, ...]:
    target = os.environ.get("FEMAXWELL_CFLAGS", "-march=native")
    return (*shlex.split(os.environ.get("CC") or "cc"), *FLAGS, *shlex.split(target))


@cache
def identify(command: tuple[str, ...]) -> str:
    """The compiler's predefined macros, which name its version and the processor's features."""
    return "".join(sorted(_run([*command, "-E", "-dM", "-x", "c", os.devnull]).splitlines()))


def library_path(header: str, command: tuple[str, ...]) -> Path:
    """Within the cache."""
    digest = hashlib.sha256("\0".join([header, *command, identify(command)]).encode())
    for name in ("cell.h", *SOURCES):
        digest.update((FOLDER / name).read_bytes())
    return Path(f"kernel-{digest.hexdigest()[:32]}.so")


@cache
def _load(degree: int, lanes: int, command: tuple[str, ...]) -> Any:
    header = tables.header(degree, lanes)
    path = library_path(header, command)
    return in_cache(lambda folder: _open_or_build(folder / path, header, command))


def _open_or_build(path: Path, header: str, command: tuple[str, ...]) -> Any:
    try:
        return _ffi.dlopen(str(path))
    except OSError:
        pass
    # Jobs that start at once each build a copy. Renaming is atomic, so none sees half a file.
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        Path(folder, "tables.h").write_text(header)
        built = Path(folder, path.name)
        sources = [str(FOLDER / name) for name in SOURCES]
        _run([*command, "-shared", "-I", folder, "-o", str(built), *sources])
        built.replace(path)
    return _ffi.dlopen(str(path))


def _run(command: list[str]) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except OSError:
        raise CaseError(
            f"found no C compiler ({command[0]}), which FEniCSx and femaxwell need; install one "
            "(`apt-get install gcc libc6-dev`) or name it in the variable CC"
        ) from None
    except subprocess.CalledProcessError as error:
        lines = [line for line in error.stderr.splitlines() if "error" in line] or ["no message"]
        raise CaseError(
            f"the C compiler {command[0]} failed ({lines[0]}); use GCC 9 or later, named in the "
            "variable CC, and check FEMAXWELL_CFLAGS"
        ) from None
