"""The spectra of one problem: on one mesh, at one degree. Calls are collective."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from femaxwell.analyses.spectrum.arnoldi import Arnoldi
from femaxwell.analyses.spectrum.diagnostics import NO_NOISE, check_convergence
from femaxwell.analyses.spectrum.heat import heat_transfer
from femaxwell.analyses.spectrum.inputs import NoiseInput
from femaxwell.analyses.spectrum.peaks import Line, Peak, find_lines, find_peaks
from femaxwell.analyses.spectrum.ports import noise_monitors
from femaxwell.analyses.spectrum.scattering import Scattering, ports_of
from femaxwell.analyses.spectrum.strategy import Strategy
from femaxwell.analyses.spectrum.table import Table
from femaxwell.analyses.spectrum.transfer import Output, Transfer
from femaxwell.case.model import file_of
from femaxwell.monitors.heat_between import HeatBetween
from femaxwell.runtime.diagnostics import Diagnostic
from femaxwell.runtime.errors import CaseError, RunError, blame
from femaxwell.runtime.parallel import on_root
from femaxwell.runtime.wording import command
from femaxwell.schemes.footprint import Need
from femaxwell.stepping.problem import Problem

# Another space may move a line out of the band, so lines are also sought this many times beyond it.
BEYOND = 1.5


@dataclass(frozen=True)
class Solution(Table):
    """It is the same on every rank, and keeps nothing of the solver."""

    # Those of the case's frequencies that have a density.
    frequencies: np.ndarray
    lines: list[Line]
    peaks: list[Peak]
    diagnostics: list[Diagnostic]
    # How it went, as summary.json has it.
    facts: dict[str, Any]
    seconds: float

    @property
    def has_settled(self) -> bool:
        return bool(self.facts["has_settled"])


def rows_with_density(problem: Problem) -> np.ndarray:
    """Marks them among the case's frequencies."""
    return (np.array(problem.case.statistics.frequencies) > 0) | (
        problem.equation.damping.lowest > 0
    )


@dataclass(frozen=True)
class Work:
    """All that is to be computed, with one solver. Its columns come in this order."""

    # That of the probes and the monitors, and then one for each heat between two bodies.
    transfers: list[Transfer]
    strategies: list[Strategy]
    scattering: Scattering

    @property
    def arnoldi(self) -> Arnoldi:
        return self.transfers[0].arnoldi

    def describe(self) -> str:
        ways = [each.describe() for each in self.strategies]
        return "; ".join(
            filter(None, ways + ["forward from each port"] * bool(self.scattering.columns))
        )


def prepare(
    problem: Problem,
    on_step: Callable[[int, int, float], None],
    check: Callable[[], None],
    target: float,
) -> Work:
    """All that may refuse the problem. ``Arnoldi`` says what the two calls are for.

    ``target`` is the relative error that sampling may leave in a density.
    """
    monitors, has_ports = problem.monitors, bool(ports_of(problem))
    heats = [each for each in monitors.named.values() if isinstance(each, HeatBetween)]
    frequencies = np.array(problem.case.statistics.frequencies)[rows_with_density(problem)]
    with blame(file=file_of(problem.case)):
        sources = [NoiseInput(problem, noise) for noise in problem.equation.noises]
        if not (sources or has_ports):
            if not problem.case.noise.has_additive:
                raise CaseError(NO_NOISE.format(command("run")), "noise")
            raise CaseError(
                "drives nothing, as nothing warm has a loss; give a warm body conductivity, "
                "damping or a material that absorbs, or warm a lossy wall",
                "noise.thermal",
            )
        if not (monitors.have_spectra or heats or has_ports):
            raise CaseError(
                "has none with a spectrum; add a probe, or a monitor of an energy or a power",
                "monitors",
            )
        _admit(problem, len(sources))
        arnoldi = Arnoldi(problem, frequencies, on_step, check)
        sums = [*monitors.sums, *(noise_monitors(problem) if sources else ())]
        columns = monitors.probes.columns if monitors.probes else []
        outputs = [Output(problem, each, place) for place, each in enumerate(sums, len(columns))]
        columns = [*columns, *(each.columns[0] for each in sums)]
        transfers = [Transfer(problem, arnoldi, sources, frequencies, columns, outputs)]
        transfers += [heat_transfer(problem, arnoldi, each, frequencies) for each in heats]
    strategies = [Strategy.of(transfer, target) for transfer in transfers]
    return Work(transfers, strategies, Scattering(problem, arnoldi, frequencies))


def _admit(problem: Problem, sources: int) -> None:
    """Refuse tables that would not fit. The bases then take what memory is left."""
    entries = len(problem.columns) * len(problem.case.statistics.frequencies or ())
    # Every rank has the densities, those of a round of samples, and the result.
    tables = 8.0 * entries * (10 * sources + 10) * problem.layout.world.size
    parts = {
        "the mesh and the noises": (problem.memory, "use a coarser mesh"),
        "the spectra": (tables, "use fewer statistics.frequencies or probes"),
    }
    Need(parts).require(problem.free_memory)


def solve(work: Work) -> Solution:
    transfer, arnoldi, began = work.transfers[0], work.arnoldi, time.perf_counter()
    problem = transfer.problem
    # ``Densities`` reports an overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        scatter = max(strategy.follow() for strategy in work.strategies)
        tables = [each.table() for each in work.transfers]
        table = Table.joined(
            tables + ([work.scattering.table()] if work.scattering.columns else [])
        )
    diagnostics = list(check_convergence(problem, arnoldi, scatter))
    solves, iterations = arnoldi.solver.take_counts()

    def conclude() -> Solution:
        if not np.isfinite(table.values + table.errors).all():
            raise RunError("the spectra are not finite; reduce the noise, or add some damping")
        asked, units = problem.case.statistics.frequencies or (), problem.space.units
        reach, count = (min(asked) / BEYOND, max(asked) * BEYOND), len(transfer.probe_columns)
        lines = find_lines(transfer.at_probes, *reach, count, units)
        within = [line for line in lines if min(asked) <= line.frequency <= max(asked)]
        return Solution(
            **vars(table),
            frequencies=transfer.densities.frequencies,
            lines=lines,
            peaks=find_peaks(transfer.at_probes, within, units),
            diagnostics=diagnostics,
            facts={
                "starts": arnoldi.starts,
                "steps": arnoldi.steps,
                "has_settled": not arnoldi.unsettled,
                "solver": arnoldi.solver.plan.method,
                "iterations": iterations / max(solves, 1),
                "way": work.describe(),
            },
            seconds=time.perf_counter() - began,
        )

    return on_root(problem.layout.world, conclude)
