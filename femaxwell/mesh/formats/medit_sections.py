"""The sections of a Medit file, sorted by what their keywords can do to the mesh."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from femaxwell.mesh.formats.faults import SEVERAL_MESHES, TRUNCATED
from femaxwell.mesh.formats.text_arrays import reals
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import listed


def _pattern(*choices: str) -> re.Pattern[str]:
    return re.compile("|".join(choices), re.IGNORECASE)


KEYWORD = _pattern(r"[a-z](?<!\S.)(?<!(?=(?:nan|inf)\b).)\S*")
READ = _pattern(
    r"Dimension|Vertices|(Edges|Triangles|Tetrahedra)(P[1-4](Ordering)?)?",
    r"BezierBasis|SubDomainFromMesh",
)
# Lists that start with their length, and of which a mesh of tetrahedra needs none.
LISTS = _pattern(r"Edges(P\d)?|Corners|Ridges|Required\w+|(Normal|Tangent)(s|At\w+)")
# The lines of these hold free text.
TEXTS = _pattern("Comments|ReferenceStrings|IRefGroups")
NAMES = _pattern("Identifier|Geometry|MeshSupportOfVertices|IdentityOfMeshSupport")
# Fields, links to a geometry or to other ranks, and orderings for other shapes.
HARMLESS = _pattern(
    LISTS.pattern,
    r"(I|D|HO)?SolAt\w+|\w+On(Geometric|Geometry|Support)\w+|\w+GID|\w+ReferenceElement",
    r"(Edges|Quadrilaterals|Pyramids|Prisms|Hexahedra)[PQ]\dOrdering",
    r"(Periodic|Parallel|Fault_)\w+|SubDomainFromGeom|AngleOfCornerBound|BoundingBox|Domains",
    r"Iterations|Time|PrivateTable|ByteFlow|FloatingPointPrecision|BoundaryLayers|CoarseHexahedra",
    "Comments|ReferenceStrings",
    NAMES.pattern,
)
SHAPES = {
    "quadrilateral": _pattern(r"Quad\w+|\w*Polygon\w+"),
    "hexahedron": _pattern(r"Hexa\w*"),
    "prism": _pattern(r"(Prism|Penta)\w*"),
    "pyramid": _pattern(r"Pyramid\w*"),
    "polyhedron": _pattern(r"Polyhedr\w+"),
}
# Nodes and elements in any other form.
REFUSED = _pattern(r"(Tet|Tri|Vert|ExtraVertices)\w*")


class Section(NamedTuple):
    keyword: str
    body: str

    @property
    def where(self) -> str:
        return f"its section {self.keyword}"

    def numbers(self) -> np.ndarray:
        return reals(self.body, self.where)

    def rows(self, width: int) -> np.ndarray:
        numbers = self.numbers()
        if not len(numbers):
            raise CaseError(f"has no count after {self.keyword}; copy or export it again")
        if len(numbers) - 1 != width * float(numbers[0]) or (len(numbers) - 1) % width:
            raise CaseError(
                f"does not have the {numbers[0]:.15g} {self.keyword} that it announces, of {width} "
                f"numbers each, but {len(numbers) - 1} numbers; copy or export it again"
            )
        return numbers[1:].reshape(-1, width)


@dataclass
class Sections:
    """The sections that make the mesh, and what is known of the others."""

    read: list[Section] = field(default_factory=list)
    # The shapes of the other elements.
    shapes: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def named(self, keyword: str) -> list[Section]:
        return [section for section in self.read if section.keyword.lower() == keyword.lower()]


def read_sections(text: str, file: str) -> Sections:
    sections = list(_split(re.sub(r'#[^\r\n]*|(")[^"\r\n]*"', r"\1\1", text.rstrip("\x1a"))))
    if not sections or sections[0].keyword != "MeshVersionFormatted":
        raise CaseError(
            "does not start with MeshVersionFormatted, so it is not in Medit's format; if it is "
            "MFEM's, save it as .vtu"
        )
    found, unknown, has_ended = Sections(), [], False
    for section in sections[1:]:
        keyword = section.keyword
        shape = next((shape for shape, names in SHAPES.items() if names.fullmatch(keyword)), None)
        if keyword == "MeshVersionFormatted":
            raise CaseError(SEVERAL_MESHES)
        if keyword.lower() == "end":
            has_ended = True
        elif READ.fullmatch(keyword):
            found.read.append(section)
        elif HARMLESS.fullmatch(keyword) or section.body.split(None, 1) in ([], ["0"]):
            continue
        elif shape:
            found.shapes.add(shape)
        elif REFUSED.fullmatch(keyword):
            raise CaseError(
                f"has a section {keyword}, which femaxwell cannot read; save the mesh with "
                "Vertices, Triangles and Tetrahedra, or with their forms P2 to P4"
            )
        else:
            unknown.append(repr(keyword[:40]))
    if unknown:
        found.warnings.append(
            f"{file} has sections that femaxwell does not know, and ignores: "
            f"{listed([*dict.fromkeys(unknown)])}."
        )
    if not has_ended:
        _refuse_if_cut(sections[-1])
        if not text[-1].isspace():
            found.warnings.append(
                f"{file} has no End and stops within a line, so it may be truncated."
            )
    return found


def _split(text: str) -> Iterator[Section]:
    match = KEYWORD.search(text)
    while match:
        keyword, start = match[0], match.end()
        if NAMES.fullmatch(keyword) and (name := re.compile(r"\s*\S+").match(text, start)):
            start = name.end()
        elif TEXTS.fullmatch(keyword) and (
            count := re.compile(r"\s*(\d{1,6}).*").match(text, start)
        ):
            lines = re.compile(rf"(?:\n.*){{0,{int(count[1])}}}").match(text, count.end())
            start = (lines or count).end()
        following = KEYWORD.search(text, start)
        yield Section(keyword, text[match.end() : following.start() if following else None])
        match = following


def _refuse_if_cut(last: Section) -> None:
    """Several tools write no End, so only the last section can show that others are lost."""
    words = last.body.split()
    if not words:
        raise CaseError(TRUNCATED)
    if LISTS.fullmatch(last.keyword) and (count := last.numbers()[0]) > 0:
        width = (len(words) - 1) / count
        if width < 1 or not width.is_integer():
            raise CaseError(TRUNCATED)
