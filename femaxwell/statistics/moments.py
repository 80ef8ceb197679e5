"""Means and variances that can be streamed and merged without cancellation."""

from dataclasses import dataclass

import numpy as np

# Sums of the squares of values up to this are finite.
LARGEST = 1e150
TOO_LARGE = (
    "the fields are too large for their statistics to be finite; reduce the initial field, the "
    "source or the noise"
)


@dataclass
class Moments:
    """The count, the mean and the sum of squared deviations of arrays of one shape."""

    count: int
    mean: np.ndarray
    squares: np.ndarray

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Moments":
        return cls(0, np.zeros(shape), np.zeros(shape))

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        """Over the last axis."""
        count = values.shape[-1]
        # Shifting by the first value makes the variance of equal values exactly zero.
        deviations = values - values[..., :1]
        shift = deviations.reshape(-1, count) @ np.full(count, 1 / count)
        shift = shift.reshape(values.shape[:-1])
        squares = np.einsum("...l,...l->...", deviations, deviations) - count * shift**2
        return cls(count, values[..., 0] + shift, np.maximum(squares, 0))

    @property
    def variance(self) -> np.ndarray:
        """The unbiased estimate, which is not a number for a single value."""
        return self.squares / (self.count - 1) if self.count > 1 else self.squares * np.nan

    def merge(self, other: "Moments") -> "Moments":
        """Absorb other values in place, by the update of Chan, Golub and LeVeque."""
        if other.count:
            self.count += other.count
            delta = other.mean - self.mean
            share = other.count / self.count
            self.mean += share * delta
            self.squares += other.squares + (self.count - other.count) * share * delta**2
        return self

    def __getitem__(self, part: slice) -> "Moments":
        """A view of some rows, with a count of its own."""
        return Moments(self.count, self.mean[part], self.squares[part])
