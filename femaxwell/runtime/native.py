"""Compiles C for this processor on first use, and loads it through cffi."""

import hashlib
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from femaxwell.runtime.cache import in_cache
from femaxwell.runtime.errors import CaseError

Command = tuple[str, ...]
# The headers here serve every library.
SHARED = Path(__file__).parent
# For code that spells out its own vectors.
VECTOR_FLAGS = ("-O2", "-fno-tree-vectorize", "-ffp-contract=fast", "-fPIC")

# Splitting takes longer than a short call into C.
_words = cache(shlex.split)


def command_with(flags: Iterable[str]) -> Command:
    """The user's compiler and processor, around these flags."""
    compiler = tuple(_words(os.environ.get("CC") or "cc"))
    target = os.environ.get("FEMAXWELL_CFLAGS")
    return (*compiler, *flags, *(this_processor(compiler) if target is None else _words(target)))


@cache
def this_processor(compiler: Command) -> Command:
    """The flag that tunes for it, if the compiler has one. On ARM, older ones lack the first."""
    for flag in ("-march=native", "-mcpu=native"):
        with suppress(CaseError):
            identify((*compiler, flag))
            return (flag,)
    return ()


@cache
def identify(command: Command) -> str:
    """The compiler's predefined macros, which name its version and the processor's features."""
    return "".join(sorted(_run([*command, "-E", "-dM", "-x", "c", os.devnull]).splitlines()))


def library_name(stem: str, files: Iterable[Path], command: Command, header: str = "") -> Path:
    """A name within the cache, which changes with anything that the library depends on."""
    digest = hashlib.sha256("\0".join([header, *command, identify(command)]).encode())
    for file in sorted({*files, *SHARED.glob("*.h")}):
        digest.update(file.read_bytes())
    return Path(f"{stem}-{digest.hexdigest()[:32]}.so")


def load(
    ffi: cffi.FFI, name: Path, sources: Sequence[Path], command: Command, header: str = ""
) -> Any:
    """The library from the cache, built if need be. ``header`` is the sources' constants.h."""

    def open_or_build(cache_folder: Path) -> Any:
        path = cache_folder / name
        try:
            return ffi.dlopen(str(path))
        except OSError:
            pass
        # Jobs that start at once each build a copy. Renaming is atomic, so none sees half a file.
        with tempfile.TemporaryDirectory(dir=cache_folder) as folder:
            Path(folder, "constants.h").write_text(header)
            built, includes = Path(folder, name), ["-I", folder, "-I", str(SHARED)]
            _run([*command, "-shared", *includes, "-o", str(built), *map(str, sources)])
            built.replace(path)
        return ffi.dlopen(str(path))

    return in_cache(open_or_build)


class Library:
    """The functions of one C file. They take numbers, and contiguous arrays for their pointers."""

    def __init__(self, source: Path, declarations: str, command: Command, header: str = "") -> None:
        self._ffi = cffi.FFI()
        self._ffi.cdef(declarations)
        name = library_name(source.stem, [source], command, header)
        self._library = load(self._ffi, name, [source], command, header)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        function, pointer = getattr(self._library, name), self._ffi.from_buffer
        return lambda *values: function(
            *(pointer(v) if getattr(v, "ndim", 0) else v for v in values)
        )


def optional_library(source: Path, declarations: str, flags: Iterable[str]) -> Library | None:
    """None if it cannot be built, since the box scheme must run without a compiler."""
    return _try_to_load(source, declarations, command_with(flags))


def library_for_batches(source: Path, declarations: str, *arrays: np.ndarray) -> Library | None:
    """An optional one that takes doubles, eight lanes at a time. The last array has the lanes."""
    suits = all(array.flags.c_contiguous and array.dtype == np.float64 for array in arrays)
    if suits and arrays[-1].shape[-1] % 8 == 0:
        return optional_library(source, declarations, VECTOR_FLAGS)
    return None


@cache
def _try_to_load(source: Path, declarations: str, command: Command) -> Library | None:
    try:
        return Library(source, declarations, command)
    except CaseError:
        return None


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
