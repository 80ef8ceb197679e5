"""Compiles the kernel for this processor on first use, and calls it through cffi."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from femaxwell.runtime import native
from femaxwell.schemes.dg.kernel import constants
from femaxwell.schemes.dg.reference import Simplex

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
    void rotation_to_values(Operator *, void *, void *, void *);
    void apply(Operator *, void *, void *);
    void start(Operator *, void *, void *, void *, void *);
    void correct(int64_t, void *, int64_t, void *, void *);
    void conclude(Operator *, void *, void *, void *, void *);
    void defect(Operator *, void *, void *, void *, void *, void *);
    void face_losses(Operator *, void *, void *, void *);
    void sweep(Operator *, void *, void *, void *, int64_t, void *);
    void leftover(Operator *, void *, void *, void *);
    void restrict_residual(Operator *, int64_t, void *, void *, void *, void *);
    void add_gradients(int64_t, void *, void *, void *, void *);
    void add_product(Sparse *, void *, void *);
    void relax(Sparse *, void *, void *, void *, int64_t);
""")


class Struct:
    """A C structure of a count and of pointers, which keeps the arrays that it points at."""

    def __init__(self, name: str, *fields: int | np.ndarray | None) -> None:
        self._fields = [to_c(field) for field in fields]
        self.pointer = _ffi.new(f"{name} *", self._fields)


def to_c(value: Any) -> Any:
    """As the kernel takes it. A caller in an inner loop may convert its arguments once."""
    if isinstance(value, Struct):
        return value.pointer
    if isinstance(value, np.ndarray):
        return _ffi.from_buffer(value)
    return _ffi.NULL if value is None else value


class Kernel:
    """The C functions, taking contiguous NumPy arrays and Structs for their pointers."""

    def __init__(self, cell: Simplex, degree: int, lanes: int, is_curved: bool) -> None:
        self.lanes = lanes
        self._library = _load(cell, degree, lanes, is_curved, compiler())

    def __getattr__(self, name: str) -> Callable[..., None]:
        function = getattr(self._library, name)
        return lambda *arguments: function(*map(to_c, arguments))


def compiler() -> native.Command:
    return native.command_with(FLAGS)


def library_path(header: str, command: native.Command) -> Path:
    """Within the cache."""
    return native.library_name("kernel", FOLDER.glob("*.[ch]"), command, header)


@cache
def _load(cell: Simplex, degree: int, lanes: int, is_curved: bool, command: native.Command) -> Any:
    header = constants.header(cell, degree, lanes, is_curved)
    sources = [FOLDER / name for name in SOURCES]
    return native.load(_ffi, library_path(header, command), sources, command, header)
