"""Turns a finished run into its result."""

from dataclasses import asdict

import numpy as np

from femaxwell.analyses.result import SUMMARY_FORMAT, Result
from femaxwell.analyses.run.advice import advise
from femaxwell.analyses.run.state import RunState
from femaxwell.case import Case
from femaxwell.case.model import is_transient, suits_spectrum
from femaxwell.checks.evidence import Evidence
from femaxwell.checks.settling import measure_settling
from femaxwell.checks.snapshot import Snapshot, take_snapshot
from femaxwell.runtime.parallel import share, together
from femaxwell.runtime.version import __version__


def conclude(run: RunState) -> tuple[Result, Evidence | None]:
    """Collective. The result is the same on every rank, and rank 0 has the evidence behind it."""
    run.count_iterations()
    of_whole_run, snapshot = run.measurements.of_whole_run(), take_snapshot(run.ensemble)
    result = evidence = None
    with together(run.world):
        if run.world.rank == 0:
            assert snapshot is not None
            result, evidence = _result(run, of_whole_run, snapshot)
    return share(run.world, result), evidence


def _result(
    run: RunState, of_whole_run: np.ndarray | None, snapshot: Snapshot
) -> tuple[Result, Evidence]:
    problem, record, tally = run.problem, run.record, run.tally
    case, space = problem.case, problem.space
    statistics, tables = record.statistics(snapshot.tones), record.tables()
    spectrum, stderr = record.spectra(of_whole_run)
    evidence = Evidence(
        problem=problem,
        statistics=statistics,
        means=tables["series"],
        energy_variances=tables["spread"]["energy_variance"],
        log=record.log.columns(),
        snapshot=snapshot,
        first=record.first,
        spectrum=spectrum,
        spectrum_stderr=stderr,
    )
    settling = measure_settling(evidence)
    if evidence.has_averages:
        statistics["stationary"]["has_settled"] = settling.has_settled
    advice = advise(evidence, settling)
    summary = {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "cells": space.global_cells,
        "volume": space.volume,
        "dofs": 6 * space.functions * space.global_cells,
        "steps": case.time.steps,
        "samples": case.ensemble.samples,
        "ranks": run.world.size,
        "groups": problem.layout.groups,
        "operator": problem.discretisation.operator,
        "unit": case.mesh.unit,
        "iterations": tally.iterations / tally.solves,
        "seconds": {"setup": tally.setup, "stepping": tally.stepping},
        "warnings": run.warnings + advice,
        **statistics,
        "band": problem.band and asdict(problem.band),
        "has_spectrum": bool(spectrum),
        "spectrum_kind": _spectrum_kind(case),
        "suits_spectrum": suits_spectrum(case),
        "monitors": {
            column.name: {"quantity": column.quantity, "description": column.description}
            for column in problem.columns
            if column.section == "monitors"
        },
    }
    result = Result(tables["series"], tables["spread"], spectrum, summary, stderr, record.paths())
    return result, evidence


def _spectrum_kind(case: Case) -> str:
    if is_transient(case):
        return "transient"
    return "frequencies" if case.statistics.frequencies else "bins"
