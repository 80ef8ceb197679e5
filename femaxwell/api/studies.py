"""Studies from Python, for the command and the paper's demo. They are not public."""

from pathlib import Path
from typing import Any

import numpy as np

from femaxwell.analyses.job import Job
from femaxwell.analyses.listener import Listener
from femaxwell.analyses.studies import runner
from femaxwell.analyses.studies.study import StudyRequest
from femaxwell.report.pages import write_page


def run_study(
    kind: str,
    request: StudyRequest,
    output: Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    listener: Listener | None = None,
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The contents of study.json and study.csv."""
    with Job(request.comm, f"study {kind}", output, write_page, overwrite, resume) as job:
        return runner.run_study(kind, request, job, listener or Listener(request.comm))
