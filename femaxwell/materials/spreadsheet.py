"""Tables of n and k as people save them: CSV files, and text in columns."""

import csv
import re
from dataclasses import dataclass, field, replace

import numpy as np

from femaxwell.materials.columns import Column, casts_doubt
from femaxwell.materials.constants import OpticalConstants
from femaxwell.materials.curves import Tabulated, is_number, joined, number
from femaxwell.runtime.errors import CaseError

# A spreadsheet's #N/A and #DIV/0! start no comment.
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'\s*"?({_HASH}|%|!|//)+')
_NAME_THEM = "name the columns above the numbers, as in `wavelength (um), n, k`"
# Two rows at one wavelength may differ by this share, as where two measurements overlap.
_SCATTER = 0.1

Note = tuple[int, str]


@dataclass
class _Block:
    """Rows of numbers by their lines, under one header or none."""

    header: Note | None
    columns: list[Column]
    rows: dict[int, list[str]] = field(default_factory=dict)


def read_columns(name: str, text: str) -> OpticalConstants:
    blocks, notes = _blocks(text)
    if not blocks:
        raise CaseError("has no rows of numbers; give the wavelength in µm, n and k on each line")
    _check_decimal_marks(blocks)
    for block in blocks:
        block.columns = block.columns or _unnamed(block)
    columns = [column for block in blocks for column in block.columns]
    assumes_microns = Column("wavelength") in columns
    for line, note in notes if assumes_microns else ():
        if casts_doubt(note, has_header=blocks[0].header is not None):
            raise CaseError(
                f"line {line}, {note.strip()[:60]!r}, leaves in doubt what the columns hold; "
                f"{_NAME_THEM}"
            )
    curves: dict[str, Tabulated] = {}
    for block in blocks:
        for quantity, curve in _curves(block).items():
            if curves.setdefault(quantity, curve) is not curve:
                line = min(block.rows)
                raise CaseError(f"line {line} starts a second table of {quantity}; keep one")
    if "n" not in curves:
        raise CaseError("gives no n; add a column for it")
    return replace(joined(name, "", curves["n"], curves.get("k")), assumes_microns=assumes_microns)


def _blocks(text: str) -> tuple[list[_Block], list[Note]]:
    """The blocks, and every line of words."""
    blocks: list[_Block] = []
    notes: list[Note] = []
    used = 0
    for line, content in enumerate(text.split("\n"), 1):
        if len(content) > 10_000:
            raise CaseError(f"line {line} is very long; give each wavelength a line of its own")
        cells = [] if _COMMENT.match(content) else _cells(content)
        if not _is_data(cells, follows_data=bool(blocks)):
            notes += [(line, content)] * bool(re.search(r"\w", content))
            continue
        if used < len(notes) or not blocks:
            block = _headed(notes[used:], len(cells), is_first=not blocks)
            blocks += [block] if block.header or not blocks else []
            used = len(notes)
        blocks[-1].rows[line] = cells
    return blocks, notes


