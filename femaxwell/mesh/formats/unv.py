"""I-DEAS universal files, as Salome, gmsh, NX, Femap and Code_Aster write them.

gmsh's own reader skips Salome's groups, cuts names at a space, and crashes on a physical point.
meshio has none.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femaxwell.mesh.formats.faults import dimension_of, refuse_axisymmetric, warn_of_quadrilaterals
from femaxwell.mesh.formats.labelled import LabelledMesh
from femaxwell.mesh.formats.raw import RawMesh, Request
from femaxwell.mesh.formats.text_arrays import integers, reals, whole
from femaxwell.mesh.formats.unv_datasets import Dataset, read_datasets
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import listed


class RecordLayout(NamedTuple):
    """The numbers before an element's nodes. The first is its label, the last its node count."""

    length: int
    descriptor: int
    # A beam has this many more, for its orientation and its cross-sections.
    of_beam: int


class Group(NamedTuple):
    number: int
    name: str
    elements: list[int]
    nodes: list[int]


NODES = (15, 781, 2411)
ELEMENTS = {71: RecordLayout(7, 2, 0), 780: RecordLayout(8, 1, 5), 2412: RecordLayout(6, 1, 3)}
# The datasets that list groups, and how many numbers each spends on a member.
GROUPS = dict.fromkeys((752, 2417, 2429, 2430, 2432), 2) | dict.fromkeys(
    (2435, 2452, 2467, 2477), 4
)
SYSTEMS, UNITS = (18, 2420), (156, 164)
HARMLESS = {
    *(151, 2400),  # headers
    *(55, 56, 57, 58, 1858, 2414),  # results
    *(82, 83, 2431),  # lines to draw
    *(731, 747, 772, 773, 775, 776, 778, 789, 1710, 1714, 1716, 2437, 2448, 2470),  # properties
    *(754, 755, 756, 757, 782, 790, 791, 792),  # loads and restraints
}
# The kinds of member of a group.
NODE_MEMBER, ELEMENT_MEMBER = 7, 8

BEAMS, AXISYMMETRIC = range(11, 33), range(81, 87)
# Rigid links, springs, dampers, gaps, masses, constraints, runners, interfaces and rigid surfaces.
LINKS = (121, 122, *range(136, 140), 141, 142, 151, 152, 161, 171, 172, 181, *range(191, 197))
LINKS += (*range(201, 205), 208, 212, 213, 221, 222, 231, 232)
SHAPES = {
    **dict.fromkeys(BEAMS, "line"),
    # No link is a cell or a face.
    **dict.fromkeys(LINKS, "link"),
    **{family + n: "triangle" for family in range(40, 100, 10) for n in (1, 2, 3)},
    **{family + n: "quadrilateral" for family in range(40, 100, 10) for n in (4, 5, 6)},
    # The linear membranes are the other way round.
    71: "quadrilateral",
    74: "triangle",
    **dict.fromkeys((111, 118), "tetrahedron"),
    **dict.fromkeys((101, 102, 103, 112, 113, 114), "prism"),
    **dict.fromkeys((104, 105, 106, 115, 116, 117), "hexahedron"),
    312: "pyramid",
}
# The nodes to keep, by their count. They are listed along the edges, with the vertices among them.
ORDER: dict[str, dict[int, tuple[int, ...]]] = {
    "triangle": {
        3: (0, 1, 2),
        **dict.fromkeys((6, 7), (0, 2, 4, 1, 3, 5)),
        9: (0, 3, 6, 1, 2, 4, 5, 7, 8),
        10: (0, 3, 6, 1, 2, 4, 5, 7, 8),
    },
    "tetrahedron": {4: (0, 1, 2, 3), 10: (0, 2, 4, 9, 1, 3, 5, 6, 7, 8)},
}


def read(request: Request) -> RawMesh:
    file = request.path.name
    datasets = list(read_datasets(request.path.read_bytes()))
    local = {number for dataset in datasets for number in _local_systems(dataset)}
    _require_one_unit(datasets)
    mesh, exported, kinds = LabelledMesh(), set[int](), set[int]()
    groups: list[Group] = []
    for dataset in datasets:
        if dataset.is_binary and dataset.number in (*NODES, *ELEMENTS, *GROUPS, *SYSTEMS):
            raise CaseError(f"has {dataset.where} in binary; export the mesh as text")
        if dataset.number in NODES:
            exported |= _read_nodes(mesh, dataset, local)
        elif dataset.number in ELEMENTS:
            kinds |= _read_elements(mesh, dataset)
        elif dataset.number in GROUPS:
            groups += _read_groups(dataset)
    known = {*NODES, *ELEMENTS, *GROUPS, *SYSTEMS, *UNITS, *HARMLESS}
    unknown = listed(sorted({dataset.number for dataset in datasets} - known))
    if unknown and not mesh.elements:
        raise CaseError(
            f"has no cells, unless in a dataset that femaxwell cannot read ({unknown}); export "
            "the mesh with the datasets 2411 and 2412"
        )
    dimension = dimension_of(mesh.shapes())
    for kind in kinds.intersection(AXISYMMETRIC):
        refuse_axisymmetric(dimension, f"descriptor {kind}")
    for number, name, members, nodes in groups:
        # gmsh lists the members of a physical point, but does not write them.
        if any(member in mesh.elements for member in members):
            mesh.add_to_group(number, name, members)
        if dimension == 1 and not members:
            mesh.add_points_to_group(number, name, nodes)
    raw = mesh.finish()
    raw.warnings += warn_of_quadrilaterals(mesh.shapes(), file)
    if unknown:
        raw.warnings.append(
            f"{file} has datasets that femaxwell does not know, and ignores: {unknown}."
        )
    if exported:
        raw.warnings.append(
            f"{file} has nodes that name a local coordinate system ({listed(sorted(exported))}). "
            "Their coordinates are taken as the part's own, as dataset 2411 defines them, though "
            "Salome would move them. Check the mesh's size and place."
        )
    return raw


