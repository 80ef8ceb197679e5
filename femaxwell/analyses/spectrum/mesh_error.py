"""The mesh's error of every row and peak, from the same spectra in other spaces.

A *ladder* is a list of solutions in spaces of rising accuracy, such as the degrees 1, 2 and 3.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from femaxwell.analyses.spectrum.peaks import same_line
from femaxwell.analyses.spectrum.solution import Solution
from femaxwell.case.units import Units
from femaxwell.statistics.peaks import combined_density
from femaxwell.statistics.yardsticks import UNCONVERGED, yardsticks

# Two spaces agree if they differ by no more than this share. Even if a degree removed only a
# quarter of the error, the number would then be right to a tenth.
AGREEMENT = 0.03
# A rate is the share of a change that the next change has. A slower one counts as this.
SLOWEST = 0.8
# What a space leaves is never taken to be less than this share of its own change.
LEAST_TAIL = 0.5


@dataclass(frozen=True)
class MeshError:
    """Arrays are in the order of ``Numbers``."""

    stated: np.ndarray
    # The same from only those differences that the solver's errors cannot explain.
    firm: np.ndarray

    def __add__(self, other: "MeshError") -> "MeshError":
        return MeshError(self.stated + other.stated, self.firm + other.firm)


class Numbers:
    """A solution's numbers as one vector: the columns' rows, each peak's ω, and each peak's γ."""

    def __init__(self, own: Solution, units: Units) -> None:
        self.own, self._units = own, units
        self._probed = sum(column.section == "probes" for column in own.columns)
        self._order = np.argsort(own.frequencies)
        self.values, self.errors = self._of(own)
        # The errors that a lower tolerance would shrink.
        self.truncation = self.errors - np.r_[own.scatter.ravel(), np.zeros(2 * len(own.peaks))]
        # A line that is narrower than its own error has no Q.
        self._is_known = np.r_[
            np.ones(own.errors.size + len(own.peaks), dtype=bool),
            np.array([peak.describe()["q"] is not None for peak in own.peaks], dtype=bool),
        ]
        self._sizes = np.sum([np.abs(share) for share in own.shares.values()], axis=0)
        rows = yardsticks(self._sizes, self._probed)
        # What each number's error is judged against.
        self.scales = np.maximum(np.r_[rows.ravel(), self.values[rows.size :]], 1e-300)
        of_peaks = (f"peaks.{n}.{key}" for key in ("frequency", "q") for n in range(len(own.peaks)))
        self.names = [column.name for column in own.columns] + list(of_peaks)

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of the rows, in the shape (columns, frequencies), of the ω and of the γ."""
        rows, omegas, decays = np.split(vector, self._sizes.size + np.r_[0, len(self.own.peaks)])
        return rows.reshape(self._sizes.shape), omegas, decays

    def shares(self, errors: np.ndarray) -> np.ndarray:
        return np.minimum(errors, 1e9 * self.scales) / self.scales * self._is_known

    def worst(self, errors: np.ndarray) -> dict[str, float]:
        """The largest share in each column, and that of each peak's frequency and Q."""
        rows, *of_peaks = self.split(self.shares(errors))
        return dict(zip(self.names, np.r_[rows.max(axis=1), *of_peaks].tolist(), strict=True))

    def marks(self, names: Collection[str]) -> np.ndarray:
        """Which numbers belong to these columns and peaks."""
        counts = [len(self._order)] * len(self._sizes) + [1] * 2 * len(self.own.peaks)
        return np.isin(self.names, list(names)).repeat(counts)

    def groups(self, parts: int) -> np.ndarray:
        """Labels by field, monitor and peak. Each of so many parts of the band has its own."""
        columns, peaks = np.arange(len(self._sizes)), np.arange(len(self.own.peaks))
        owners = np.where(columns < self._probed, columns - columns % 3, columns)
        rows = parts * owners[:, None] + parts * np.argsort(self._order) // len(self._order)
        return np.r_[rows.ravel(), -1 - peaks, -1 - peaks]

    def row_of(self, place: int) -> tuple[int, float]:
        """A number's column and frequency. A peak takes the column in which it is strongest."""
        if place < self._sizes.size:
            column, row = divmod(int(place), len(self._order))
            return column, float(self.own.frequencies[row])
        line = self.own.peaks[(place - self._sizes.size) % len(self.own.peaks)].line
        strengths = combined_density(np.diag(line.strengths), self._units)
        return int(strengths.argmax()), line.frequency

    def not_converged(self, error: MeshError) -> list[str]:
        return [name for name, share in self.worst(error.firm).items() if share > UNCONVERGED]

    def change(self, first: Solution, second: Solution) -> MeshError:
        (a, of_a), (b, of_b) = self._of(first), self._of(second)
        difference = np.abs(a - b)
        return MeshError(*map(self._pooled, (difference, np.maximum(difference - of_a - of_b, 0))))

    def agree(self, first: Solution, second: Solution) -> bool:
        return bool(self.shares(self.change(first, second).firm).max() <= AGREEMENT)

    def rates(self, ladder: list[Solution]) -> np.ndarray:
        """The last change over the one before it."""
        last = self.change(*ladder[-2:]).firm
        if len(ladder) == 2:
            # Without a rate, a large change is no error bar.
            return np.where(self.shares(last) <= AGREEMENT, 1 / 3, SLOWEST)
        return np.minimum(_share(last, self.change(*ladder[-3:-1]).stated), SLOWEST)

    def from_ladder(self, ladder: list[Solution]) -> MeshError:
        """The way to the last rung, and what that may still lack. One rung is our own."""
        way, last = self.change(self.own, ladder[-1]), self.change(*ladder[-2:])
        rate = self.rates(ladder)
        # The sum of a geometric series, doubled, since rates worsen where the field is singular.
        tail = np.maximum(2 * rate / (1 - rate), LEAST_TAIL)
        return MeshError(way.stated + tail * last.stated, way.firm + tail * last.firm)

    def from_geometry(self, plain: Solution, better: Solution, left: float) -> MeshError:
        """From two solutions of one degree. The better geometry has that share of the error left.

        Their degree may be too low to be right, so the change counts as a share of their values.
        """
        change = self.change(plain, better)
        factor = self.scales / np.maximum(np.abs(self._of(plain)[0]), self.scales)
        factor *= (1 + LEAST_TAIL) / (1 - left)
        return MeshError(factor * change.stated, factor * change.firm)

    def _of(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Its values of our numbers, and the solver's errors of those."""
        lines = [peak.line for peak in self.own.peaks]
        poles = np.array([same_line(line, solution.lines, self._units) for line in lines], complex)
        of_poles = [line.error for line in lines]
        return (
            np.r_[solution.values.ravel(), poles.imag, -poles.real],
            np.r_[solution.errors.ravel(), of_poles, of_poles],
        )

    def _pooled(self, difference: np.ndarray) -> np.ndarray:
        """Two spaces may agree on one number by chance, but hardly on those around it too.

        So a component takes at least its field's share, and a row half of that of the rows nearby.
        """
        difference = difference.copy()
        rows, sizes, order = self.split(difference)[0], self._sizes, self._order
        fields, of_fields = (
            each[: self._probed].reshape(-1, 3, len(order)) for each in (rows, sizes)
        )
        shares = _share(fields.sum(axis=1), of_fields.sum(axis=1))
        np.maximum(fields, shares[:, None] * of_fields, out=fields)
        shares = _share(rows, self.split(self.scales)[0])[:, order]
        nearby = uniform_filter1d(shares, 2 * max(1, len(order) // 8) + 1, mode="mirror")
        rows[:, order] = np.maximum(rows[:, order], nearby / 2 * sizes[:, order])
        return difference


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """At most 1."""
    return np.minimum(part, whole) / np.maximum(whole, 1e-300)