def _split(content: str, separator: str) -> list[str]:
    reader = csv.reader([content], delimiter=separator, skipinitialspace=True)
    cells = [cell.strip() for cell in next(reader, [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _cells(content: str) -> list[str]:
    content = re.split(rf"\s{_HASH}", content)[0]
    words = [word.strip('"') for word in content.split()]
    separator = next((mark for mark in ";\t|" if mark in content.strip(" ")), ",")
    cells = _split(content, separator)
    # Spaces part the numbers if nothing else does. A comma between digits is then a decimal one.
    is_spaced = len(words) > 1 and all(map(is_number, words)) and not _all_numbers(cells)
    return words if is_spaced or len(cells) == 1 else cells


def _all_numbers(cells: list[str]) -> bool:
    return all(map(is_number, filter(None, cells)))


def _is_data(cells: list[str], follows_data: bool) -> bool:
    """A row with a slip in it counts too, so that it is refused and not skipped."""
    numbers = [is_number(cell) for cell in cells if cell]
    return any(numbers) and (
        2 * sum(numbers) > max(len(numbers), 2) or (follows_data and numbers[0])
    )


def _names(note: str) -> list[list[str]]:
    """The ways to split a line into the names of columns."""
    text = _COMMENT.sub("", note, count=1) if _COMMENT.match(note) else note
    # A unit belongs to the word before it.
    words = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]| (?:[nuµμ]m|eV)\b)?|\S+', text)
    ways = [_split(text, mark) for mark in ";\t|,"]
    return [*ways, re.split(r"\s{2,}", text.strip()), [word.strip('"') for word in words]]


def _headed(notes: list[Note], width: int, is_first: bool) -> _Block:
    """A block with the header that is among the lines of words above it, if there is one."""
    headers = [
        (len(names) == width, known, place, names)
        for place, (_, note) in enumerate(notes)
        for names in _names(note)
        # A comment may mention n and k, and is a header only if it has a name for each column.
        if len(names) == width or not _COMMENT.match(note)
        if (known := sum(bool(Column.named(name).meaning) for name in names)) > 1
    ]
    if not headers:
        for line, note in notes[-1:] if is_first else notes:
            could_name = width in map(len, _names(note))
            if not _COMMENT.match(note) and (could_name or not is_first):
                raise CaseError(
                    f"line {line}, {note.strip()[:60]!r}, is neither numbers nor a known header; "
                    f"start it with # if it is a comment, or {_NAME_THEM}"
                )
        return _Block(None, [])
    _, _, place, names = max(headers)
    # The units may have a row of their own.
    for _, note in notes[place + 1 : place + 2]:
        units = max(_names(note), key=lambda cells: sum(bool(Column.named(c).unit) for c in cells))
        for index, unit in enumerate(units[: len(names)]):
            names[index] += f" {unit}" * bool(Column.named(unit).unit)
    return _Block(notes[place], [Column.named(name) for name in names])


def _unnamed(block: _Block) -> list[Column]:
    """Without a header, the columns that are not empty must be µm, n and k."""
    line, first = next(iter(block.rows.items()))
    filled = [place for place, cell in enumerate(first) if cell]
    if len(filled) != 3:
        raise CaseError(
            f"line {line} has {len(filled)} values, not the three of µm, n and k; {_NAME_THEM}, "
            "or `wavelength (um), n` for no loss"
        )
    steps = np.diff([_numbers(block, place) for place in filled])
    in_order = (steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)
    if not in_order[0] and (in_order & steps.all(axis=1)).any():
        raise CaseError(f"has its rows in order, but not by the first column; {_NAME_THEM}")
    meanings = dict(zip(filled, ("wavelength", "n", "k"), strict=True))
    return [Column(meanings.get(place, "")) for place in range(len(first))]


def _check_decimal_marks(blocks: list[_Block]) -> None:
    """Beside decimal points, 1,200 may be a thousand and two hundred."""
    seen: dict[str, str] = {}
    for block in blocks:
        for line, cells in block.rows.items():
            for cell in filter(is_number, cells):
                seen |= {mark: cell for mark in ".," if mark in cell}
            if len(seen) == 2:
                raise CaseError(
                    f"line {line} mixes decimal marks, as in {seen['.']} and {seen[',']}; use one "
                    "kind, and no mark for thousands"
                )


def _numbers(block: _Block, place: int) -> np.ndarray:
    rows = block.rows.items()
    return np.array([number("".join(cells[place : place + 1]), line) for line, cells in rows])


def _places(block: _Block) -> tuple[list[int], dict[str, int]]:
    """Of the columns that can give the wavelength, and of n and k or else of ε₁ and ε₂."""
    meanings = [column.meaning for column in block.columns]
    axes = [place for place, column in enumerate(block.columns) if column.is_axis]
    axes = [place for place in axes if meanings[place] == "wavelength"] or axes
    pair = next((both for both in (("n", "k"), ("ε₁", "ε₂")) if set(both) <= set(meanings)), ())
    # n or k may stand alone, but not beside a column that might hold the other in some form.
    wanted = pair or (sorted({"n", "k"} & set(meanings)) if len(meanings) == 2 else ())
    if axes and wanted and all(meanings.count(meaning) == 1 for meaning in wanted):
        return axes, {meaning: meanings.index(meaning) for meaning in wanted}
    assert block.header
    line, header = block.header
    raise CaseError(
        f"line {line}, {header.strip()[:60]!r}, does not name a wavelength, one n and one k; "
        f"{_NAME_THEM}. `energy (eV)`, `wavenumber (1/cm)`, `eps1` and `eps2` are known too"
    )


def _curves(block: _Block) -> dict[str, Tabulated]:
    for line, cells in block.rows.items():
        if len(cells) > len(block.columns):
            raise CaseError(
                f"line {line} has {len(cells)} values in {len(block.columns)} columns; correct "
                "it, and with decimal commas, put semicolons between the values"
            )
    axes, places = _places(block)
    values = {meaning: _numbers(block, place) for meaning, place in places.items()}
    if "ε₁" in values:
        index = np.sqrt(values["ε₁"] + 1j * (values["ε₂"] + 0.0))
        values, places = {"n": index.real, "k": index.imag}, dict.fromkeys("nk", places["ε₁"])
    lines, curves = np.array(list(block.rows)), {}
    for quantity, column in values.items():
        # In wl, n, wl, k each has its own wavelengths.
        axis = max((place for place in axes if place < places[quantity]), default=axes[0])
        wavelengths = block.columns[axis].in_microns(_numbers(block, axis))
        curves[quantity] = curve = Tabulated.of(quantity, lines, wavelengths, column)
        means = curve.at(wavelengths, smooth=False)
        differs = np.abs(column - means) > _SCATTER / 2 * means
        if differs.any():
            twins = lines[wavelengths == wavelengths[differs][0]]
            raise CaseError(
                f"lines {twins[0]} and {twins[-1]} differ in {quantity} at one wavelength; keep one"
            )
    return curves
