"""``femaxwell spectrum`` from start to finish."""

import json
import logging
import math
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from femaxwell.analyses.job import Job
from femaxwell.analyses.result import SUMMARY_FORMAT, Result
from femaxwell.analyses.spectrum import warnings
from femaxwell.analyses.spectrum.arnoldi import Arnoldi
from femaxwell.analyses.spectrum.peaks import find_peaks
from femaxwell.analyses.spectrum.plan import Plan
from femaxwell.analyses.spectrum.sources import sources_of
from femaxwell.analyses.spectrum.ways import Ways
from femaxwell.api.simulation import ranks_and_mesh
from femaxwell.case import Case
from femaxwell.case.model import as_tables, file_of, revise
from femaxwell.case.noise import mode_count
from femaxwell.runtime.errors import CaseError, RunError, blame
from femaxwell.runtime.layout import MAX_LANES
from femaxwell.runtime.parallel import Comm, on_root, prepare
from femaxwell.runtime.version import __version__
from femaxwell.schemes.footprint import Need
from femaxwell.stepping.problem import Problem, set_up
from femaxwell.storage import csv_files
from femaxwell.storage.files import write_text
from femaxwell.storage.folder import Folder
from femaxwell.storage.saved_spectra import SPECTRUM_KIND, share_column

log = logging.getLogger("femaxwell")


class Listener:
    """Follows the work, on every rank. This one says nothing."""

    def planned(self, problem: Problem, arnoldi: Arnoldi, way: str, warnings: list[str]) -> None:
        pass

    def advanced(self, step: int, residual: float) -> None:
        pass


def spectrum(
    case: Case,
    output: str | Path | None = None,
    *,
    overwrite: bool = False,
    comm: Comm | None = None,
    mesh: Any = None,
    cell_tags: Any = None,
    facet_tags: Any = None,
) -> Result:
    """The stationary spectra of a case's probes and monitors, without sampling.

    They are taken at ``statistics.frequencies``, under additive and thermal noise. The result has
    ``spectrum``, ``spectrum_stderr``, ``shares`` and ``summary``. The arguments and the warnings
    are as in ``run``.
    """
    comm, user_mesh = ranks_and_mesh(comm, mesh, cell_tags, facet_tags)
    prepare(comm)
    build = partial(set_up, comm=comm, user_mesh=user_mesh)
    result = execute(case, output, overwrite, comm, build, Listener())
    for warning in result.summary["warnings"] if comm.rank == 0 else ():
        log.warning(warning)
    return result


def execute(
    case: Case,
    output: str | Path | None,
    overwrite: bool,
    comm: Comm,
    build: Callable[..., Problem],
    listener: Listener,
) -> Result:
    """What ``spectrum`` and the command have in common."""
    began = time.perf_counter()
    warnings.refuse(case)
    if output is None:
        return _compute(_set_up(case, build, listener, lambda: None), began, listener)
    with Job(comm, Folder(Path(output)), can_resume=False) as job:
        ways = job.start(lambda: _set_up(case, build, listener, job.stops.check), overwrite)
        with job.stops.deferred():
            result = _compute(ways, began, listener)
            with job.replacing() as draft:
                on_root(comm, lambda: _write(draft, case, ways.problem, result))
    return result


def _set_up(
    case: Case, build: Callable[..., Problem], listener: Listener, is_alive: Callable[[], None]
) -> Ways:
    """All that may refuse the case."""
    problem = build(_stationary(case), is_sampled=False)
    with blame(file=file_of(case)):
        if not (sources := sources_of(problem)):
            raise CaseError(
                "drives nothing, as nothing warm has a loss; give a warm body conductivity or "
                "damping, or warm a lossy wall",
                "noise.thermal",
            )
        _admit(problem, len(sources))
    asked, exists = _frequencies(problem)
    arnoldi = Arnoldi(problem, asked[exists], listener.advanced, is_alive)
    return Ways(problem, arnoldi, sources, asked[exists])


def _frequencies(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Those of the case, and which of them have a density."""
    asked = np.array(problem.case.statistics.frequencies)
    return asked, (asked > 0) | (problem.damping.lowest > 0)


def _admit(problem: Problem, sources: int) -> None:
    """Refuse tables that would not fit. The bases then take what memory is left."""
    entries = len(problem.columns) * len(problem.case.statistics.frequencies or ())
    # Every rank has the densities, those of a round of samples, and the result.
    tables = 8.0 * entries * (10 * sources + 10) * problem.layout.world.size
    parts = {
        "the mesh and the noises": (problem.memory, "use a coarser mesh"),
        "the spectra": (tables, "use fewer statistics.frequencies or probes"),
    }
    Need(parts, fallback=0).require(problem.free_memory)


def _compute(ways: Ways, began: float, listener: Listener) -> Result:
    problem, arnoldi = ways.problem, ways.arnoldi
    asked, exists = _frequencies(problem)
    plan, found = Plan.of(ways), warnings.before(problem)
    listener.planned(problem, arnoldi, plan.describe(ways), found)
    ready = time.perf_counter()
    # ``Densities`` reports an overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        found += warnings.after(problem, arnoldi, plan.follow(ways))
    waves = problem.discretisation.calculus.waves(arnoldi.sample)

    def conclude() -> Result:
        peaks = find_peaks(ways.at_probes, asked, len(ways.probe_columns), problem.space.units)
        facts = {
            "way": plan.describe(ways),
            "seconds": {"setup": ready - began, "stepping": time.perf_counter() - ready},
            "warnings": [*found, *warnings.of_peaks(problem, waves, peaks)],
            "peaks": peaks,
        }
        return _result(ways, asked, exists, facts)

    return on_root(problem.layout.world, conclude)


def _stationary(case: Case) -> Case:
    """Without what only a path needs, and with a sample for each start that may go side by side."""
    modes = sum(mode_count(table) or math.inf for table in case.noise.additive.values())
    starts = min(
        math.inf if case.monitors else 6 * len(case.probes),
        math.inf if case.noise.thermal else modes,
        MAX_LANES,
    )
    changes = {"initial": None, "output": None, "ensemble.samples": starts, "ensemble.groups": 1}
    keyed = {
        n: each.model_copy(update={"normals": None}) for n, each in case.noise.additive.items()
    }
    return revise(case, changes | {"noise.additive": as_tables(keyed, lambda f: f.source)})


def _result(ways: Ways, asked: np.ndarray, exists: np.ndarray, facts: dict[str, Any]) -> Result:
    problem, arnoldi, densities = ways.problem, ways.arnoldi, ways.densities
    space, columns = problem.space, [each for each in problem.columns if each.section != "energy"]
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
    summary = {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "spectrum_kind": SPECTRUM_KIND,
        "cells": space.global_cells,
        "volume": space.volume,
        "dofs": 6 * space.functions * space.global_cells,
        "starts": arnoldi.starts,
        "steps": arnoldi.steps,
        "has_settled": not arnoldi.unsettled,
        "ranks": space.comm.size,
        "operator": problem.discretisation.operator,
        "unit": problem.case.mesh.unit,
        "iterations": iterations / max(solves, 1),
        **facts,
        "band": problem.band and asdict(problem.band),
        "probes": list(problem.case.probes),
        "monitors": {
            column.name: {"quantity": column.quantity, "description": column.description}
            for column in columns
            if column.section == "monitors"
        },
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
    from femaxwell.report.spectrum_page import write_page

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
    write_text(folder.summary, json.dumps(result.summary, indent=2) + "\n")
    write_page(folder)
