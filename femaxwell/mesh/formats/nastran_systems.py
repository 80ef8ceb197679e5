"""Nastran's coordinate systems, each given by three points of another or by three nodes."""

from typing import Any

import numpy as np

from femaxwell.mesh.formats.deck import DeckLine
from femaxwell.mesh.formats.frames import Frame, axes_through
from femaxwell.mesh.formats.nastran_cards import Card
from femaxwell.mesh.formats.numerals import real, whole

DEEPEST = 100
_USE_BASIC = "export the nodes in the basic system"


class Systems:
    """A deck's systems. ``points`` are as written; ``of_nodes`` has each node's local system."""

    def __init__(
        self, cards: list[Card], points: dict[Any, Any], of_nodes: dict[int, tuple[int, DeckLine]]
    ) -> None:
        self._points = points
        self._of_nodes = of_nodes
        self._frames = {0: Frame()}
        self._cards: dict[int, list[Card]] = {}
        for name, fields, line in cards:
            # A card that goes by nodes may define two systems.
            for own in (fields[:4], fields[4:8]) if name.startswith("CORD1") else (fields,):
                if own[0]:
                    self._cards.setdefault(whole(own[0], line), []).append(Card(name, own, line))

    def place_nodes(self, errors: dict[int, Any]) -> None:
        """Turn the points, and these bounds on their errors, into the basic system."""
        members: dict[int, list[int]] = {}
        for node, (system, line) in self._of_nodes.items():
            self._frame(system, line)
            members.setdefault(system, []).append(node)
        for system, nodes in members.items():
            local = np.array([self._points[node] for node in nodes])
            bounds = np.array([errors[node] for node in nodes])
            placed = self._frames[system].placed
            points = placed(local)
            spread = sum(np.abs(placed(local + bounds * axis) - points) for axis in np.eye(3))
            self._points.update(zip(nodes, points.tolist(), strict=True))
            errors.update(zip(nodes, np.asarray(spread).tolist(), strict=True))

    def _frame(self, number: int, user: DeckLine, within: tuple[int, ...] = ()) -> Frame:
        if number in self._frames:
            return self._frames[number]
        if number not in self._cards:
            problem = f"uses coordinate system {number}, which no CORD1 or CORD2 card defines"
            raise user.fault(problem, _USE_BASIC)
        (name, fields, line), *others = self._cards[number]
        if any((other.name, other.fields) != (name, fields) for other in others):
            raise line.fault(f"defines coordinate system {number} twice", _USE_BASIC)
        if number in within or len(within) > DEEPEST:
            raise line.fault(f"defines coordinate system {number} by way of itself", _USE_BASIC)
        within = (*within, number)
        if name.startswith("CORD1"):
            points = np.array([self._node(whole(word, line), line, within) for word in fields[1:]])
        elif len(fields) <= 8:
            raise line.fault(f"lacks the second line of a {name}")
        else:
            local = np.reshape([real(word, line) for word in [*fields, "", ""][2:11]], (3, 3))
            points = self._frame(whole(fields[1] or "0", line), line, within).placed(local)
        # The points are the origin, one on the z axis, and one in the xz plane.
        origin, on_axis, in_plane = points
        axes = axes_through(on_axis - origin, in_plane - origin, line)[[1, 2, 0]]
        return self._frames.setdefault(number, Frame(origin, axes, name[-1]))

    def _node(self, node: int, line: DeckLine, within: tuple[int, ...]) -> np.ndarray:
        if node not in self._points:
            raise line.fault(f"lacks the node {node} of a coordinate system")
        system, _ = self._of_nodes.get(node, (0, line))
        return self._frame(system, line, within).placed(np.array([self._points[node]]))[0]
