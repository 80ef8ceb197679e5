"""Dense matrices with their lists of rows, in the form that products.c takes."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femaxwell.runtime.native import VECTOR_FLAGS, Command, Library, command_with

_PANELS = "int64_t, void *, void *, void *"
_DECLARATIONS = f"""
    void condense({_PANELS}, void *, void *, void *, void *);
    void recover({_PANELS}, void *, void *, void *, void *, void *, void *);
    void forward({_PANELS}, void *, void *);
    void backward({_PANELS}, void *, void *);
    void add_to_front(int64_t, void *, void *, int64_t, int64_t, int64_t, void *, void *);
"""


class Arithmetic(NamedTuple):
    """The lanes of a solve, and the precision in which it is made."""

    lanes: int
    real: type

    @property
    def products(self) -> Library:
        return _load(self, command_with(VECTOR_FLAGS))


@cache
def _load(arithmetic: Arithmetic, command: Command) -> Library:
    size = np.dtype(arithmetic.real).itemsize
    header = f"#define LANES {arithmetic.lanes}\n#define REAL_BYTES {size}\n"
    header += f"typedef {'float' if size == 4 else 'double'} real;\n"
    return Library(Path(__file__).with_name("products.c"), _DECLARATIONS, command, header)


class Panels:
    """Each has some consecutive unknowns for its columns, a square on them, and further rows."""

    def __init__(
        self,
        firsts: np.ndarray,
        widths: np.ndarray,
        rows: Sequence[np.ndarray],
        arithmetic: Arithmetic,
    ) -> None:
        heights = np.array([len(each) for each in rows], dtype=np.int64)
        sizes = widths * (widths + heights)
        columns = firsts, widths, heights, np.cumsum(sizes) - sizes, np.cumsum(heights) - heights
        self._table = np.column_stack(columns).astype(np.int64)
        self._entries: np.ndarray = np.zeros(int(sizes.sum()), arithmetic.real)
        self._rows = np.concatenate([np.empty(0), *rows]).astype(np.int32)
        # Room for the functions' own rows.
        self.work = np.empty(
            ((2 * widths + heights).max(initial=0), arithmetic.lanes), arithmetic.real
        )
        # What each function of products.c starts with.
        self.arguments = len(rows), self._table, self._entries, self._rows

    def __getitem__(self, number: int) -> np.ndarray:
        """A view of one, of shape (width + height, width)."""
        _, width, height, entry, _ = self._table[number].tolist()
        return self._entries[entry : entry + width * (width + height)].reshape(
            width + height, width
        )

    def rows(self, number: int) -> np.ndarray:
        _, _, height, _, row = self._table[number].tolist()
        return self._rows[row : row + height]
