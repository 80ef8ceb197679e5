"""What summary.json says of the problem, for a run and for spectra alike."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from femaxwell.monitors.monitor import Column
from femaxwell.runtime.version import __version__
from femaxwell.stepping.problem import Problem
from femaxwell.storage.saved_run import SUMMARY_FORMAT


def describe_problem(problem: Problem, columns: Iterable[Column]) -> dict[str, Any]:
    return {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "dimension": problem.space.dimension,
        "cells": problem.space.global_cells,
        "volume": problem.space.volume,
        "dofs": problem.space.unknowns,
        "ranks": problem.layout.world.size,
        "operator": problem.scheme.operator,
        "unit": problem.case.mesh.unit,
        "band": problem.band and asdict(problem.band),
        "monitors": {
            column.name: {"quantity": column.quantity, "description": column.description}
            for column in columns
            if column.section == "monitors"
        },
    }
