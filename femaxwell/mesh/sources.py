"""The files that a mesh was made from, so that a change shows without meshing them again."""

import hashlib
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from femaxwell.case.tables import CAD_SUFFIXES
from femaxwell.mesh.scripts import (
    computes_a_name,
    is_file,
    is_geo,
    named_files,
    scripts_from,
    tokens_of,
)

# These formats may take their cells or their groups from further files.
_HAVE_COMPANIONS = (".xdmf", ".inp", ".bdf", ".nas")
_ASKING_THE_SYSTEM = {b"GetEnv", b"SystemCall", b"System"}
_LOGGED = re.compile(r"Info\s*: (Reading|Done reading|Writing) '(.+)'\.*")


@dataclass(frozen=True)
class Sources:
    # The digest of each file, the case's own first. That of a missing file is empty.
    digests: dict[Path, str] = field(default_factory=dict)
    # Whether the mesh depends on nothing else.
    is_complete: bool = True

    @classmethod
    def of_file(cls, path: Path) -> Self:
        return cls({path: _digest(path)}, path.suffix.lower() not in _HAVE_COMPANIONS)

    @classmethod
    def of_script(cls, path: Path, log: Iterable[str]) -> Self:
        """The files that gmsh's log reports as read, and those that the scripts name.

        gmsh says nothing of ShapeFromFile, nor of the files that hold size fields.
        """
        logged = [(line[1], Path(line[2])) for line in map(_LOGGED.fullmatch, log) if line]
        # A script may turn the log off.
        is_logged = ("Done reading", path) in logged
        read = [file for verb, file in logged if verb == "Reading"]
        # gmsh runs NAME.opt after a script, if there is one.
        files = [path, path.with_name(f"{path.name}.opt"), *read]
        is_complete = True
        for script in scripts_from(path, read):
            tokens, named = tokens_of(script), named_files(script)
            files += [file for _, file in named]
            shapes = sum(file.suffix.lower() in CAD_SUFFIXES for _, file in named)
            is_complete &= (
                tokens.count(b"ShapeFromFile") <= shapes
                and _ASKING_THE_SYSTEM.isdisjoint(tokens)
                and (is_logged or not computes_a_name(tokens))
            )
        written = {file for verb, file in logged if verb == "Writing"}
        return cls({file: _digest(file) for file in files if file not in written}, is_complete)

    def moved_to(self, path: Path) -> Self:
        """The sources after the main file has moved to ``path``, perhaps with the others."""
        first, *others = self.digests
        digests = {path: self.digests[first]}
        for file in others:
            moved = Path(os.path.normpath(path.parent / os.path.relpath(file, first.parent)))
            has_stayed = not is_file(moved) and is_file(file)
            digests[file if has_stayed else moved] = self.digests[file]
        return type(self)(digests, self.is_complete)

    def changed(self) -> list[Path]:
        return [file for file, old in self.digests.items() if _digest(file) not in ("", old)]

    def missing(self) -> list[Path]:
        return [file for file, old in self.digests.items() if old and not _digest(file)]


def _digest(path: Path) -> str:
    """A file's SHA-256, or "" if unreadable. A script's comments and spacing do not count."""
    try:
        if is_geo(path):
            return hashlib.sha256(b" ".join(tokens_of(path))).hexdigest()
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""
