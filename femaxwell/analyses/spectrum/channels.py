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

from femaxwell.analyses.spectrum.densities import Densities, Form
from femaxwell.analyses.spectrum.response import Response
from femaxwell.analyses.spectrum.sources import Drive, Source
from femaxwell.analyses.spectrum.ways import Meter, Row, Ways, reverse
from femaxwell.mesh.data import FACE_VERTICES
from femaxwell.noise.normals import FieldNormals
from femaxwell.runtime.parallel import Comm, total
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.stepping.thermal import PLACES, WallNoise

# Random starts for each source in a round. The error that is stated is so many standard errors,
# which is Student's 99.9% for that many.
SAMPLES, REACH = 16, 4.0
# Rounds end when that error is this share of each density, or when they no longer cut it.
TARGET, PROGRESS, MOST_ROUNDS = 3e-3, 0.7, 8
# The residuals of the starts from patterns and of the random ones, as shares of the target.
OF_PATTERNS, OF_SAMPLES = 3e-3, 3e-2
# A round looks at so many frequencies, and adds at most so many patterns of one sign.
LOOKED_AT, MOST_PATTERNS = 8, 64
# A power is judged against no less than this share of the waves that go both ways.
OF_GROSS = 0.02


class Patterns:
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
    source: Source
    response: Response
    # Of each meter, without the patterns.
    signals: list[np.ndarray]


class Channels:
    """With patterns of the monitors' signals, from each of which one start goes back."""

    def __init__(self, ways: Ways, sources: list[Source], meters: list[Meter]) -> None:
        self._ways, self._sources, self._meters = ways, sources, meters
        self._tolerance = ways.problem.case.solver.tolerance
        self._target = max(TARGET, 10 * self._tolerance)
        self._random = {source: source.random() for source in sources}
        self._patterns = [Patterns(ways.comm, len(meter.signs)) for meter in meters]

    def add(self) -> float:
        """Add to the densities. Returns the largest share of one that sampling leaves in doubt."""
        known, columns = self._ways.densities, [meter.column for meter in self._meters]
        before = math.inf
        for rounds in range(1, MOST_ROUNDS + 1):
            samples = list(self._samples())
            rest, spread = self._estimate(samples)
            sizes = np.abs(known.values + rest.values), OF_GROSS * (known.gross + rest.gross)
            scales = np.maximum(*(size.sum(axis=0)[columns] for size in sizes)) + 1e-300
            doubts = np.linalg.norm(spread, axis=0)[columns] / scales
            worst = float(doubts.max())
            is_stuck = worst > PROGRESS * before or self._ways.arnoldi.unsettled
            if worst <= self._target or is_stuck or rounds == MOST_ROUNDS:
                break
            failing = np.flatnonzero((doubts > self._target).any(axis=0))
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

    def _drives(self, source: Source) -> Iterator[Drive]:
        return islice(self._random[source], SAMPLES)

    def _residual(self, share: float) -> float:
        return max(self._tolerance, share * self._target)

    def _samples(self) -> Iterator[_Sample]:
        starts = (((s, drive), drive.state) for s in self._sources for drive in self._drives(s))
        responses = self._ways.arnoldi.responses(starts, self._residual(OF_SAMPLES))
        for (source, drive), response, basis in responses:
            pairs = zip(self._meters, self._patterns, strict=True)
            signals = [known.remove_from(meter.signals(basis, drive)) for meter, known in pairs]
            yield _Sample(source, response, signals)

    def _estimate(self, samples: list[_Sample]) -> tuple[Densities, np.ndarray]:
        """The samples' mean, and how far it may be off."""
        known, comm = self._ways.densities, self._ways.comm
        rest = Densities(known.sources, known.values.shape[1], known.frequencies)
        squares = np.zeros_like(rest.values)
        for sample in samples:
            forms = [
                Form.of_sum(comm, sample.source, meter.column, signals, meter.signs / SAMPLES)
                for meter, signals in zip(self._meters, sample.signals, strict=True)
            ]
            before = rest.values.copy()
            rest.add(sample.response, forms)
            squares += (rest.values - before) ** 2
        variances = np.maximum(SAMPLES * squares - rest.values**2, 0) / (SAMPLES - 1)
        return rest, REACH * np.sqrt(variances)

    def _extend(self, samples: list[_Sample], frequencies: np.ndarray, scales: np.ndarray) -> None:
        """``scales`` has the size of each meter's density at the frequencies."""
        models = [each.response.at(frequencies)[0] for each in samples]

        def rows() -> Iterator[Row]:
            for place, (meter, patterns) in enumerate(
                zip(self._meters, self._patterns, strict=True)
            ):
                parts = [
                    each.signals[place][:, :-1]
                    @ (y * np.sqrt(2 * each.source.law(frequencies) / scales[place])).view(float)
                    for each, y in zip(samples, models, strict=True)
                ]
                vectors = np.hstack(parts) / math.sqrt(SAMPLES * len(frequencies))
                # A pattern has waves of one direction, so that it adds a square of one sign.
                for sign in (1, -1):
                    own = (meter.signs == sign)[:, None] * vectors
                    for pattern in patterns.extend(own, self._target / 2):
                        yield Row(meter.column, sign, meter.functional(pattern))

        self._ways.back(rows(), self._sources, self._residual(OF_PATTERNS))


