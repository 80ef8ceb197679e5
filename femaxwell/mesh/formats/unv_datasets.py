"""The datasets of a universal file, each of which lies between two lines of -1."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from femaxwell.mesh.formats.faults import MEND, TRUNCATED
from femaxwell.mesh.formats.raw import decode
from femaxwell.runtime.errors import CaseError

DELIMITER = re.compile(rb"\n {0,4}-1[ \t\r\x1a]*(?=\n)")
# After the b of a binary dataset come its byte order, its kind of number, and how many lines of
# text and bytes of data it has.
HEADING = re.compile(rb"\s*\n *(\d{1,6})(?:[bB] +\d+ +\d+ +(\d{1,6}) +(\d{1,12}))?(?!\S).*\n")


class Dataset(NamedTuple):
    number: int
    text: str
    is_binary: bool

    @property
    def where(self) -> str:
        return f"its dataset {self.number}"

    @property
    def numerals(self) -> str:
        """The text without the comments that Code_Aster puts at the ends of lines."""
        return re.sub("%.*", "", self.text)


def read_datasets(content: bytes) -> Iterator[Dataset]:
    """A file's datasets. Text between them is a comment."""
    if b"\n" not in content:
        content = content.replace(b"\r", b"\n")
    content = b"\n%b\n" % content.removeprefix(b"\xef\xbb\xbf")
    opening = DELIMITER.search(content)
    if not opening:
        raise CaseError("is not a universal file, whose datasets start with -1; export it again")
    end = 0
    while opening:
        _refuse_strays(content, end, opening.start())
        heading = HEADING.match(content, opening.end())
        start = _past_data(content, heading) if heading else opening.end()
        closing = DELIMITER.search(content, start)
        if heading and heading[3]:
            # Binary data need not end their line.
            closing = re.compile(rb"\s*-1[ \r]*(?=\n)").match(content, start) or closing
        if not closing:
            raise CaseError(TRUNCATED)
        if heading:
            text = "" if heading[3] else decode(content[heading.end() : closing.start()])
            yield Dataset(int(heading[1]), text, bool(heading[3]))
        elif content[start : closing.start()].strip():
            line = _line(content, start)
            raise CaseError(f"has a dataset without a number, after line {line}; {MEND}")
        end = closing.end()
        opening = DELIMITER.search(content, end)
    if content[end:].strip() == b"-":
        raise CaseError(TRUNCATED)
    _refuse_strays(content, end, len(content))


def _past_data(content: bytes, heading: re.Match[bytes]) -> int:
    """Where the closing line may start. Binary data can look like one."""
    if not heading[3]:
        return heading.end() - 1
    lines = re.compile(rb"(?:.*\n){0,%d}" % int(heading[2])).match(content, heading.end())
    return (lines or heading).end() + int(heading[3])


def _refuse_strays(content: bytes, start: int, end: int) -> None:
    """Refuse rows of numbers between datasets: they are a dataset that has lost its -1."""
    if stray := re.compile(rb"\n(?: +\d+){4}").search(content, start, end):
        raise CaseError(
            f"has numbers outside any dataset, in line {_line(content, stray.end())}; put a line "
            "of -1 before and after each dataset, or export the mesh again"
        )


def _line(content: bytes, place: int) -> int:
    return content.count(b"\n", 0, place)
