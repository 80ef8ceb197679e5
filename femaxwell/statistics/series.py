"""The ensemble's mean and variance of the energy and the probes, at every step."""

from collections.abc import Iterable

import numpy as np

from femaxwell.statistics.moments import Moments

COMPONENTS = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz")


def probe_columns(probes: Iterable[str]) -> list[str]:
    return [f"{probe}.{component}" for probe in probes for component in COMPONENTS]


class Series:
    """A row a step. Column 0 is the energy, and the probes' components follow."""

    def __init__(self, steps: int, observables: int) -> None:
        self._rows = np.empty((steps + 1, 2, observables))
        self._length = 0

    def __len__(self) -> int:
        return self._length

    @property
    def means(self) -> np.ndarray:
        return self._rows[: self._length, 0]

    @property
    def variances(self) -> np.ndarray:
        return self._rows[: self._length, 1]

    def add(self, values: np.ndarray) -> None:
        """Take one step's values, of shape (observables, samples)."""
        moments = Moments.of(values)
        self._rows[self._length] = moments.mean, moments.variance
        self._length += 1

    def save(self) -> dict[str, np.ndarray]:
        return {"rows": self._rows[: self._length]}

    def load(self, saved: dict[str, np.ndarray]) -> None:
        self._length = len(saved["rows"])
        self._rows[: self._length] = saved["rows"]
