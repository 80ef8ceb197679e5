"""What is kept of every column at every step: its mean and variance, or each sample's value."""

import numpy as np

from femaxwell.statistics.moments import Moments


class Rows:
    """An array that gains one row with each step, from t = 0."""

    def __init__(self, steps: int, shape: tuple[int, ...]) -> None:
        self._rows = np.empty((steps + 1, *shape))
        self._length = 0

    def __len__(self) -> int:
        return self._length

    @property
    def filled(self) -> np.ndarray:
        return self._rows[: self._length]

    def append(self, row: np.ndarray) -> None:
        self._rows[self._length] = row
        self._length += 1

    def save(self) -> dict[str, np.ndarray]:
        return {"rows": self.filled}

    def load(self, saved: dict[str, np.ndarray]) -> None:
        self._length = len(saved["rows"])
        self.filled[:] = saved["rows"]


class Series(Rows):
    """Means and variances over the samples, each of shape (steps, columns)."""

    def __init__(self, steps: int, columns: int) -> None:
        super().__init__(steps, (2, columns))

    @property
    def means(self) -> np.ndarray:
        return self.filled[:, 0]

    @property
    def variances(self) -> np.ndarray:
        return self.filled[:, 1]

    def add(self, values: np.ndarray) -> None:
        """Take one step's values, of shape (columns, samples)."""
        moments = Moments.of(values)
        self.append(np.array([moments.mean, moments.variance]))