class WallChannels(Channels):
    """For a warm wall whose waves pass a monitor on their way in.

    Most of them are of the cells' size and come straight back, so the signals show no few patterns.
    The patterns are the wall's own here, and a start goes forward from each. By reciprocity, those
    that carry power into the mesh are those that reach the wall from deep inside.
    """

    def __init__(self, ways: Ways, source: Source, meters: list[Meter]) -> None:
        super().__init__(ways, [source], meters)
        assert isinstance(source.forcing, WallNoise)
        self._wall, self._rounds = source.forcing, 0
        faces, _, channels = self._wall.body.coupling.shape
        self._on_wall = Patterns(ways.comm, faces * channels)

    def _drives(self, source: Source) -> Iterator[Drive]:
        size = self._wall.amplitude * math.sqrt(self._ways.problem.case.time.step)
        for drive in super()._drives(source):
            normals = drive.emissions[0].waves.reshape(-1, 1) / size
            yield source.drive(self._on_wall.remove_from(normals)[:, 0])

    def _extend(self, samples: list[_Sample], frequencies: np.ndarray, scales: np.ndarray) -> None:
        ways, (source,), parts = self._ways, self._sources, []
        starts = ((None, state) for state in self._deep_noise())
        for _, response, basis in ways.arnoldi.responses(starts, self._residual(1)):
            y = response.at(frequencies)[0]
            parts.append(source.transposed(reverse(basis)) @ y.view(float))
        waves = np.stack(parts, axis=1).view(complex)
        waves /= np.sqrt(total(ways.comm, (np.abs(waves) ** 2).sum(axis=(0, 1))) + 1e-300)
        vectors = waves.view(float).reshape(len(waves), 2 * SAMPLES * len(frequencies))
        patterns = self._on_wall.extend(vectors, self._target / 2 * len(frequencies))
        drives = ((source, source.drive(pattern)) for pattern in patterns)
        ways.forward(drives, self._meters, self._residual(OF_PATTERNS), with_probes=False)

    def _deep_noise(self) -> Iterator[np.ndarray]:
        """White noise on the cells that do not touch the wall, or on all if none is that deep."""
        problem, comm = self._ways.problem, self._ways.comm
        space, body = problem.space, self._wall.body
        assert isinstance(space, DGSpace)
        vertices = space.domain.global_vertices(space.domain.vertices[: space.cells])
        on_wall = vertices[body.cells[:, None], FACE_VERTICES[body.ids % 4]].ravel()
        is_deep = ~np.isin(vertices, np.concatenate(comm.allgather(on_wall))).any(axis=1)
        is_deep |= not comm.allreduce(int(is_deep.sum()))
        ids = np.add.outer(PLACES * space.cell_ids, np.arange(6 * space.functions))
        normals = FieldNormals(problem.case.ensemble.seed, "channels", ids.astype(np.uint64))
        self._rounds += 1
        for sample in range(SAMPLES):
            state = normals(self._rounds, range(sample, sample + 1)).reshape(problem.initial.shape)
            yield is_deep[:, None, None] * state
