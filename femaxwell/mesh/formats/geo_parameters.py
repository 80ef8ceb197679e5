"""Sets a script's variables to the values of ``mesh.parameters``.

Each is defined before the script runs, as by gmsh's -setnumber. A plain ``gap = 0.2;`` would
overwrite that. So where one such line introduces the name, its value is replaced. Any other
assignment is made to leave a mark, and is refused if it runs.
"""

import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from femaxwell.mesh.scripts import CLOSING, OPENING, QUOTES, Statement, statements
from femaxwell.runtime.errors import CaseError, suggest

_MARK = "femaxwell_overwritten_"
_NAME = re.compile(rb"[A-Za-z_]\w*")
_GIVES_TEXT = (b"Str", b"Sprintf", b"DefineString", b"GetEnv", b"GetString")


class _Assignment(NamedTuple):
    script: Path
    statement: Statement
    # Whether it gives a number, runs at most once, and is the name's first mention in its file.
    introduces: bool


class Parameters:
    """The values of ``mesh.parameters``, for scripts with these texts."""

    def __init__(self, values: Mapping[str, float], texts: Mapping[Path, bytes]) -> None:
        self._values = values
        self._statements = {script: statements(text) for script, text in texts.items() if values}
        # The name and the place of each assignment that would overwrite a value.
        self._marked: list[tuple[str, str]] = []
        edits: list[tuple[Path, int, int, str]] = []
        for name, value in values.items():
            found = list(self._assignments(name.encode()))
            is_single = sum(assignment.introduces for assignment in found) == 1
            for script, at, introduces in found:
                if introduces and is_single:
                    line_ends = "\n" * texts[script].count(b"\n", at.start, at.end)
                    edits.append((script, at.start, at.end, f"{name} = {value!r};{line_ends}"))
                else:
                    edits.append((script, at.start, at.start, f"{_MARK}{len(self._marked)} = 1; "))
                    line = texts[script].count(b"\n", 0, at.start) + 1
                    self._marked.append((name, f"line {line} of {script.name}"))
        self.texts = dict(texts)
        for script, start, end, new in sorted(edits, reverse=True):
            self.texts[script] = (
                self.texts[script][:start] + new.encode() + self.texts[script][end:]
            )

    def define(self, gmsh: Any) -> None:
        """Define the variables through gmsh's parser, as only it knows its reserved words."""
        for name, value in self._values.items():
            with tempfile.NamedTemporaryFile("w", suffix=".geo") as file:
                print(f"{name} = {value!r};", file=file, flush=True)
                try:
                    gmsh.parser.parse(file.name)
                except Exception:  # gmsh raises nothing narrower
                    raise _refusal(
                        name, "is one of gmsh's own words; name a variable of the script"
                    ) from None

    def require_used(self, path: Path, read: Iterable[Path]) -> None:
        """Refuse a parameter that none of the files ``read`` for the script at ``path`` uses."""
        code = [each.words for script in read for each in self._statements.get(script, ())]
        used = {name for words in code for name in _names_read(words)}
        defined = {name for words in code for name in _names_set(words)}
        for name in self._values:
            if name in used:
                continue
            if name in defined:
                raise _refusal(
                    name, f"{path} sets it but does not use it; use it there, or remove it"
                )
            # gmsh's own words start with a capital.
            known = sorted(word for word in used if word in defined or not word[0].isupper())
            cure = suggest(name, known) if known else "it has no variables, so remove the key"
            raise _refusal(name, f"{path} does not use this name; {cure}")

    def require_kept(self, gmsh: Any, path: Path) -> None:
        """Refuse a value that the script has thrown away as it ran."""
        names = set(gmsh.parser.getNames())
        for number, (name, place) in enumerate(self._marked):
            if f"{_MARK}{number}" in names:
                raise _refusal(
                    name,
                    f"{place} would overwrite this value; give the name its value only once, as in "
                    f"DefineConstant[ {name} = {self._values[name]:g} ];",
                )
        code = [each.words for script in self._statements.values() for each in script]
        for name, value in self._values.items():
            is_updated = any(_updates(words, name.encode()) for words in code)
            if name in names and not is_updated and list(gmsh.parser.getNumber(name)) != [value]:
                raise _refusal(
                    name,
                    f"{path} loses this value as it runs; remove any Delete of it, or Delete All",
                )

    def _assignments(self, name: bytes) -> Iterator[_Assignment]:
        """The statements that give the name a value which does not build on its earlier one."""
        for script, code in self._statements.items():
            is_first, repeats = True, 0
            for statement in code:
                words = statement.words
                repeats += words[0] in (b"For", b"Macro", b"Function")
                repeats -= words[0] in (b"EndFor", b"Return")
                if _target(words) == name and not _updates(words, name):
                    yield _Assignment(
                        script, statement, is_first and not repeats and _gives_a_number(words)
                    )
                is_first &= name not in words


def _refusal(name: str, problem: str) -> CaseError:
    return CaseError(problem, f"mesh.parameters.{name}")


def _target(words: list[bytes]) -> bytes:
    """The variable to which a statement assigns, if any."""
    if words[0] == b"For":
        return b"".join(words[1:2])
    is_assignment = words[1:2] == [b"="] or (words[1:2] in ([b"("], [b"["]) and b"=" in words[3:5])
    return words[0] if is_assignment else b""


def _updates(words: list[bytes], name: bytes) -> bool:
    """Whether a statement builds on the old value, as ``gap *= 2;`` and ``gap = gap / 9;`` do."""
    return words[0] == name and (not _target(words) or name in words[1:])


def _gives_a_number(words: list[bytes]) -> bool:
    """Whether an assignment gives neither a list, nor text, nor a shape."""
    depth = 0
    for before, word in pairwise(words[1:]):
        is_list = word == b"{" and before != b"~"
        if depth == 0 and (is_list or word.startswith(QUOTES + _GIVES_TEXT)):
            return False
        depth += (word in OPENING) - (word in CLOSING)
    return words[1] == b"="


def _names_set(words: list[bytes]) -> set[str]:
    pairs = pairwise(words)
    return {word.decode() for word, after in pairs if after == b"=" and _NAME.fullmatch(word)}


def _names_read(words: list[bytes]) -> set[str]:
    """The variables whose values a statement reads."""
    names = set()
    for place, word in enumerate(words[1:-1], 1):
        after = words[place + 1]
        is_target = after == b"=" and words[place + 2 : place + 3] != [b"="]
        # Such as Step in DefineConstant's {1, Step 0.1}.
        is_label = words[place - 1] == b"," and (after[:1].isalnum() or after.startswith(QUOTES))
        is_asked_for = words[place - 2 : place] == [b"Exists", b"("]
        if _NAME.fullmatch(word) and not (is_target or is_label or is_asked_for or after == b"~"):
            names.add(word.decode())
    return names
