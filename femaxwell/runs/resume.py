"""Decides whether a case may continue the run that a checkpoint holds."""

import hashlib
import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from femaxwell.case import Case, revise
from femaxwell.case.formula import Formula
from femaxwell.case.model import as_tables, file_of
from femaxwell.case.noise import processes
from femaxwell.errors import CaseError
from femaxwell.output.checkpoint import CheckpointReader
from femaxwell.output.folder import Folder
from femaxwell.problem import Problem

log = logging.getLogger("femaxwell")

# These change neither the paths nor their statistics. Files are compared by content, not by path.
_FREE = (
    ("time", "end"),
    ("ensemble", "groups"),
    ("mesh", "file"),
    ("boundaries", "periodic"),
    ("solver",),
    ("output",),
)
_KEPT = (("statistics", "burn_in"), ("statistics", "segment"), ("output", "fields_every"))


def _flatten(tables: Any, key: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(tables, dict):
        for name, value in tables.items():
            yield from _flatten(value, (*key, name))
    else:
        yield key, tables


def continuation(case: Case, stored: dict[str, Any], step: int) -> Case:
    """The case with the stored run's defaults, if it differs from that run only where it may."""
    old = dict(_flatten(stored))
    given = dict(_flatten(as_tables(case)))
    case = revise(case, {".".join(key): old[key] for key in _KEPT if key in old.keys() - given})
    new = dict(_flatten(as_tables(case)))

    def is_free(key: tuple[str, ...]) -> bool:
        is_replayed = key[0] == "noise" and key[-1] == "normals" and key in old and key in new
        return is_replayed or any(key[: len(free)] == free for free in _FREE)

    changes = [
        f"{'.'.join(key)} was {old.get(key, 'not set')} and is {new.get(key, 'not set')}"
        for key in {**old, **new}
        if not is_free(key) and _bare(old.get(key)) != _bare(new.get(key))
    ]
    if not changes and list(stored["probes"]) != list(case.probes):
        changes.append("probes are in another order")
    _refuse(case, changes)
    if case.time.steps < step:
        raise CaseError(
            f"is {case.time.end:g}, but the run has reached {step * case.time.step:.12g}; use that "
            "or more",
            "time.end",
            file_of(case),
        )
    return case


def _bare(value: Any) -> Any:
    """Spaces in a formula change nothing."""
    if isinstance(value, list):
        return [_bare(item) for item in value]
    return value.replace(" ", "") if isinstance(value, str) else value


def stored_run(case: Case, folder: Folder) -> CheckpointReader | None:
    """The folder's checkpoint, or None if this case's run died there before its first one."""
    if reader := CheckpointReader.latest(folder):
        return reader
    if folder.summary.exists() or folder.table("study").exists():
        raise CaseError(
            f"{folder.path} holds a result but no checkpoint; run again in another folder, or "
            "replace it with --overwrite"
        )
    # A Python function leaves only its name in case.toml, so there is nothing to compare.
    if "<Python function" not in folder.case.read_text("utf-8", errors="replace"):
        continuation(case, as_tables(Case.from_file(folder.case)), step=0)
    log.warning("The run stopped before its first checkpoint, so it starts again from t = 0.")
    return None


def fingerprints(problem: Problem, step: int) -> dict[str, Any]:
    """What the case's text does not show: its mesh, its replayed normals, its Python functions."""
    prints: dict[str, Any] = {"the mesh": problem.space.fingerprint}
    for name, process in processes(problem.case.noise).items():
        if process.normals:
            digest = hashlib.sha256()
            for path in np.load(process.normals, mmap_mode="r")[: problem.case.ensemble.samples]:
                digest.update(np.ascontiguousarray(path[:step], dtype=float))
            prints[f"the content of noise.{name}.normals"] = digest.hexdigest()

    low, high = problem.space.bounds()
    points = low + (high - low) * (np.arange(1, 17)[:, None] * np.sqrt([2, 3, 5]) % 1)

    def sample(formula: Formula) -> list[float]:
        where = np.indices((2, 2, 2)).reshape(3, -1) + 1 if "i" in formula.variables else points.T
        time = [7.3 * problem.case.time.step] if "t" in formula.variables else []
        try:
            return formula(*where, *time).tolist()
        except CaseError:  # the bounding box reaches beyond the mesh
            return []

    for key, value in _flatten(as_tables(problem.case, formula=lambda formula: formula)):
        items = value if isinstance(value, list) else [value]
        if called := [f for f in items if isinstance(f, Formula) and callable(f.source)]:
            prints[f"the function in {'.'.join(key)}"] = [x for f in called for x in sample(f)]
    return prints


def check_fingerprints(problem: Problem, stored: dict[str, Any], step: int) -> None:
    def same(new: Any, old: Any) -> bool:
        if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
            return np.allclose(new, old, rtol=1e-12, atol=0)
        return bool(new == old)

    found = fingerprints(problem, step).items()
    _refuse(
        problem.case, [f"{name} changed" for name, new in found if not same(new, stored.get(name))]
    )


def _refuse(case: Case, changes: list[str]) -> None:
    if changes:
        raise CaseError(
            f"cannot resume, because {'; '.join(changes)}. Undo that, or start a new run in "
            "another folder",
            file=file_of(case),
        )
