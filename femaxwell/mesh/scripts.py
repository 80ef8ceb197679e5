"""The text of gmsh's scripts: their words, their statements and the files that they name."""

import codecs
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from femaxwell.case.reading import has_utf16_mark
from femaxwell.case.tables import CAD_SUFFIXES, MESH_SUFFIXES, SURFACE_SUFFIXES

# What else gmsh reads, it takes for a script.
_DATA = (*MESH_SUFFIXES, *CAD_SUFFIXES, *SURFACE_SUFFIXES, ".pos")
# A comment, or else a string, a word or a sign.
_TOKEN = re.compile(rb"""//[^\n]*|/\*.*?\*/|("[^"]*"|'[^']*'|[\w.]+|\S)""", re.DOTALL)
QUOTES = (b'"', b"'")
OPENING, CLOSING = (b"(", b"[", b"{"), (b")", b"]", b"}")
# gmsh reads a whole line ahead, and so misplaces whatever follows these on their line.
_JUMPS = (b"For", b"EndFor", b"Macro", b"Function", b"Return", b"Call", b"Include", b"Merge")
# Marks the line ends that are added, so that messages can give the user's line numbers.
BREAK = b" // continued by femaxwell\n"


@dataclass
class Statement:
    words: list[bytes]
    # Its offsets in the script's text.
    start: int
    end: int


def text_of(script: Path) -> bytes:
    """A script's text, converted to an encoding and to line ends that gmsh reads."""
    content = script.read_bytes()
    if has_utf16_mark(content):
        content = content.decode("utf-16", errors="replace").encode()
    return re.sub(rb"\r(?!\n)", b"\n", content).rstrip(b"\x1a")


def tokens_of(script: Path) -> list[bytes]:
    return [token for token in _TOKEN.findall(text_of(script)) if token]


def statements(text: bytes) -> list[Statement]:
    """The head of a branch, a loop or a macro is a statement of its own, and so is its end."""
    found: list[Statement] = []
    depth = 0
    for token in _TOKEN.finditer(text, len(codecs.BOM_UTF8) * text.startswith(codecs.BOM_UTF8)):
        if not (word := token[1]):
            continue
        if not found or (depth == 0 and _is_whole(found[-1].words, word)):
            found.append(Statement([], token.start(), token.end()))
        found[-1].words.append(word)
        found[-1].end = token.end()
        depth += (word in OPENING) - (word in CLOSING)
    return found


def _is_whole(words: list[bytes], following: bytes) -> bool:
    first, last = words[0], words[-1]
    if last == b";" or first in (b"Else", b"EndIf", b"EndFor", b"Return"):
        return True
    if first in (b"If", b"ElseIf", b"For"):
        return last in CLOSING and following != b"In"
    if first in (b"Macro", b"Function"):
        return len(words) > 1 and following[:1].isalpha()
    # Such as Dilate {…} {…}, which needs no semicolon.
    return last == b"}" and b"=" not in words and following[:1].isalpha()


def with_line_ends(text: bytes) -> bytes:
    """Add a line end after each jump, and after the last line, which gmsh would mostly drop."""
    cuts = [
        first.end
        for first, second in pairwise(statements(text))
        if _jumps(first.words) and b"\n" not in text[first.end : second.start]
    ]
    text = BREAK.join(text[start:end] for start, end in pairwise([0, *cuts, len(text)]))
    return text if text.endswith(b"\n") else text + b"\n"


def _jumps(words: list[bytes]) -> bool:
    if words[0] == b"Merge" and len(words) == 3:
        return Path(os.fsdecode(words[1][1:-1])).suffix.lower() not in _DATA
    return words[0] in _JUMPS


def is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113  (never raises)


def is_geo(path: Path) -> bool:
    return path.suffix.lower() == ".geo" and is_file(path)


def scripts_from(path: Path, read: Iterable[Path]) -> list[Path]:
    """The script at ``path``, any scripts among the files ``read``, and all that they include."""
    # gmsh runs NAME.opt after a script, if there is one.
    files = dict.fromkeys([path, path.with_name(f"{path.name}.opt"), *read])
    scripts = [file for file in files if file.suffix.lower() not in _DATA and is_file(file)]
    for script in scripts:
        for command, file in named_files(script):
            if (command == b"Include" or is_geo(file)) and file not in scripts:
                scripts.append(file)
    return scripts


def named_files(script: Path) -> list[tuple[bytes, Path]]:
    """The files that a script names and does not write, each with the word before it."""
    named = (
        (before, Path(os.path.normpath(script.parent / os.fsdecode(token[1:-1]))))
        for before, token in pairwise(tokens_of(script))
        if token.startswith(QUOTES) and before not in (b">", b"Save", b"Print")
    )
    return [(before, file) for before, file in named if is_file(file)]


def computes_a_name(tokens: list[bytes]) -> bool:
    return any(
        word in (b"Include", b"Merge") and not name.startswith(b'"')
        for word, name in pairwise(tokens)
    )
