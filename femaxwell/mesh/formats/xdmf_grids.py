"""The grids of one XDMF file. meshio reads only files of one grid, and DOLFINx writes several."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from femaxwell.errors import CaseError
from femaxwell.mesh.formats.raw import CORNERS
from femaxwell.mesh.formats.tags import Tags

# How the names of topologies start, with the shape and the nodes of the linear cell.
TOPOLOGIES = {
    "polyvertex": ("point", 1),
    "polyline": ("line", 2),
    "edge": ("line", 3),
    "tri": ("triangle", 3),
    "quad": ("quadrilateral", 4),
    "tet": ("tetrahedron", 4),
    "pyramid": ("pyramid", 5),
    "wedge": ("prism", 6),
    "hex": ("hexahedron", 8),
}
# The topologies by their codes in a mixed one.
MIXED = {1: "polyvertex", 2: "polyline", 4: "tri", 5: "quad", 6: "tet", 7: "pyramid", 8: "wedge"}
MIXED |= {9: "hex", 34: "edge", 35: "quad_9", 36: "tri_6", 37: "quad_8", 38: "tet_10"}
MIXED |= {39: "pyramid_13", 40: "wedge_15", 41: "wedge_18", 48: "hex_20", 50: "hex_27"}


@dataclass
class Grids:
    """What the grids hold together. A file of tags alone has no points."""

    points: np.ndarray | None = None
    shapes: set[str] = field(default_factory=set)
    # The tetrahedra of each grid that has its own points.
    cells: list[np.ndarray] = field(default_factory=list)
    tags: list[Tags] = field(default_factory=list)
    names: dict[tuple[int, int], str] = field(default_factory=dict)


def read_grids(path: Path) -> Grids:
    root = ElementTree.parse(path).getroot()
    found = Grids()
    for grid in _grids(root):
        # A grid of tags has no points of its own, and only refers to the mesh's.
        geometry, topology = grid.find("Geometry[DataItem]"), grid.find("Topology")
        if topology is None:
            continue
        if geometry is not None:
            points = _points(_data(geometry, root, path))
            if found.points is not None and not np.array_equal(points, found.points):
                raise CaseError("holds several meshes; write the one that you want to its own file")
            found.points = points
        arrays = {
            array.get("Name", ""): _data(array, root, path)
            for array in grid.iterfind("Attribute")
            # A grid with a time holds results.
            if array.get("Center") == "Cell" and grid.find("Time") is None
        }
        for shape, places, nodes in _blocks(topology, _data(topology, root, path)):
            found.shapes.add(shape)
            if shape == "tetrahedron" and geometry is not None:
                found.cells.append(nodes)
            if shape in CORNERS:
                vertices = nodes[:, : CORNERS[shape]]
                found.tags += [Tags(name, vertices, a[places]) for name, a in arrays.items()]
    # meshio's way to name groups.
    for note in root.iter("Information"):
        if (note.text or "").lstrip().startswith("<main"):
            for entry in ElementTree.fromstring(note.text or ""):
                found.names[int(entry.attrib["dim"]), int(entry.text or "")] = entry.attrib["key"]
    return found


def _grids(parent: Element) -> Iterator[Element]:
    children = parent.findall("Grid") + parent.findall("Domain")
    for child in children[: 1 if parent.get("CollectionType") == "Temporal" else None]:
        yield child
        yield from _grids(child)


def _points(data: np.ndarray) -> np.ndarray:
    data = data.reshape(-1, 3) if data.ndim == 1 else data
    return np.pad(data.astype(float), ((0, 0), (0, 3 - data.shape[1])))


def _shape(topology: str) -> tuple[str, int]:
    """The shape and the number of nodes, of a name such as Tetrahedron_10."""
    name, _, count = topology.lower().partition("_")
    for start, (shape, linear) in TOPOLOGIES.items():
        if name.startswith(start):
            return shape, int(count or linear)
    raise CaseError(f"has a grid of the type {topology!r}; femaxwell needs tetrahedra")


def _blocks(topology: Element, data: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """For each kind of element: its shape, its places among the grid's elements, and its nodes."""
    kind = topology.get("TopologyType") or topology.get("Type", "")
    data = data.astype(np.int64) - int(topology.get("BaseOffset", 0))
    if kind.lower() != "mixed":
        shape, count = _shape(kind)
        nodes = data if data.ndim == 2 else data.reshape(-1, count)
        yield shape, np.arange(len(nodes)), nodes
        return
    numbers, start, place = data.ravel().tolist(), 0, 0
    kinds = {code: _shape(name) for code, name in MIXED.items()}
    blocks: dict[int, list[tuple[int, int]]] = {}
    while start < len(numbers):
        code = numbers[start]
        # Points and lines give their number of nodes first.
        start += 1 + (code in (1, 2))
        blocks.setdefault(code, []).append((place, start))
        start, place = start + kinds[code][1], place + 1
    for code, block in blocks.items():
        places, starts = np.transpose(block)
        yield kinds[code][0], places, data.ravel()[starts[:, None] + np.arange(kinds[code][1])]


def _data(parent: Element, root: Element, path: Path) -> np.ndarray:
    items = parent.findall("DataItem")
    if len(items) != 1:
        raise CaseError(f"has a {parent.tag} that is not one array; save it with meshio or DOLFINx")
    item = items[0]
    if reference := item.get("Reference"):
        target = (item.text or "").strip() if reference == "XML" else reference
        item = root.findall(re.sub("^/Xdmf", ".", target))[0]
    text, form = (item.text or "").strip(), item.get("Format", "XML")
    dimensions = [int(size) for size in item.attrib["Dimensions"].split()]
    if form == "XML":
        # DOLFINx leaves out the type and the precision, whose default would cut digits.
        return np.array(text.split(), dtype=float).reshape(dimensions)
    name, _, dataset = text.rpartition(":") if form == "HDF" else (text, "", "")
    # A pair of files that was moved may still name its old folder.
    places = [path.parent / name, path.resolve().parent / name, path.parent / Path(name).name]
    file = next(filter(Path.is_file, places), None)
    if file is None:
        raise CaseError(f"keeps its numbers in {name}, which is missing; put that file beside it")
    if form == "HDF":
        import h5py

        # Many cluster file systems have no locks.
        with h5py.File(file, "r", locking=False) as content:
            return content[dataset][()]
    kind = (item.get("NumberType") or item.get("DataType", "Float"))[0].lower()
    order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
    dtype = f"{order}{kind}{item.get('Precision', 4)}"
    return np.fromfile(file, dtype, offset=int(item.get("Seek", 0))).reshape(dimensions)
