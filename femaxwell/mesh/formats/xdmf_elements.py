"""The elements of an XDMF topology, and the points of a geometry."""

import math
import re
from collections import defaultdict
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from femaxwell.mesh.data import SHAPES
from femaxwell.mesh.formats.faults import dimension_of, node_counts_of
from femaxwell.mesh.formats.raw import grouped_shapes
from femaxwell.mesh.formats.text_arrays import integers, reals, whole
from femaxwell.mesh.formats.xdmf_arrays import CURE, only_item, read_array
from femaxwell.mesh.formats.xdmf_document import Document, setting
from femaxwell.runtime.errors import CaseError

# How the names of topologies start, with the shape and the nodes of the linear cell.
TOPOLOGIES = {
    "polyvertex": ("point", 1),
    "polyline": ("line", 2),
    "polygon": ("polygon", 0),
    "polyhedron": ("polyhedron", 0),
    "edge": ("line", 3),
    "tri": ("triangle", 3),
    "quad": ("quadrilateral", 4),
    "tet": ("tetrahedron", 4),
    "pyramid": ("pyramid", 5),
    "wedge": ("prism", 6),
    "hex": ("hexahedron", 8),
}
# The topologies by their codes in a mixed one. The first three give their number of nodes.
MIXED = {1: "polyvertex", 2: "polyline", 3: "polygon", 4: "tri", 5: "quad", 6: "tet", 7: "pyramid"}
MIXED |= {8: "wedge", 9: "hex", 16: "polyhedron", 34: "edge", 35: "quad_9", 36: "tri_6"}
MIXED |= {37: "quad_8", 38: "tet_10", 39: "pyramid", 40: "wedge", 41: "wedge"}
MIXED |= dict.fromkeys([*range(48, 58), *range(64, 72)], "hex")


class Block(NamedTuple):
    """Elements of one kind, and their places among the grid's elements."""

    shape: str
    places: np.ndarray
    nodes: np.ndarray


def read_points(document: Document, geometry: Element, where: str) -> np.ndarray:
    kind = setting(geometry, "GeometryType", "Type", default="xyz")
    if reals(geometry.get("Origin", ""), where).any():
        raise CaseError(f"has an Origin in {where}, on which readers disagree; {CURE}")
    if kind in ("xyz", "xy"):
        data = read_array(document, only_item(document, geometry, where), where)
        width = data.shape[1] if data.shape[1:] in ((2,), (3,)) else len(kind)
        columns = [data.ravel()[axis::width] for axis in range(width)]
    elif kind in ("x_y_z", "x_y"):
        items = document.children(geometry, "DataItem")
        columns = [read_array(document, item, where).ravel() for item in items]
        width = len(kind.split("_"))
    else:
        raise CaseError(f"has the GeometryType {kind.upper()!r}; save its points as XYZ")
    if len(columns) != width or len({*map(len, columns)}) > 1:
        raise CaseError(f"lacks some coordinates in {where}; export it again")
    return np.pad(np.column_stack(columns).astype(float), ((0, 0), (0, 3 - width)))


def read_blocks(document: Document, topology: Element, where: str, dimension: int) -> list[Block]:
    """Only the cells and the faces of a mesh of this dimension need have their nodes."""
    corners = grouped_shapes(dimension)

    def numbers(*names: str) -> list[int]:
        return integers(setting(topology, *names), f"the {names[0]} of {where}").tolist()

    kind = setting(topology, "TopologyType", "Type")
    shape, count = ("mixed", 0) if kind == "mixed" else _shape(kind)
    count, *_ = *numbers("NodesPerElement"), count
    shape = _face_shape(shape, count)
    if shape not in ("mixed", *corners):
        return [Block(shape, np.empty(0, int), np.empty((0, 0), int))]
    data = whole(read_array(document, only_item(document, topology, where), where), where)
    announced = numbers("NumberOfElements", "Dimensions")
    if shape == "mixed":
        blocks = _mixed(data.ravel(), where)
    else:
        # The table knows best: some writers call a cell of any order a Tetrahedron.
        if (
            data.ndim == 2
            and data.shape[1] in node_counts_of(SHAPES.index(shape))
            and announced[:1] in ([], [len(data)])
        ):
            count = data.shape[1]
        if count < corners[shape] or data.size % count or count > 1000:
            raise CaseError(f"lacks some nodes of the elements in {where}; export it again")
        nodes = _in_order(data.reshape(-1, count), numbers("Order"), shape, where)
        blocks = [Block(shape, np.arange(len(nodes)), nodes)]
    found = sum(len(block.places) for block in blocks)
    if announced and math.prod(announced) not in (found, data.size):
        raise CaseError(
            f"announces {announced[0]} elements in {where}, but has {found}; correct "
            "NumberOfElements, or export it again"
        )
    offset, *_ = *numbers("BaseOffset", "Offset"), 0
    return [block._replace(nodes=block.nodes - offset) for block in blocks if len(block.places)]


def _shape(topology: str) -> tuple[str, int]:
    """The shape and the number of nodes, of a name such as tetrahedron_10."""
    count = re.search(r"_([0-9]{1,4})$", topology)
    for start, (shape, linear) in TOPOLOGIES.items():
        if topology.startswith(start):
            return shape, int(count[1]) if count else linear
    raise CaseError(
        f"has a grid of the type {topology[:40]!r}; femaxwell needs tetrahedra, triangles or lines"
    )


def _face_shape(shape: str, count: int) -> str:
    if shape != "polygon":
        return shape
    return "triangle" if count == 3 else "quadrilateral"


def _in_order(nodes: np.ndarray, order: list[int], shape: str, where: str) -> np.ndarray:
    """Apply an Order. XDMF leaves open whether its inverse is meant, so the two must agree."""
    count = nodes.shape[1]
    if not order or count == SHAPES.index(shape) + 1:
        return nodes
    if sorted(order) != [*range(count)] or order != np.argsort(order).tolist():
        raise CaseError(f"has an Order of nodes in {where} that is ambiguous; {CURE}")
    return nodes[:, order]


def _mixed(data: np.ndarray, where: str) -> list[Block]:
    numbers, start, place = data.tolist(), 0, 0
    kinds = {code: _shape(name) for code, name in MIXED.items()}
    blocks = defaultdict(list)
    while start < len(numbers):
        code = numbers[start]
        if code not in kinds:
            raise CaseError(f"has an element of the unknown type {code} in {where}; {CURE}")
        shape, count = kinds[code]
        if shape in ("pyramid", "prism", "hexahedron", "polyhedron"):
            dimension_of({shape})
        if code <= 3:
            start += 1
            count = numbers[start] if start < len(numbers) else 0
            shape = _face_shape(shape, count)
        if count < 1 or start + count >= len(numbers):
            raise CaseError(f"lacks some nodes of the elements in {where}; export it again")
        blocks[shape, count].append((place, start + 1))
        start, place = start + 1 + count, place + 1
    found = []
    for (shape, count), block in blocks.items():
        places, starts = np.transpose(block)
        found.append(Block(shape, places, data[starts[:, None] + np.arange(count)]))
    return found
