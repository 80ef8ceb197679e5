"""The two products that every step takes with a noise: in C for a batch, and else in NumPy."""

from functools import partial
from pathlib import Path

import numpy as np

from femaxwell.runtime.native import library_for_batches
from femaxwell.schemes.space import chunks

_SOURCE = Path(__file__).with_suffix(".c")
_DECLARATIONS = """
    void sum_modes(int64_t, int64_t, int64_t, void *, void *, void *);
    void add_outer(int64_t, int64_t, int64_t, double, void *, void *, void *);
"""
_compiled = partial(library_for_batches, _SOURCE, _DECLARATIONS)


def sum_modes(shapes: np.ndarray, amplitudes: np.ndarray, out: np.ndarray) -> None:
    """out = shapes @ amplitudes, for matrices."""
    amplitudes = np.ascontiguousarray(amplitudes)
    if library := _compiled(shapes, amplitudes, out):
        library.sum_modes(len(shapes), *amplitudes.shape, shapes, amplitudes, out)
    else:
        np.matmul(shapes, amplitudes, out)


def add_outer(field: np.ndarray, factor: float, a: np.ndarray, dW: np.ndarray) -> None:
    """field += factor · a dW, for a of shape (cells, 6) and dW of (cells, functions, lanes)."""
    cells, functions, _, lanes = field.shape
    if library := _compiled(a, dW, field):
        library.add_outer(cells, functions, lanes, factor, a, dW, field)
        return
    for part in chunks(cells, 2 * field[:1].size):
        # Broadcasting would give NumPy rows of only one batch's lanes, which is slower.
        term = dW[part].repeat(6, axis=1).reshape(-1, functions, 6 * lanes)
        term *= (factor * a[part]).repeat(lanes, axis=1)[:, None]
        field[part] += term.reshape(-1, functions, 6, lanes)
