"""``femaxwell spectrum`` from start to finish. Calls are collective."""

import math
import time
from typing import Any

import numpy as np

from femaxwell.analyses.job import Job
from femaxwell.analyses.listener import Listener
from femaxwell.analyses.result import Result
from femaxwell.analyses.spectrum.arnoldi import Arnoldi
from femaxwell.analyses.spectrum.diagnostics import check_before_solving, check_convergence, refuse
from femaxwell.analyses.spectrum.inputs import NoiseInput
from femaxwell.analyses.spectrum.peaks import find_peaks
from femaxwell.analyses.spectrum.steps import starts_at_once
from femaxwell.analyses.spectrum.strategy import Strategy
from femaxwell.analyses.spectrum.transfer import Transfer
from femaxwell.analyses.summary import describe_problem
from femaxwell.case import Case
from femaxwell.case.model import as_tables, file_of, revise
from femaxwell.checks.resolution import check_peaks
from femaxwell.runtime.errors import CaseError, RunError, blame
from femaxwell.runtime.parallel import on_root
from femaxwell.schemes.footprint import Need
from femaxwell.stepping.problem import Build, Problem
from femaxwell.storage import csv_files
from femaxwell.storage.files import write_json
from femaxwell.storage.folder import Folder
from femaxwell.storage.saved_spectra import SPECTRUM_KIND, share_column


def spectrum(case: Case, job: Job, build: Build, listener: Listener) -> Result:
    refuse(case)
    transfer = job.start(lambda: _set_up(case, job, build, listener))
    with job.interruptible():
        result = _compute(transfer, job.began, listener)
        job.replace_result(
            lambda draft: on_root(job.comm, lambda: _write(draft, case, transfer.problem, result))
        )
    return result


def _set_up(case: Case, job: Job, build: Build, listener: Listener) -> Transfer:
    """All that may refuse the case."""
    problem = build(_stationary(case), is_sampled=False)
    with blame(file=file_of(case)):
        if not (sources := [NoiseInput(problem, noise) for noise in problem.equation.noises]):
            raise CaseError(
                "drives nothing, as nothing warm has a loss; give a warm body conductivity or "
                "damping, or warm a lossy wall",
                "noise.thermal",
            )
        if not problem.monitors.have_spectra:
            raise CaseError(
                "has none with a spectrum; add a probe, or a monitor of an energy or a power",
                "monitors",
            )
        _admit(problem, len(sources))
    asked, exists = _frequencies(problem)
    arnoldi = Arnoldi(problem, asked[exists], listener.advanced, job.check)
    return Transfer(problem, arnoldi, sources, asked[exists])


def _frequencies(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The case's frequencies, and which of them have a density."""
    asked = np.array(problem.case.statistics.frequencies)
    return asked, (asked > 0) | (problem.equation.damping.lowest > 0)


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


def _compute(transfer: Transfer, began: float, listener: Listener) -> Result:
    problem, arnoldi = transfer.problem, transfer.arnoldi
    asked, exists = _frequencies(problem)
    equation, strategy = problem.equation, Strategy.of(transfer)
    warnings = listener.note(check_before_solving(problem))
    listener.planned(
        problem, arnoldi.solver.plan, strategy.describe(), arnoldi.dt, arnoldi.most_steps
    )
    ready = time.perf_counter()
    # ``Densities`` reports an overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        warnings += listener.note(check_convergence(problem, arnoldi, strategy.follow()))
    waves = problem.scheme.calculus.waves(arnoldi.field)

    def conclude() -> Result:
        columns, units = len(transfer.probe_columns), problem.space.units
        peaks = find_peaks(transfer.at_probes, asked, columns, units)
        # Without another loss, what damps a line beyond σ is the flux.
        most = math.inf if equation.is_lossy else equation.damping.highest
        least = 0.0 if equation.has_memory else equation.damping.lowest
        facts = {
            "way": strategy.describe(),
            "seconds": {"setup": ready - began, "stepping": time.perf_counter() - ready},
            "warnings": warnings + listener.note(check_peaks(problem, waves, peaks, least, most)),
            "peaks": peaks,
        }
        return _result(transfer, asked, exists, facts)

    return on_root(problem.layout.world, conclude)


def _stationary(case: Case) -> Case:
    """The case without its start and its output, and with a lane for each simultaneous solve."""
    changes: dict[str, Any] = {"initial": None, "output": None}
    changes |= {"ensemble.samples": starts_at_once(case), "ensemble.groups": 1}
    keyed = {
        n: each.model_copy(update={"normals": None}) for n, each in case.noise.additive.items()
    }
    return revise(case, changes | {"noise.additive": as_tables(keyed, lambda f: f.source)})


def _result(
    transfer: Transfer, asked: np.ndarray, exists: np.ndarray, facts: dict[str, Any]
) -> Result:
    problem, arnoldi, densities = transfer.problem, transfer.arnoldi, transfer.densities
    columns = [column for each in problem.monitors if each.signals for column in each.columns]
    if not np.isfinite(densities.values + densities.errors).all():
        raise RunError("the spectra are not finite; reduce the noise, or add some damping")

    def table(values: np.ndarray) -> dict[str, np.ndarray]:
        filled = np.full((len(columns), len(asked)), np.nan)
        filled[:, exists] = values
        return {"frequency": asked} | {c.name: row for c, row in zip(columns, filled, strict=True)}

    # A warm body has a source for each of its losses.
    names = np.array([source.name for source in densities.sources])
    shares = {str(n): densities.values[names == n].sum(axis=0) for n in dict.fromkeys(names)}
    sums = np.array([share.sum(axis=1) for share in shares.values()])
    fractions = sums / np.maximum(np.abs(sums).sum(axis=0), 1e-300)
    solves, iterations = arnoldi.solver.take_counts()
    summary = describe_problem(problem, columns) | {
        "spectrum_kind": SPECTRUM_KIND,
        "starts": arnoldi.starts,
        "steps": arnoldi.steps,
        "has_settled": not arnoldi.unsettled,
        "solver": arnoldi.solver.plan.method,
        "iterations": iterations / max(solves, 1),
        **facts,
        "probes": list(problem.case.probes),
        "shares": {
            column.name: dict(zip(shares, map(float, row), strict=True))
            for column, row in zip(columns, fractions.T, strict=True)
        },
    }
    return Result(
        series={},
        spread={},
        spectrum=table(densities.values.sum(axis=0)),
        summary=summary,
        spectrum_stderr=table(densities.errors.sum(axis=0)),
        shares={name: table(share) for name, share in shares.items()},
    )


def _write(folder: Folder, case: Case, problem: Problem, result: Result) -> None:
    folder.write_case(case, problem.meshes)
    shares = {
        share_column(column, source): table[column]
        for column in list(result.spectrum)[1:]
        for source, table in result.shares.items()
    }
    first = {"frequency": result.spectrum["frequency"]}
    csv_files.write_table(folder.table("spectrum"), result.spectrum)
    csv_files.write_table(folder.table("spectrum_stderr"), result.spectrum_stderr)
    csv_files.write_table(folder.table("spectrum_shares"), first | shares)
    write_json(folder.summary, result.summary)
