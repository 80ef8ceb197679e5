"""A monitor with many signals under a noise with many normals, by its few leading channels.

Random starts show the patterns that carry most of the spectrum. Those are then taken exactly, and
fresh random starts estimate what is left, as in Hutch++. The estimate has no bias, whichever
patterns were found.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from femaxwell.analyses.spectrum.densities import Densities, QuadraticForm
from femaxwell.analyses.spectrum.inputs import Excitation, NoiseInput
from femaxwell.analyses.spectrum.response import Response
from femaxwell.analyses.spectrum.transfer import Functional, Output, Transfer
from femaxwell.equation.forcings.thermal import normal_ids
from femaxwell.noise.normals import FieldNormals
from femaxwell.runtime.parallel import Comm, total

# Random starts for each source in a round. The error that is stated is so many standard errors,
# which is Student's 99.9% for that many.
SAMPLES, REACH = 16, 4.0
# Rounds end when that error is this share of each density, or when they no longer cut it.
TARGET, PROGRESS, MOST_ROUNDS = 3e-3, 0.7, 8
# The residuals of the starts from patterns and of the random ones, as shares of the target.
OF_PATTERNS, OF_SAMPLES = 3e-3, 3e-2
# What carries less than this share of the spectra may be rougher in proportion, up to that
# residual. The first samples take it too, as they only have to show the patterns.
MINOR, ROUGHEST = 1 / 3, 1e-3
# A round looks at so many frequencies, and adds at most so many patterns of one sign.
LOOKED_AT, MOST_PATTERNS = 8, 64
# A power is judged against no less than this share of the waves that go both ways.
OF_GROSS = 0.02


class OrthonormalSet:
    """Orthonormal vectors, with their rows spread over the ranks. Calls are collective."""

    def __init__(self, comm: Comm, rows: int) -> None:
        self._comm, self._known = comm, np.zeros((rows, 0))

    def remove_from(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - self._known @ total(self._comm, self._known.T @ vectors)

    def extend(self, vectors: np.ndarray, left: float) -> np.ndarray:
        """Add the fewest that leave at most so much of the vectors' squares. Returns them."""
        vectors = self.remove_from(vectors)
        values, directions = np.linalg.eigh(total(self._comm, vectors.T @ vectors))
        needed = np.count_nonzero(np.cumsum(values) > left)
        # The last batch might as well be full.
        count = min(SAMPLES * math.ceil(needed / SAMPLES), MOST_PATTERNS)
        leading = np.flatnonzero(values > 1e-9 * values[-1])[::-1][:count]
        new = self.remove_from(vectors @ (directions[:, leading] / np.sqrt(values[leading])))
        if len(leading):
            new = new @ np.linalg.inv(np.linalg.cholesky(total(self._comm, new.T @ new))).T
        self._known = np.hstack([self._known, new])
        return new.T


@dataclass(frozen=True)
class _Sample:
    source: NoiseInput
    response: Response
    # Of each output, without the patterns.
    signals: list[np.ndarray]