def _local_systems(dataset: Dataset) -> Iterator[int]:
    """The coordinate systems that are not plainly the global one."""
    if dataset.number not in SYSTEMS:
        return
    # A line of numbers, a name, and either three points or three axes and an origin.
    count = 9 if dataset.number == 18 else 12
    record = r"(?m)^ *(\d{1,10}) +(\d{1,10}) +(\d{1,10})\b.*\n.*\n"
    record += rf"((?:\s*+[-+]?[\d.]++(?:[DEde][-+]?\d++)?){{{count}}})"
    for label, kind, parent, text in re.findall(record, dataset.text):
        numbers = reals(text, dataset.where)
        if dataset.number == 18:
            # The origin, a point on the x axis, and one in the plane of x and z.
            signs = np.sign(numbers).tolist()
            is_global = not int(parent) and signs[:6] + signs[7:] == [0, 0, 0, 1, 0, 0, 0, 1]
        else:
            is_global = len(numbers) == count and np.allclose(numbers, np.eye(4, 3).flat, 0, 1e-14)
        if int(kind) or not is_global:
            yield int(label)


def _require_one_unit(datasets: list[Dataset]) -> None:
    """Refuse nodes in several units. A dataset of units applies to the datasets after it."""
    used, factor = set(), None
    for dataset in datasets:
        if dataset.number in UNITS:
            # The first factor is that of lengths.
            factor = dataset.text.partition("\n")[2].split()[:1]
        elif dataset.number in NODES and factor:
            used.add(factor[0])
    if len(used) > 1 and len({*reals(" ".join(used), "its units")}) > 1:
        raise CaseError("has nodes in several units (dataset 164); export them all in one")


def _read_nodes(mesh: LabelledMesh, dataset: Dataset, local: set[int]) -> set[int]:
    """Returns the local systems that the nodes name."""
    numbers = reals(dataset.numerals, dataset.where)
    if len(numbers) % 7:
        raise CaseError(
            f"lacks some of the 7 numbers of a node in {dataset.where}; export it again"
        )
    rows = numbers.reshape(-1, 7)
    labels, systems, _, _ = whole(rows[:, :4], dataset.where).T.tolist()
    named = local.intersection(systems)
    if named and dataset.number != 2411:
        raise CaseError(
            f"gives nodes in the local coordinate system {min(named)}, in {dataset.where}; export "
            "them in the global Cartesian system"
        )
    for label, point in zip(labels, rows[:, 4:].tolist(), strict=True):
        mesh.add_node(label, point)
    return named


def _read_elements(mesh: LabelledMesh, dataset: Dataset) -> set[int]:
    """Returns their descriptors."""
    layout = ELEMENTS[dataset.number]
    numbers = integers(dataset.numerals, dataset.where).tolist()
    end, kinds = 0, set()
    while end < len(numbers):
        label, heading = numbers[end], numbers[end : end + layout.length]
        kind, count = (heading[layout.descriptor], heading[-1]) if heading[3:] else (0, 0)
        start = end + layout.length + layout.of_beam * (kind in BEAMS)
        end = start + count
        shape = SHAPES.get(kind) or f"type {kind}"
        if count in (5, 13) and shape == "prism":
            # Salome gives a pyramid the descriptor of a cubic wedge.
            shape = "pyramid"
        order = ORDER[shape].get(count) if shape in ORDER else range(count)
        if shape == "line" and count > 2:
            order = (0, count - 1, *range(1, count - 1))
        if not order or end > len(numbers):
            raise CaseError(
                f"has the wrong number of nodes for the element {label} in {dataset.where}; "
                "export it again"
            )
        mesh.add_element(label, shape, [numbers[start + n] for n in order])
        kinds.add(kind)
    return kinds


def _read_groups(dataset: Dataset) -> Iterator[Group]:
    def numbers_in(rows: list[str]) -> np.ndarray:
        return integers(" ".join(row.partition("%")[0] for row in rows), dataset.where)

    width = GROUPS[dataset.number]
    lines = iter(dataset.text.split("\n"))
    for line in filter(str.strip, lines):
        heading = numbers_in([line]).tolist()
        if len(heading) < 2:
            raise CaseError(f"has a group without a count in {dataset.where}; export it again")
        name = next(lines, "").strip()
        rows, found, wanted = [], 0, width * heading[-1]
        while found < wanted and (row := next(lines, None)) is not None:
            rows.append(row)
            found += len(row.partition("%")[0].split())
        numbers = numbers_in(rows)
        # Zeros may fill the last line.
        if not 0 <= wanted <= found or numbers[wanted:].any() or _are_members(heading, name):
            raise CaseError(
                f"has a group whose members are not as many as it announces, near {name[:40]!r} "
                f"in {dataset.where}; export it again"
            )
        kinds, labels = numbers[:wanted].reshape(-1, width).T[:2]
        elements, nodes = (labels[kinds == kind].tolist() for kind in (ELEMENT_MEMBER, NODE_MEMBER))
        yield Group(heading[0], name, elements, nodes)


def _are_members(heading: list[int], name: str) -> bool:
    """Whether a supposed heading and name are really surplus members of the previous group."""
    is_member = heading[0] in (NODE_MEMBER, ELEMENT_MEMBER) and heading[1] > 0
    return is_member and bool(re.fullmatch(r"(\d+( +\d+)+)?", name))
