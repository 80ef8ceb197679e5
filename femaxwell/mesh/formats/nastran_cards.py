"""The syntax of Nastran's bulk data: fields, continuations and replication."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from femaxwell.mesh.formats.deck import LIST_ALL, Deck, DeckLine
from femaxwell.mesh.formats.nastran_names import READ, SHAPES
from femaxwell.mesh.formats.numerals import real, whole
from femaxwell.runtime.errors import CaseError

MOST_COPIES = 100_000
_INCLUDE = re.compile(r"\s*INCLUDE(?![\w=])[\s,]*(['\"]?)(.*)", re.IGNORECASE)
_BEGIN = re.compile(r"\s*BEGIN\b")
_MESH_CARD = re.compile(rf"\s*(GRID|GRDSET|{'|'.join(SHAPES)})[\s,*]+\d", re.IGNORECASE)
_MARKER = re.compile(r"[+*](?:[A-Z_].*)?")
# From element 1000000 on, gmsh's markers overflow and push the fields aside.
_LONG_MARKER = re.compile(r"\+E\d{7,}")
_REPEAT = re.compile(r"=\(?(\d{1,9})\)?")


class Card(NamedTuple):
    name: str
    # Eight or more, of which some may be blank.
    fields: list[str]
    start: DeckLine


def read_cards(deck: Deck) -> Iterator[Card]:
    """The cards of the bulk data, up to and with ENDDATA."""
    return _replicated(map(_card, _runs(_bulk(_lines(deck, deck.main)))))


def _lines(deck: Deck, path: Path) -> Iterator[DeckLine]:
    """The lines up to ENDDATA in capitals, without comments, and with what they include."""
    with deck.opened(path) as texts:
        file, rest = path.name, enumerate(texts, 1)
        for number, text in rest:
            line = DeckLine(text.partition("$")[0].rstrip().upper().expandtabs(8), file, number)
            start = line.text.lstrip()
            if start.startswith("INCLUDE") and (include := _INCLUDE.match(text)):
                name = _file_name(include[1], include[2], (text for _, text in rest), line)
                for inner in _lines(deck, deck.find(name, line)):
                    yield inner
                    start = inner.text.lstrip()
            elif start and not start.startswith(("#", "//")):
                yield line
            if start.startswith("ENDDATA"):
                if any(_MESH_CARD.match(text) or _INCLUDE.match(text) for _, text in rest):
                    deck.warnings.append(
                        f"The data end at {line.place}, with an ENDDATA. The nodes, elements or "
                        "files after it are skipped; remove it if they belong to the mesh."
                    )
                break


def _file_name(quote: str, text: str, rest: Iterator[str], line: DeckLine) -> str:
    """The file name of an INCLUDE. In quotes, it may span several lines."""
    if not quote:
        return text.partition("$")[0].strip()
    pieces = []
    for piece in chain([text], rest):
        pieces.append(piece.partition(quote)[0].strip())
        if quote in piece:
            return "".join(pieces)
    raise line.fault("has an INCLUDE whose quote is never closed", "close it")


def _bulk(lines: Iterator[DeckLine]) -> Iterator[DeckLine]:
    """Drop the executive and the case control. A file of bulk data alone may lack BEGIN BULK."""
    before: list[DeckLine] = []
    for line in lines:
        if _BEGIN.match(line.text):
            return chain([line], lines)
        before.append(line)
        if _MESH_CARD.match(line.text):
            break
    return chain(before, lines)


def _head(text: str) -> tuple[str, bool]:
    """A line's first field, and whether it is in free format. A comment may hold commas too."""
    if (comma := text.find(",", 0, 72)) >= 0:
        head = text[:comma].strip()
        if len(head) <= 16 and " " not in head.strip("+* "):
            return head, True
    return text[:8].strip(), False


def _split(text: str) -> tuple[list[str], str]:
    """A line's fields of data, and the marker that names the line that continues it."""
    head, is_free = _head(text)
    width = 16 if "*" in head else 8
    if not is_free:
        return [text[n : n + width].strip() for n in range(8, 72, width)], text[72:80].strip()
    count = 64 // width
    fields, marker = [word.strip() for word in text.split(",")[1:]], ""
    # A line may also run on past the field of its marker.
    while len(fields) > count + 1 and not fields[-1]:
        fields.pop()
    if (len(fields) == count + 1 and "." not in fields[-1]) or _MARKER.fullmatch(fields[-1]):
        marker = fields.pop()
    return fields + [""] * (count - len(fields)), marker


def _marker(line: DeckLine) -> str:
    return _split(line.text)[1].lstrip("+* ")


def _runs(lines: Iterable[DeckLine]) -> list[list[DeckLine]]:
    """The lines of each card. A continuation that has a name may stand anywhere."""
    runs: list[list[DeckLine]] = []
    strays: dict[int, str] = {}
    for line in lines:
        head = _head(line.text)[0]
        if head[:1] not in "+*0123456789.-" or not runs:
            runs.append([line])
        elif head[:1] in "+*" and (name := head[1:].strip()) and name != _marker(runs[-1][-1]):
            strays[len(runs)] = name
            runs.append([line])
        else:
            runs[-1].append(line)
    if runs and (head := _head(runs[0][0].text)[0]).startswith(("+", "*")):
        strays = {0: head[1:].strip()} | strays
    return _with_strays(runs, strays) if strays else runs


