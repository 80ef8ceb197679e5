"""Medit's text files, as Mmg, TetGen, FreeFEM and CGAL write them. A reference is a group.

Neither library will do. gmsh misreads any layout but its own, drops prisms, ignores orderings and
takes a negative reference to mean all. meshio refuses curved cells and most other keywords.
"""

import re

import numpy as np

from femaxwell.mesh.formats.faults import (
    MEND,
    require_one_order,
    require_tetrahedra,
    warn_of_quadrilaterals,
)
from femaxwell.mesh.formats.medit_sections import Section, Sections, read_sections
from femaxwell.mesh.formats.raw import RawGroup, RawMesh, Request, decode
from femaxwell.mesh.formats.text_arrays import whole
from femaxwell.runtime.errors import CaseError

# By the number of vertices: the edges and the faces, in the order in which gmsh lists their nodes.
EDGES = {3: [(0, 1), (1, 2), (2, 0)], 4: [(0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)]}
FACES = {3: [(0, 1, 2)], 4: [(0, 2, 1), (0, 1, 3), (0, 3, 2), (3, 1, 2)]}
ORDERS = {4: 1, 10: 2, 20: 3, 35: 4}


def read(request: Request) -> RawMesh:
    file = request.path.name
    sections = read_sections(decode(request.path.read_bytes()), file)
    for section in sections.named("Dimension"):
        if (dimension := section.numbers().tolist()) == [2]:
            require_tetrahedra({"triangle"})
        elif dimension != [3]:
            raise CaseError(f"has a Dimension other than 3; {MEND}")
    blocks = [section.rows(4)[:, :3] for section in sections.named("Vertices")]
    points = np.concatenate([np.empty((0, 3)), *blocks])
    triangles = _elements(sections, "Triangles", 3, len(points))
    solids = _elements(sections, "Tetrahedra", 4, len(points))
    shapes = ["triangle"] * len(triangles) + ["tetrahedron"] * len(solids)
    require_tetrahedra({*shapes, *sections.shapes})
    order = ORDERS[require_one_order((nodes.shape[1] for nodes, _ in solids), ORDERS)]
    if order > 1 and any(section.numbers().any() for section in sections.named("BezierBasis")):
        raise CaseError("has curved cells in a BezierBasis; save them with Lagrange nodes")

    cells, references = map(np.concatenate, zip(*solids, strict=True))
    # Cells that do not reach the last list of vertices may count from the start of each list.
    if cells.max() < len(points) - len(blocks[-1]):
        raise CaseError("has several sections of Vertices that do not count on; join them into one")
    # Checkpoints know the cells in the order of their references.
    in_order = cells[np.argsort(references, kind="stable")]
    mesh = RawMesh(points, in_order, _lattice(4, order)[:, 1:] / order)
    mesh.groups = _groups(triangles, 3) + _groups(solids, 4)
    mesh.warnings = sections.warnings + warn_of_quadrilaterals(sections.shapes, file)
    if any(_disagrees(section, references) for section in sections.named("SubDomainFromMesh")):
        mesh.warnings.append(
            f"{file} numbers its volumes in SubDomainFromMesh too, and differently. They are "
            "taken from the references of the tetrahedra."
        )
    return mesh


def _elements(
    sections: Sections, keyword: str, corners: int, point_count: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each section of one shape: the nodes in the order of ``_lattice``, and the references."""
    found = []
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


def _groups(blocks: list[tuple[np.ndarray, np.ndarray]], corners: int) -> list[RawGroup]:
    if not blocks:
        return []
    vertices = np.concatenate([nodes[:, :corners] for nodes, _ in blocks])
    references = np.concatenate([references for _, references in blocks])
    order = np.argsort(references, kind="stable")
    numbers, starts = np.unique(references[order], return_index=True)
    members = np.split(vertices[order], starts[1:])
    return [RawGroup(n, "", rows) for n, rows in zip(numbers.tolist(), members, strict=True)]


def _disagrees(subdomains: Section, references: np.ndarray) -> bool:
    """Whether SubDomainFromMesh numbers the volumes otherwise than the cells' references do."""
    # A row has the number of an element's vertices, the element, a side and a reference.
    numbers = subdomains.numbers()[1:]
    rows = numbers[: len(numbers) // 4 * 4].reshape(-1, 4)
    cells = rows[(rows[:, 0] == 4) & (rows[:, 1] >= 1) & (rows[:, 1] <= len(references))]
    differs = references[cells[:, 1].astype(int) - 1] != cells[:, 3]
    return bool(differs.any() or not np.isin(rows[:, 3], references).all())
