"""CSV files at full precision. A value that does not exist is an empty cell."""

import csv
import io
import math
import os
from collections.abc import Collection, Iterator, Mapping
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
    path: Path, wanted: Collection[str] | None = None, rows: int | None = None
) -> dict[str, np.ndarray]:
    """The columns by name; if asked, only some, or the first rows. Damage raises ValueError."""
    with path.open(encoding="utf-8-sig") as file:
        header = [name.removeprefix("'") for name in next(csv.reader([file.readline()]), [])]
        if not header:
            raise ValueError("it is empty")
        if wanted and not set(wanted) <= set(header):
            raise ValueError("its columns have changed")
        places = {name: n for n, name in enumerate(header) if wanted is None or name in wanted}

        def cells() -> Iterator[float]:
            for number, line in enumerate(islice(file, rows), start=2):
                row = line[:-1].split(",")
                if len(row) != len(header) or not line.endswith("\n"):
                    raise ValueError(f"line {number} is incomplete")
                for place in places.values():
                    yield float(row[place] or "nan")

        table = np.fromiter(cells(), float).reshape(-1, len(places))
        return dict(zip(places, table.T, strict=True))
