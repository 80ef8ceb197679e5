"""Turns a finished run into its result."""

from femaxwell import __version__
from femaxwell.result import SUMMARY_FORMAT, Result
from femaxwell.runs.advice import advise
from femaxwell.runs.state import Progress
from femaxwell.runtime.parallel import on_root


def conclude(progress: Progress) -> Result:
    """Collective, and the same on every rank."""
    progress.count_iterations()
    return on_root(progress.world, lambda: _result(progress))


def _result(progress: Progress) -> Result:
    problem, record, tally = progress.problem, progress.record, progress.tally
    case, space = problem.case, problem.space
    statistics, spectrum, tables = record.statistics(), record.spectrum(), record.tables()
    advice = advise(problem, statistics, tables["series"]["energy"], bool(spectrum))
    summary = {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "cells": space.global_cells,
        "volume": space.volume,
        "dofs": 6 * space.functions * space.global_cells,
        "steps": case.time.steps,
        "samples": case.ensemble.samples,
        "ranks": progress.world.size,
        "groups": problem.layout.groups,
        "operator": problem.discretisation.operator,
        "unit": case.mesh.unit,
        "iterations": tally.iterations / tally.solves,
        "seconds": {"setup": tally.setup, "stepping": tally.stepping},
        "warnings": problem.warnings + advice,
        **statistics,
        "has_spectrum": bool(spectrum),
    }
    return Result(tables["series"], tables["spread"], spectrum, summary)
