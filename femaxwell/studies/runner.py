"""Runs a study from its request to its files."""

import json
import time
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import numpy as np

from femaxwell import __version__
from femaxwell.case.model import file_of
from femaxwell.errors import CaseError, blame
from femaxwell.output.files import write_text
from femaxwell.output.folder import Folder
from femaxwell.output.tables import write_table
from femaxwell.parallel import on_root
from femaxwell.studies.convergence import SpaceStudy, TimeStudy
from femaxwell.studies.finding import Finding, as_json
from femaxwell.studies.measure import MeasureStudy
from femaxwell.studies.mixing import MixingStudy
from femaxwell.studies.page import SUMMARY, write_page
from femaxwell.studies.regularity import RegularityStudy
from femaxwell.studies.structure import StructureStudy
from femaxwell.studies.study import Request, Study

FORMAT = 1
STUDIES: dict[str, type[Study]] = {
    "time": TimeStudy,
    "space": SpaceStudy,
    "measure": MeasureStudy,
    "mixing": MixingStudy,
    "regularity": RegularityStudy,
    "structure": StructureStudy,
}


def run_study(
    kind: str, request: Request, folder: Folder | None = None, overwrite: bool = False
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The contents of study.json and study.csv. An old result stays until the new one is known."""
    began, comm = time.perf_counter(), request.comm
    for option in ("levels", "refine"):
        if getattr(request, option) is not None and option not in STUDIES[kind].options:
            takers = ", ".join(name for name, study in STUDIES.items() if option in study.options)
            raise CaseError(f"--{option} is for {takers}, and not for {kind}; leave it out")
    if folder:
        on_root(comm, lambda: folder.check_free(overwrite))
    with blame(file=file_of(request.case)):
        study = STUDIES[kind](request)

    with ExitStack() as stack:
        if folder:
            on_root(comm, lambda: stack.enter_context(folder.locked()))
            on_root(comm, lambda: folder.check_free(overwrite))
        # A ratio of two zeros is not a number, and is reported as missing.
        with blame(file=file_of(request.case)), np.errstate(divide="ignore", invalid="ignore"):
            finding = study.run()
        summary = _summarise(kind, study, finding, time.perf_counter() - began)
        if folder:
            on_root(comm, lambda: _write(folder, study, finding, summary))
    return summary, finding.table


def _summarise(kind: str, study: Study, finding: Finding, seconds: float) -> dict[str, Any]:
    summary = {
        "format": FORMAT,
        "version": __version__,
        "kind": kind,
        **finding.figures,
        "samples": study.case.ensemble.samples,
        "ranks": study.comm.size,
        "seconds": seconds,
        "warnings": study.warnings + finding.warnings,
        "title": study.title,
        "headlines": finding.headlines,
        "changes": study.changes,
        "notes": finding.notes,
        "panels": [asdict(panel) for panel in finding.panels],
    }
    return as_json(summary)


def _write(folder: Folder, study: Study, finding: Finding, summary: dict[str, Any]) -> None:
    folder.clear(keep=[folder.case])
    folder.write_case(study.case)
    write_table(folder.table("study"), finding.table)
    write_text(folder.path / SUMMARY, json.dumps(summary, indent=1) + "\n")
    write_page(folder)
