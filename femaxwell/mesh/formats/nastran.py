"""Nastran bulk data, in small, large or free fields. A property's number is a group.

gmsh's reader drops the midpoints of some continued cards, and meshio's refuses gmsh's files.
"""

from itertools import takewhile

import numpy as np

from femaxwell.mesh.formats.deck import LIST_ALL, Deck, DeckLine, warn_of_unknown
from femaxwell.mesh.formats.labelled import LabelledMesh
from femaxwell.mesh.formats.nastran_cards import Card, read_cards
from femaxwell.mesh.formats.nastran_names import (
    BARS,
    HARMLESS,
    PROPERTIES,
    REFUSED,
    SHAPES,
    SYSTEMS,
)
from femaxwell.mesh.formats.nastran_systems import Systems
from femaxwell.mesh.formats.numerals import real_and_unit, whole
from femaxwell.mesh.formats.raw import RawMesh, Request, grouped_shapes

_ONE_MODEL = "export it as one model, without superelements"


def read(request: Request) -> RawMesh:
    deck = Deck(request.path)
    model = _Model()
    for card in read_cards(deck):
        model.add(card)
    raw = model.finish()
    raw.warnings += deck.warnings
    if not model.is_whole:
        raw.warnings.append(
            f"{request.path.name} has no ENDDATA, so it may be truncated. If it is whole, add that "
            "line at its end."
        )
    return raw


class _Model:
    """Collects the cards, which may come in any order."""

    def __init__(self) -> None:
        self.is_whole = False
        self._mesh = LabelledMesh()
        self._rounding: dict[int, tuple[float, ...]] = {}
        self._systems: list[Card] = []
        # The system of each node that names one, and of the others by the section's GRDSET.
        self._of_nodes: dict[int, tuple[int, DeckLine]] = {}
        self._defaults: dict[str, tuple[int, DeckLine]] = {}
        self._by_default: dict[str, list[int]] = {}
        # What follows BEGIN in this section, and in the one that has the elements.
        self._section = ""
        self._meshed: str | None = None
        self._properties: set[int] = set()
        self._without_property: list[int] = []
        self._bars: list[Card] = []
        self._unknown: list[Card] = []

    def add(self, card: Card) -> None:
        name, fields, line = card
        if name in SHAPES:
            self._add_element(card)
        elif name in BARS:
            self._bars.append(card)
        elif name == "GRID":
            self._add_node(card)
        elif name == "GRDSET":
            system = whole(fields[1] or "0", line)
            if self._defaults.setdefault(self._section, (system, line))[0] != system:
                raise line.fault("has a second GRDSET", "remove one")
        elif name in SYSTEMS:
            self._systems.append(card)
        elif name in PROPERTIES:
            if fields[0].isdecimal():
                self._properties.add(whole(fields[0], line))
        elif name == "BEGIN":
            words = [word for word in fields if word not in ("BULK", "DATA")]
            self._section = "" if words[-1:] == ["0"] else " ".join(words)
        elif name == "END":
            self._section = ""
        elif name.startswith("ENDDATA"):
            self.is_whole = True
        elif name in REFUSED or (name == "SEBULK" and fields[1] not in ("", "PRIMARY")):
            raise line.fault(f"uses {name}", f"{LIST_ALL}, and tetrahedra as its only solids")
        elif not name.startswith(HARMLESS):
            self._unknown.append(card)

    def finish(self) -> RawMesh:
        if "tetrahedron" not in self._mesh.shapes():
            for card in self._bars:
                self._add_element(card)
        for section, (system, line) in self._defaults.items():
            if system:
                nodes = self._by_default.get(section, [])
                self._of_nodes.update(dict.fromkeys(nodes, (system, line)))
        if self._of_nodes:
            Systems(self._systems, self._mesh.points, self._of_nodes).place_nodes(self._rounding)
        # A blank stands for the element's own number. meshio leaves it blank and means no group.
        for label in self._without_property:
            if label in self._properties:
                self._mesh.add_to_group(label, "", [label])
        warnings = self._judge_unknown()
        raw = self._mesh.finish()
        raw.rounding = np.array(list(self._rounding.values()))
        raw.warnings += warnings
        return raw

    def _add_node(self, card: Card) -> None:
        _, fields, line = card
        label = whole(fields[0], line)
        point, rounding = zip(*(coordinate(word, line) for word in fields[2:5]), strict=True)
        system = whole(fields[1] or "0", line)
        if label in self._rounding and self._of_nodes.get(label, (0,))[0] != system:
            raise line.fault(f"has two nodes numbered {label}", "give each its own number")
        if system:
            self._of_nodes[label] = system, line
        elif not fields[1]:
            self._by_default.setdefault(self._section, []).append(label)
        if self._section and self._mesh.points.get(label, point) != point:
            raise line.fault(f"numbers its nodes anew in BEGIN {self._section}", _ONE_MODEL)
        self._mesh.add_node(label, point)
        self._rounding[label] = rounding

    def _add_element(self, card: Card) -> None:
        name, fields, line = card
        shape, label = SHAPES.get(name, "line"), whole(fields[0], line)
        # Only the nodes of these shapes are used.
        corners = (grouped_shapes(3) | grouped_shapes(2)).get(shape, 0)
        if corners and self._meshed != self._section:
            if self._meshed is not None:
                section = self._section or self._meshed
                raise line.fault(f"has elements both in BEGIN {section} and outside it", _ONE_MODEL)
            self._meshed = self._section
        nodes = [whole(word or "0", line) for word in fields[2 : 2 + corners]]
        if not all(nodes):
            raise line.fault(f"is truncated or has a {name} that lacks a corner")
        if shape == "tetrahedron" and any(fields[6:]):
            # OptiStruct may add the material's axes.
            words = filter(None, takewhile(lambda word: word != "CORDM", fields[6:]))
            nodes += filter(None, (whole(word, line) for word in words))
            if len(nodes) not in (4, 10):
                cure = "export it again, with all of the midpoints or none"
                raise line.fault(f"has a {name} of {len(nodes)} nodes", cure)
        elif name == "CTRIA6":
            nodes += filter(None, (int(word) for word in fields[5:8] if word.isdecimal()))
        self._mesh.add_element(label, shape, nodes)
        if fields[1]:
            self._mesh.add_to_group(whole(fields[1], line), "", [label])
        else:
            self._without_property.append(label)

    def _judge_unknown(self) -> list[str]:
        """Refuse a card that may be a solid, and warn of the rest."""
        places: dict[str, str] = {}
        for name, fields, line in self._unknown:
            nodes = {whole(word, line) for word in fields[2:6] if word.isdecimal()}
            if name.startswith("C") and len(nodes & self._mesh.points.keys()) == 4:
                raise line.fault(f"has elements of the unknown kind {name}", "use CTETRA")
            places.setdefault(repr(name), line.place)
        return warn_of_unknown(places, "the card ")


def coordinate(word: str, line: DeckLine) -> tuple[float, float]:
    """A field's value, and its last digit's worth if the field is full and so may have cut it."""
    value, unit = real_and_unit(word, line)
    # One column of the eight may be kept for a sign. A short form such as -2.5E-1 is exact.
    is_full = len(word) >= 7 + (value < 0 and not {"E", "D"}.isdisjoint(word))
    return value, unit if value and is_full else 0.0
