"""Decides whether a request may continue the study that a folder holds."""

import logging
from dataclasses import replace
from typing import Any

from femaxwell.analyses.run.resume import differences, refuse, stored_case
from femaxwell.analyses.studies.study import Request, Study
from femaxwell.runtime.errors import CaseError
from femaxwell.storage.checkpoint import CheckpointReader
from femaxwell.storage.folder import Folder

log = logging.getLogger("femaxwell")

# A run may change these, but a study's levels, its times and its verdicts follow from them.
_FIXED = (("time", "end"), ("solver", "tolerance"))


def stored_study(kind: str, folder: Folder) -> CheckpointReader | None:
    """The folder's checkpoint, or None if its study died before the first one."""
    if reader := CheckpointReader.latest(folder):
        if (found := reader.header.get("study")) == kind:
            return reader
        reader.close()
        held, command = (f"a {found} study", f"study {found}") if found else ("a run", "run")
        raise CaseError(
            f"{folder.path} holds {held}; continue it with `femaxwell {command}`, or check -o"
        )
    if folder.holds_work():
        raise CaseError(
            f"{folder.path} holds a result but no checkpoint; start again in another folder, or "
            "replace it with --overwrite"
        )
    return None


def continuation(request: Request, header: dict[str, Any]) -> Request:
    """The request with the stored study's options, which it need not repeat."""
    if header["study"] == "regularity" and "options" not in header:
        # It dates from when this study had only the case's own mesh.
        header = header | {"levels": "1"}
    changes = [
        f"--{option} was {header[option] or 'not given'} and is {given}"
        for option in ("levels", "refine")
        if (given := getattr(request, option))
        and given.replace(" ", "") != (header[option] or "").replace(" ", "")
    ]
    refuse(request.case, changes)
    fixed = {*request.fixed, *header["fixed"]}
    return replace(request, levels=header["levels"], refine=header["refine"], fixed=fixed)


def check_case(study: Study, stored: dict[str, Any]) -> None:
    """Both cases are as the study has changed them."""
    refuse(study.case, differences(study.case, stored, _FIXED))


def start_again(study: Study, folder: Folder) -> None:
    if stored := stored_case(folder):
        check_case(study, stored)
    log.warning("The study stopped before its first checkpoint, so it starts again.")
