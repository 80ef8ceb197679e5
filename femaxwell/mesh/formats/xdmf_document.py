"""The XML of an XDMF file, whose elements may stand for others by a Reference or an XInclude."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from femaxwell.mesh.formats.faults import needing
from femaxwell.mesh.formats.raw import decode
from femaxwell.runtime.errors import CaseError

# One step of an XPath, and what its brackets may ask. ElementTree's own XPath lacks the "or".
STEP = re.compile(r"(//?)(\w+|\*)((?:\[[^\]]*\])*)")
HAS_VALUE = re.compile(r"""@(\w+)\s*=\s*(["'])((?:(?!\2).)*)\2""")
IS_ONE_OF = re.compile(r"self::\w+(\s+or\s+self::\w+)*")


def setting(element: Element, *names: str, default: str = "") -> str:
    """An attribute's value in lower case, under any of its names in XDMF's versions."""
    return next(filter(None, map(element.get, names)), default).strip().lower()


class Document:
    """A file with those that it includes. Links are followed only when they are needed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        # Above each file's root is a node for the file, where an XPath starts.
        self._tops: dict[Path, Element] = {}
        self._files: dict[Element, Path] = {}
        self.root = self._load(path)[0]

    def children(self, parent: Element, *tags: str) -> list[Element]:
        return [self._referred(child) for child in self._included(parent) if child.tag in tags]

    def text(self, element: Element) -> str:
        parts = [element.text or ""]
        for child in element:
            if child.tag == "include" and child.get("parse") == "text":
                file = self.file(child.get("href", ""), child)
                with needing(file.name):
                    parts.append(decode(file.read_bytes()))
            parts.append(child.tail or "")
        return "".join(parts).strip()

    def file(self, name: str, element: Element) -> Path:
        """The file that an element names. If both were moved, it may name their old folder."""
        homes = [self._files[element], self._path]
        places = [home.parent / name for path in homes for home in (path, path.resolve())]
        places.append(homes[0].parent / re.split(r"[/\\]", name)[-1])
        if found := next(filter(os.path.isfile, places), None):
            return found
        raise CaseError(
            f"keeps part of its data in {' '.join(name.split())[:200]}, which is missing; put that "
            "file beside it"
        )

    def _load(self, path: Path) -> Element:
        if path.resolve() not in self._tops:
            with needing(path.name):
                content = path.read_bytes().lstrip()
            try:
                root = ElementTree.fromstring(content)
            except (ElementTree.ParseError, LookupError, ValueError) as error:
                problem = "is" if path == self._path else f"includes {path.name}, which is"
                raise CaseError(f"{problem} not whole XML ({error}); export it again") from None
            for element in root.iter():
                # Writers disagree on the namespace of XInclude.
                element.tag = element.tag.rpartition("}")[2]
                self._files[element] = path
            self._tops[path.resolve()] = top = Element("")
            top.append(root)
        return self._tops[path.resolve()]

    def _included(self, parent: Element, only_files: bool = False) -> Iterator[Element]:
        for child in parent:
            if child.tag != "include":
                yield child
            elif child.get("parse") != "text" and (child.get("href") or not only_files):
                try:
                    targets = self._targets(child)
                except CaseError:
                    if (fallback := child.find("fallback")) is None:
                        raise
                    targets = [*fallback]
                holder = Element("")
                holder.extend(targets)
                yield from self._included(holder, only_files)

    def _targets(self, include: Element) -> list[Element]:
        name, pointer = include.get("href"), include.get("xpointer", "element(/1)").strip()
        top = self._load(self.file(name, include) if name else self._files[include])
        if numbers := re.fullmatch(r"element\(([/\d]+)\)", pointer):
            path = re.sub(r"\d+", r"*[\g<0>]", numbers[1])
        else:
            path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer)
        return self._find(path, top, include)

    def _referred(self, element: Element) -> Element:
        if not (reference := element.get("Reference")):
            return element
        path = (element.text or "") if reference.upper() == "XML" else reference
        found = self._find(path.strip(), self._load(self._files[element]), element)
        return self._referred(found[0]) if found else element

    def _find(self, path: str, top: Element, link: Element) -> list[Element]:
        """The elements at an XPath, in the link's own file or else in the main one."""
        for start in (top, self._load(self._path)):
            if found := [element for element in self._select(path, start) if element is not link]:
                return found
        # FEniCS points at the mesh's points even from a file that holds only tags or results.
        if "Geometry" in path:
            return []
        raise CaseError(f"refers to {path[:200]!r}, which it lacks; export it again")

    def _select(self, path: str, top: Element) -> list[Element]:
        path = path.removeprefix(".") if path.startswith(".//") else path
        if not path or STEP.sub("", path):
            raise _beyond(path)
        found = [top]
        for slashes, tag, tests in STEP.findall(path):
            if slashes == "//":
                found = [*dict.fromkeys(e for element in found for e in self._family(element))]
            parents, found = found, []
            for parent in parents:
                chosen = [e for e in self._included(parent, only_files=True) if tag in ("*", e.tag)]
                for test in re.findall(r"\[([^\]]*)\]", tests):
                    chosen = _passing(chosen, test.strip())
                found += chosen
        return found

    def _family(self, element: Element) -> Iterator[Element]:
        yield element
        for child in self._included(element, only_files=True):
            yield from self._family(child)


def _passing(elements: list[Element], test: str) -> list[Element]:
    if re.fullmatch(r"[1-9][0-9]{0,8}", test):
        return elements[int(test) - 1 : int(test)]
    if test == "last()":
        return elements[-1:]
    if IS_ONE_OF.fullmatch(test):
        return [element for element in elements if element.tag in re.findall(r"::(\w+)", test)]
    if re.fullmatch(r"@(\s+and\s+@)*", HAS_VALUE.sub("@", test)):
        pairs = HAS_VALUE.findall(test)
        return [e for e in elements if all(e.get(name) == value for name, _, value in pairs)]
    raise _beyond(f"[{test}]")


def _beyond(path: str) -> CaseError:
    return CaseError(
        f"has the XPath {path[:200]!r}, which femaxwell cannot follow; write one such as "
        "/Xdmf/Domain/Grid[@Name='mesh']/Geometry"
    )
