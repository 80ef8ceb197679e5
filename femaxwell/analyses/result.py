"""What ``run``, ``spectrum`` and ``study`` return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Result:
    """The content of a run's files, the same on every rank. An empty cell of a table is NaN."""

    #: The columns of series.csv, by name.
    series: dict[str, np.ndarray] = field(repr=False)
    #: The columns of spread.csv.
    spread: dict[str, np.ndarray] = field(repr=False)
    #: The columns of spectrum.csv; empty if the run has no spectrum.
    spectrum: dict[str, np.ndarray] = field(repr=False)
    #: summary.json or study.json, with the warnings under "warnings".
    summary: dict[str, Any]
    #: The columns of spectrum_stderr.csv.
    spectrum_stderr: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    #: The arrays of paths.npz; empty unless output.paths is set.
    paths: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    #: Only from ``spectrum``, which has no series: by process or warm body, its share of each
    #: column of spectrum.csv.
    shares: dict[str, dict[str, np.ndarray]] = field(default_factory=dict, repr=False)
    #: Only from ``study``, which has nothing else but its summary: the columns of study.csv.
    table: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
