"""Abaqus and CalculiX input files. Element sets, surfaces and sections' materials are groups.

meshio's reader knows no surfaces or instances, and gives some sets the wrong elements.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femaxwell.errors import CaseError
from femaxwell.mesh.formats.includes import included
from femaxwell.mesh.formats.labelled import LabelledMesh
from femaxwell.mesh.formats.raw import TRUNCATED, RawMesh, Request, decode

_SOLID = re.compile(r"(?:(?:A|D|DC|EM|F)?C|Q)3D(\d+)")
_SHEET = re.compile(r"(?:CP[SE]G?|CAX|D?S|STRI|R3D|(?:SF)?M3D|[AD]C2D)([34689])")
SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
FACES = {"S1": (0, 1, 2), "S2": (0, 3, 1), "S3": (1, 3, 2), "S4": (2, 3, 0)}
# These make or move nodes and elements by rule.
UNREAD = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT")


class Block(NamedTuple):
    """A keyword line, and the lines of data after it."""

    keyword: str
    options: dict[str, str]
    lines: list[str]

    def rows(self) -> Iterator[list[str]]:
        for line in self.lines:
            yield [word.strip().replace('"', "") for word in line.rstrip(", \t").split(",")]


def read(request: Request) -> RawMesh:
    model = _Model()
    parts: dict[str, list[Block]] = {}
    blocks = iter(_blocks(request.path, []))
    for block in blocks:
        if block.keyword == "PART":
            parts[block.options["NAME"].upper()] = _until("ENDPART", blocks)
        elif block.keyword == "INSTANCE":
            own = parts[block.options["PART"].upper()] + _until("ENDINSTANCE", blocks)
            model.add_instance(block, own)
        else:
            model.add(block)
    # Some meshers write one part and no assembly.
    if not model.mesh.elements and len(parts) == 1:
        for block in parts.popitem()[1]:
            model.add(block)
    return model.finish()


def _blocks(path: Path, blocks: list[Block], parents: tuple[Path, ...] = ()) -> list[Block]:
    """Add a file's blocks to these. An included file may go on with the last of them."""
    text = re.sub(r"(?m)^(\*[^*\n].*,)\s*\n(?=[A-Za-z ]+=)", r"\1", decode(path.read_bytes()))
    for line in map(str.strip, text.split("\n")):
        if not line or line.startswith("**"):
            continue
        if line.startswith("*"):
            keyword, *words = re.findall(r'(?:[^,"]|"[^"]*")+', line)
            pairs = (word.partition("=") for word in words)
            options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
            keyword = keyword[1:].replace(" ", "").upper()
            if keyword != "INCLUDE":
                blocks.append(Block(keyword, options, []))
            if keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in options:
                _blocks(included(path, options["INPUT"], parents), blocks, (*parents, path))
        elif blocks:
            blocks[-1].lines.append(line)
    return blocks


def _until(keyword: str, blocks: Iterator[Block]) -> list[Block]:
    taken: list[Block] = []
    for block in blocks:
        if block.keyword == keyword:
            return taken
        taken.append(block)
    raise CaseError(TRUNCATED)


