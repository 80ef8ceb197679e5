"""The transfer matrix C R B from the noises to the signals, by forward or by adjoint solves.

R is the resolvent, and a density is a weighted sum of the squares of that matrix's entries. A
forward solve from a column of B gives a column. Reversing time by S makes Rᵀ = S R S, so the same
solver gives a row from S Cᵀ, for all the noises at once.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from femaxwell.analyses.spectrum.arnoldi import Arnoldi
from femaxwell.analyses.spectrum.densities import Densities, QuadraticForm
from femaxwell.analyses.spectrum.inputs import Excitation, NoiseInput
from femaxwell.analyses.spectrum.response import Response
from femaxwell.analyses.spectrum.table import Table
from femaxwell.monitors.monitor import Batch, Column, SumOfSquares
from femaxwell.stepping.problem import Problem


class Output:
    """A monitor's signals, scaled so that its density is Σ sign·|signal|². Calls are collective."""

    count: float
    cutoff = 0.0

    def __init__(self, problem: Problem, monitor: SumOfSquares, column: int) -> None:
        self.column, self.name, self._monitor = column, monitor.columns[0].name, monitor
        self._comm, self._equation = problem.space.comm, problem.equation
        weights = monitor.signals.weights.toarray()[0]
        self._roots, self.signs = np.sqrt(np.abs(weights))[:, None], np.sign(weights)
        self._rows = len(monitor.signals.ids), monitor.signals.per_row
        self.count, self.cutoff = self._comm.allreduce(np.count_nonzero(weights)), monitor.cutoff

    def signals(self, basis: np.ndarray, excitation: Excitation) -> np.ndarray:
        """A column for each lane of the basis, and a last one for the excitation's own waves."""
        field, *blocks = self._equation.parts(basis)
        self._monitor.add_blocks(taken := self._monitor.take(field), blocks)
        self._monitor.add_emissions(taken, self._equation.emissions(basis))
        taken = taken.reshape(len(self._roots), basis.shape[-1])
        return self._roots * np.hstack([taken, self._feedthrough(excitation)])

    def has_feedthrough(self, excitation: Excitation) -> bool:
        """Whether a wall's waves pass it on their way in."""
        return any(self._comm.allgather(self._feedthrough(excitation).any()))

    def transposed(self, pattern: np.ndarray) -> np.ndarray:
        """The state whose product with a field is that of the pattern with its signals."""
        signals = (self._roots * pattern[:, None]).reshape(*self._rows, 1)
        field, *blocks = self._equation.parts(state := np.zeros((self._equation.size, 1)))
        for term, block in zip(self._equation.memories, blocks, strict=True):
            self._monitor.add_to_emissions(signals, emissions := term.emissions(block))
            term.add_from_emissions(emissions, block)
        self._monitor.add_to_blocks(signals, blocks)
        self._monitor.add_transposed(signals, field)
        return state[:, 0]

    def functionals(self) -> Iterator["Functional"]:
        """The functionals that give the monitor's signals, one by one."""
        for rank, signs in enumerate(self._comm.allgather(self.signs)):
            for place in np.flatnonzero(signs):
                pattern = (np.arange(len(self.signs)) == place) * float(rank == self._comm.rank)
                state = self.transposed(pattern)
                # A wave that arrives from afar is no function of the field.
                if any(self._comm.allgather(state.any())):
                    yield Functional(self.column, signs[place], state)

    def _feedthrough(self, excitation: Excitation) -> np.ndarray:
        direct = np.zeros((*self._rows, 1))
        self._monitor.add_emissions(direct, excitation.emissions)
        return direct.reshape(-1, 1)


@dataclass(frozen=True)
class Functional:
    """A column's density gains sign·|⟨state, u⟩|²."""

    column: int
    sign: float
    state: np.ndarray


class Transfer:
    """Fills in the ``densities``, of any probes and then of some outputs. Calls are collective."""

    def __init__(
        self,
        problem: Problem,
        arnoldi: Arnoldi,
        sources: list[NoiseInput],
        frequencies: np.ndarray,
        columns: list[Column],
        outputs: list[Output],
    ) -> None:
        self.problem, self.arnoldi, self.comm = problem, arnoldi, problem.space.comm
        self.columns, self.outputs = columns, outputs
        self.probe_columns = range(len(columns) - len(outputs))
        self._probes = problem.monitors.probes if self.probe_columns else None
        monitors = sum(column.section == "monitors" for column in columns)
        integrated = range(len(self.probe_columns), len(self.probe_columns) + monitors)
        self.densities = Densities(sources, len(columns), frequencies, integrated)
        # All that makes up the probes' spectra, in which peaks are sought.
        self.at_probes: list[tuple[Response, list[QuadraticForm]]] = []

    def table(self) -> Table:
        found = self.densities
        # A ladder lets a trace through below its cutoff, where the guide lets nothing.
        cutoffs = np.r_[np.zeros(len(self.probe_columns)), [each.cutoff for each in self.outputs]]
        passes = found.frequencies >= cutoffs[:, None]
        # A warm body has a source for each of its losses.
        names = np.array([source.name for source in found.sources])
        shares = {str(n): passes * found.values[names == n].sum(axis=0) for n in names}
        errors = passes * (found.errors.sum(axis=0) + found.scatter)
        totals = (
            passes.any(axis=1) * each.sum(axis=0) for each in (found.totals, found.total_errors)
        )
        return Table(self.columns, shares, errors, passes * found.scatter, *totals)

    def probe_functional(self, column: int) -> Functional:
        assert self._probes is not None
        (cells, weights), component = self._probes.stencils[column // 6], column % 6
        state = np.zeros(self.problem.equation.size)
        self.problem.space.field(state)[cells, :, component] = weights[..., component]
        return Functional(column, 1, state)

    def forward(
        self,
        excitations: Iterable[tuple[NoiseInput, Excitation]],
        outputs: list[Output],
        tolerance: float,
        with_probes: bool,
    ) -> None:
        starts = ((each, each[1].state) for each in excitations)
        for (source, excitation), response, basis in self.arnoldi.responses(starts, tolerance):
            forms = [
                QuadraticForm.of_sum(
                    self.comm, source, each.column, each.signals(basis, excitation), each.signs
                )
                for each in outputs
            ]
            if self._probes and with_probes:
                batch = Batch(range(response.steps), self.problem.space.field(basis))
                values = self._probes.read(batch).values
                rows = np.pad(values, ((0, 0), (0, 1)))
                forms.append(
                    QuadraticForm(
                        source, self.probe_columns, sparse.eye_array(len(rows), format="csr"), rows
                    )
                )
                self.at_probes.append((response, forms[-1:]))
            self.densities.add(response, forms)

    def adjoint(
        self, rows: Iterable[Functional], sources: list[NoiseInput], tolerance: float
    ) -> None:
        reverse = self.problem.equation.reverse_time
        starts = ((row, reverse(row.state)) for row in rows)
        for row, response, basis in self.arnoldi.responses(starts, tolerance):
            reverse(basis)
            forms = []
            for source in sources:
                image = np.pad(source.transposed(basis), ((0, 0), (0, 1)))
                form = QuadraticForm.of_sum(
                    self.comm, source, row.column, image, np.ones(len(image))
                )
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
