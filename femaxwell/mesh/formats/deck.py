"""The input decks of Abaqus and Nastran: text files that may include others."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from femaxwell.case.reading import has_utf16_mark
from femaxwell.mesh.formats.faults import needing
from femaxwell.mesh.formats.raw import decode
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import listed

DEEPEST = 50
LIST_ALL = "export it with every node and element listed"


def keywords(text: str) -> tuple[str, ...]:
    return tuple(text.split())


class DeckLine(NamedTuple):
    """A line of text, with its file and number for messages."""

    text: str
    file: str
    number: int

    @property
    def place(self) -> str:
        return f"line {self.number} of {self.file}"

    def fault(self, problem: str, cure: str = "export it again") -> CaseError:
        return CaseError(f"{problem}, at {self.place}; {cure}")


class Deck:
    """A main file with those that it includes, and the warnings that reading them gives."""

    def __init__(self, main: Path) -> None:
        self.main = main
        self.warnings: list[str] = []
        self._open: list[Path] = []

    @contextmanager
    def opened(self, path: Path) -> Iterator[list[str]]:
        """A file's lines. The last one is empty if the file ends with a line end."""
        with needing(path):
            content = path.read_bytes()
        text = content.decode("utf-16", "replace") if has_utf16_mark(content) else decode(content)
        self._open.append(path)
        # DOS marks the end of a file, and old Macs end a line with a carriage return alone.
        yield text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").split("\n")
        self._open.pop()

    def find(self, name: str, line: DeckLine) -> Path:
        """The file that a line includes. Programs differ on the folder that its name starts in."""
        places = (file.parent / name.replace("\\", "/") for file in reversed(self._open))
        found = [path for path in places if os.path.isfile(path)]  # noqa: PTH113  (never raises)
        if not found:
            raise line.fault(f"includes {name}, which is missing", f"put it beside {line.file}")
        others = [path for path in found if not any(map(path.samefile, self._open))]
        if not others or len(self._open) > DEEPEST:
            raise line.fault(f"includes {name} within itself", "remove that line")
        if rivals := [path for path in others if not path.samefile(others[0])]:
            self.warnings.append(
                f"{name}, at {line.place}, could be {others[0]} or {rivals[0]}. The first is read; "
                "rename one of them to be sure."
            )
        return others[0]


def warn_of_unknown(places: dict[str, str], prefix: str = "") -> list[str]:
    """``places`` says where each keyword or card that is skipped first occurs."""
    names = [f"{name} ({place})" for name, place in places.items()]
    warning = (
        f"femaxwell does not know {prefix}{listed(names)}, and skips what it does not know. If "
        f"that makes or changes the mesh, {LIST_ALL}."
    )
    return [warning] if names else []
