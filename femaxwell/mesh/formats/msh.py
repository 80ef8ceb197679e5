"""gmsh's own formats, 2.2 and 4.1."""

import re
from typing import Any

from femaxwell.errors import CaseError
from femaxwell.mesh.formats.gmsh_model import (
    Groups,
    extract,
    merge_content,
    name_of,
    physical_groups,
    with_gmsh,
)
from femaxwell.mesh.formats.raw import TRUNCATED, RawMesh, Request, decode

_DATA = re.compile(rb"\n\$((?:Node|Element|ElementNode)Data)\s.*?\n\$End\1", re.DOTALL)


@with_gmsh
def read(gmsh: Any, request: Request) -> RawMesh:
    content = request.path.read_bytes()
    version = re.search(rb"\$MeshFormat\s+(\d)", content[: 2**16])
    # gmsh would run anything else as a script.
    if not (version and content.startswith((b"$MeshFormat", b"$Comments"))):
        raise CaseError("does not start with $MeshFormat; save it from gmsh in format 2.2 or 4.1")
    if not content[-(2**16) :].rpartition(b"\n$")[2].startswith(b"End"):
        raise CaseError(TRUNCATED)
    # Data are not needed, so a fault in them must not refuse the mesh.
    content = _DATA.sub(b"", content)
    if int(version[1]) < 3:
        return _read_format_2(gmsh, content, request.path.name)
    merge_content(gmsh, content, ".msh")
    return extract(gmsh, physical_groups(gmsh))


def _read_format_2(gmsh: Any, content: bytes, file: str) -> RawMesh:
    # Format 2 tags each element, but gmsh gives a tag to the element's whole entity, and converters
    # often put all elements in one. So let the physical tags stand for the entities.
    gmsh.option.setNumber("Mesh.SwitchElementTags", 1)
    gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
    merge_content(gmsh, content, ".msh")
    listed = re.search(rb"\n\$Elements\s+(\d+)", content)
    # Of elements with one number, gmsh keeps the last and says nothing.
    if listed and int(listed[1]) > sum(map(len, gmsh.model.mesh.getElements()[1])):
        raise CaseError("has elements that share a number; give each its own, or export it again")
    entities = gmsh.model.getEntities()
    groups: Groups = []
    for dimension, number in sorted({(d, abs(tag)) for d, tag in entities if tag}):
        tags = [tag for tag in (number, -number) if (dimension, tag) in entities]
        groups.append((dimension, number, name_of(gmsh, dimension, number), tags))
    mesh = extract(gmsh, groups)
    if not mesh.groups:
        names = re.findall(rb'(?m)^[23] \d+ "(.*)"', content.partition(b"$EndPhysicalNames")[0])
        if names:
            mesh.warnings.append(
                f"{file} names the groups {', '.join(map(decode, names))}, but every element's tag "
                "is 0, as Mesh.SaveAll leaves it in format 2.2. Save it without Mesh.SaveAll "
                "(-save_all), or in format 4.1."
            )
    return mesh
