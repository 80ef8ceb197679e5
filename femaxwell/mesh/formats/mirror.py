"""Lets gmsh run changed copies of scripts, as if they stood in place of the user's own.

A mirror is a temporary folder that repeats the paths down to the scripts. All else in it is a link
to the real thing. So a relative path finds its file, and the user's folders may be read-only.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from femaxwell.mesh.scripts import BREAK

_PREFIX = "mirror-"


class Mirror:
    """``texts`` has what gmsh is to see of each script, by a path whose folder is resolved."""

    def __init__(self, texts: Mapping[Path, bytes]) -> None:
        self._root = Path(tempfile.mkdtemp(prefix=_PREFIX))
        self._folders = {folder for script in texts for folder in script.parents}
        self._copies = set()
        for folder in self._folders:
            self.image(folder).mkdir(parents=True, exist_ok=True)
        for script, text in texts.items():
            text = re.sub(
                rb'\b(?:Include|Merge)\s*"(?=/)', lambda m: m[0] + bytes(self._root), text
            )
            if text != script.read_bytes():
                self.image(script).write_bytes(text)
                self._copies.add(self.image(script))
        for folder in self._folders:
            with suppress(OSError):
                for entry in folder.iterdir():
                    self._link(entry)
        # A shell command may yet make a file that a script names.
        for script, text in texts.items():
            for name in re.findall(rb'"([\w.-]+\.\w+)"', text):
                self._link(script.parent / os.fsdecode(name))

    def image(self, path: Path) -> Path:
        return self._root / path.relative_to("/")

    def original(self, path: Path) -> Path:
        root = self._root.resolve()
        return "/" / path.relative_to(root) if path.is_relative_to(root) else path

    def hand_over(self) -> None:
        """Move the files that the scripts have made to where they were meant to be."""
        for folder in self._folders:
            for entry in self.image(folder).iterdir():
                if entry.is_file() and not entry.is_symlink() and entry not in self._copies:
                    with suppress(OSError):
                        shutil.move(entry, folder / entry.name)

    def _link(self, entry: Path) -> None:
        with suppress(OSError):
            target = Path(os.path.realpath(entry))
            self.image(entry).symlink_to(self.image(target) if target in self._folders else entry)


def unmirrored(message: str) -> str:
    """One of gmsh's messages, with the paths and the line numbers of the user's own files."""
    root = rf"{re.escape(tempfile.gettempdir())}/{_PREFIX}\w+"

    def own_line(place: re.Match[str]) -> str:
        lines = Path(place[1]).read_bytes().splitlines(keepends=True)[: int(place[2]) - 1]
        return f"'{place[1]}', line {int(place[2]) - sum(line.endswith(BREAK) for line in lines)}"

    with suppress(OSError):
        message = re.sub(rf"'({root}/.*?)', line (\d+)", own_line, message)
    return re.sub(root, "", message)
