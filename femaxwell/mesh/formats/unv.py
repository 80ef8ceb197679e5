"""I-DEAS universal files, as Salome and gmsh write them.

gmsh's own reader skips Salome's groups, cuts names at a space, and crashes on a physical point.
"""

import re
from collections.abc import Iterator
from itertools import islice

from femaxwell.errors import CaseError
from femaxwell.mesh.formats.labelled import LabelledMesh
from femaxwell.mesh.formats.raw import TRUNCATED, RawMesh, Request, decode

NODES, ELEMENTS = ("781", "2411"), "2412"
# The datasets that list groups, and how many numbers each spends on a member.
GROUPS = {"2417": 2, "2429": 2, "2430": 2, "2432": 2, "2435": 4, "2452": 4, "2467": 4, "2477": 4}
# The kind of member that is an element, and not a node.
ELEMENT_MEMBER = 8

BEAMS = range(11, 33)
SHAPES = {
    **dict.fromkeys(BEAMS, "line"),
    **dict.fromkeys((41, 42, 51, 52, 61, 62, 72, 74, 81, 82, 91, 92), "triangle"),
    **dict.fromkeys((44, 45, 54, 55, 64, 65, 71, 75, 84, 85, 94, 95), "quadrilateral"),
    **dict.fromkeys((111, 118), "tetrahedron"),
    **dict.fromkeys((101, 102, 112, 113), "prism"),
    **dict.fromkeys((104, 105, 115, 116), "hexahedron"),
    161: "point",
    312: "pyramid",
}
# Quadratic elements list their nodes along the edges, with vertices and midpoints in turn.
ORDER = {("triangle", 6): (0, 2, 4), ("tetrahedron", 10): (0, 2, 4, 9, 1, 3, 5, 6, 7, 8)}


def read(request: Request) -> RawMesh:
    parts = re.split(r"(?m)^ {0,4}-1[ \r]*$\n?", decode(request.path.read_bytes()))
    if len(parts) == 1:
        raise CaseError("is not a universal file, whose datasets start with -1; export it again")
    if len(parts) % 2 == 0 or parts[-1].strip(" \r\n\x1a"):
        raise CaseError(TRUNCATED)
    mesh = LabelledMesh()
    groups: list[tuple[int, str, list[int]]] = []
    for dataset in parts[1::2]:
        heading, _, body = dataset.partition("\n")
        kind = heading.strip()
        if kind in NODES:
            _read_nodes(mesh, body.upper().replace("D", "E").split())
        elif kind == ELEMENTS:
            _read_elements(mesh, map(int, body.split()))
        elif kind in GROUPS:
            groups += _read_groups(iter(body.removesuffix("\n").split("\n")), GROUPS[kind])
    for number, name, members in groups:
        # gmsh lists the members of a physical point, but does not write them.
        if any(member in mesh.elements for member in members):
            mesh.add_to_group(number, name, members)
    return mesh.finish()


def _read_nodes(mesh: LabelledMesh, words: list[str]) -> None:
    for label, _, _, _, *point in zip(*[iter(words)] * 7, strict=True):
        mesh.add_node(int(label), [float(x) for x in point])


def _read_elements(mesh: LabelledMesh, numbers: Iterator[int]) -> None:
    for label in numbers:
        kind, _, _, _, count = islice(numbers, 5)
        # A beam's orientation and cross-sections come before its nodes.
        skipped = 3 * (kind in BEAMS)
        nodes = list(islice(numbers, skipped, skipped + count))
        shape = SHAPES.get(kind, f"type {kind}")
        mesh.add_element(label, shape, [nodes[n] for n in ORDER.get((shape, count), range(count))])


def _read_groups(lines: Iterator[str], width: int) -> Iterator[tuple[int, str, list[int]]]:
    for heading in filter(str.strip, lines):
        number, *_, count = map(int, heading.split())
        name = next(lines, "").strip()
        numbers: list[int] = []
        while len(numbers) < width * count:
            if (line := next(lines, None)) is None:
                raise CaseError(TRUNCATED)
            numbers += map(int, line.split())
        members = zip(numbers[::width], numbers[1::width], strict=True)
        yield number, name, [label for kind, label in members if kind == ELEMENT_MEMBER]
