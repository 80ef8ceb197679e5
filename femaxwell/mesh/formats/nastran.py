"""Nastran bulk data, in small, large or free fields. A property's number is a group.

gmsh's reader drops the midpoints of some continued cards, and meshio's refuses gmsh's files.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femaxwell.errors import CaseError
from femaxwell.mesh.formats.includes import included
from femaxwell.mesh.formats.labelled import LabelledMesh
from femaxwell.mesh.formats.raw import RawMesh, Request, decode

# Each card's shape, and the most fields that hold its nodes.
ELEMENTS = {
    "CTETRA": ("tetrahedron", 10),
    **dict.fromkeys(("CTRIA3", "CTRIA6", "CTRIAR"), ("triangle", 3)),
    **dict.fromkeys(("CQUAD", "CQUAD4", "CQUAD8", "CQUADR"), ("quadrilateral", 4)),
    **dict.fromkeys(("CPYRA", "CPYRAM"), ("pyramid", 5)),
    "CPENTA": ("prism", 6),
    "CHEXA": ("hexahedron", 8),
}
# The E of an exponent may be left out, as in 1.5-3.
_REAL = re.compile(r"([-+]?\d*\.?(\d*))(?:[ED]?([-+]?\d+))?")


def read(request: Request) -> RawMesh:
    mesh = LabelledMesh()
    rounding = {}
    is_whole = False
    for name, *fields in _cards(_lines(request.path)):
        if name == "ENDDATA":
            is_whole = True
            break
        if name in ("GRID", "GRDSET") and int(fields[1] or 0):
            raise CaseError(
                f"gives nodes in coordinate system {fields[1]}; export them in the basic system"
            )
        if name == "GRID":
            point, rounding[int(fields[0])] = zip(*map(_real, [*fields, ""][2:5]), strict=True)
            mesh.add_node(int(fields[0]), point)
        elif name in ELEMENTS:
            shape, count = ELEMENTS[name]
            label = int(fields[0])
            nodes = [int(word) for word in fields[2 : 2 + count] if word]
            mesh.add_element(label, shape, [node for node in nodes if node])
            if fields[1]:
                mesh.add_to_group(int(fields[1]), "", [label])
    raw = mesh.finish()
    raw.rounding = np.array(list(rounding.values()))
    if not is_whole:
        raw.warnings.append(
            f"{request.path.name} has no ENDDATA, so it may be truncated. If it is whole, add that "
            "line at its end."
        )
    return raw


def _lines(path: Path, parents: tuple[Path, ...] = ()) -> Iterator[str]:
    for line in decode(path.read_bytes()).split("\n"):
        line = line.partition("$")[0].rstrip()
        if name := re.fullmatch(r"\s*INCLUDE\s+['\"]?(.+?)['\"]?", line, re.IGNORECASE):
            yield from _lines(included(path, name[1], parents), (*parents, path))
        elif line:
            yield line.upper().expandtabs(8)


def _cards(lines: Iterator[str]) -> Iterator[list[str]]:
    """Each card's name and fields, with its continuation lines joined to it."""
    card = [""]
    for line in lines:
        is_free = "," in line
        head = (line.partition(",")[0] if is_free else line[:8]).strip()
        width = 16 if "*" in head else 8
        if is_free:
            fields = line.split(",")[1:]
            # A line may run on past its last field, which otherwise marks a continuation.
            if len(fields) <= 64 // width + 1:
                fields = [*fields, *[""] * 8][: 64 // width]
        else:
            fields = [line[start : start + width] for start in range(8, 72, width)]
        if head[:1] not in ("", "+", "*"):
            yield card
            card = [head.rstrip("* ")]
        card += ["" if re.fullmatch(r"\s*[+*]\s*", word) else word.strip() for word in fields]
    yield card


def _real(word: str) -> tuple[float, float]:
    """A field's value, and its last digit's worth if the field is full and so may have cut it."""
    parts = _REAL.fullmatch(word or "0")
    if not parts:
        raise CaseError(f"has {word!r} where a coordinate should be; export it again")
    exponent = int(parts[3] or 0)
    value = float(f"{parts[1]}e{exponent}")
    return value, float(f"1e{exponent - len(parts[2])}") if value and len(word) >= 7 else 0.0
