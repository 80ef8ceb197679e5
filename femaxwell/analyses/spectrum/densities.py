"""Adds up the spectra: by source, column and frequency, with what may be wrong with them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from femaxwell.analyses.spectrum import totals
from femaxwell.analyses.spectrum.inputs import NoiseInput
from femaxwell.analyses.spectrum.response import Response
from femaxwell.runtime.errors import RunError
from femaxwell.runtime.parallel import Comm, total
from femaxwell.statistics.moments import LARGEST, TOO_LARGE


@dataclass(frozen=True)
class QuadraticForm:
    """What one response adds to one source's share of some columns: 2·weights |rows (y, 1)|².

    The 1 stands for what a monitor sees straight from a warm wall.
    """

    source: NoiseInput
    columns: Sequence[int]
    weights: Any  # (columns, rows), dense or sparse
    rows: np.ndarray  # (rows, steps + 1)

    @classmethod
    def of_sum(
        cls, comm: Comm, source: NoiseInput, column: int, signals: np.ndarray, weights: np.ndarray
    ) -> "QuadraticForm":
        """The form Σ weight·|signal|² over all ranks' rows, cut down to a few rows. Collective."""
        if (weights == 1).all():
            gram = signals.T @ signals
        else:
            gram = signals.T @ (weights[:, None] * signals)
        # The wall's own waves may be in other units than the basis.
        scales = np.sqrt(total(comm, np.einsum("r,rs,rs->s", np.abs(weights), signals, signals)))
        scales[:-1] = scales[:-1].max()
        scales[scales == 0] = 1
        values, vectors = np.linalg.eigh(total(comm, gram) / scales / scales[:, None])
        kept = np.abs(values) > 1e-16 * np.abs(values).max()
        return cls(source, [column], values[None, kept], vectors.T[kept] * scales)

    def amplitudes(self, y: np.ndarray) -> np.ndarray:
        """The rows times y, without what comes straight from the wall."""
        return (self.rows[:, :-1] @ np.ascontiguousarray(y).view(float)).view(complex)

    def density(self, y: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """One-sided and per cycle, of shape (columns, frequencies)."""
        squares = np.abs(self.amplitudes(y) + self.rows[:, -1:]) ** 2
        return 2 * self.source.forcing.spectral_factor(frequencies) * (self.weights @ squares)


class Densities:
    """Arrays have the shape (sources, columns, frequencies)."""

    def __init__(
        self, sources: list[NoiseInput], columns: int, frequencies: np.ndarray, integrated: range
    ) -> None:
        """Some of the columns are ``integrated`` from the lowest frequency to the highest."""
        self.sources, self.frequencies, self.integrated = sources, frequencies, integrated
        self.values, self.errors = np.zeros((2, len(sources), columns, len(frequencies)))
        # The sum of the terms' sizes. It exceeds a power's value where waves go both ways.
        self.gross = np.zeros_like(self.values)
        # The errors from sampling, which ``errors`` leaves out, for all sources together.
        self.scatter = np.zeros((columns, len(frequencies)))
        # These have no axis of frequencies. Their errors hold those from sampling too.
        self.totals, self.total_errors = np.zeros((2, len(sources), columns))

    def add(self, response: Response, forms: list[QuadraticForm]) -> None:
        for place, values, errors, gross in self._at(self.frequencies, response, forms):
            self.values[place] += values
            self.errors[place] += errors
            self.gross[place] += gross
            # The errors of what is sampled come from the densities' squares.
            if not (self.gross[place] <= LARGEST).all():
                raise RunError(TOO_LARGE)
        band = self.frequencies.min(), self.frequencies.max()
        forms = [form for form in forms if form.columns[0] in self.integrated]
        if forms and band[0] < band[1]:
            frequencies, weights = totals.rule(band, response.complex_frequencies)
            for place, values, errors, _ in self._at(frequencies, response, forms):
                self.totals[place] += values @ weights
                self.total_errors[place] += errors @ weights

    def _at(
        self, frequencies: np.ndarray, response: Response, forms: list[QuadraticForm]
    ) -> Iterator[tuple[Any, np.ndarray, np.ndarray, np.ndarray]]:
        """Each form's place, its densities, their errors, and their terms' sizes."""
        y, error, share = response.with_errors(frequencies)
        for form in forms:
            weights, amplitudes = 2 * abs(form.weights), form.amplitudes(y)
            sizes = np.abs(amplitudes + form.rows[:, -1:])
            errors = np.abs(form.amplitudes(error)) + share * np.abs(amplitudes)
            factor = form.source.forcing.spectral_factor(frequencies)
            yield (
                (self.sources.index(form.source), form.columns),
                2 * factor * (form.weights @ sizes**2),
                factor * (weights @ (errors * (2 * sizes + errors))),
                factor * (weights @ sizes**2),
            )


class SampleMean:
    """The mean of what random starts add to the densities. Each source has ``count`` starts."""

    def __init__(self, like: Densities) -> None:
        self._sums = Densities(
            like.sources, like.values.shape[1], like.frequencies, like.integrated
        )
        self._squares, self._total_squares = np.zeros_like(like.values), np.zeros_like(like.totals)
        self.count = 0

    def add(self, response: Response, forms: list[QuadraticForm]) -> None:
        before, totals_before = self._sums.values.copy(), self._sums.totals.copy()
        self._sums.add(response, forms)
        self._squares += (self._sums.values - before) ** 2
        self._total_squares += (self._sums.totals - totals_before) ** 2

    @property
    def values(self) -> np.ndarray:
        return self._sums.values / self.count

    @property
    def gross(self) -> np.ndarray:
        return self._sums.gross / self.count

    @property
    def truncation(self) -> np.ndarray:
        """For all sources together."""
        return self._sums.errors.sum(axis=0) / self.count

    @property
    def spread(self) -> np.ndarray:
        return self._spread(self._sums.values, self._squares)

    def _spread(self, sums: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """How far a mean may be off: Student's interval of 99.9%."""
        variances = np.maximum(squares / self.count - (sums / self.count) ** 2, 0) / (
            self.count - 1
        )
        return stdtrit(self.count - 1, 0.9995) * np.sqrt(variances)

    def add_to(self, densities: Densities) -> None:
        densities.values += self.values
        densities.gross += self.gross
        densities.errors += self._sums.errors / self.count
        # The sources' samples are independent, so their errors add as squares.
        densities.scatter += np.linalg.norm(self.spread, axis=0)
        densities.totals += self._sums.totals / self.count
        densities.total_errors += self._sums.total_errors / self.count
        densities.total_errors += self._spread(self._sums.totals, self._total_squares)
