"""Which cells make the error of a density. Calls are collective.

A density is ‖Bᵀz‖², where z is the response back from what is measured. Its error is about the
product of the errors of z and of w, the response to that part of the noise which z sees.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from femaxwell.analyses.spectrum.inputs import Excitation
from femaxwell.analyses.spectrum.scattering import Scattering
from femaxwell.analyses.spectrum.solution import Work
from femaxwell.analyses.spectrum.transfer import Transfer
from femaxwell.runtime.parallel import total

# The fields need only show where they are rough.
RESIDUAL = 1e-3


@dataclass(frozen=True)
class Row:
    column: int
    frequency: float


def indicators(work: Work, rows: list[Row]) -> np.ndarray:
    """Each cell's share of each row's error: (cells, rows), in the mesh's order, on rank 0."""
    main, first = work.transfers[0], 0
    problem, width = main.problem, work.arnoldi.width
    shares = np.zeros((problem.space.cells, len(rows)))
    parts: list[Transfer | Scattering] = [*work.transfers, work.scattering]
    for part in parts:
        places = [n for n, row in enumerate(rows) if 0 <= row.column - first < len(part.columns)]
        for batch in (places[n : n + width] for n in range(0, len(places), width)):
            some = [Row(rows[n].column - first, rows[n].frequency) for n in batch]
            for place, row, z, w in zip(batch, some, *_responses(main, part, some), strict=True):
                frequency = row.frequency or main.densities.frequencies.max()
                weights = np.abs(problem.equation.factors(frequency))
                shares[:, place] = (weights * _missing(main, z) * _missing(main, w)).sum(axis=1)
        first += len(part.columns)
    shares /= np.maximum(total(main.comm, shares.sum(axis=0)), 1e-300)
    return problem.layout.gather_cells(problem.space.cell_ids, shares)


def _responses(
    main: Transfer, part: Transfer | Scattering, rows: list[Row]
) -> list[list[np.ndarray]]:
    """The z and the w of each row. For an S-parameter, they are the responses to its two ports."""
    if isinstance(part, Scattering):
        ends = zip(*(part.starts_of(row.column) for row in rows), strict=True)
        return [list(_respond(main, rows, list(starts))) for starts in ends]
    reverse = main.problem.equation.reverse_time
    starts = [reverse(state) for state in _functionals(part, rows)]
    back = [reverse(z) for z in _respond(part, rows, starts)]
    return [back, list(_respond(part, rows, [_seen_noise(part, z) for z in back]))]


def _respond(transfer: Transfer, rows: list[Row], starts: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Each response at its row's frequency, as two lanes: the larger real part, and the rest."""
    for row, response, basis in transfer.arnoldi.responses(
        zip(rows, starts, strict=True), RESIDUAL
    ):
        y = response.at(np.array([row.frequency]))[0]
        y = y * np.exp(-0.5j * np.angle((y**2).sum())) / (np.linalg.norm(y) or 1)
        yield basis @ y.view(float)


def _functionals(transfer: Transfer, rows: list[Row]) -> list[np.ndarray]:
    """A monitor has many signals, which are weighed by their response to a sample of the noise."""
    outputs = {output.column: output for output in transfer.outputs}
    states = {
        row: transfer.probe_functional(row.column).state
        for row in rows
        if row.column not in outputs
    }
    watched = [row for row in rows if row.column in outputs]
    samples = [source.random() for source in transfer.densities.sources]
    noises = [np.sum([next(each).state for each in samples], axis=0) for _ in watched]
    for row, u in zip(watched, _respond(transfer, watched, noises), strict=True):
        output = outputs[row.column]
        signals = output.signals(u, Excitation(u[:, 0], []))[:, 0]
        states[row] = output.transposed(output.signs * signals)
    return [states[row] for row in rows]


def _seen_noise(transfer: Transfer, z: np.ndarray) -> np.ndarray:
    """BBᵀz, for the part of z that the noises see best."""
    sources = transfer.densities.sources
    squares = sum(np.square(source.transposed(z)).sum(axis=0) for source in sources)
    lane = int(np.argmax(total(transfer.comm, np.asarray(squares))))
    return np.sum([source.covariance(z[:, lane, None]) for source in sources], axis=0)


def _missing(transfer: Transfer, state: np.ndarray) -> np.ndarray:
    """For E and H on each cell, the norm of the next degree, if it falls as the last one did."""
    space = transfer.problem.space
    squares = np.square(space.field(state)).reshape(space.cells, space.functions, 2, 6).sum(axis=3)
    # The basis lists its lowest degrees first.
    firsts = [
        math.comb(degree - 1 + space.dimension, space.dimension)
        for degree in range(space.degree + 1)
    ]
    *_, before, last = np.sqrt(np.add.reduceat(squares, firsts, axis=1)).swapaxes(0, 1)
    return last * last / np.maximum(np.maximum(before, last), 1e-300)
