"""The sets, surfaces and sections of an Abaqus file, and the groups that they become."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import cached_property, reduce
from operator import and_, or_, sub
from typing import NamedTuple

from femaxwell.mesh.data import SHAPES
from femaxwell.mesh.formats.abaqus_blocks import KeywordBlock, key, spelling
from femaxwell.mesh.formats.abaqus_keywords import completed
from femaxwell.mesh.formats.abaqus_parts import Scope
from femaxwell.mesh.formats.deck import DeckLine
from femaxwell.mesh.formats.faults import dimension_of
from femaxwell.mesh.formats.labelled import LabelledMesh
from femaxwell.mesh.formats.numerals import whole
from femaxwell.mesh.formats.raw import grouped_shapes

# By the mesh's dimension.
FACES: dict[int, dict[str, tuple[int, ...]]] = {
    1: {"END1": (0,), "END2": (1,)},
    2: {"S1": (0, 1), "S2": (1, 2), "S3": (2, 0)},
    3: {"S1": (0, 1, 2), "S2": (0, 3, 1), "S3": (1, 3, 2), "S4": (2, 3, 0)},
}
EDGES = ("E1", "E2", "E3", "E4", "EDGE")
OPERATIONS = {"UNION": or_, "INTERSECTION": and_, "DIFFERENCE": sub}
# These are made of nodes, curves or materials, and have no faces.
FACELESS = ("NODE", "SEGMENTS", "CYLINDER", "REVOLUTION", "USER", "EULERIANMATERIAL")
# The parameter that names what each keyword defines.
NAMED_BY = {"ELEMENT": "ELSET", "ELSET": "ELSET", "SURFACE": "NAME"}


def label_of(word: str) -> str:
    """The key of a name, or of a number with or without its instance."""
    instance, dot, last = key(word).rpartition(".")
    return instance + dot + ((last.lstrip("+0") or last) if last.lstrip("+").isdigit() else last)


class _Named(NamedTuple):
    """A set or a surface, with the labels of its elements."""

    name: str
    scope: Scope
    is_surface: bool
    labels: Collection[str]


class Groups:
    """Gathers the elements of each set and surface, and names them in the mesh."""

    def __init__(self, mesh: LabelledMesh, scopes: list[Scope], warnings: list[str]) -> None:
        self._mesh = mesh
        self._scopes = scopes
        self._warnings = warnings
        self._assembly = ""
        self._instances = {key(scope.name): scope.prefix for scope in scopes}
        self._sets: dict[str, list[str]] = {}
        # Each face is an element and its side.
        self._surfaces: dict[str, list[tuple[str, str]]] = {}

    def add_elements(self, block: KeywordBlock, scope: Scope, labels: list[str]) -> None:
        if block.options.get("ELSET"):
            self._sets.setdefault(_key_of(block, scope), []).extend(labels)

    def add_to_mesh(self) -> None:
        """Sets come first, then surfaces, then materials. Checkpoints rely on that order."""
        for block, _ in self._having("ASSEMBLY"):
            self._assembly = f"{key(block.options.get('NAME', ''))}."
        self._define(self._having("ELSET"), self._sets, self._listed)
        self._define(self._having("SURFACE"), self._surfaces, self._faces)
        named: dict[str, dict[tuple[str, bool], _Named]] = {}
        for block, scope in self._having("ELEMENT", "ELSET") + self._having("SURFACE"):
            name = block.options.get(NAMED_BY[block.keyword], "")
            is_surface = block.keyword == "SURFACE"
            if is_surface and _type_of(block) != "ELEMENT":
                continue
            if name and (is_surface or "INTERNAL" not in block.options):
                namesakes, own = named.setdefault(key(name), {}), _key_of(block, scope)
                if (own, is_surface) not in namesakes:
                    labels = self._face_elements(own) if is_surface else self._sets[own]
                    self._require(labels, block.start)
                    namesakes[own, is_surface] = _Named(spelling(name), scope, is_surface, labels)
        for namesakes in named.values():
            self._add_namesakes(list(namesakes.values()))
        self._add_materials(named)

    def _having(self, *keywords: str) -> list[tuple[KeywordBlock, Scope]]:
        return [(b, scope) for scope in self._scopes for b in scope.blocks if b.keyword in keywords]

    def _add_materials(self, named: dict[str, dict[tuple[str, bool], _Named]]) -> None:
        materials: dict[str, tuple[str, list[str]]] = {}
        for block, scope in self._having("SOLIDSECTION"):
            if name := block.options.get("MATERIAL", ""):
                labels = self._set(block.required("ELSET"), scope.prefix)
                self._require(labels, block.start)
                materials.setdefault(key(name), (spelling(name), []))[1].extend(labels)
        for own, (name, labels) in materials.items():
            if own not in named:
                self._mesh.add_to_group(None, name, labels)
            elif {*labels} != {label for other in named[own].values() for label in other.labels}:
                self._warnings.append(
                    f"{name} names a material, and also a set or surface of other elements. The "
                    "material is therefore no group; rename it to use it in a case."
                )

    def _add_namesakes(self, namesakes: list[_Named]) -> None:
        """Add the sets and surfaces of one name as one group, unless they differ between parts."""
        name = namesakes[0].name
        if len(namesakes) == 1:
            self._mesh.add_to_group(None, name, namesakes[0].labels)
            return
        for shape, corners in grouped_shapes(self._dimension).items():
            members = [
                (one, [label for label in one.labels if self._mesh.elements[label][0] == shape])
                for one in namesakes
            ]
            meanings: dict[tuple[str, bool], set[frozenset[Hashable]]] = {}
            for one, labels in members:
                if labels:
                    meanings.setdefault((one.scope.part, one.is_surface), set()).update(
                        frozenset(self._mesh.elements[label][1][:corners]) for label in labels
                    )
            differ = len({*map(frozenset, meanings.values())}) > 1
            parts = Counter(part for part, _ in meanings)
            if any(meanings[p, False] != meanings[p, True] for p in parts if parts[p] > 1):
                self._warnings.append(
                    f"{name} names both a set of faces and a surface, which are taken as one. "
                    "Rename either to keep them apart."
                )
            for one, labels in members:
                is_local = differ and len(parts) > 1 and one.scope.name
                full = f"{one.scope.name}.{one.name}" if is_local else name
                self._mesh.add_to_group(None, full, labels)

    def _define(
        self,
        blocks: list[tuple[KeywordBlock, Scope]],
        defined: dict[str, list],
        members: Callable[[KeywordBlock, str], Iterable],
    ) -> None:
        """Define sets or surfaces in the file's order, deferring any that refers to a later one."""
        coming = Counter(_key_of(*pair) for pair in blocks)
        while blocks:
            put_off, unfinished = [], set()
            for block, scope in blocks:
                own, prefix = _key_of(block, scope), scope.prefix
                if "INSTANCE" in block.options:
                    instance = key(spelling(block.required("INSTANCE")))
                    if instance not in self._instances:
                        raise block.start.fault(f"lacks the instance {instance} of a set")
                    prefix = self._instances[instance]
                named = self._names_in(block, prefix, coming) - {own}
                if any(name in unfinished or name not in defined for name in named):
                    put_off.append((block, scope))
                    unfinished.add(own)
                else:
                    # Each once, or sets of sets could double in length with every line.
                    found = dict.fromkeys(members(block, prefix))
                    defined.setdefault(own, []).extend(found)
            if len(put_off) == len(blocks):
                block = blocks[0][0]
                problem = f"has a *{block.keyword} that is defined by way of itself"
                raise block.start.fault(problem, "list its elements")
            blocks = put_off

    def _names_in(self, block: KeywordBlock, prefix: str, known: Collection[str]) -> set[str]:
        """The sets that a set refers to, or the surfaces that a surface combines."""
        if block.keyword == "SURFACE" and "COMBINE" not in block.options:
            return set()
        words = (word for row, _ in block.rows() for word in row if not word.strip().isdigit())
        return {found for word in words if (found := self._find(word, prefix, known)) in known}

    def _find(self, word: str, prefix: str, known: Collection[Hashable]) -> str:
        """The key that a word stands for, however quoted, and with or without the assembly."""
        own = prefix + key(word)
        others = (key(f'"{word.strip()}"'), key(spelling(word)), label_of(word))
        keys = [own, *(prefix + other for other in others)]
        keys += [found.removeprefix(self._assembly) for found in keys]
        return next((found for found in keys if found in known), own)

    def _set(self, word: str, prefix: str) -> Collection[str]:
        """A set's elements. An unknown name is kept as a label, refused if a group needs it."""
        found = self._find(word, prefix, self._sets)
        return self._sets.get(found, [found])

    def _elements(self, word: str, prefix: str) -> Collection[str]:
        """One element by its number, or those of a set."""
        elements = self._mesh.elements
        label = prefix + word.strip()
        if label in elements or (label := self._find(word, prefix, elements)) in elements:
            return [label]
        return self._set(word, prefix)

    def _require(self, labels: Iterable[str], line: DeckLine) -> None:
        if missing := [label for label in labels if label not in self._mesh.elements]:
            kind = "element" if min(missing).rpartition(".")[2].isdigit() else "set"
            raise line.fault(f"lacks the {kind} {min(missing)[:80]} of one of its groups")

    def _listed(self, block: KeywordBlock, prefix: str) -> Iterable[str]:
        for words, line in block.rows():
            if "GENERATE" not in block.options:
                for word in filter(str.strip, words):
                    yield from self._elements(word, prefix)
            elif words != [""]:
                numbers = [whole(word, line) for word in words]
                first, last, step = [*numbers, 1][:3] if numbers[1:] else [*numbers * 2, 1]
                if len(numbers) > 3 or last < first or step < 1:
                    cure = "give the first element, the last and a positive step"
                    raise line.fault("has a range that GENERATE cannot use", cure)
                yield from self._range(range(first, last + 1, step), prefix)

    def _range(self, numbers: range, prefix: str) -> list[str]:
        """The elements in a GENERATE range, which may have gaps or be far longer than the mesh."""
        elements = self._mesh.elements
        if not numbers[len(elements) :]:
            return [label for number in numbers if (label := f"{prefix}{number}") in elements]
        own = (label[len(prefix) :] for label in map(str, elements) if label.startswith(prefix))
        return [prefix + number for number in own if number.isdecimal() and int(number) in numbers]

    def _faces(self, block: KeywordBlock, prefix: str) -> Iterable[tuple[str, str]]:
        name, kind = spelling(block.options["NAME"]), _type_of(block)
        if "CROP" in block.options:
            raise block.start.fault("uses CROP on a *SURFACE", "list the faces of its elements")
        if "COMBINE" in block.options:
            yield from self._combined(block, prefix)
        elif kind == "ELEMENT" and block.lines:
            for (word, *side), line in block.rows():
                if word.strip():
                    labels = self._elements(word, prefix)
                else:
                    labels = [n for n in map(str, self._mesh.elements) if n.startswith(prefix)]
                self._require(labels, line)
                yield from self._sides(labels, key("".join(side[:1])), line)
        elif kind not in FACELESS:
            self._warnings.append(
                f"The surface {name} of TYPE={kind}, at {block.start.place}, lists no faces and is "
                "skipped. List the faces of its elements to use it in a case."
            )

    def _combined(self, block: KeywordBlock, prefix: str) -> list[tuple[str, str]]:
        operation = completed(key(block.required("COMBINE")), OPERATIONS)
        surfaces = []
        for words, line in block.rows():
            for word in filter(str.strip, words):
                if (found := self._find(word, prefix, self._surfaces)) not in self._surfaces:
                    raise line.fault(f"lacks the surface {spelling(word)} that it combines")
                surfaces.append({*self._surfaces[found]})
        if operation not in OPERATIONS or not surfaces:
            cure = "give UNION, INTERSECTION or DIFFERENCE, and the surfaces on the next line"
            raise block.start.fault(f"cannot COMBINE surfaces by {operation}", cure)
        return sorted(reduce(OPERATIONS[operation], surfaces))

    def _sides(self, labels: Iterable[str], side: str, line: DeckLine) -> Iterable[tuple[str, str]]:
        """One side of these elements, their inner sides or, if none is given, their outer sides."""
        faces = FACES[self._dimension]
        if self._dimension == 2:
            # A shell's edges are a plane element's sides.
            side = {"E1": "S1", "E2": "S2", "E3": "S3", "EDGE": ""}.get(side, side)
        for label in labels:
            shape, nodes = self._mesh.elements[label]
            if shape != SHAPES[self._dimension]:
                if side not in EDGES:
                    yield from ((label, one) for one in ([side] if side else ["SPOS", "SNEG"]))
            elif side in faces:
                yield label, side
            elif "INTERIOR".startswith(side):
                for one, face in faces.items():
                    if (frozenset(nodes[n] for n in face) in self._outer) != bool(side):
                        yield label, one
            elif self._dimension == 3 or side not in ("SPOS", "SNEG"):
                first, *_, last = faces
                problem = f"names the face {side[:40]} of a {shape}"
                raise line.fault(problem, f"use {first} to {last}")

    @cached_property
    def _dimension(self) -> int:
        return dimension_of(self._mesh.shapes())

    @cached_property
    def _outer(self) -> set[frozenset[Hashable]]:
        outer: set[frozenset[Hashable]] = set()
        for shape, nodes in self._mesh.elements.values():
            if shape == SHAPES[self._dimension]:
                sides = FACES[self._dimension].values()
                outer ^= {frozenset(nodes[n] for n in face) for face in sides}
        return outer

    def _face_elements(self, surface: str) -> list[str]:
        """The elements of a surface, with a new one for each side of a cell."""
        labels, dimension = [], self._dimension
        for label, side in self._surfaces[surface]:
            shape, nodes = self._mesh.elements[label]
            if shape == SHAPES[dimension]:
                label, face = f"{label} {side}", FACES[dimension][side]
                self._mesh.add_element(label, SHAPES[dimension - 1], [nodes[n] for n in face])
            labels.append(label)
        return labels


def _key_of(block: KeywordBlock, scope: Scope) -> str:
    return scope.prefix + key(block.required(NAMED_BY[block.keyword]))


def _type_of(surface: KeywordBlock) -> str:
    kind = key(surface.options.get("TYPE", "ELEMENT"))
    return "ELEMENT" if "ELEMENT".startswith(kind) else completed(kind, FACELESS)
