"""The spectra of one problem: on one mesh, at one degree. Calls are collective."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from femaxwell.analyses.spectrum.arnoldi import Arnoldi
from femaxwell.analyses.spectrum.diagnostics import check_convergence
from femaxwell.analyses.spectrum.inputs import NoiseInput
from femaxwell.analyses.spectrum.peaks import Line, Peak, find_lines, find_peaks
from femaxwell.analyses.spectrum.strategy import Strategy
from femaxwell.analyses.spectrum.transfer import Transfer
from femaxwell.case.model import file_of
from femaxwell.monitors.monitor import Column
from femaxwell.runtime.diagnostics import Diagnostic
from femaxwell.runtime.errors import CaseError, RunError, blame
from femaxwell.runtime.parallel import on_root
from femaxwell.schemes.footprint import Need
from femaxwell.stepping.problem import Problem

# Another space may move a line out of the band, so lines are also sought this many times beyond it.
BEYOND = 1.5


@dataclass(frozen=True)
class Solution:
    """It is the same on every rank, and keeps nothing of the solver."""

    columns: list[Column]
    # Those of the case's frequencies that have a density.
    frequencies: np.ndarray
    # By process or warm body. Arrays have the shape (columns, frequencies).
    shares: dict[str, np.ndarray]
    # Of the truncation, the solves and any sampling.
    errors: np.ndarray
    # The part of those that sampling makes.
    scatter: np.ndarray
    lines: list[Line]
    peaks: list[Peak]
    diagnostics: list[Diagnostic]
    # How it went, as summary.json has it.
    facts: dict[str, Any]
    seconds: float

    @property
    def values(self) -> np.ndarray:
        return np.sum(list(self.shares.values()), axis=0)

    @property
    def has_settled(self) -> bool:
        return bool(self.facts["has_settled"])


def rows_with_density(problem: Problem) -> np.ndarray:
    """Marks them among the case's frequencies."""
    return (np.array(problem.case.statistics.frequencies) > 0) | (
        problem.equation.damping.lowest > 0
    )


def prepare(
    problem: Problem, on_step: Callable[[int, int, float], None], check: Callable[[], None]
) -> Transfer:
    """All that may refuse the problem. ``Arnoldi`` says what the two calls are for."""
    with blame(file=file_of(problem.case)):
        if not (sources := [NoiseInput(problem, noise) for noise in problem.equation.noises]):
            raise CaseError(
                "drives nothing, as nothing warm has a loss; give a warm body conductivity, "
                "damping or a material that absorbs, or warm a lossy wall",
                "noise.thermal",
            )
        if not problem.monitors.have_spectra:
            raise CaseError(
                "has none with a spectrum; add a probe, or a monitor of an energy or a power",
                "monitors",
            )
        _admit(problem, len(sources))
    frequencies = np.array(problem.case.statistics.frequencies)[rows_with_density(problem)]
    return Transfer(problem, Arnoldi(problem, frequencies, on_step, check), sources, frequencies)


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


def solve(transfer: Transfer, strategy: Strategy) -> Solution:
    problem, arnoldi, densities = transfer.problem, transfer.arnoldi, transfer.densities
    began = time.perf_counter()
    # ``Densities`` reports an overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        diagnostics = list(check_convergence(problem, arnoldi, strategy.follow()))
    solves, iterations = arnoldi.solver.take_counts()

    def conclude() -> Solution:
        if not np.isfinite(densities.values + densities.errors + densities.scatter).all():
            raise RunError("the spectra are not finite; reduce the noise, or add some damping")
        asked, units = problem.case.statistics.frequencies or (), problem.space.units
        reach, count = (min(asked) / BEYOND, max(asked) * BEYOND), len(transfer.probe_columns)
        lines = find_lines(transfer.at_probes, *reach, count, units)
        within = [line for line in lines if min(asked) <= line.frequency <= max(asked)]
        # A warm body has a source for each of its losses.
        names = [source.name for source in densities.sources]
        return Solution(
            columns=[c for each in problem.monitors if each.signals for c in each.columns],
            frequencies=densities.frequencies,
            shares={n: densities.values[np.array(names) == n].sum(axis=0) for n in names},
            errors=densities.errors.sum(axis=0) + densities.scatter,
            scatter=densities.scatter,
            lines=lines,
            peaks=find_peaks(transfer.at_probes, within, units),
            diagnostics=diagnostics,
            facts={
                "starts": arnoldi.starts,
                "steps": arnoldi.steps,
                "has_settled": not arnoldi.unsettled,
                "solver": arnoldi.solver.plan.method,
                "iterations": iterations / max(solves, 1),
                "way": strategy.describe(),
            },
            seconds=time.perf_counter() - began,
        )

    return on_root(problem.layout.world, conclude)