def _with_strays(runs: list[list[DeckLine]], strays: dict[int, str]) -> list[list[DeckLine]]:
    """Join each continuation that stands apart to the card whose marker names it."""
    asked = {_marker(run[-1]) for run in runs} - {""}
    cards: list[list[DeckLine]] = []
    named: dict[str, list[DeckLine]] = {}
    last: list[DeckLine] = []
    for place, run in enumerate(runs):
        if place not in strays:
            cards.append(last := run)
        elif strays[place] not in asked:
            # Most programs ignore the names, and so some write names that do not match.
            last += run
        elif named.setdefault(strays[place], last := run) is not run:
            problem = f"has two continuations named {strays[place]} away from their cards"
            raise run[0].fault(problem, "put each after its card")
    for card in cards:
        while more := named.pop(_marker(card[-1]), None):
            card += more
    return cards


def _card(run: list[DeckLine]) -> Card:
    start = run[0]
    if _BEGIN.match(start.text):
        return Card("BEGIN", re.findall(r"\w+", start.text)[1:], start)
    name = _head(start.text)[0].rstrip("* ")
    if name not in READ and (first := re.split(r"\W", name)[0]) in READ:
        raise _misaligned(first, start)
    fields: list[str] = []
    for line in _mended(run) if run[1:] else run:
        if fields and (card := _MESH_CARD.match(line.text)) and card[1] in SHAPES:
            raise _misaligned(card[1], line)
        if fields and name in READ and _head(line.text)[0][:1] not in "+*":
            raise line.fault(f"has numbers after a {name} that do not continue it")
        more, marker = _split(line.text)
        fields += more
    if name == "GRID" and len(fields) < 5 and marker:
        raise start.fault("is truncated or lacks the second line of a GRID")
    if "+" in fields or "*" in fields:
        fields = ["" if word in ("+", "*") else word for word in fields]
    return Card(name, fields + [""] * (8 - len(fields)), start)


def _mended(run: list[DeckLine]) -> list[DeckLine]:
    """A card's lines, such that each has its first field in the usual place."""
    lines = run[:1]
    for line in run[1:]:
        before = lines[-1].text
        head, is_free = _head(line.text)
        if before.endswith(",") and head[:1] not in "+*":
            # After a last comma, the next line may start with data.
            lines[-1] = lines[-1]._replace(text=before + line.text)
        elif (
            not is_free and _LONG_MARKER.fullmatch(before, 72) and line.text.startswith(before[72:])
        ):
            lines.append(line._replace(text=head + line.text.removeprefix(before[72:])))
        else:
            lines.append(line)
    return lines


def _misaligned(name: str, line: DeckLine) -> CaseError:
    cure = "start it in the first column, with commas or with 8 columns for each field"
    return line.fault(f"has a {name} whose fields are out of place", cure)


def _replicated(cards: Iterable[Card]) -> Iterator[Card]:
    """Write out the cards that repeat the one before them, with = and ==, or add to it, with *."""
    last, pattern, copies = None, None, 0
    for card in cards:
        name, fields, line = card
        is_copy = name.startswith("=")
        if is_copy and last:
            name = last.name
        text = "".join(fields)
        if name not in READ or not (is_copy or "=" in text or "*" in text):
            last, pattern = Card(name, fields, line) if is_copy else card, None
            yield last
            continue
        if not last or last.name not in READ or any(last.fields[8:]) or any(fields[8:]):
            raise line.fault(f"replicates a {name} with no single line to copy", LIST_ALL)
        repeat = _REPEAT.fullmatch(card.name)
        if card.name == "==":
            pattern = ["=="]
        elif text or not repeat:
            pattern = fields
        copies += (count := int(repeat[1]) if repeat else 1)
        if not pattern or (card.name not in ("=", "==", name) and not repeat):
            raise line.fault(f"has the replication {card.name} with no rule to repeat", LIST_ALL)
        if copies > MOST_COPIES:
            raise line.fault(f"makes over {MOST_COPIES} cards by replication", LIST_ALL)
        for _ in range(count):
            yield (last := Card(name, _copy(last.fields[:8], pattern, line), line))


def _copy(old: list[str], pattern: list[str], line: DeckLine) -> list[str]:
    new: list[str] = []
    for was, word in zip(old, pattern, strict=False):
        if word == "==":
            return new + old[len(new) :]
        if word.startswith("*"):
            step = word[1:].strip("()")
            if "." in was + step:
                # In decimals, so that the sum is the number that would have been typed.
                word = str(sum(Decimal(repr(real(term, line))) for term in (was, step)))
            else:
                word = str(whole(was or "0", line) + whole(step, line))
        new.append(was if word == "=" else word)
    return new
