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

from femaxwell.errors import CaseError
from femaxwell.runtime.cache import in_cache
from femaxwell.schemes.dg.kernel import constants

FOLDER = Path(__file__).parent
SOURCES = ("apply.c", "sweep.c", "gradients.c")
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
    typedef struct { int64_t count; void *cells, *curved, *across, *theta; } Operator;
    typedef struct { int64_t rows; void *starts, *columns, *entries; } Sparse;

    void state_to_values(Operator *, void *, void *);
    void values_to_state(Operator *, void *, void *);
    void rotation_to_values(Operator *, void *, void *, void *, void *);
    void apply(Operator *, void *, void *);
    void start(Operator *, void *, void *, void *, void *);
    void correct(int64_t, void *, int64_t, void *, void *);
    void defect(Operator *, void *, void *, void *, void *, void *);
    void face_losses(Operator *, void *, void *, void *);
    void sweep(Operator *, void *, void *, void *, int64_t, void *);
    void restrict_residual(Operator *, int64_t, void *, void *, void *, void *);
    void add_gradients(int64_t, void *, void *, void *, void *);
    void add_product(Sparse *, void *, void *);
    void relax(Sparse *, void *, void *, void *, int64_t);
""")


class Struct:
    """A C structure of a count and of pointers, which keeps the arrays that it points at."""

    def __init__(self, name: str, *fields: int | np.ndarray | None) -> None:
        self._fields = [_to_c(field) for field in fields]
        self.pointer = _ffi.new(f"{name} *", self._fields)


def _to_c(value: Any) -> Any:
    if isinstance(value, Struct):
        return value.pointer
    if isinstance(value, np.ndarray):
        return _ffi.from_buffer(value)
    return _ffi.NULL if value is None else value


class Kernel:
    """The C functions, taking contiguous NumPy arrays and Structs for their pointers."""

    def __init__(self, degree: int, lanes: int, is_curved: bool) -> None:
        self.lanes = lanes
        self._library = _load(degree, lanes, is_curved, compiler())

    def __getattr__(self, name: str) -> Callable[..., None]:
        function = getattr(self._library, name)
        return lambda *arguments: function(*map(_to_c, arguments))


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
    for source in sorted(FOLDER.glob("*.[ch]")):
        digest.update(source.read_bytes())
    return Path(f"kernel-{digest.hexdigest()[:32]}.so")


@cache
def _load(degree: int, lanes: int, is_curved: bool, command: tuple[str, ...]) -> Any:
    header = constants.header(degree, lanes, is_curved)
    path = library_path(header, command)
    return in_cache(lambda folder: _open_or_build(folder / path, header, command))


def _open_or_build(path: Path, header: str, command: tuple[str, ...]) -> Any:
    try:
        return _ffi.dlopen(str(path))
    except OSError:
        pass
    # Jobs that start at once each build a copy. Renaming is atomic, so none sees half a file.
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        Path(folder, "constants.h").write_text(header)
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
