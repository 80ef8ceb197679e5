"""Abaqus and CalculiX input files. Element sets, surfaces and sections' materials are groups.

meshio's reader knows no surfaces or instances, and gives some sets the wrong elements.
"""

import re
from collections.abc import Iterator

import numpy as np

from femaxwell.mesh.data import SHAPES
from femaxwell.mesh.formats.abaqus_blocks import KeywordBlock, key, read_blocks
from femaxwell.mesh.formats.abaqus_groups import Groups, label_of
from femaxwell.mesh.formats.abaqus_keywords import completed
from femaxwell.mesh.formats.abaqus_parts import Scope, placed, scopes_of
from femaxwell.mesh.formats.deck import Deck, DeckLine
from femaxwell.mesh.formats.faults import dimension_of, refuse_axisymmetric
from femaxwell.mesh.formats.frames import Frame, axes_through
from femaxwell.mesh.formats.labelled import LabelledMesh
from femaxwell.mesh.formats.numerals import real, whole
from femaxwell.mesh.formats.raw import RawMesh, Request

_SOLID = re.compile(r"(?:(?:A|D|DC|E|EM|F|Q)?C|Q)3D(\d\d?)")
_SHEET = re.compile(r"(?:CP[SE]G?|CAX|D?S|STRI|R3D|(?:SF)?M3D|[AD]C2D)([34689])")
_POINT = re.compile(r"MASS|ROTARYI|HEATCAP|DCOUP|(?:SPRING|DASHPOT)1|P[CD]3D")
# Beams, trusses and the like. The number is a beam's order, or else the count of nodes.
_LINE = re.compile(r"B[23]([12])|(?:T[23]D|(?:A|D|DC)C1D|R2D)([23])")
_LINK = re.compile(
    r"B[23]\d|(?:T|RB|CONN|FRAME|FP|FPC|JOINT)[23]D|(?:A|D|DC)C1D|R2D|[RSM]AX|PIPE|ELBOW|SPRING|"
    r"DASHPOT|D?GAP|JOINTC|ITS|ITT|D$"
)
SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}


def read(request: Request) -> RawMesh:
    deck = Deck(request.path)
    scopes = scopes_of(read_blocks(deck), deck.warnings)
    mesh, kinds = LabelledMesh(), []
    groups = Groups(mesh, scopes, deck.warnings)
    # A set may come before its elements, so all of those are read first.
    for scope in scopes:
        _add_nodes(mesh, scope)
        for block in scope.blocks:
            if block.keyword == "ELEMENT":
                labels = _add_elements(mesh, block, scope.prefix, deck.warnings)
                groups.add_elements(block, scope, labels)
                kinds.append(key(block.options["TYPE"]))
    dimension = dimension_of(mesh.shapes())
    for kind in kinds:
        if kind.startswith("CAX"):
            refuse_axisymmetric(dimension, kind)
    groups.add_to_mesh()
    raw = mesh.finish()
    raw.warnings += dict.fromkeys(deck.warnings)
    return raw


def _add_nodes(mesh: LabelledMesh, scope: Scope) -> None:
    frame, prefix = None, scope.prefix
    labels: list[str] = []
    points: list[list[float]] = []
    for block in scope.blocks:
        if block.keyword == "SYSTEM":
            frame = _frame(block)
        elif block.keyword == "NODE":
            kind = completed(key(block.options.get("SYSTEM", "R")), ("RECTANGULAR", "CYLINDRICAL"))
            if kind not in ("RECTANGULAR", "CYLINDRICAL"):
                raise block.start.fault(f"has nodes in SYSTEM={kind}", "export them in x, y and z")
            first = len(points)
            for (label, *words), line in block.rows():
                labels.append(f"{prefix}{whole(label, line)}")
                points.append([real(word, line) for word in [*words, "", "", ""][:3]])
            if frame or kind[0] != "R":
                local = (frame or Frame())._replace(kind=kind[0])
                points[first:] = local.placed(np.reshape(points[first:], (-1, 3))).tolist()
    if scope.instance and points:
        points = placed(np.array(points), scope.instance).tolist()
    for label, point in zip(labels, points, strict=True):
        mesh.add_node(label, point)


