"""A monitor with many signals under a noise with many normals, by its few leading channels.

Random starts show the patterns that carry most of the spectrum. Those are then taken exactly, and
fresh random starts estimate what is left, as in Hutch++. The estimate has no bias, whichever
patterns were found.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from itertools import islice, starmap

import numpy as np

from femaxwell.analyses.spectrum.densities import QuadraticForm, SampleMean
from femaxwell.analyses.spectrum.inputs import Excitation, NoiseInput
from femaxwell.analyses.spectrum.response import Response
from femaxwell.analyses.spectrum.transfer import Functional, Output, Transfer
from femaxwell.equation.forcings.thermal import normal_ids
from femaxwell.noise.normals import FieldNormals
from femaxwell.runtime.parallel import Comm, total

# Random starts for each source: in a round, and in the last one at most.
SAMPLES, MOST_SAMPLES = 16, 256
# Rounds end when the error of sampling is this share of each density, when three leave more than
# that share of it, or after so many starts.
TARGET, PROGRESS, MOST_STARTS = 3e-3, 0.8, 1200
# The residual of the first patterns, and what the truncation of all patterns or of all samples may
# leave, as shares of the target.
OF_PATTERNS, OF_TRUNCATION = 3e-3, 0.4
# The residual of the samples that only have to show the patterns. No pattern is rougher.
ROUGHEST = 1e-3
# That of the solves which only point to a noise's patterns.
SKETCH = 1e-2
# A round looks at so many frequencies, and adds at most so many patterns of one sign.
LOOKED_AT, MOST_PATTERNS = 8, 64
# A power is judged against no less than this share of the waves that go both ways.
OF_GROSS = 0.02
# Where those are so many times the power, the field is mostly a near field.
REACTIVE = 3.0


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
        self._roughest = max(ROUGHEST, self._tolerance)
        # Whether the patterns are the noises' own, once the first samples have shown it.
        self._is_reactive = False
        self._of_noises: dict[NoiseInput, OrthonormalSet] = {}
        self._columns = [output.column for output in outputs]
        self._normals = {source: source.normals() for source in sources}
        self._random = {source: source.random() for source in sources}
        self._patterns = [OrthonormalSet(transfer.comm, len(output.signs)) for output in outputs]

    def add(self) -> float:
        """Add to the densities. Returns the largest relative error that sampling leaves in one."""
        rest, arnoldi = self._take_patterns(), self._transfer.arnoldi
        errors, scales = self._judge(rest)
        worst, residual = float(errors.max()), self._roughest
        wanted = self._samples_for(worst, rest)
        harm = (rest.truncation[self._columns] / scales).max() / (OF_TRUNCATION * self._target)
        if harm > 1 and residual > self._tolerance and not arnoldi.unsettled:
            residual = max(residual / harm / 10, self._tolerance)
            rest = SampleMean(self._transfer.densities)
        while not rest.count or (rest.count < wanted <= MOST_SAMPLES and not arnoldi.unsettled):
            self._count(self._samples(residual), rest)
            worst = float(self._judge(rest)[0].max())
            wanted = self._samples_for(worst, rest)
        rest.add_to(self._transfer.densities)
        return worst

    def _take_patterns(self) -> SampleMean:
        """Round by round, for as long as that pays. Returns the last round's samples."""
        known, arnoldi = self._transfer.densities, self._transfer.arnoldi
        levels, starts = [np.full(2, np.inf)] * 3, [arnoldi.starts]
        # The error that the last patterns' truncation has left, over their residual and share.
        harm, room = 0.0, OF_TRUNCATION * self._target
        while True:
            samples, rest = list(self._samples(self._roughest)), SampleMean(known)
            self._count(samples, rest)
            if not starts[1:]:
                self._is_reactive = self._shows_near_field(rest)
            errors, scales = self._judge(rest)
            left = np.maximum(np.abs(rest.values), OF_GROSS * rest.gross).sum(axis=0)
            share = float(np.clip((left[self._columns] / scales).max(), ROUGHEST, 1))
            # The error is itself rough, so what the samples still carry shows progress too.
            levels.append(np.array([worst := float(errors.max()), share]))
            starts.append(arnoldi.starts)
            is_stuck = (levels[-1] > PROGRESS * levels[-4]).all()
            # More samples may do the rest for less than further rounds would cost.
            is_near = self._samples_for(worst, rest) <= SAMPLES + (starts[-1] - starts[0]) / 3
            if is_near or is_stuck or starts[-1] - starts[0] > MOST_STARTS or arnoldi.unsettled:
                return rest
            failing = np.flatnonzero((errors > self._target).any(axis=0))
            failing = failing[np.argsort(known.frequencies[failing])]
            some = np.unique(failing[np.linspace(0, len(failing) - 1, LOOKED_AT).astype(int)])
            # Each round may take a third of the room that is left.
            residual = room / 3 / (harm * share) if harm else OF_PATTERNS * self._target
            residual = max(min(residual, ROUGHEST), self._tolerance)
            undo = self._remember()
            added = self._add_patterns(samples, some, scales, residual)
            # Far below the highest frequency, a residual may do much more harm than was expected.
            if added > self._target and residual > self._tolerance and not arnoldi.unsettled:
                undo()
                residual = max(residual * room / 3 / added, self._tolerance)
                added = self._add_patterns(samples, some, scales, residual)
            harm, room = added / (residual * share), max(room - added, room / 2)

    def _add_patterns(
        self, samples: list[_Sample], rows: np.ndarray, scales: np.ndarray, residual: float
    ) -> float:
        """Those that the samples show in these rows. Returns their share in an error."""
        known = self._transfer.densities
        before = known.errors.sum(axis=0)[self._columns]
        extend = self._extend_noises if self._is_reactive else self._extend
        extend(samples, known.frequencies[rows], scales[:, rows], residual)
        return float(((known.errors.sum(axis=0)[self._columns] - before) / scales).max())

    def _remember(self) -> Callable[[], None]:
        """Returns a call that takes back all patterns from now on."""
        known, of_outputs = self._transfer.densities, list(map(copy, self._patterns))
        arrays = {k: each.copy() for k, each in vars(known).items() if isinstance(each, np.ndarray)}
        of_noises = {source: copy(each) for source, each in self._of_noises.items()}

        def undo() -> None:
            vars(known).update(arrays)
            self._patterns, self._of_noises = of_outputs, of_noises

        return undo

    def _shows_near_field(self, rest: SampleMean) -> bool:
        """Only a thermal noise can be given patterns of its own."""
        values, gross = (abs(each).sum(axis=0)[self._columns] for each in (rest.values, rest.gross))
        is_thermal = all(source.forcing.temperature is not None for source in self._sources)
        return is_thermal and bool((gross > REACTIVE * values).any())

    def _samples_for(self, error: float, rest: SampleMean) -> float:
        """How many of each source would meet the target."""
        return rest.count * (error / self._target) ** 2

    def _judge(self, rest: SampleMean) -> tuple[np.ndarray, np.ndarray]:
        """The relative errors from sampling, and what they are relative to: (outputs, rows)."""
        known, columns = self._transfer.densities, self._columns
        values, gross = (
            (known.values + rest.values)[:, columns],
            (known.gross + rest.gross)[:, columns],
        )
        sizes, gross = np.abs(values).sum(axis=0), gross.sum(axis=0)
        scales = np.maximum(sizes, (0.01 if self._is_reactive else 1) * OF_GROSS * gross) + 1e-300
        return np.linalg.norm(rest.spread, axis=0)[columns] / scales, scales

    def _excitations(self, source: NoiseInput) -> Iterator[Excitation]:
        """Random ones, without the noise's own patterns."""
        if not (known := self._of_noises.get(source)):
            return islice(self._random[source], SAMPLES)
        normals = np.column_stack(list(islice(self._normals[source], SAMPLES)))
        return map(source.excitation, known.remove_from(normals).T)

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

    def _count(self, samples: Iterable[_Sample], rest: SampleMean) -> None:
        for sample in samples:
            forms = [
                QuadraticForm.of_sum(
                    self._transfer.comm, sample.source, output.column, signals, output.signs
                )
                for output, signals in zip(self._outputs, sample.signals, strict=True)
            ]
            rest.add(sample.response, forms)
        rest.count += SAMPLES

    def _extend(
        self, samples: list[_Sample], frequencies: np.ndarray, scales: np.ndarray, residual: float
    ) -> None:
        """``scales`` has the size of each output's density at the frequencies."""
        models = [each.response.at(frequencies)[0] for each in samples]

        def rows() -> Iterator[Functional]:
            for place, output in enumerate(self._outputs):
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
                    for pattern in self._patterns[place].extend(own, self._target / 2):
                        yield Functional(output.column, sign, output.transposed(pattern))

        self._transfer.adjoint(rows(), self._sources, residual)

    def _extend_noises(
        self, samples: list[_Sample], frequencies: np.ndarray, scales: np.ndarray, residual: float
    ) -> None:
        """In a near field the two directions all but cancel, which patterns of either would undo.

        So the patterns are the noises' own: where each sample's power is most sensitive to them.
        """
        transfer, reverse = self._transfer, self._transfer.problem.equation.reverse_time

        def start(
            number: int, sample: _Sample
        ) -> tuple[tuple[NoiseInput, int, complex], np.ndarray]:
            row = number % len(frequencies)
            y = sample.response.at(frequencies[row, None])[0]
            turn = np.exp(-0.5j * np.angle((y**2).sum()))
            parts = [
                output.transposed(output.signs * (signals[:, :-1] @ (turn * y).real[:, 0]) / scale)
                for output, signals, scale in zip(
                    self._outputs, sample.signals, scales[:, row], strict=True
                )
            ]
            return (sample.source, row, turn), reverse(np.sum(parts, axis=0))

        found: dict[NoiseInput, list[np.ndarray]] = {source: [] for source in self._sources}
        starts = starmap(start, enumerate(samples))
        for (source, row, turn), response, basis in transfer.arnoldi.responses(starts, SKETCH):
            y = turn * response.at(frequencies[row, None])[0]
            found[source].append(source.transposed(reverse(basis @ y.real)))
        for source, vectors in found.items():
            self._take_forward(source, np.hstack(vectors), 0, residual)

    def _take_forward(
        self, source: NoiseInput, vectors: np.ndarray, left: float, residual: float
    ) -> None:
        """Add the leading ones of these to a thermal noise's patterns, and make a start of each."""
        known = self._of_noises.setdefault(
            source, OrthonormalSet(self._transfer.comm, len(vectors))
        )
        excitations = ((source, source.excitation(each)) for each in known.extend(vectors, left))
        self._transfer.forward(excitations, self._outputs, residual, with_probes=False)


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

    def _shows_near_field(self, rest: SampleMean) -> bool:
        return False

    def _extend(
        self, samples: list[_Sample], frequencies: np.ndarray, scales: np.ndarray, residual: float
    ) -> None:
        transfer, (source,), parts = self._transfer, self._sources, []
        starts = ((None, state) for state in self._deep_noise())
        for _, response, basis in transfer.arnoldi.responses(
            starts, max(self._tolerance, self._target)
        ):
            y = response.at(frequencies)[0]
            parts.append(
                source.transposed(transfer.problem.equation.reverse_time(basis)) @ y.view(float)
            )
        waves = np.stack(parts, axis=1).view(complex)
        waves /= np.sqrt(total(transfer.comm, (np.abs(waves) ** 2).sum(axis=(0, 1))) + 1e-300)
        vectors = waves.view(float).reshape(len(waves), 2 * SAMPLES * len(frequencies))
        self._take_forward(source, vectors, self._target / 2 * len(frequencies), residual)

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