class Channels:
    """Finds the leading patterns of the monitors' signals, and makes an adjoint solve from each."""

    def __init__(
        self, transfer: Transfer, sources: list[NoiseInput], outputs: list[Output], target: float
    ) -> None:
        self._transfer, self._sources, self._outputs = transfer, sources, outputs
        self._tolerance = transfer.problem.case.solver.tolerance
        self._target = max(target, 10 * self._tolerance)
        # The largest share of a density that the patterns so far leave to the samples.
        self._share = 1.0
        self._random = {source: source.random() for source in sources}
        self._patterns = [OrthonormalSet(transfer.comm, len(output.signs)) for output in outputs]

    def add(self) -> float:
        """Add to the densities. Returns the largest relative error that sampling leaves in one."""
        known, columns = self._transfer.densities, [output.column for output in self._outputs]
        before = math.inf
        for rounds in range(1, MOST_ROUNDS + 1):
            residual = self._residual(OF_SAMPLES)
            samples = list(self._samples(residual if rounds > 1 else max(residual, ROUGHEST)))
            rest, spread = self._estimate(samples)
            sizes = np.abs(known.values + rest.values), OF_GROSS * (known.gross + rest.gross)
            scales = np.maximum(*(size.sum(axis=0)[columns] for size in sizes)) + 1e-300
            errors = np.linalg.norm(spread, axis=0)[columns] / scales
            worst = float(errors.max())
            is_stuck = worst > PROGRESS * before or self._transfer.arnoldi.unsettled
            if worst <= self._target or is_stuck or rounds == MOST_ROUNDS:
                break
            left = np.maximum(np.abs(rest.values), OF_GROSS * rest.gross).sum(axis=0)[columns]
            self._share = float(np.clip((left / scales).max(), ROUGHEST, 1))
            failing = np.flatnonzero((errors > self._target).any(axis=0))
            failing = failing[np.argsort(known.frequencies[failing])]
            some = np.unique(failing[np.linspace(0, len(failing) - 1, LOOKED_AT).astype(int)])
            self._extend(samples, known.frequencies[some], scales[:, some])
            # The first patterns may only have met the luck of the first starts.
            before = worst if rounds > 1 else math.inf
        known.values += rest.values
        known.gross += rest.gross
        # The sources' samples are independent, so their errors add as squares.
        known.errors += rest.errors + spread**2 / (np.linalg.norm(spread, axis=0) + 1e-300)
        return worst

    def _excitations(self, source: NoiseInput) -> Iterator[Excitation]:
        return islice(self._random[source], SAMPLES)

    def _residual(self, share: float) -> float:
        """For what carries no more of the spectra than the last samples did."""
        whole = max(self._tolerance, share * self._target)
        return max(whole, min(whole * MINOR / self._share, ROUGHEST))

    def _samples(self, residual: float) -> Iterator[_Sample]:
        starts = (
            ((s, excitation), excitation.state)
            for s in self._sources
            for excitation in self._excitations(s)
        )
        responses = self._transfer.arnoldi.responses(starts, residual)
        for (source, excitation), response, basis in responses:
            pairs = zip(self._outputs, self._patterns, strict=True)
            signals = [
                known.remove_from(output.signals(basis, excitation)) for output, known in pairs
            ]
            yield _Sample(source, response, signals)

    def _estimate(self, samples: list[_Sample]) -> tuple[Densities, np.ndarray]:
        """The samples' mean, and how far it may be off."""
        known, comm = self._transfer.densities, self._transfer.comm
        rest = Densities(known.sources, known.values.shape[1], known.frequencies)
        squares = np.zeros_like(rest.values)
        for sample in samples:
            forms = [
                QuadraticForm.of_sum(
                    comm, sample.source, output.column, signals, output.signs / SAMPLES
                )
                for output, signals in zip(self._outputs, sample.signals, strict=True)
            ]
            before = rest.values.copy()
            rest.add(sample.response, forms)
            squares += (rest.values - before) ** 2
        variances = np.maximum(SAMPLES * squares - rest.values**2, 0) / (SAMPLES - 1)
        return rest, REACH * np.sqrt(variances)

    def _extend(self, samples: list[_Sample], frequencies: np.ndarray, scales: np.ndarray) -> None:
        """``scales`` has the size of each output's density at the frequencies."""
        models = [each.response.at(frequencies)[0] for each in samples]

        def rows() -> Iterator[Functional]:
            for place, (output, patterns) in enumerate(
                zip(self._outputs, self._patterns, strict=True)
            ):
                parts = [
                    each.signals[place][:, :-1]
                    @ (
                        y
                        * np.sqrt(
                            2 * each.source.forcing.spectral_factor(frequencies) / scales[place]
                        )
                    ).view(float)
                    for each, y in zip(samples, models, strict=True)
                ]
                vectors = np.hstack(parts) / math.sqrt(SAMPLES * len(frequencies))
                # A pattern has waves of one direction, so that it adds a square of one sign.
                for sign in (1, -1):
                    own = (output.signs == sign)[:, None] * vectors
                    for pattern in patterns.extend(own, self._target / 2):
                        yield Functional(output.column, sign, output.transposed(pattern))

        self._transfer.adjoint(rows(), self._sources, self._residual(OF_PATTERNS))


class WallChannels(Channels):
    """The channels of a warm wall whose waves pass a monitor on their way in.

    Most of them are of the cells' size and come straight back, so the signals show no few patterns.
    The patterns are the wall's own here, and a start goes forward from each. By reciprocity, those
    that carry power into the mesh are those that reach the wall from deep inside.
    """

    def __init__(self, transfer: Transfer, source: NoiseInput, target: float) -> None:
        super().__init__(transfer, [source], transfer.outputs, target)
        assert source.forcing.surface is not None
        self._surface, self._rounds = source.forcing.surface, 0
        faces, _, channels = self._surface.coupling.shape
        # Of the waves that a normal of 1 sends in.
        self._amplitude = source.excitation(np.ones(faces * channels)).emissions[0].waves.ravel()
        self._on_wall = OrthonormalSet(transfer.comm, faces * channels)

    def _excitations(self, source: NoiseInput) -> Iterator[Excitation]:
        """Random ones, without the patterns that are known."""
        for excitation in super()._excitations(source):
            waves = self._on_wall.remove_from(excitation.emissions[0].waves.reshape(-1, 1))[:, 0]
            yield source.excitation(waves / self._amplitude)

    def _extend(self, samples: list[_Sample], frequencies: np.ndarray, scales: np.ndarray) -> None:
        transfer, (source,), parts = self._transfer, self._sources, []
        starts = ((None, state) for state in self._deep_noise())
        for _, response, basis in transfer.arnoldi.responses(starts, self._residual(1)):
            y = response.at(frequencies)[0]
            parts.append(
                source.transposed(transfer.problem.equation.reverse_time(basis)) @ y.view(float)
            )
        waves = np.stack(parts, axis=1).view(complex)
        waves /= np.sqrt(total(transfer.comm, (np.abs(waves) ** 2).sum(axis=(0, 1))) + 1e-300)
        vectors = waves.view(float).reshape(len(waves), 2 * SAMPLES * len(frequencies))
        patterns = self._on_wall.extend(vectors, self._target / 2 * len(frequencies))
        excitations = ((source, source.excitation(pattern)) for pattern in patterns)
        transfer.forward(excitations, self._outputs, self._residual(OF_PATTERNS), with_probes=False)

    def _deep_noise(self) -> Iterator[np.ndarray]:
        """White noise on the cells that do not touch the wall, or on all if none is that deep."""
        problem, is_deep = self._transfer.problem, ~self._surface.beside()
        space = problem.space
        is_deep |= not space.comm.allreduce(int(is_deep.sum()))
        ids = normal_ids(space.cell_ids, space.functions, 6)
        normals = FieldNormals(problem.case.ensemble.seed, "channels", ids)
        self._rounds += 1
        for sample in range(SAMPLES):
            state, drawn = (
                np.zeros(problem.equation.size),
                normals(self._rounds, range(sample, sample + 1)),
            )
            space.field(state)[is_deep] = drawn[is_deep, ..., 0]
            yield state
