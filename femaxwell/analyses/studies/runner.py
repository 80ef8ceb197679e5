"""Runs a study from its request to its files."""

import json
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from femaxwell.analyses.job import Job
from femaxwell.analyses.studies.checkpoints import Checkpoints, Stored
from femaxwell.analyses.studies.convergence import SpaceStudy, TimeStudy
from femaxwell.analyses.studies.finding import Finding, as_json
from femaxwell.analyses.studies.measure import MeasureStudy
from femaxwell.analyses.studies.mixing import MixingStudy
from femaxwell.analyses.studies.regularity import RegularityStudy
from femaxwell.analyses.studies.resume import check_case, continuation, start_again, stored_study
from femaxwell.analyses.studies.structure import StructureStudy
from femaxwell.analyses.studies.study import Request, Study
from femaxwell.case.model import as_tables, file_of
from femaxwell.mesh.keeping import Meshes
from femaxwell.report.study_page import SUMMARY, write_page
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.parallel import on_root, prepare, share, together
from femaxwell.runtime.version import __version__
from femaxwell.storage.csv_files import write_table
from femaxwell.storage.files import write_text, writing
from femaxwell.storage.folder import Folder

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
    kind: str,
    request: Request,
    folder: Folder | None = None,
    overwrite: bool = False,
    resume: bool = False,
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The contents of study.json and study.csv. An old result stays until the new one is known."""
    began, comm = time.perf_counter(), request.comm
    prepare(comm)
    for option in ("levels", "refine"):
        if getattr(request, option) is not None and option not in STUDIES[kind].options:
            takers = ", ".join(name for name, study in STUDIES.items() if option in study.options)
            raise CaseError(f"--{option} is for {takers}, and not for {kind}; leave it out")
    if resume and (overwrite or folder is None):
        raise CaseError("to resume, name the study's folder and leave out overwrite")
    if folder is None:
        study = _set_up(kind, request)
        finding = _find(study)
        return _summarise(kind, study, finding, time.perf_counter() - began), finding.table

    with Job(comm, folder) as job:
        if resume:
            study, work, stored = _restore(kind, request, job)
        else:
            study, work, stored = *_start(kind, request, job, overwrite), None
        began -= stored.header["seconds"] if stored else 0
        header = _header(kind, study, time.perf_counter() - began)
        study.checkpoints = checkpoints = Checkpoints(comm, work, header, stored, job.requests)
        finding = _find(study)
        summary = _summarise(kind, study, finding, time.perf_counter() - began)
        with job.replacing() as draft:
            on_root(comm, lambda: _write(draft, study, finding, summary))
            checkpoints.save_finished(draft)
    return summary, finding.table


def _set_up(kind: str, request: Request) -> Study:
    with blame(file=file_of(request.case)):
        return STUDIES[kind](request)


def _find(study: Study) -> Finding:
    # A ratio of two zeros is not a number, and is reported as missing.
    with blame(file=file_of(study.case)), np.errstate(divide="ignore", invalid="ignore"):
        return study.run()


def _start(kind: str, request: Request, job: Job, overwrite: bool) -> tuple[Study, Folder]:
    """A new study, and the folder that it works in."""
    comm, folder = job.comm, job.folder
    study = job.start(lambda: _set_up(kind, request), overwrite, bare_case_is_free=True)
    work = folder.next_study if on_root(comm, folder.holds_work) else folder

    def clear() -> None:
        work.check_free(overwrite=True)
        folder.drop_successors()
        with writing(work.path):
            work.path.mkdir(exist_ok=True)
        _write_case(work, study)

    on_root(comm, clear)
    return study, work


def _restore(kind: str, request: Request, job: Job) -> tuple[Study, Folder, Stored | None]:
    """A stopped study, the folder that it works in, and its checkpoint if it has one."""
    comm, folder, reader = job.comm, job.folder, None
    work = folder.next_study if on_root(comm, folder.next_study.has_our_case) else folder
    with together(comm):
        if comm.rank == 0:
            work.check_resumable()
            job.lock()
            if reader := stored_study(kind, work):
                job.callback(reader.close)
    header = share(comm, reader and reader.header)
    request = replace(request, meshes=Meshes(request.case, work.mesh))
    if header is None:
        study = _set_up(kind, request)
        on_root(comm, lambda: start_again(study, work))
        on_root(comm, lambda: _write_case(work, study))
        return study, work, None
    study = _set_up(kind, continuation(request, header))
    check_case(study, header["case"])
    # The folder's own case.toml has them made already.
    study.changes = header["changes"]
    return study, work, Stored(header, reader)


def _header(kind: str, study: Study, seconds: float) -> dict[str, Any]:
    request = study.request
    return {
        "version": __version__,
        "study": kind,
        "options": study.options,
        "levels": request.levels,
        "refine": request.refine,
        "fixed": sorted(request.fixed),
        "case": as_tables(study.case),
        "changes": study.changes,
        "seconds": seconds,
    }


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


def _write_case(folder: Folder, study: Study) -> None:
    folder.clear(folder.inputs(study.case, study.meshes))
    folder.write_case(study.case, study.meshes)


def _write(folder: Folder, study: Study, finding: Finding, summary: dict[str, Any]) -> None:
    folder.write_case(study.case, study.meshes)
    write_table(folder.table("study"), finding.table)
    write_text(folder.path / SUMMARY, json.dumps(summary, indent=1) + "\n")
    write_page(folder)
