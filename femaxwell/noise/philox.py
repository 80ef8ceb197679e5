"""Counter-based random numbers: in C where there is a compiler, and else in NumPy."""

from pathlib import Path

import numpy as np

from femaxwell.runtime.native import Library, optional_library

_SOURCE = Path(__file__).with_suffix(".c")
_FLAGS = ("-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing", "-fPIC")
_DECLARATIONS = """
    void field_normals(uint64_t, uint64_t, int64_t, void *, uint64_t, int64_t, void *);
    void mode_words(void *, uint64_t, uint64_t, int64_t, void *, uint64_t, int64_t, void *);
"""
_LOW_HALF = 2**32 - 1


def library() -> Library | None:
    return optional_library(_SOURCE, _DECLARATIONS, _FLAGS)


def uniform(bits: np.ndarray) -> np.ndarray:
    """The top 52 bits pick the midpoint of one of 2⁵² equal parts of (0, 1)."""
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def philox4x32(key: int, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Philox4x32-10. Counters and results are each two 64-bit halves, with the low words first."""
    a, b, c, d = low & _LOW_HALF, low >> 32, high & _LOW_HALF, high >> 32
    for turn in range(10):
        left, right = a * 0xD2511F53, c * 0xCD9E8D57
        a = right >> 32 ^ b ^ (key + turn * 0x9E3779B9) & _LOW_HALF
        c = left >> 32 ^ d ^ ((key >> 32) + turn * 0xBB67AE85) & _LOW_HALF
        b, d = right & _LOW_HALF, left & _LOW_HALF
    return a | b << 32, c | d << 32


def normal_pairs(key: int, step: int, ids: np.ndarray, pairs: range) -> np.ndarray:
    """Box and Muller's two normals for each counter (id, step, pair): (ids, 2 × pairs)."""
    out = np.empty((len(ids), 2 * len(pairs)))
    if compiled := library():
        compiled.field_normals(key, step, len(ids), ids, pairs.start, len(pairs), out)
        return out
    high = np.array(pairs, dtype=np.uint64) << 32 | step
    size = 1 + 2**13 // max(len(pairs), 1)  # so that the temporaries stay in the cache
    for start in range(0, len(ids), size):
        rows = slice(start, start + size)
        first, second = philox4x32(key, ids[rows, None], high)
        radius, angle = np.sqrt(-2 * np.log(uniform(first))), 2 * np.pi * uniform(second)
        out[rows, 0::2], out[rows, 1::2] = radius * np.cos(angle), radius * np.sin(angle)
    return out
