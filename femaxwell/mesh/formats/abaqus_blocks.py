"""The syntax of an Abaqus file: keywords, their parameters, and lines of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from femaxwell.mesh.formats.abaqus_keywords import READ, REFUSED, completed, is_harmless, keyword_of
from femaxwell.mesh.formats.deck import LIST_ALL, Deck, DeckLine, warn_of_unknown

_FLAGS = ("GENERATE", "INTERNAL", "UNSORTED", "CROP", "NOOFFSET", "NOTHICK", "COMPOSITE")
_CONSTANT = re.compile(r"""(\w+)\s*=\s*(?:([-+]?[\d.]+(?:[eE][-+]?\d+)?)|(["'])([^"']*)\3)""")


@dataclass
class KeywordBlock:
    """A keyword line, and the lines of data after it. Values and words keep their quotes."""

    keyword: str
    start: DeckLine
    options: dict[str, str]
    lines: list[DeckLine] = field(default_factory=list)

    def rows(self) -> Iterator[tuple[list[str], DeckLine]]:
        for line in self.lines:
            yield _split(line.text.rstrip(", \t")), line

    def required(self, option: str) -> str:
        if not spelling(value := self.options.get(option, "")):
            raise self.start.fault(f"has *{self.keyword} without {option}=", "add that")
        return value


def spelling(name: str) -> str:
    return name.strip().replace('"', "")


def key(name: str) -> str:
    """A name as Abaqus compares it: in capitals, and without blanks unless it is quoted."""
    return spelling(name).upper() if '"' in name else "".join(name.split()).upper()


def read_blocks(deck: Deck) -> list[KeywordBlock]:
    """The blocks that bear on the mesh. Any other is harmless, refused or warned of."""
    found: list[KeywordBlock] = []
    _add_file(deck, deck.main, found)
    unknown: dict[str, str] = {}
    is_in_step = False
    for block in found:
        keyword = block.keyword
        if keyword in REFUSED:
            raise block.start.fault(f"uses *{keyword}", LIST_ALL)
        if keyword in READ:
            for option in sorted(block.options.keys() - READ[keyword]):
                unknown.setdefault(f"{option} of *{keyword}", block.start.place)
        elif keyword in ("STEP", "ENDSTEP"):
            is_in_step = keyword == "STEP"
        elif "=" in keyword and keyword.startswith(tuple(READ)) and not is_harmless(keyword):
            raise block.start.fault("lacks the comma after a keyword", "add it")
        # A step only loads the mesh that was defined before it.
        elif not is_in_step and not is_harmless(keyword):
            unknown.setdefault(f"*{keyword[:40]}", block.start.place)
    deck.warnings += warn_of_unknown(unknown)
    return _with_constants([block for block in found if block.keyword in READ])


def _add_file(deck: Deck, path: Path, blocks: list[KeywordBlock]) -> None:
    """Add a file's blocks to these. An included file may go on with the last of them."""
    with deck.opened(path) as texts:
        file = path.name
        lines = [
            DeckLine(text, file, number)
            for number, text in enumerate(map(str.strip, texts), 1)
            if text and not text.startswith("**")
        ]
        is_cut = bool(lines) and lines[-1].number == len(texts)
        last = blocks[-1] if blocks else None
        lines.reverse()
        while lines:
            line = lines.pop()
            if line.text[0] == "*":
                last = _block(line, lines)
                if last.keyword != "INCLUDE":
                    blocks.append(last)
                if last.keyword == "INCLUDE" or (last.keyword in READ and "INPUT" in last.options):
                    _add_file(deck, deck.find(spelling(last.required("INPUT")), line), blocks)
                    last = None
            elif blocks:
                last = blocks[-1]
                last.lines.append(line)
            elif line.text[0].isdigit() and "," in line.text:
                raise line.fault("has numbers before its first keyword")
    # The format has no counts and no last keyword, so these are the only signs of a cut.
    if last and not last.keyword.startswith("END") and not is_harmless(last.keyword):
        is_bare = path == deck.main and last.keyword in ("ELEMENT", "ELSET") and not last.lines
        if is_cut or is_bare:
            deck.warnings.append(
                f"{path.name} stops within *{last.keyword[:40]}, so it may be truncated. If it is "
                f"whole, {'end its last line' if is_cut else 'remove that last keyword'}."
            )


def _block(start: DeckLine, rest: list[DeckLine]) -> KeywordBlock:
    """Parse a keyword line. Its continuation lines are popped from ``rest``, which is reversed."""
    word, *words = _split(start.text[1:])
    keyword = keyword_of(key(word))
    known = READ.get(keyword, ())

    def option(word: str) -> str:
        return completed(key(word.partition("=")[0]), known)

    # Some programs end every keyword line with a comma, so what follows must look like parameters.
    while words and not words[-1] and rest and rest[-1].text[0] != "*" and keyword != "PARAMETER":
        more = _split(rest[-1].text)
        named = [word for word in more if word.strip()]
        if not named or not all(re.match('[^"]*=', w) or option(w) in _FLAGS for w in named):
            break
        words += more
        rest.pop()
    options = {option(word): word.partition("=")[2].strip() for word in words if word.strip()}
    return KeywordBlock(keyword, start, options)


def _split(text: str) -> list[str]:
    """The words between those commas that are not within quotes."""
    if '"' not in text:
        return text.split(",")
    words = [""]
    for place, piece in enumerate(text.split('"')):
        first, *others = [f'"{piece}"'] if place % 2 else piece.split(",")
        words[-1] += first
        words += others
    return words


def _with_constants(blocks: list[KeywordBlock]) -> list[KeywordBlock]:
    """Put the values of *PARAMETER for each <name>. Formulas are Python, and are not run."""
    lines = [line for block in blocks if block.keyword == "PARAMETER" for line in block.lines]
    if not lines:
        return blocks
    values: dict[str, str] = {}
    for line in lines:
        for statement in line.text.partition("#")[0].split(";"):
            if constant := _CONSTANT.fullmatch(statement.strip()):
                values[constant[1]] = constant[2] or constant[4]
            else:
                for name in re.findall(r"\w+", statement.rpartition("=")[0]):
                    values.pop(name, None)

    def filled(text: str, line: DeckLine) -> str:
        def value(name: re.Match[str]) -> str:
            if name[1] not in values:
                problem = f"uses {name[0]}, which *PARAMETER does not set to a plain number or name"
                raise line.fault(problem, "write its value there")
            return values[name[1]]

        return re.sub(r"<(\w+)>", value, text)

    for block in blocks:
        block.options = {name: filled(text, block.start) for name, text in block.options.items()}
        # A section's data are a thickness or its layers.
        if block.keyword not in ("PARAMETER", "SOLIDSECTION"):
            block.lines = [
                line._replace(text=filled(line.text, line)) if "<" in line.text else line
                for line in block.lines
            ]
    return blocks
