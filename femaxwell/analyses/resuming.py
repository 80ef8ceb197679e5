"""Decides whether a case may continue the run or the study that a checkpoint holds."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from femaxwell.case import Case, revise
from femaxwell.case.formula import Formula
from femaxwell.case.model import as_tables, file_of, material_tables, process_tables
from femaxwell.case.objects import FUNCTION
from femaxwell.equation.stand_in import sample_integrator
from femaxwell.noise.normals import Paths, table_of_normals
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import listed
from femaxwell.stepping.problem import Problem
from femaxwell.storage.folder import Folder

Key = tuple[str, ...]

# These change neither the paths nor their statistics. Files are compared by content, not by path.
_FREE = (("time", "end"), ("ensemble", "groups"), ("mesh", "file"), ("solver",), ("output",))
_KEPT = (("statistics", "burn_in"), ("statistics", "segment"), ("output", "fields_every"))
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
        return 1 if isinstance(value, str) and value.startswith(FUNCTION) else value

    tables = readable(stored)
    if tables.get("time", {}).get("integrator") == 1:
        del tables["time"]["integrator"]
    try:
        defaults = dict(_flatten(as_tables(Case(**tables))))
    except CaseError:  # the comparison then names what this release does not take
        defaults = {}
    return defaults | dict(_flatten(stored))


def _comparable(keys: dict[Key, Any]) -> dict[Key, Any]:
    """A case's keys, without the differences that change nothing."""
    if keys["scheme", "method"] == "fd":
        # That is its default.
        keys = {("boundaries", "periodic"): list("xyz"[: len(keys["mesh", "box"])])} | keys
    return {
        key: set(value) if key[0] == "boundaries" and isinstance(value, list) else _bare(value)
        for key, value in keys.items()
    }


def with_stored_defaults(case: Case, stored: dict[str, Any]) -> Case:
    """The defaults that follow from the length of a run must outlast its extension."""
    old, given = dict(_flatten(stored)), dict(_flatten(as_tables(case)))
    kept = {".".join(key): old[key] for key in _KEPT if key in old.keys() - given}
    return revise(with_stored_fits(case, stored), kept)


def with_stored_fits(case: Case, stored: dict[str, Any]) -> Case:
    """Another machine might fit other poles to the same table."""
    return revise(case, {"fitted": stored["fitted"]}) if "fitted" in stored else case


def check_case(case: Case, stored: dict[str, Any], fixed: Collection[Key]) -> None:
    """Refuse a case that differs from a stored one where it may not, or in a ``fixed`` key."""
    old, new = _stored_keys(stored), dict(_flatten(as_tables(case)))
    was, now = _comparable(old), _comparable(new)
    files = {f"{key}.normals" for key in process_tables(case)}
    files |= {f"{key}.material" for key in material_tables(case)}

    def is_free(key: Key) -> bool:
        is_file = ".".join(key) in files and key in old and key in new
        return key not in fixed and (is_file or any(key[: len(f)] == f for f in _FREE))

    # A table that has come or gone has many keys, which must not crowd out the others.
    keys = sorted({**old, **new}, key=lambda key: (key in old) != (key in new))
    changes = {
        ".".join(key): _change(".".join(key), old.get(key, "not set"), new.get(key, "not set"))
        for key in keys
        if not is_free(key) and was.get(key) != now.get(key)
    }
    for table in ("probes", "monitors"):
        if not changes and list(stored.get(table, ())) != list(getattr(case, table)):
            changes[table] = f"{table} are in another order"
    refuse(case, list(changes.values()), list(changes))


def _change(key: str, old: Any, new: Any) -> str:
    """A change in words. Of a long list or formula, only the first difference is shown."""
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


def _bare(value: Any) -> Any:
    """Spaces in a formula change nothing."""
    if isinstance(value, list):
        return [_bare(item) for item in value]
    return value.replace(" ", "") if isinstance(value, str) else value


def stored_case(folder: Folder) -> dict[str, Any] | None:
    """The tables of case.toml. A Python function leaves only its name there, and gives None."""
    if FUNCTION in folder.case.read_text("utf-8", errors="replace"):
        return None
    return as_tables(Case.from_file(folder.case))


def fingerprints(problem: Problem, step: int) -> dict[str, Any]:
    """What the case's text does not show: its mesh, its replayed normals, its Python functions."""
    prints: dict[str, Any] = {"the mesh": problem.space.fingerprint}
    for table, process in process_tables(problem.case).items():
        if process.normals:
            digest = hashlib.sha256()
            used = 1 if table == "initial.random" else Paths.of(problem.case.time).covered(step)
            for path in table_of_normals(process.normals)[: problem.case.ensemble.samples]:
                digest.update(np.ascontiguousarray(path[:used], dtype=float))
            prints[f"the content of {table}.normals"] = digest.hexdigest()

    for table, fit in problem.case.fitted.materials.items() if problem.case.fitted else ():
        prints[f"the data of {table}.material"] = fit.source

    low, high = problem.space.bounds()
    points = low + (high - low) * (np.arange(1, 17)[:, None] * np.sqrt([2, 3, 5]) % 1)

    def sample(formula: Formula) -> list[float]:
        where = np.indices((2, 2, 2)).reshape(3, -1) + 1 if "i" in formula.variables else points.T
        time = [7.3 * problem.case.time.step] if "t" in formula.variables else []
        # The field, or the processes.
        rest = np.sin(np.outer(range(1, len(formula.variables) - 3), range(16))) ** 2 + 0.5
        try:
            return formula(*where, *time, *rest).tolist()
        except CaseError:  # the bounding box reaches beyond the mesh
            return []

    for key, value in _flatten(as_tables(problem.case, formula=lambda formula: formula)):
        items = value if isinstance(value, list) else [value]
        if called := [f for f in items if isinstance(f, Formula) and callable(f.source)]:
            prints[f"the function in {'.'.join(key)}"] = [x for f in called for x in sample(f)]
    if not isinstance(integrator := problem.case.time.integrator, str):
        prints["the function in time.integrator"] = sample_integrator(integrator.source)
    return prints


def check_fingerprints(problem: Problem, stored: dict[str, Any], step: int) -> None:
    def same(new: Any, old: Any) -> bool:
        if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
            return np.allclose(new, old, rtol=1e-12, atol=0)
        return bool(new == old)

    # An earlier release may have taken fewer.
    found = fingerprints(problem, step)
    changed = [name for name, old in stored.items() if not same(found.get(name), old)]
    refuse(problem.case, [f"{name} changed" for name in changed], changed)


def refuse(case: Case, changes: list[str], keys: Sequence[str] = ()) -> None:
    """``keys`` are those that have changed, by which a long list is summed up."""
    if not changes:
        return
    cure = "or start anew in another folder"
    if len(changes) == 1:
        raise CaseError(
            f"cannot resume, because {changes[0]}. Undo that, {cure}", file=file_of(case)
        )
    lines, rest = changes[:SHOWN_CHANGES], changes[SHOWN_CHANGES:]
    if len(rest) > 1:
        tables = dict.fromkeys(key.rsplit(".", 1)[0] for key in keys[SHOWN_CHANGES:])
        rest = [f"and {len(rest)} more, in {listed(list(tables))}"]
    heading = f"cannot resume, because of these changes. Undo them, {cure}:"
    raise CaseError("\n  ".join([heading, *lines, *rest]), file=file_of(case))
