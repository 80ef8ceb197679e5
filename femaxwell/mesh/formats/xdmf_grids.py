"""The grids of one XDMF file, as one list of points with cells, tags and sets."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from femaxwell.mesh.data import SHAPES
from femaxwell.mesh.formats.faults import SEVERAL_MESHES, UNLISTED_NODES
from femaxwell.mesh.formats.pieces import join_pieces, places_of
from femaxwell.mesh.formats.raw import RawGroup, grouped_shapes
from femaxwell.mesh.formats.tags import Tags, is_bookkeeping
from femaxwell.mesh.formats.text_arrays import is_whole, whole
from femaxwell.mesh.formats.xdmf_arrays import declares_integers, dimensions, only_item, read_array
from femaxwell.mesh.formats.xdmf_document import Document, setting
from femaxwell.mesh.formats.xdmf_elements import Block, read_blocks, read_points
from femaxwell.runtime.errors import CaseError

SURFACES = "Save a surface as a grid of its faces, with an array of whole numbers."


@dataclass
class Grids:
    """What the grids hold together. A file of tags alone has no points."""

    points: np.ndarray | None = None
    shapes: set[str] = field(default_factory=set)
    cells: list[np.ndarray] = field(default_factory=list)
    tags: list[Tags] = field(default_factory=list)
    # Arrays that may be results: those with a time, or on the elements of another grid.
    spare_tags: list[Tags] = field(default_factory=list)
    whole_results: list[str] = field(default_factory=list)
    sets: list[RawGroup] = field(default_factory=list)
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class _Context(NamedTuple):
    """Where a grid stands in space and in time."""

    # The outermost collection in space, whose grids are the pieces of one mesh.
    collection: Element | None = None
    has_time: bool = False
    is_in_series: bool = False


def read_grids(path: Path, dimension: int) -> Grids:
    """The cells and the tags that a mesh of this dimension would have. All shapes are noted."""
    try:
        return _Reader(path, dimension).read()
    except RecursionError:
        raise CaseError("has references or includes that run in a circle; remove one") from None


class _Reader:
    def __init__(self, path: Path, dimension: int) -> None:
        self._document, self._file = Document(path), path.name
        self._dimension, self._corners = dimension, grouped_shapes(dimension)
        self._found = Grids()
        self._seen: set[Element] = set()
        self._blocks: dict[Element, list[Block]] = {}
        # The lists of points that differ, and the list of each geometry.
        self._lists: list[np.ndarray] = []
        self._list_of: dict[Element, int] = {}
        # The lists under the cells of each collection, or of each grid outside one.
        self._meshes: dict[Element, set[int]] = defaultdict(set)
        # Cells on the points of another grid, which count only if no grid has others.
        self._tagged_cells: list[np.ndarray] = []
        self._tags: dict[tuple[bool, Element, str, str], list[Tags]] = defaultdict(list)
        self._sets: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)

    def read(self) -> Grids:
        found = self._found
        for grid, context in self._grids(self._document.root, _Context()):
            self._read_grid(grid, context)
        meshes = [*self._meshes.values()]
        if any(not lists <= max(meshes, key=len) for lists in meshes):
            raise CaseError(SEVERAL_MESHES)
        found.cells = found.cells or self._tagged_cells
        for (is_spare, _, name, _), parts in self._tags.items():
            _, vertices, values = zip(*parts, strict=True)
            tags = Tags(name, np.concatenate(vertices), np.concatenate(values))
            (found.spare_tags if is_spare else found.tags).append(tags)
        found.sets = [RawGroup(None, name, np.vstack(p)) for (name, _), p in self._sets.items()]
        if self._lists:
            found.points = np.concatenate(self._lists)
            self._join(found.points)
        found.names = _names(self._document.root)
        found.warnings = [*dict.fromkeys(found.warnings)]
        return found

    def _warn(self, text: str) -> None:
        self._found.warnings.append(f"{self._file} {text}")

    def _grids(self, parent: Element, context: _Context) -> Iterator[tuple[Element, _Context]]:
        """Each grid once. Of a series in time, only the first step."""
        children = self._document.children(parent, "Xdmf", "Domain", "Grid")
        times = {time.get("Value") for child in children for time in child.iterfind("Time")}
        if parent.tag == "Grid":
            if setting(parent, "CollectionType") == "temporal" or len(times) > 1:
                self._compare_steps(children)
                children, context = children[:1], context._replace(is_in_series=True)
            elif context.collection is None:
                context = context._replace(collection=parent)
        for child in children:
            if child not in self._seen:
                self._seen.add(child)
                inner = context._replace(has_time=child.find("Time") is not None)
                if child.tag == "Grid":
                    yield child, inner
                if setting(child, "GridType") != "subset":
                    yield from self._grids(child, inner)

    def _compare_steps(self, steps: list[Element]) -> None:
        own = [geometry for step in steps for geometry in step.iterfind("Geometry[DataItem]")]
        if len(own) > 1:
            try:
                first, last = (read_points(self._document, own[n], "a step") for n in (0, -1))
            except CaseError:
                # A run that was stopped may lack its last step.
                return
            if not np.array_equal(first, last):
                self._warn("has a mesh that changes with time, and only the first one is read.")

    def _read_grid(self, grid: Element, context: _Context) -> None:
        document, name = self._document, grid.get("Name", "")
        where = f"its grid {name[:80]!r}" if name else "its grid"
        is_subset = setting(grid, "GridType") == "subset"
        source = [*document.children(grid, "Grid"), grid][0] if is_subset else grid
        topologies = [
            topology
            for topology in document.children(source, "Topology")
            if setting(topology, "TopologyType", "Type") != "notopology"
        ]
        geometries = [g for g in document.children(source, "Geometry") if len(g)]
        if len(topologies) > 1:
            raise CaseError(f"has several topologies in {where}; give each a grid of its own")
        if not topologies:
            if not context.has_time and document.children(grid, "Attribute", "Set"):
                self._warn(f"has arrays but no Topology in {where}, so they are ignored.")
            return
        is_own = topologies[0] in grid or topologies[0] not in self._blocks
        blocks = self._read_blocks(topologies[0], where)
        if geometries:
            number = self._read_points(geometries[0], blocks, where)
            if start := sum(map(len, self._lists[:number])):
                blocks = [block._replace(nodes=block.nodes + start) for block in blocks]
        owner = grid if context.collection is None else context.collection
        attributes = document.children(grid, "Attribute")
        if cells := [block.nodes for block in blocks if block.shape == SHAPES[self._dimension]]:
            if geometries:
                self._meshes[owner].add(number)
            if geometries and (geometries[0] in grid or owner is not grid or not attributes):
                self._found.cells += cells
            elif geometries:
                self._tagged_cells += cells
        if is_subset and setting(grid, "Section") != "all":
            blocks = self._add_set(grid, blocks, f"the subset {name[:80]!r}")
        if any(block.shape in self._corners for block in blocks):
            for attribute in attributes:
                for shape, tags in self._read_tags(attribute, blocks, context):
                    is_spare = context.has_time or not is_own
                    # Arrays of one name are one array only across the pieces of a collection.
                    key = attribute if owner is grid else owner
                    self._tags[is_spare, key, tags.name, shape].append(tags)
            for members in document.children(grid, "Set"):
                self._read_set(members, blocks)

    def _read_blocks(self, topology: Element, where: str) -> list[Block]:
        if topology not in self._blocks:
            blocks = read_blocks(
                self._document, topology, f"the Topology of {where}", self._dimension
            )
            self._found.shapes |= {block.shape for block in blocks}
            self._blocks[topology] = blocks
        return self._blocks[topology]

    def _read_points(self, geometry: Element, blocks: list[Block], where: str) -> int:
        """Which of the lists holds the points of these elements."""
        if geometry not in self._list_of:
            points = read_points(self._document, geometry, f"the Geometry of {where}")
            same = (n for n, other in enumerate(self._lists) if np.array_equal(points, other))
            self._list_of[geometry] = next(same, len(self._lists))
            if self._list_of[geometry] == len(self._lists):
                self._lists.append(points)
        count = len(self._lists[self._list_of[geometry]])
        for shape, _, nodes in blocks:
            if shape in self._corners and len(absent := nodes[(nodes < 0) | (nodes >= count)]):
                raise CaseError(
                    f"lacks the node {absent[0]} of an element in {where}; nodes count from 0, so "
                    "set BaseOffset, or export it again"
                )
        return self._list_of[geometry]

    def _read_tags(
        self, attribute: Element, blocks: list[Block], context: _Context
    ) -> list[tuple[str, Tags]]:
        """An attribute's tags by shape. If unreadable, it is refused only if it may be groups."""
        name, centre = attribute.get("Name", ""), setting(attribute, "Center")
        where = f"its array {name[:80]!r}"
        is_vector = setting(attribute, "AttributeType", "Type").startswith(("vec", "ten", "glob"))
        if centre not in ("cell", "face") or is_vector or is_bookkeeping(name):
            return []
        is_integer = any(map(declares_integers, attribute.iterfind("DataItem")))
        if centre == "face":
            if is_integer:
                self._warn(f"has values on faces in {where}, which are ignored. {SURFACES}")
            return []
        count = sum(len(block.places) for block in blocks)
        try:
            item = only_item(self._document, attribute, where)
            rows, *columns = dimensions(item, where) or [0]
            if rows == count and math.prod(columns) > 1:
                return []
            values = read_array(self._document, item, where)
            if values.size != count and len(values) != count:
                raise CaseError(
                    f"has {values.size} values in {where}, for {count} elements; export it again"
                )
        except CaseError as error:
            if is_integer and not context.has_time:
                raise
            if is_integer or not context.has_time:
                self._warn(f"{error.problem.rpartition(';')[0]}. That array is ignored.")
            return []
        if values.size != count:
            return []
        # Real numbers in a series are results, even where they happen to be whole.
        if context.has_time and context.is_in_series and values.dtype.kind == "f":
            if is_whole(values).all() and np.ptp(values):
                self._found.whole_results.append(name)
            return []
        return [
            (shape, Tags(name, nodes[:, : self._corners[shape]], values.ravel()[places]))
            for shape, places, nodes in blocks
            if shape in self._corners
        ]

    def _read_set(self, members: Element, blocks: list[Block]) -> None:
        kind, where = setting(members, "SetType", "Type"), f"its set {members.get('Name', '')!r}"
        if kind == "face":
            self._warn(f"has faces in {where}, which are ignored. {SURFACES}")
        elif kind == "cell" and setting(members, "Ghost", default="0") == "0":
            self._add_set(members, blocks, where)

    def _add_set(self, members: Element, blocks: list[Block], where: str) -> list[Block]:
        """Make a group of the elements that are listed, and return them with their places there."""
        item = only_item(self._document, members, where)
        listed = whole(read_array(self._document, item, where), where).ravel()
        count = sum(len(block.places) for block in blocks)
        if len(absent := listed[(listed < 0) | (listed >= count)]):
            raise CaseError(f"lacks the element {absent[0]} of {where}; export it again")
        chosen = []
        for shape, places, nodes in blocks:
            if len(own := np.flatnonzero(np.isin(listed, places))):
                rows = nodes[np.searchsorted(places, listed[own])]
                chosen.append(Block(shape, own, rows))
                if shape in self._corners:
                    name = members.get("Name") or members.tag
                    self._sets[name, shape].append(rows[:, : self._corners[shape]])
        return chosen

    def _join(self, points: np.ndarray) -> None:
        found = self._found
        if len(self._lists) < 2 or len({cells.shape[1] for cells in found.cells}) != 1:
            return
        rows = [tags.vertices for tags in found.tags + found.spare_tags]
        rows += [group.vertices for group in found.sets]
        if any(vertices.min() < 0 or vertices.max() >= len(points) for vertices in rows):
            raise CaseError(UNLISTED_NODES)
        width = self._dimension
        faces = np.vstack([np.empty((0, width), int), *(v for v in rows if v.shape[1] == width)])
        pieces = np.repeat(np.arange(len(self._lists)), [*map(len, self._lists)])
        joined = join_pieces(places_of(points), pieces, np.vstack(found.cells), faces)
        kept, joined = np.unique(joined, return_inverse=True)
        found.points = points[kept]
        found.cells = [joined[cells] for cells in found.cells]
        for vertices in rows:
            vertices[:] = joined[vertices]


def _names(root: Element) -> dict[tuple[int, int], str]:
    """The groups' names by dimension and number, as meshio writes them in an Information."""
    names = {}
    for note in root.iter("Information"):
        if (text := (note.text or "").strip()).startswith("<main"):
            try:
                for entry in ElementTree.fromstring(text):
                    names[int(entry.attrib["dim"]), int(entry.text or "")] = entry.attrib["key"]
            except (ElementTree.ParseError, KeyError, ValueError):
                raise CaseError("has damaged names in its Information; export it again") from None
    return names
