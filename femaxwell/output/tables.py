"""CSV files at full precision. A value that does not exist is an empty cell."""

import csv
import io
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from femaxwell.output.files import atomically, writing

# A spreadsheet would run a cell that starts with one of these, unless an apostrophe comes first.
_FORMULA_SIGNS = ("=", "+", "-", "@", "'")


def write_table(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    names = [f"'{name}" if name.lstrip().startswith(_FORMULA_SIGNS) else name for name in columns]
    with atomically(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(names)
        _write_rows(file, columns)


def append_rows(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    with writing(path), path.open("a", encoding="utf-8", newline="") as file:
        _write_rows(file, columns)


def _write_rows(file: io.TextIOBase, columns: Mapping[str, np.ndarray]) -> None:
    for row in np.column_stack(list(columns.values())):
        file.write(",".join("" if math.isnan(x) else repr(x) for x in row.tolist()) + "\n")


def read_table(path: Path) -> dict[str, np.ndarray]:
    with path.open(encoding="utf-8", newline="") as file:
        reader = csv.reader(file)
        names = [name.removeprefix("'") for name in next(reader, [])]
        cells = (float(cell or "nan") for row in reader for cell in row)
        return dict(zip(names, np.fromiter(cells, float).reshape(-1, len(names)).T, strict=True))
