"""CSV files at full precision. A value that does not exist is an empty cell."""

import csv
import io
import math
import os
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from femaxwell.storage.files import atomically, writing

# A spreadsheet would run a cell that starts with one of these, unless an apostrophe comes first.
_FORMULA_SIGNS = ("=", "+", "-", "@", "'")


def write_table(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    names = [f"'{name}" if name.lstrip().startswith(_FORMULA_SIGNS) else name for name in columns]
    with atomically(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(names)
        _write_rows(file, columns)


def append_rows(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    with writing(path):
        size = path.stat().st_size
        try:
            with path.open("a", encoding="utf-8", newline="") as file:
                _write_rows(file, columns)
        except OSError:
            os.truncate(path, size)  # half a row would read as a wrong number
            raise


def _write_rows(file: io.TextIOBase, columns: Mapping[str, np.ndarray]) -> None:
    for row in np.column_stack(list(columns.values())):
        file.write(",".join("" if math.isnan(x) else repr(x) for x in row.tolist()) + "\n")


def read_table(
    path: Path, columns: int | None = None, rows: int | None = None
) -> dict[str, np.ndarray]:
    """The columns by name; if asked, only the first so many. Damage raises ValueError."""
    with path.open(encoding="utf-8-sig") as file:
        header = next(csv.reader([file.readline()]), [])
        names = [name.removeprefix("'") for name in header[:columns]]
        if not names:
            raise ValueError("it is empty")

        def cells() -> Iterator[float]:
            for number, line in enumerate(islice(file, rows), start=2):
                if line.count(",") != len(header) - 1 or not line.endswith("\n"):
                    raise ValueError(f"line {number} is incomplete")
                for cell in line[:-1].split(",", len(names))[: len(names)]:
                    yield float(cell or "nan")

        return dict(zip(names, np.fromiter(cells(), float).reshape(-1, len(names)).T, strict=True))
