"""Medit's text files, as Mmg, TetGen, FreeFEM and CGAL write them. A reference is a group.

Neither library will do. gmsh misreads any layout but its own, drops prisms, ignores orderings and
takes a negative reference to mean all. meshio refuses curved cells and most other keywords.
"""

import re

import numpy as np

from femaxwell.case.dimensions import GROUP_KINDS
from femaxwell.mesh.data import SHAPES
from femaxwell.mesh.formats.faults import (
    MEND,
    PLURALS,
    dimension_of,
    node_counts_of,
    require_one_order,
    warn_of_quadrilaterals,
)
from femaxwell.mesh.formats.medit_sections import Section, Sections, read_sections
from femaxwell.mesh.formats.raw import RawGroup, RawMesh, Request, decode
from femaxwell.mesh.formats.text_arrays import whole
from femaxwell.runtime.errors import CaseError

# By the number of vertices: the edges and the faces, in the order in which gmsh lists their nodes.
EDGES = {2: [(0, 1)], 3: [(0, 1), (1, 2), (2, 0)]}
EDGES[4] = [*EDGES[3], (3, 0), (3, 2), (3, 1)]
FACES = {2: [], 3: [(0, 1, 2)], 4: [(0, 2, 1), (0, 1, 3), (0, 3, 2), (3, 1, 2)]}
KEYWORDS = {1: "Edges", 2: "Triangles", 3: "Tetrahedra"}

# The nodes and the references of the elements in each section of one shape.
Blocks = list[tuple[np.ndarray, np.ndarray]]


def read(request: Request) -> RawMesh:
    file = request.path.name
    sections = read_sections(decode(request.path.read_bytes()), file)
    widths = {tuple(section.numbers()) for section in sections.named("Dimension")} or {(3,)}
    if widths not in ({(2,)}, {(3,)}):
        raise CaseError(f"has a Dimension other than 2 or 3; {MEND}")
    width = int(widths.pop()[0])
    blocks = [section.rows(width + 1) for section in sections.named("Vertices")]
    vertices = np.concatenate([np.empty((0, width + 1)), *blocks])
    points = np.pad(vertices[:, :width], ((0, 0), (0, 3 - width)))
    elements = {d: _elements(sections, d, len(points)) for d in (2, 3)}
    if not elements[3]:
        elements[1] = _elements(sections, 1, len(points))
    dimension = dimension_of({*(SHAPES[d] for d in elements if elements[d]), *sections.shapes})
    if dimension > width:
        raise CaseError(f"has tetrahedra and the Dimension 2; {MEND}")
    solids = elements[dimension]
    count = require_one_order((nodes.shape[1] for nodes, _ in solids), dimension, highest=4)
    order = node_counts_of(dimension).index(count) + 1
    if order > 1 and any(section.numbers().any() for section in sections.named("BezierBasis")):
        raise CaseError("has curved cells in a BezierBasis; save them with Lagrange nodes")

    cells, references = map(np.concatenate, zip(*solids, strict=True))
    # Cells that do not reach the last list of vertices may count from the start of each list.
    if cells.max() < len(points) - len(blocks[-1]):
        raise CaseError("has several sections of Vertices that do not count on; join them into one")
    # Checkpoints know the cells in the order of their references.
    in_order = cells[np.argsort(references, kind="stable")]
    mesh = RawMesh(points, in_order, _lattice(dimension + 1, order)[:, 1:] / order)
    faces = elements[dimension - 1] if dimension > 1 else _ends(cells, references, vertices[:, -1])
    mesh.groups = _groups(faces, dimension) + _groups(solids, dimension + 1)
    mesh.warnings = sections.warnings + warn_of_quadrilaterals(sections.shapes, file)
    subdomains = sections.named("SubDomainFromMesh")
    if any(_disagrees(section, references, dimension + 1) for section in subdomains):
        mesh.warnings.append(
            f"{file} numbers its {GROUP_KINDS[dimension]}s in SubDomainFromMesh too, and "
            f"differently. They are taken from the references of the {PLURALS[dimension]}."
        )
    return mesh


