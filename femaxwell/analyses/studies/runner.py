"""Runs a study from its request to its files."""

import logging
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from femaxwell.analyses.job import Checkpoint, Job
from femaxwell.analyses.listener import Listener
from femaxwell.analyses.resuming import check_case, refuse, stored_case, with_stored_fits
from femaxwell.analyses.studies.checkpoints import StudyCheckpoints
from femaxwell.analyses.studies.convergence import SpaceStudy, TimeStudy
from femaxwell.analyses.studies.finding import as_json
from femaxwell.analyses.studies.measure import MeasureStudy
from femaxwell.analyses.studies.mixing import MixingStudy
from femaxwell.analyses.studies.regularity import RegularityStudy
from femaxwell.analyses.studies.structure import StructureStudy
from femaxwell.analyses.studies.study import Study, StudyRequest
from femaxwell.analyses.studies.weak import WeakStudy
from femaxwell.case.model import as_tables, file_of, require_time
from femaxwell.case.time import integrator_name
from femaxwell.mesh.keeping import Meshes
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.parallel import on_root
from femaxwell.runtime.version import __version__
from femaxwell.runtime.wording import option
from femaxwell.storage.csv_files import write_table
from femaxwell.storage.files import write_json, writing
from femaxwell.storage.folder import Folder

log = logging.getLogger("femaxwell")

FORMAT = 1
STUDIES: dict[str, type[Study]] = {
    "time": TimeStudy,
    "space": SpaceStudy,
    "weak": WeakStudy,
    "measure": MeasureStudy,
    "mixing": MixingStudy,
    "regularity": RegularityStudy,
    "structure": StructureStudy,
}
# A run may change these, but a study's levels, its times and its verdicts follow from them.
_FIXED = (("time", "end"), ("solver", "tolerance"))
# What a request asks for unless it continues a study of an earlier release.
_LATER = ("refines_evenly", "checks_divergence", "compares_neighbours")


def run_study(
    kind: str, request: StudyRequest, job: Job, listener: Listener
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The contents of study.json and study.csv. An old result stays until the new one is known."""
    for name in ("levels", "refine", "observables"):
        if getattr(request, name) is not None and name not in STUDIES[kind].options:
            takers = ", ".join(each for each, study in STUDIES.items() if name in study.options)
            raise CaseError(f"{option(name)} is for {takers}, and not for {kind}; leave it out")
    require_time(request.case)
    if job.folder:
        study, work, stored = (_restore if job.resumes else _start)(kind, request, job, job.folder)
        study.checkpoints = StudyCheckpoints(job, work, _header(kind, study), stored)
    else:
        study = _set_up(kind, request)
    study.report = listener.progressed
    listener.began(study.given)
    # A ratio of two zeros is not a number, and is reported as missing.
    with blame(file=file_of(study.case)), np.errstate(divide="ignore", invalid="ignore"):
        finding = study.run()
    checkpoints = study.checkpoints
    summary = as_json(
        {
            "format": FORMAT,
            "version": __version__,
            "kind": kind,
            **finding.figures,
            "integrator": integrator_name(study.case.time),
            "samples": study.case.ensemble.samples,
            "ranks": study.comm.size,
            "seconds": checkpoints.seconds if checkpoints else time.perf_counter() - job.began,
            "warnings": listener.note(study.diagnostics),
            "title": study.title,
            "headlines": finding.headlines,
            "changes": study.changes,
            "notes": finding.notes,
            "panels": [asdict(panel) for panel in finding.panels],
        }
    )

    def write(draft: Folder) -> None:
        assert checkpoints is not None
        on_root(job.comm, lambda: draft.write_case(study.case, study.meshes))
        on_root(job.comm, lambda: write_table(draft.table("study"), finding.table))
        on_root(job.comm, lambda: write_json(draft.study_summary, summary, indent=1))
        checkpoints.save_finished(draft)

    job.replace_result(write)
    return summary, finding.table


def _set_up(kind: str, request: StudyRequest) -> Study:
    with blame(file=file_of(request.case)):
        return STUDIES[kind](request)


def _start(
    kind: str, request: StudyRequest, job: Job, folder: Folder
) -> tuple[Study, Folder, Checkpoint | None]:
    """A new study, the folder that it works in, and no checkpoint."""
    study = job.start(lambda: _set_up(kind, request), bare_case_is_free=True)
    work = folder.next_study if on_root(job.comm, folder.holds_work) else folder

    def clear() -> None:
        work.check_free(overwrite=True)
        folder.drop_successors()
        with writing(work.path):
            work.path.mkdir(exist_ok=True)
        _write_case(work, study)

    on_root(job.comm, clear)
    return study, work, None


def _restore(
    kind: str, request: StudyRequest, job: Job, folder: Folder
) -> tuple[Study, Folder, Checkpoint | None]:
    """A stopped study, the folder that it works in, and its checkpoint if it has one."""
    work = folder.next_study if on_root(job.comm, folder.next_study.has_our_case) else folder
    stored = job.restore(work)
    request = replace(request, meshes=Meshes(request.case, work.mesh))
    study = _set_up(kind, _continuation(request, stored.header) if stored else request)

    def start_again() -> None:
        if tables := stored_case(work):
            check_case(study.case, tables, _FIXED)
        log.warning("The study stopped before its first checkpoint, so it starts again.")
        _write_case(work, study)

    if stored:
        # Both cases are as the study has changed them.
        check_case(study.case, stored.header["case"], _FIXED)
        # The folder's own case.toml has the changes made already.
        study.changes = stored.header["changes"]
    else:
        on_root(job.comm, start_again)
    return study, work, stored


def _continuation(request: StudyRequest, header: dict[str, Any]) -> StudyRequest:
    """The request with the stored study's options, which it need not repeat."""
    if header["study"] == "regularity" and "options" not in header:
        # It dates from when this study had only the case's own mesh.
        header = header | {"levels": "1"}
    changes = [
        f"{option(name)} was {header[name] or 'not given'} and is {given}"
        for name in ("levels", "refine")
        if (given := getattr(request, name))
        and given.replace(" ", "") != (header[name] or "").replace(" ", "")
    ]
    was, now = header.get("observables", []), list(request.observables or ())
    if was != now:
        lists = (", ".join(each) or "none" for each in (was, now))
        changes.append("the observables were {} and are {}".format(*lists))
    refuse(request.case, changes)
    fixed = {*request.fixed, *header["fixed"]}
    case = with_stored_fits(request.case, header["case"])
    request = replace(request, case=case, **{name: header.get(name, False) for name in _LATER})
    return replace(request, levels=header["levels"], refine=header["refine"], fixed=fixed)


def _header(kind: str, study: Study) -> dict[str, Any]:
    return {
        "version": __version__,
        "study": kind,
        "options": study.options,
        "levels": study.request.levels,
        "refine": study.request.refine,
        **{name: getattr(study.request, name) for name in _LATER},
        "observables": list(study.request.observables or ()),
        "fixed": sorted(study.request.fixed),
        "case": as_tables(study.case),
        "changes": study.changes,
    }


def _write_case(folder: Folder, study: Study) -> None:
    folder.clear(folder.inputs(study.case, study.meshes))
    folder.write_case(study.case, study.meshes)
