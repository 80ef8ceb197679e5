"""Decides whether a case may continue the run that a checkpoint holds."""

import hashlib
import logging
import re
from collections.abc import Collection, Iterator
from itertools import zip_longest
from typing import Any

import numpy as np

from femaxwell.case import Case, revise
from femaxwell.case.formula import Formula
from femaxwell.case.model import as_tables, file_of, process_tables
from femaxwell.monitors.observables import Observables
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import listed, option
from femaxwell.stepping.problem import Problem
from femaxwell.storage.checkpoint import CheckpointReader
from femaxwell.storage.folder import Folder

log = logging.getLogger("femaxwell")

Key = tuple[str, ...]

# These change neither the paths nor their statistics. Files are compared by content, not by path.
_FREE = (("time", "end"), ("ensemble", "groups"), ("mesh", "file"), ("solver",), ("output",))
_KEPT = (("statistics", "burn_in"), ("statistics", "segment"), ("output", "fields_every"))
# What a file holds in place of a Python function.
_FUNCTION = "<Python function"
# A refusal shows so many of the changes, and so many letters of a value.
SHOWN_CHANGES, SHOWN_LETTERS = 5, 40


def _flatten(tables: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    if isinstance(tables, dict):
        for name, value in tables.items():
            yield from _flatten(value, (*key, name))
    else:
        yield key, tables


def _stored_keys(stored: dict[str, Any]) -> dict[Key, Any]:
    """A stored case, with the defaults of the keys that came after its release."""

    def readable(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: readable(item) for key, item in value.items()}
        if isinstance(value, list):
            return [readable(item) for item in value]
        return 1 if isinstance(value, str) and value.startswith(_FUNCTION) else value

    try:
        defaults = dict(_flatten(as_tables(Case(**readable(stored)))))
    except CaseError:  # the comparison then names what this release does not take
        defaults = {}
    return defaults | dict(_flatten(stored))


def _comparable(keys: dict[Key, Any]) -> dict[Key, Any]:
    """Without the differences that change nothing."""
    if keys["scheme", "method"] == "fd":
        keys = {("boundaries", "periodic"): list("xyz")} | keys
    return {
        key: set(value) if key[0] == "boundaries" and isinstance(value, list) else _bare(value)
        for key, value in keys.items()
    }


def differences(case: Case, stored: dict[str, Any], fixed: Collection[Key] = ()) -> list[str]:
    """Where the case differs from a stored one and may not. ``fixed`` keys may not either."""
    old, new = _stored_keys(stored), dict(_flatten(as_tables(case)))
    was, now = _comparable(old), _comparable(new)
    replayed = {f"{key}.normals" for key in process_tables(case)}

    def is_free(key: Key) -> bool:
        is_replayed = ".".join(key) in replayed and key in old and key in new
        return key not in fixed and (is_replayed or any(key[: len(f)] == f for f in _FREE))

    changes = [
        _change(".".join(key), old.get(key, "not set"), new.get(key, "not set"))
        # A table that has come or gone has many keys, which must not crowd out the others.
        for key in sorted({**old, **new}, key=lambda key: (key in old) != (key in new))
        if not is_free(key) and was.get(key) != now.get(key)
    ]
    for table in ("probes", "monitors"):
        if not changes and list(stored.get(table, ())) != list(getattr(case, table)):
            changes.append(f"{table} are in another order")
    return changes


def _change(key: str, old: Any, new: Any) -> str:
    """Of a long list or formula, only the first place that differs is shown."""
    if isinstance(old, list) and isinstance(new, list) and len(f"{old}{new}") > 2 * SHOWN_LETTERS:
        if len(old) != len(new):
            return f"{key} had {len(old):,} entries and has {len(new):,}"
        place = next(n for n in range(len(old)) if _bare(old[n]) != _bare(new[n]))
        return _change(f"{key}[{place}]", old[place], new[place])
    texts = [" ".join(str(value).split()) for value in (old, new)]
    start = next((n for n, (a, b) in enumerate(zip_longest(*texts)) if a != b), 0)
    for side, text in enumerate(texts):
        if len(text) > SHOWN_LETTERS:
            first = min(max(start - SHOWN_LETTERS // 4, 0), len(text) - SHOWN_LETTERS)
            last = first + SHOWN_LETTERS
            texts[side] = "…" * (first > 0) + text[first:last] + "…" * (last < len(text))
    return f"{key} was {texts[0]} and is {texts[1]}"


def continuation(case: Case, stored: dict[str, Any], step: int) -> Case:
    """The case with the stored run's defaults, if it differs from that run only where it may."""
    old = dict(_flatten(stored))
    given = dict(_flatten(as_tables(case)))
    case = revise(case, {".".join(key): old[key] for key in _KEPT if key in old.keys() - given})
    refuse(case, differences(case, stored, fixed=[("output", "paths")]))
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
        if "study" in reader.header:
            reader.close()
            raise CaseError(
                f"{folder.path} holds a study, and not a run; continue it with `femaxwell study "
                f"{reader.header['study']}`, or check {option('output')}"
            )
        return reader
    if folder.summary.exists() or folder.table("study").exists():
        raise CaseError(
            f"{folder.path} holds a result but no checkpoint; run again in another folder, or "
            f"replace it with {option('overwrite')}"
        )
    if stored := stored_case(folder):
        continuation(case, stored, step=0)
    log.warning("The run stopped before its first checkpoint, so it starts again from t = 0.")
    return None


def stored_case(folder: Folder) -> dict[str, Any] | None:
    """The tables of case.toml. A Python function leaves only its name there, and gives None."""
    if _FUNCTION in folder.case.read_text("utf-8", errors="replace"):
        return None
    return as_tables(Case.from_file(folder.case))


def fingerprints(problem: Problem, step: int) -> dict[str, Any]:
    """What the case's text does not show: its mesh, its replayed normals, its Python functions."""
    prints: dict[str, Any] = {"the mesh": problem.space.fingerprint}
    for table, process in process_tables(problem.case).items():
        if process.normals:
            digest, used = hashlib.sha256(), 1 if table == "initial.random" else step
            for path in np.load(process.normals, mmap_mode="r")[: problem.case.ensemble.samples]:
                digest.update(np.ascontiguousarray(path[:used], dtype=float))
            prints[f"the content of {table}.normals"] = digest.hexdigest()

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

    # An earlier release may have taken fewer.
    found = fingerprints(problem, step)
    changed = [name for name, old in stored.items() if not same(found.get(name), old)]
    refuse(problem.case, [f"{name} changed" for name in changed])


def observable_names(problem: Problem) -> list[str]:
    monitors = (monitor for monitor in problem.monitors if isinstance(monitor, Observables))
    return [column.name for monitor in monitors for column in monitor.columns]


def check_observables(problem: Problem, stored: list[str]) -> None:
    if (names := observable_names(problem)) != stored:
        was, now = (", ".join(each) or "none" for each in (stored, names))
        refuse(problem.case, [f"the observables passed to fm.run were {was} and are {now}"])


def refuse(case: Case, changes: list[str]) -> None:
    if not changes:
        return
    cure = "or start anew in another folder"
    if len(changes) == 1:
        raise CaseError(
            f"cannot resume, because {changes[0]}. Undo that, {cure}", file=file_of(case)
        )
    lines, rest = changes[:SHOWN_CHANGES], changes[SHOWN_CHANGES:]
    if len(rest) > 1:
        keys = (re.split(r" (?:was|had|changed)\b", change)[0] for change in rest)
        tables = dict.fromkeys(key.rsplit(".", 1)[0] for key in keys)
        rest = [f"and {len(rest)} more, in {listed(list(tables))}"]
    heading = f"cannot resume, because of these changes. Undo them, {cure}:"
    raise CaseError("\n  ".join([heading, *lines, *rest]), file=file_of(case))