def _ends(lines: np.ndarray, references: np.ndarray, of_vertices: np.ndarray) -> Blocks:
    """The vertices at which the lines of some reference end, with their own references."""
    pairs = np.c_[lines[:, :2].ravel(), references.repeat(2)]
    pairs, counts = np.unique(pairs, axis=0, return_counts=True)
    ends = np.unique(pairs[counts == 1, 0])
    return [(ends[:, None], whole(of_vertices[ends], "its section Vertices"))] if len(ends) else []


def _elements(sections: Sections, dimension: int, point_count: int) -> Blocks:
    """Their nodes are in the order of ``_lattice``."""
    found, keyword, corners = [], KEYWORDS[dimension], dimension + 1
    for section in sections.read:
        if match := re.fullmatch(rf"{keyword}(?:P(\d))?", section.keyword, re.IGNORECASE):
            order = int(match[1] or 1)
            columns = _columns(sections.named(f"{keyword}P{order}Ordering"), corners, order)
            rows = whole(section.rows(len(columns) + 1), section.where)
            nodes = rows[:, columns]
            if len(absent := nodes[(nodes < 1) | (nodes > point_count)]):
                problem = f"lacks the vertex {absent[0]} of {section.where}"
                raise CaseError(f"{problem}; vertices count from 1, so {MEND}")
            if len(rows):
                found.append((nodes - 1, rows[:, -1]))
    return found


def _lattice(corners: int, order: int) -> np.ndarray:
    """Each node's barycentric coordinates times the order, listed as gmsh lists the nodes."""
    unit = np.eye(corners, dtype=int)
    nodes = [*order * unit]
    nodes += [
        (order - n) * unit[a] + n * unit[b] for a, b in EDGES[corners] for n in range(1, order)
    ]
    inside = {3: [(1, 1, 1)], 4: [(2, 1, 1), (1, 2, 1), (1, 1, 2)]}.get(order, [])
    nodes += [weights @ unit[[*face]] for face in FACES[corners] for weights in inside]
    return np.array(nodes + [unit.sum(axis=0)] * (corners == order == 4))


def _columns(orderings: list[Section], corners: int, order: int) -> list[int]:
    """Where a row of the file has each node of ``_lattice``."""
    wanted = _lattice(corners, order).tolist()
    if not orderings:
        return [*range(8), 9, 8] if (corners, order) == (4, 2) else [*range(len(wanted))]
    listed, *others = (section.rows(corners) for section in orderings)
    if sorted(listed.tolist()) != sorted(wanted):
        raise CaseError(f"does not list each node once in {orderings[0].where}; export it again")
    if not all(np.array_equal(listed, other) for other in others):
        raise CaseError(f"has several sections {orderings[0].keyword} that differ; keep only one")
    # The vertices stay in the file's order.
    rows = listed[:, np.nonzero(listed == order)[1]].tolist()
    return [rows.index(node) for node in wanted]


def _groups(blocks: Blocks, corners: int) -> list[RawGroup]:
    if not blocks:
        return []
    vertices = np.concatenate([nodes[:, :corners] for nodes, _ in blocks])
    references = np.concatenate([references for _, references in blocks])
    order = np.argsort(references, kind="stable")
    numbers, starts = np.unique(references[order], return_index=True)
    members = np.split(vertices[order], starts[1:])
    return [RawGroup(n, "", rows) for n, rows in zip(numbers.tolist(), members, strict=True)]


def _disagrees(subdomains: Section, references: np.ndarray, corners: int) -> bool:
    """Whether SubDomainFromMesh numbers the volumes otherwise than the cells' references do."""
    # A row has the number of an element's vertices, the element, a side and a reference.
    numbers = subdomains.numbers()[1:]
    rows = numbers[: len(numbers) // 4 * 4].reshape(-1, 4)
    cells = rows[(rows[:, 0] == corners) & (rows[:, 1] >= 1) & (rows[:, 1] <= len(references))]
    differs = references[cells[:, 1].astype(int) - 1] != cells[:, 3]
    return bool(differs.any() or not np.isin(rows[:, 3], references).all())
