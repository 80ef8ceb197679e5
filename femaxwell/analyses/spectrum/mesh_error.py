"""The mesh's error of every row and peak, from the same spectra in other spaces.

A *ladder* is a list of solutions in spaces of rising accuracy, such as the degrees 1, 2 and 3.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from femaxwell.analyses.spectrum.peaks import same_line
from femaxwell.analyses.spectrum.scattering import SECTION
from femaxwell.analyses.spectrum.solution import Solution
from femaxwell.case.monitors import owner_of
from femaxwell.checks.a_priori.thermal import within_short_waves
from femaxwell.statistics.peaks import combined_density
from femaxwell.statistics.yardsticks import FAINT, UNCONVERGED, yardsticks
from femaxwell.stepping.problem import Problem

# Two spaces agree if they differ by no more than this share. Even if a degree removed only a
# quarter of the error, the number would then be right to a tenth.
AGREEMENT = 0.03
# A rate is the share of a change that the next change has. A slower one counts as this.
SLOWEST = 0.8
# A space is taken to leave no less than its own change. Nor less than this share of the change
# before, as its own may be small by chance.
BY_CHANCE = 0.05
# An edge is sharp below this exponent, which is that of a wedge of 200°.
SHARP = 0.9
# The geometry's error is stated as so many times what it seems to be.
GEOMETRY_MARGIN = 1.5
# A row that is so many times higher on curved cells than on straight ones has a static field in it.
LEAK = 3.0


@dataclass(frozen=True)
class MeshError:
    """Arrays are in the order of ``Numbers``."""

    stated: np.ndarray
    # The same from only those differences that the solver's errors do not explain.
    firm: np.ndarray

    def __add__(self, other: "MeshError") -> "MeshError":
        return MeshError(self.stated + other.stated, self.firm + other.firm)


class Numbers:
    """A solution's numbers as one vector: the rows, the peaks' ω, their γ, and the totals."""

    def __init__(self, own: Solution, problem: Problem) -> None:
        """Collective."""
        self.own, self._units = own, problem.space.units
        # At a sharp edge, errors fall only as the power 4ν of the degree, and everywhere. So the
        # last space lacks many times its own change, which a smooth part of that change may hide.
        exponent = problem.scheme.least_exponent()
        self._least_tail = (problem.space.degree + 2) / (2 * exponent) if exponent < SHARP else 1
        self._probed = sum(column.section == "probes" for column in own.columns)
        self._order = np.argsort(own.frequencies)
        self.values = self.of(own)
        of_peaks = np.array([peak.line.error for peak in own.peaks] * 2)
        self.errors = np.r_[own.errors.ravel(), of_peaks, own.total_errors]
        # The errors that a lower tolerance would shrink.
        self.truncation = np.r_[(own.errors - own.scatter).ravel(), of_peaks, own.total_errors]
        # A line that is narrower than its own error has no Q. Totals get their errors, but no say.
        self._is_known = np.r_[
            np.ones(own.errors.size + len(own.peaks), dtype=bool),
            np.array([peak.describe()["q"] is not None for peak in own.peaks], dtype=bool),
            np.zeros(len(own.totals), dtype=bool),
        ]
        self._sizes = _sizes(own, problem)
        rows = yardsticks(self._sizes, self._probed)
        lines, top = [peak.line.frequency for peak in own.peaks], own.frequencies.max()
        self.frequencies = np.r_[
            np.tile(own.frequencies, len(rows)), lines, lines, [top] * len(rows)
        ]
        # What each number's error is judged against.
        self.scales = np.maximum(np.r_[rows.ravel(), abs(self.values[rows.size :])], 1e-300)
        names = (f"peaks.{n}.{key}" for key in ("frequency", "q") for n in range(len(own.peaks)))
        self.names = [column.name for column in own.columns] + list(names)
        # White noise makes the field rough at these, so that they converge slowly.
        rough = {name for names, _ in within_short_waves(problem) for name in names}
        self.rough = {column.name for column in own.columns if owner_of(column.name) in rough}

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of the rows, in the shape (columns, frequencies), of the ω and of the γ."""
        rows, omegas, decays, _ = np.split(
            vector, self._sizes.size + len(self.own.peaks) * np.arange(3)
        )
        return rows.reshape(self._sizes.shape), omegas, decays

    def totals(self, vector: np.ndarray) -> np.ndarray:
        """A view of each column's."""
        return vector[len(vector) - len(self._sizes) :]

    def shares(self, errors: np.ndarray) -> np.ndarray:
        return np.minimum(errors, 1e9 * self.scales) / self.scales * self._is_known

    def worst(self, errors: np.ndarray) -> dict[str, float]:
        """The largest share in each column, and that of each peak's frequency and Q."""
        rows, *of_peaks = self.split(self.shares(errors))
        worst = dict.fromkeys(self.names, 0.0)
        # Both parts of an S-parameter have its name.
        for name, share in zip(
            self.names, np.r_[rows.max(axis=1), *of_peaks].tolist(), strict=True
        ):
            worst[name] = max(worst[name], share)
        return worst

    def marks(self, names: Collection[str]) -> np.ndarray:
        """Which numbers belong to these columns and peaks."""
        counts = [len(self._order)] * len(self._sizes) + [1] * 2 * len(self.own.peaks)
        is_named = np.isin(self.names, list(names))
        return np.r_[is_named.repeat(counts), is_named[: len(self._sizes)]]

    def groups(self, parts: int) -> np.ndarray:
        """Labels by field, monitor and peak. Each of so many parts of the band has its own."""
        columns, peaks = np.arange(len(self._sizes)), np.arange(len(self.own.peaks))
        owners = np.where(columns < self._probed, columns - columns % 3, columns)
        rows = parts * owners[:, None] + parts * np.argsort(self._order) // len(self._order)
        return np.r_[rows.ravel(), -1 - peaks, -1 - peaks, parts * owners]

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
        difference = np.abs(self.of(first) - self.of(second))
        beyond = np.maximum(difference - self._noise(first) - self._noise(second), 0)
        return MeshError(self.pooled(difference), self.pooled(beyond))

    def agree(self, first: Solution, second: Solution) -> bool:
        return bool(self.shares(self.change(first, second).firm).max() <= AGREEMENT)

    def rates(self, ladder: list[Solution]) -> np.ndarray:
        """The last change over the one before it."""
        last = self.change(*ladder[-2:]).firm
        if len(ladder) == 2:
            # Without a rate, a large change is no error bar.
            rates = np.where(last <= AGREEMENT * self.scales, 1 / 3, SLOWEST)
        else:
            rates = np.minimum(_share(last, self.change(*ladder[-3:-1]).stated), SLOWEST)
        return np.where(self.marks(self.rough), SLOWEST, rates)

    def from_ladder(self, ladder: list[Solution], with_rate: bool = True) -> MeshError:
        """The way to the last rung, and what that may still lack. One rung is our own."""
        way, last = self.change(self.own, ladder[-1]), self.change(*ladder[-2:])
        rate = self.rates(ladder) * with_rate
        # The sum of a geometric series, doubled, since rates worsen where the field is singular.
        tail = np.maximum(2 * rate / (1 - rate), self._least_tail)
        left = tail * np.array([last.stated, last.firm])
        if len(ladder) > 2:
            before = self.change(*ladder[-3:-1])
            least = np.where(self.marks(self.rough), tail / 2, BY_CHANCE)
            left = np.maximum(left, least * np.minimum([before.stated, before.firm], self.scales))
        return way + MeshError(*left)

    def from_geometry(self, plain: Solution, better: Solution, left: float) -> MeshError:
        """From two solutions of one degree. The better geometry leaves that share of the error."""
        change, factor = self.change(plain, better), GEOMETRY_MARGIN / (1 - left)
        return self.from_other_degree(
            plain, MeshError(factor * change.stated, factor * change.firm)
        )

    def from_other_degree(self, plain: Solution, error: MeshError) -> MeshError:
        """That degree may be too low, so its error counts as a share of its own values."""
        factor = self.scales / np.maximum(np.abs(self.of(plain)), self.scales)
        return MeshError(factor * error.stated, factor * error.firm)

    def leaks(self, curved: Solution, straight: Solution, below: float) -> np.ndarray:
        """Marks the probes' rows below a frequency that curved cells make far too high."""
        marks = self.of(curved) - self._noise(curved) > LEAK * self.of(straight)
        return marks & self.of_probes(below)

    def of_probes(self, below: float) -> np.ndarray:
        """Marks their rows below a frequency."""
        marks = np.zeros(len(self.values), dtype=bool)
        self.split(marks)[0][: self._probed] = self.own.frequencies <= below
        return marks

    def of(self, solution: Solution) -> np.ndarray:
        """Its values of our numbers."""
        lines = [peak.line for peak in self.own.peaks]
        poles = np.array([same_line(line, solution.lines, self._units) for line in lines], complex)
        return np.r_[solution.values.ravel(), poles.imag, -poles.real, solution.totals]

    def _noise(self, solution: Solution) -> np.ndarray:
        """What its solver may add to a difference.

        The bound on the truncation is a generous one, and counts only where it swamps a number.
        """
        truncation = solution.errors - solution.scatter
        swamps = truncation > UNCONVERGED * self.split(self.scales)[0]
        return np.r_[
            (solution.scatter / 2 + swamps * truncation).ravel(), self.errors[swamps.size :]
        ]

    def pooled(self, difference: np.ndarray) -> np.ndarray:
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


def _sizes(solution: Solution, problem: Problem) -> np.ndarray:
    """Those of the rows. An S-parameter's is 1, and a matched port's noise is none at all."""
    sizes = sum((np.abs(share) for share in solution.shares.values()), 0 * solution.errors)
    sizes[solution.places(SECTION)], ports = 1, solution.places("ports")
    hottest = max([sizes[ports].max(initial=0), *(n.kT for n in problem.equation.thermal_noises)])
    sizes[ports] = np.maximum(sizes[ports], FAINT * hottest)
    return sizes


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """At most 1."""
    return np.minimum(part, whole) / np.maximum(whole, 1e-300)
