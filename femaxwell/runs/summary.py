"""Turns a finished run into its result."""

import numpy as np

from femaxwell import __version__
from femaxwell.case import Case
from femaxwell.case.model import is_transient
from femaxwell.result import SUMMARY_FORMAT, Result
from femaxwell.runs.advice import advise
from femaxwell.runs.state import RunState
from femaxwell.runtime.parallel import on_root


def conclude(run: RunState) -> Result:
    """Collective, and the same on every rank."""
    run.count_iterations()
    of_whole_run = run.measurements.of_whole_run()
    return on_root(run.world, lambda: _result(run, of_whole_run))


def _result(run: RunState, of_whole_run: np.ndarray | None) -> Result:
    problem, record, tally = run.problem, run.record, run.tally
    case, space = problem.case, problem.space
    statistics, tables = record.statistics(), record.tables()
    spectrum, stderr = record.spectra(of_whole_run)
    advice = advise(problem, statistics, record.energies, bool(spectrum))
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
        "has_spectrum": bool(spectrum),
        "spectrum_kind": _spectrum_kind(case),
        "monitors": {
            column.name: {"quantity": column.quantity, "description": column.description}
            for column in problem.columns
            if column.section == "monitors"
        },
    }
    return Result(tables["series"], tables["spread"], spectrum, summary, stderr, record.paths())


def _spectrum_kind(case: Case) -> str:
    if is_transient(case):
        return "transient"
    return "frequencies" if case.statistics.frequencies else "bins"
