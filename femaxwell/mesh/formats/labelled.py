"""A mesh whose nodes and elements have labels, as in the text formats of engineering programs."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from femaxwell.mesh.data import SHAPES
from femaxwell.mesh.formats.faults import dimension_of, require_one_order
from femaxwell.mesh.formats.raw import RawMesh, grouped_shapes, named_group, nodes_of
from femaxwell.runtime.errors import CaseError


class LabelledMesh:
    """Collects nodes, elements and groups in any order."""

    def __init__(self) -> None:
        self.points: dict[Hashable, Any] = {}
        # The shape and the nodes of each, with a cell's in the order of ``nodes_of``.
        self.elements: dict[Hashable, tuple[str, Sequence[Hashable]]] = {}
        self._groups: dict[tuple[int | None, str], list[Hashable]] = {}

    def shapes(self) -> set[str]:
        return {shape for shape, _ in self.elements.values()}

    def add_node(self, label: Hashable, point: Sequence[float]) -> None:
        if self.points.setdefault(label, point) != point:
            raise CaseError(f"has two nodes numbered {label}; give each its own number")

    def add_element(self, label: Hashable, shape: str, nodes: Sequence[Hashable]) -> None:
        if self.elements.setdefault(label, (shape, nodes)) != (shape, nodes):
            raise CaseError(f"has elements that share a number, {label}; give each its own")

    def add_to_group(self, number: int | None, name: str, elements: Iterable[Hashable]) -> None:
        self._groups.setdefault((number, name), []).extend(elements)

    def add_points_to_group(self, number: int | None, name: str, nodes: Iterable[Hashable]) -> None:
        """The walls of a mesh of lines are nodes."""
        for node in nodes:
            self.add_element(("point", node), "point", [node])
            self.add_to_group(number, name, [("point", node)])

    def element(self, label: Hashable) -> tuple[str, Sequence[Hashable]]:
        if label not in self.elements:
            raise CaseError(f"lacks the element {label} of one of its groups; export it again")
        return self.elements[label]

    def finish(self) -> RawMesh:
        dimension = dimension_of(self.shapes())
        places = {label: place for place, label in enumerate(self.points)}

        def numbered(rows: list[Sequence[Hashable]]) -> np.ndarray:
            try:
                return np.array([[places[label] for label in row] for row in rows])
            except KeyError as error:
                raise CaseError(f"lacks the node {error} of an element; export it again") from None

        cells = [nodes for shape, nodes in self.elements.values() if shape == SHAPES[dimension]]
        nodes = nodes_of(dimension, require_one_order(map(len, cells), dimension))
        points = np.array(list(self.points.values()), dtype=float).reshape(len(places), 3)
        mesh = RawMesh(points, numbered(cells), nodes)
        for (number, name), labels in self._groups.items():
            members = [self.element(label) for label in labels]
            for wanted, corners in grouped_shapes(dimension).items():
                if rows := [nodes[:corners] for shape, nodes in members if shape == wanted]:
                    vertices = numbered(rows).reshape(len(rows), corners)
                    mesh.groups.append(named_group(name, vertices, number))
        return mesh
