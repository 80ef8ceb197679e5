"""The two exact ways to a spectrum: forward from a noise's modes, or back from what is measured.

With C the signals and R the resolvent, a density is a weighted sum of the squares of C R B. Going
forward gives a column of that matrix for every start. S, which negates H, makes Rᵀ = S R S. So a
start from S Cᵀ gives a row, for all the noises at once.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from femaxwell.analyses.spectrum.arnoldi import Arnoldi
from femaxwell.analyses.spectrum.densities import Densities, Form
from femaxwell.analyses.spectrum.response import Response
from femaxwell.analyses.spectrum.sources import Drive, Source
from femaxwell.monitors.monitor import Batch, SumOfSquares
from femaxwell.monitors.probes import Probes
from femaxwell.stepping.problem import Problem


class Meter:
    """A monitor's signals, scaled so that its density is Σ sign·|signal|². Calls are collective."""

    def __init__(self, problem: Problem, monitor: SumOfSquares, column: int) -> None:
        self.column, self.name, self._monitor = column, monitor.columns[0].name, monitor
        self._comm, self._shape = problem.space.comm, problem.initial.shape
        weights = monitor.signals.weights.toarray()[0]
        self._roots, self.signs = np.sqrt(np.abs(weights))[:, None], np.sign(weights)
        self._rows = len(monitor.signals.ids), monitor.signals.per_row
        self.count = self._comm.allreduce(np.count_nonzero(weights))

    def signals(self, basis: np.ndarray, drive: Drive) -> np.ndarray:
        """A column for each lane of the basis, and a last one for the drive's own waves."""
        taken = self._monitor.take(basis).reshape(len(self._roots), basis.shape[-1])
        return self._roots * np.hstack([taken, self._direct(drive)])

    def sees(self, drive: Drive) -> bool:
        """Whether a wall's waves pass it on their way in."""
        return any(self._comm.allgather(self._direct(drive).any()))

    def functional(self, pattern: np.ndarray) -> np.ndarray:
        """The state whose product with a field is that of the pattern with its signals."""
        state = np.zeros((*self._shape, 1))
        self._monitor.add_transposed(
            (self._roots * pattern[:, None]).reshape(*self._rows, 1), state
        )
        return state[..., 0]

    def rows(self) -> Iterator["Row"]:
        """One for each signal."""
        for rank, signs in enumerate(self._comm.allgather(self.signs)):
            for place in np.flatnonzero(signs):
                pattern = (np.arange(len(self.signs)) == place) * float(rank == self._comm.rank)
                yield Row(self.column, signs[place], self.functional(pattern))

    def _direct(self, drive: Drive) -> np.ndarray:
        direct = np.zeros((*self._rows, 1))
        self._monitor.add_emissions(direct, drive.emissions)
        return direct.reshape(-1, 1)


@dataclass(frozen=True)
class Row:
    """A column's density gains sign·|⟨functional, field⟩|²."""

    column: int
    sign: float
    functional: np.ndarray


class Ways:
    """Fills in the ``densities``. Columns are the probes' and then the monitors'. Collective."""

    def __init__(
        self, problem: Problem, arnoldi: Arnoldi, sources: list[Source], frequencies: np.ndarray
    ) -> None:
        self.problem, self.arnoldi, self.comm = problem, arnoldi, problem.space.comm
        self._probes = next((m for m in problem.monitors if isinstance(m, Probes)), None)
        self.probe_columns = range(6 * len(problem.case.probes))
        monitors = [each for each in problem.monitors if isinstance(each, SumOfSquares)]
        self.meters = [
            Meter(problem, monitor, column)
            for column, monitor in enumerate(monitors, len(self.probe_columns))
        ]
        self.densities = Densities(sources, len(self.probe_columns) + len(monitors), frequencies)
        # All that makes up the probes' spectra, in which peaks are sought.
        self.at_probes: list[tuple[Response, list[Form]]] = []

    def probe_rows(self) -> Iterator[Row]:
        for place, (cells, weights) in enumerate(self._probes.terms if self._probes else ()):
            for component in range(6):
                functional = np.zeros_like(self.problem.initial)
                functional[cells, :, component] = weights[..., component]
                yield Row(6 * place + component, 1, functional)

    def forward(
        self,
        drives: Iterable[tuple[Source, Drive]],
        meters: list[Meter],
        tolerance: float,
        with_probes: bool,
    ) -> None:
        starts = ((each, each[1].state) for each in drives)
        for (source, drive), response, basis in self.arnoldi.responses(starts, tolerance):
            forms = [
                Form.of_sum(self.comm, source, each.column, each.signals(basis, drive), each.signs)
                for each in meters
            ]
            if self._probes and with_probes:
                values = self._probes.read(Batch(range(response.steps), basis, basis)).values
                rows = np.pad(values, ((0, 0), (0, 1)))
                forms.append(
                    Form(
                        source, self.probe_columns, sparse.eye_array(len(rows), format="csr"), rows
                    )
                )
                self.at_probes.append((response, forms[-1:]))
            self.densities.add(response, forms)

    def back(self, rows: Iterable[Row], sources: list[Source], tolerance: float) -> None:
        starts = ((row, reverse(row.functional)) for row in rows)
        for row, response, basis in self.arnoldi.responses(starts, tolerance):
            reverse(basis)
            forms = []
            for source in sources:
                image = np.pad(source.transposed(basis), ((0, 0), (0, 1)))
                form = Form.of_sum(self.comm, source, row.column, image, np.ones(len(image)))
                forms.append(replace(form, weights=row.sign * form.weights))
            if row.column in self.probe_columns:
                self.at_probes.append((response, forms))
            self.densities.add(response, forms)

    def allow_for_leaks(self) -> None:
        """The solves' errors have no symmetry, so they leak into a probe's faint components."""
        units, tolerance = self.problem.space.units, self.problem.case.solver.tolerance
        weights = np.repeat([1, units.mu_0 / units.epsilon_0], 3)[:, None]
        for first in self.probe_columns[::6]:
            own = np.abs(self.densities.values[:, first : first + 6])
            leaks = tolerance * np.sqrt((weights * own).sum(axis=1, keepdims=True) / weights)
            self.densities.errors[:, first : first + 6] += leaks * (2 * np.sqrt(own) + leaks)


def reverse(state: np.ndarray) -> np.ndarray:
    """S, in place."""
    state[:, :, 3:] *= -1
    return state
