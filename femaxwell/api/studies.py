"""``fm.study``, and the job that it shares with the command."""

from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from femaxwell.analyses.job import Job
from femaxwell.analyses.listener import Listener
from femaxwell.analyses.result import Result
from femaxwell.analyses.studies import runner
from femaxwell.analyses.studies.study import StudyRequest
from femaxwell.api.simulation import Integrator, case_to_solve
from femaxwell.case import Case
from femaxwell.case.model import overridden
from femaxwell.monitors.observables import Observable
from femaxwell.report.pages import write_page
from femaxwell.runtime.errors import CaseError, suggest
from femaxwell.runtime.parallel import Comm


def study(
    kind: str,
    case: Case,
    output: str | Path | None = None,
    *,
    levels: int | Iterable[float] | None = None,
    refine: str | None = None,
    observables: Mapping[str, Observable] | None = None,
    integrator: Integrator = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: Comm | None = None,
) -> Result:
    """Do what ``femaxwell study KIND`` does. The result has ``summary`` and ``table``.

    ``levels`` is a count, or how many times finer than the case each level is. The studies "time",
    "space" and "weak" also give the errors of ``observables``. A study leaves alone the keys that
    ``Case.from_file`` has overridden. The other arguments and the warnings are as in ``run``.
    """
    _require_one_of(list(runner.STUDIES), kind, "kind")
    _require_one_of(["time", "space"], refine or "time", "refine")
    comm, case = MPI.COMM_WORLD if comm is None else comm, case_to_solve(case, integrator)
    request = StudyRequest(
        case, comm, _as_text(levels), refine, overridden(case), observables=observables or None
    )
    with Listener(comm) as listener:
        summary, table = run_study(kind, request, output, overwrite, resume, listener)
    return Result({}, {}, {}, summary, table=table)


def _require_one_of(known: list[str], given: Any, argument: str) -> None:
    if given not in known:
        raise CaseError(f"{given!r:.40} is unknown; {suggest(str(given), known)}", argument)


def _as_text(levels: Any) -> str | None:
    """As --levels has them, so that the command and the function resume each other's studies."""
    if levels is None or isinstance(levels, str):
        return levels
    if not isinstance(levels, Iterable):
        return str(levels)
    words = [f"{float(n):.15g}" if isinstance(n, Real) else repr(n) for n in levels]
    # One factor must not be taken for a count.
    return ",".join(words) + "," * (len(words) == 1 and words != ["1"])


def run_study(
    kind: str,
    request: StudyRequest,
    output: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    listener: Listener | None = None,
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The contents of study.json and study.csv."""
    with Job(request.comm, f"study {kind}", output, write_page, overwrite, resume) as job:
        return runner.run_study(kind, request, job, listener or Listener(request.comm))
