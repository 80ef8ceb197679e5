"""Medit's text files, as Mmg, TetGen, FreeFEM and CGAL write them. A reference is a group."""

import re
from typing import Any

from femaxwell.errors import CaseError
from femaxwell.mesh.formats.gmsh_model import Groups, extract, merge_content, with_gmsh
from femaxwell.mesh.formats.raw import TRUNCATED, RawMesh, Request, require_tetrahedra

SOLIDS = {b"Hexahedra": "hexahedron", b"Prisms": "prism", b"Pyramids": "pyramid"}
WANTED = re.compile(rb"Vertices|(Triangles|Quadrilaterals|Tetrahedra)(P[234])?")


@with_gmsh
def read(gmsh: Any, request: Request) -> RawMesh:
    text = re.sub(rb"#.*", b"", request.path.read_bytes())
    if text.split(None, 1)[:1] != [b"MeshVersionFormatted"]:
        raise CaseError(
            "does not start with MeshVersionFormatted, so it is not in Medit's format; if it is "
            "MFEM's, save it as .vtu"
        )
    _, *parts = re.split(rb"(?<!\S)([A-Z][a-z]\w+)", text)
    sections = dict(zip(parts[::2], map(bytes.split, parts[1::2]), strict=True))
    if b"End" not in sections:
        raise CaseError(TRUNCATED)
    if sections.get(b"Dimension") == [b"2"]:
        require_tetrahedra({"triangle"})
    if others := {shape for key, shape in SOLIDS.items() if int(sections.get(key, [b"0"])[0])}:
        require_tetrahedra(others)

    # The format is free, but gmsh misreads any layout other than its own.
    lines = [b"MeshVersionFormatted 2", b"Dimension", b"3"]
    for keyword, words in sections.items():
        if WANTED.fullmatch(keyword) and (count := int(words[0])):
            width, rest = divmod(len(words) - 1, count)
            if rest or width < 4:
                raise CaseError(f"does not have the {count} {keyword.decode()} that it announces")
            lines += [
                keyword,
                words[0],
                *map(b" ".join, zip(*[iter(words[1:])] * width, strict=True)),
            ]
    merge_content(gmsh, b"\n".join([*lines, b"End\n"]), ".mesh")
    groups: Groups = [(dimension, tag, "", [tag]) for dimension, tag in gmsh.model.getEntities()]
    return extract(gmsh, groups)