def _frame(block: KeywordBlock) -> Frame | None:
    """A *SYSTEM, from its origin and, if given, a point on the x axis and one in the xy plane."""
    rows = [[real(word, line) for word in words] for words, line in block.rows()]
    if not rows:
        return None
    if len(rows) > 2 or len(rows[0]) > 6 or len(rows[-1]) > 6 // len(rows):
        raise block.start.fault("has too many numbers in *SYSTEM", "give two points, then a third")
    origin, on_axis = np.pad(rows[0], (0, 6 - len(rows[0]))).reshape(2, 3)
    if len(rows) == 2:
        in_plane = np.pad(rows[1], (0, 3 - len(rows[1])))
        return Frame(origin, axes_through(on_axis - origin, in_plane - origin, block.start))
    if len(rows[0]) <= 3:
        return Frame(origin)
    # The z axis stays as it is.
    return Frame(origin, axes_through(np.eye(3)[2], on_axis - origin, block.start)[[1, 2, 0]])


def _add_elements(
    mesh: LabelledMesh, block: KeywordBlock, prefix: str, warnings: list[str]
) -> list[str]:
    kind = key(block.required("TYPE"))
    if solid := _SOLID.match(kind):
        shape, count = SOLIDS.get(int(solid[1]), "hexahedron"), int(solid[1])
    elif sheet := _SHEET.match(kind):
        shape, count = "triangle" if sheet[1] in "36" else "quadrilateral", int(sheet[1])
    elif _POINT.match(kind):
        shape, count = "point", 1
    elif bar := _LINE.match(kind):
        shape, count = "line", int(bar[2] or int(bar[1]) + 1)
    elif _LINK.match(kind):
        shape, count = "link", 2
    else:
        shape, count = "link", 4
        if any(len(words) > 4 for words, _ in _joined(block, count)):
            raise block.start.fault(
                f"has elements of the unknown type {kind}", "use C3D4 or C3D10, and S3 for faces"
            )
        warnings.append(
            f"Elements of the unknown type {kind}, at {block.start.place}, are skipped. If they "
            "are the triangles of a surface, give them the type S3."
        )
    # Only the nodes of these shapes are used. Of a face, the vertices will do.
    used = count if shape in SHAPES else 0
    needed = {"tetrahedron": count, "triangle": 3}.get(shape, 0)
    labels = []
    for words, line in _joined(block, count):
        if len(words) <= needed or (shape == "tetrahedron" and len(words) != count + 1):
            problem = f"is truncated or has a {kind} element of {len(words) - 1} nodes"
            raise line.fault(problem, "copy or export it again")
        try:
            label, *nodes = [f"{prefix}{int(word)}" for word in words[: used + 1]]
        except ValueError:
            # The assembly names a node by its instance.
            label = f"{prefix}{whole(words[0], line)}"
            nodes = [prefix + label_of(word) for word in words[1 : used + 1]]
        if shape == "line":
            # Its middle node comes before its last.
            nodes = nodes[:1] + nodes[:0:-1]
        mesh.add_element(label, shape, nodes)
        labels.append(label)
    return labels


def _joined(block: KeywordBlock, count: int) -> Iterator[tuple[list[str], DeckLine]]:
    """The words of each element. One that is short of ``count`` nodes may go on in a new line."""
    # Some programs leave out the comma that says so, which only a solid's length can make up for.
    is_solid = _SOLID.match(key(block.options["TYPE"]))
    words: list[str] = []
    for more, line in block.rows():
        if more == [""]:
            continue
        words += more
        if is_solid and len(words) > count + 1 and len(words) % (count + 1) == 0:
            yield from ((words[n : n + count + 1], line) for n in range(0, len(words), count + 1))
            words = []
        elif len(words) > count or not (is_solid or line.text.endswith(",")):
            yield words, line
            words = []
    if words:
        yield words, block.lines[-1]