class _Model:
    """Labels and sets are known as INSTANCE.NAME, in capitals, as the assembly refers to them."""

    def __init__(self) -> None:
        self.mesh = LabelledMesh()
        self._sets: dict[str, list[str]] = {}
        # Each group's name as it was first spelt, and the blocks that define sets in terms of sets.
        self._names: dict[str, str] = {}
        self._surfaces: list[tuple[str, Block]] = []
        self._sections: list[tuple[str, Block]] = []

    def add_instance(self, instance: Block, blocks: list[Block]) -> None:
        known = len(self.mesh.points)
        for block in blocks:
            self.add(block, f"{instance.options['NAME'].upper()}.")
        if labels := list(self.mesh.points)[known:]:
            points = _placed(np.array([self.mesh.points[label] for label in labels]), instance)
            self.mesh.points.update(zip(labels, points.tolist(), strict=True))

    def add(self, block: Block, scope: str = "") -> None:
        keyword, options = block.keyword, block.options
        # *SYSTEM with no data only returns to the global axes.
        if keyword in UNREAD and (block.lines or keyword != "SYSTEM"):
            raise CaseError(f"uses *{keyword}; export it with every node and element listed")
        if keyword == "NODE":
            if options.get("SYSTEM", "R").upper() != "R":
                raise CaseError("has nodes that are not in x, y and z; export them so")
            for label, *point in block.rows():
                place = [float(x.upper().replace("D", "E") or 0) for x in [*point, "", "", ""][:3]]
                self.mesh.add_node(f"{scope}{int(label)}", place)
        elif keyword == "ELEMENT":
            labels = self._add_elements(block, scope)
            if "ELSET" in options:
                self._add_set(block, scope, labels)
        elif keyword == "ELSET":
            self._add_set(block, scope, self._listed(block, scope))
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            self._surfaces.append((scope, block))
        elif keyword == "SOLIDSECTION" and "MATERIAL" in options:
            self._sections.append((scope, block))

    def finish(self) -> RawMesh:
        for scope, block in self._surfaces:
            for name, *side in block.rows():
                faces = self._faces(self._members(scope, name), "".join(side).upper())
                self._add_to_group(block.options["NAME"], faces)
        set_names = {*self._names}
        for scope, block in self._sections:
            if (material := block.options["MATERIAL"]).upper() not in set_names:
                self._add_to_group(material, self._members(scope, block.options["ELSET"]))
        return self.mesh.finish()

    def _add_elements(self, block: Block, scope: str) -> list[str]:
        kind = block.options["TYPE"].upper()
        if solid := _SOLID.match(kind):
            shape = SOLIDS.get(int(solid[1]), "hexahedron")
            words = (word for row in block.rows() for word in row)
            # An element may go on over several lines.
            rows = list(map(list, zip(*[words] * (1 + int(solid[1])), strict=True)))
        elif sheet := _SHEET.match(kind):
            shape, rows = "triangle" if sheet[1] in "36" else "quadrilateral", list(block.rows())
        else:
            shape, rows = "line", [row[:1] for row in block.rows()]
            if any(len(row) > 4 for row in block.rows()):
                raise CaseError(f"has elements of the unknown type {kind}; use C3D4 or C3D10")
        labelled = [[f"{scope}{int(word)}" for word in row] for row in rows]
        for label, *nodes in labelled:
            self.mesh.add_element(label, shape, nodes)
        return [row[0] for row in labelled]

    def _listed(self, block: Block, scope: str) -> list[str]:
        if "INSTANCE" in block.options:
            scope = f"{block.options['INSTANCE'].upper()}."
        if "GENERATE" not in block.options:
            words = (word for row in block.rows() for word in row if word)
            return [label for word in words for label in self._members(scope, word)]
        ranges = ([*map(int, row), 1] for row in block.rows())
        labels = (f"{scope}{n}" for a, b, step, *_ in ranges for n in range(a, b + 1, step))
        return [label for label in labels if label in self.mesh.elements]

    def _members(self, scope: str, word: str) -> list[str]:
        """The elements that a word stands for: those of a set, or one."""
        key = scope + word.upper()
        return self._sets.get(key, [key])

    def _add_set(self, block: Block, scope: str, labels: list[str]) -> None:
        name = block.options["ELSET"]
        self._sets.setdefault(scope + name.upper(), []).extend(labels)
        if "INTERNAL" not in block.options:
            self._add_to_group(name, labels)

    def _add_to_group(self, name: str, labels: list[str]) -> None:
        self.mesh.add_to_group(None, self._names.setdefault(name.upper(), name), labels)

    def _faces(self, labels: list[str], side: str) -> list[str]:
        """Triangles for one side of these elements or, if none is given, for the outer sides."""
        sheets, faces = [], {}
        for label in labels:
            shape, nodes = self.mesh.element(label)
            if shape != "tetrahedron":
                sheets.append(label)
                continue
            for name in [side] if side else FACES:
                faces[f"{label} {name}"] = [nodes[corner] for corner in FACES[name]]
        if faces and not side:
            outer: set[frozenset] = set()
            for shape, nodes in self.mesh.elements.values():
                if shape == "tetrahedron":
                    outer ^= {frozenset(nodes[n] for n in face) for face in FACES.values()}
            faces = {label: face for label, face in faces.items() if frozenset(face) in outer}
        for label, face in faces.items():
            self.mesh.add_element(label, "triangle", face)
        return [*sheets, *faces]


def _placed(points: np.ndarray, instance: Block) -> np.ndarray:
    """An instance's data are a shift, and then a turn in degrees about the line of two points."""
    for row in instance.rows():
        numbers = np.array([float(word or 0) for word in row])
        if len(numbers) <= 3:
            points = points + np.pad(numbers, (0, 3 - len(numbers)))
        else:
            from scipy.spatial.transform import Rotation

            start, axis = numbers[:3], numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(numbers[6] * axis / np.linalg.norm(axis), degrees=True)
            points = start + turn.apply(points - start)
    return points
