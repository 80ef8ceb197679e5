"""Some columns of results, with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femaxwell.monitors.monitor import Column


@dataclass(frozen=True)
class Table:
    """Arrays have the shape (columns, frequencies), or one number for each column."""

    columns: list[Column]
    # By process or warm body.
    shares: dict[str, np.ndarray]
    # Of the truncation, the solves and any sampling.
    errors: np.ndarray
    # The part of those that sampling makes.
    scatter: np.ndarray
    # A monitor's integral over the band, and its error.
    totals: np.ndarray
    total_errors: np.ndarray

    @classmethod
    def joined(cls, tables: Sequence["Table"]) -> "Table":
        names = dict.fromkeys(name for table in tables for name in table.shares)
        shares = {n: np.concatenate([t.shares.get(n, 0 * t.errors) for t in tables]) for n in names}
        keys = "errors", "scatter", "totals", "total_errors"
        arrays = (np.concatenate([getattr(table, key) for table in tables]) for key in keys)
        return cls([column for table in tables for column in table.columns], shares, *arrays)

    @property
    def values(self) -> np.ndarray:
        return sum(self.shares.values(), 0 * self.errors)

    def places(self, section: str) -> list[int]:
        return [place for place, column in enumerate(self.columns) if column.section == section]
