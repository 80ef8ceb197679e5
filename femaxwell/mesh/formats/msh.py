"""gmsh's own formats, 2.2 and 4.1."""

import re
from typing import Any

from femaxwell.mesh.formats.faults import SEVERAL_MESHES, TRUNCATED
from femaxwell.mesh.formats.gmsh_model import (
    Groups,
    extract,
    merge_content,
    name_of,
    physical_groups,
    with_gmsh,
)
from femaxwell.mesh.formats.raw import RawMesh, Request, decode
from femaxwell.runtime.errors import CaseError

_DATA = re.compile(rb"\n\$((?:Node|Element|ElementNode)Data)\s.*?\n\$End\1", re.DOTALL)


@with_gmsh
def read(gmsh: Any, request: Request) -> RawMesh:
    content = request.path.read_bytes()
    version = re.search(rb"\$MeshFormat\s+(\d)\S*\s*(\d?)", content[: 2**16])
    # gmsh would run anything else as a script.
    if not (version and content.startswith((b"$MeshFormat", b"$Comments"))):
        raise CaseError("does not start with $MeshFormat; save it from gmsh in format 2.2 or 4.1")
    if not content[-(2**16) :].rpartition(b"\n$")[2].startswith(b"End"):
        raise CaseError(TRUNCATED)
    # Data are not needed, so a fault in them must not refuse the mesh.
    content = _DATA.sub(b"", content)
    is_text = version[2] == b"0"
    if int(version[1]) < 3:
        mesh = _read_format_2(gmsh, content, request.path.name)
    else:
        merge_content(gmsh, content, ".msh")
        mesh = extract(gmsh, physical_groups(gmsh))
    if is_text:
        _require_every_element(gmsh, content, has_blocks=int(version[1]) > 3)
    for section in _sections(content, b"PhysicalNames"):
        count, *names = filter(bytes.strip, section.split(b"\n"))
        if count.strip().isdigit() and len(names) > int(count):
            mesh.warnings.append(
                f"{request.path.name} announces {int(count)} of its {len(names)} $PhysicalNames, "
                "so the others are not read. Correct that count."
            )
    return mesh


def _sections(content: bytes, name: bytes) -> set[bytes]:
    """The distinct sections of this name. A file may repeat its mesh for each of its views."""
    parts = [part for part in content.split(b"\n$" + name)[1:] if part[:1].isspace()]
    return {*filter(None, (part.partition(b"$End" + name)[0].strip() for part in parts))}


def _require_every_element(gmsh: Any, content: bytes, has_blocks: bool) -> None:
    """gmsh passes over the lines beyond a count, and in format 2 over all sections but one."""
    sections = _sections(content, b"Elements")
    kinds, elements, nodes = gmsh.model.mesh.getElements()
    found = sum(map(len, elements))
    blocks = sum(int(section.split(None, 1)[0]) for section in sections) if has_blocks else 0
    if sum(section.count(b"\n") for section in sections) - blocks <= found:
        return
    # An element may also take several lines, so only the numbers can tell.
    if has_blocks:
        used = 4 * (len(sections) + blocks) + found + sum(map(len, nodes))
        has_more = sum(len(section.split()) for section in sections) > used
    else:
        sizes = {
            b"%d" % k: len(n) // len(e) for k, e, n in zip(kinds, elements, nodes, strict=True)
        }
        has_more = sum(_count_rows(section.split()[1:], sizes) for section in sections) > found
    if has_more:
        raise CaseError(
            f"lists more elements than the {found} that gmsh reads; put them in one section "
            "$Elements with the right counts, or export it again"
        )


def _count_rows(words: list[bytes], sizes: dict[bytes, int]) -> int:
    """Count format 2's elements. Each has a number, a type, a count of tags, tags and nodes."""
    count = start = 0
    while start + 2 < len(words) and words[start + 2].isdigit():
        start += 3 + int(words[start + 2]) + sizes.get(words[start + 1], len(words))
        count += 1
    return count


def _read_format_2(gmsh: Any, content: bytes, file: str) -> RawMesh:
    # Format 2 tags each element, but gmsh gives a tag to the element's whole entity, and converters
    # often put all elements in one. So let the physical tags stand for the entities.
    gmsh.option.setNumber("Mesh.SwitchElementTags", 1)
    gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
    merge_content(gmsh, content, ".msh")
    if len(_sections(content, b"Nodes")) > 1:
        raise CaseError(SEVERAL_MESHES)
    listed = re.search(rb"\n\$Elements\s+(\d+)", content)
    # Of elements with one number, gmsh keeps the last and says nothing.
    if listed and int(listed[1]) > sum(map(len, gmsh.model.mesh.getElements()[1])):
        raise CaseError("has elements that share a number; give each its own, or export it again")
    entities = _with_positive_tags(gmsh)
    groups: Groups = []
    for dimension, number in sorted({(d, abs(tag)) for d, tag in entities if tag}):
        tags = [
            entities[dimension, tag] for tag in (number, -number) if (dimension, tag) in entities
        ]
        groups.append((dimension, number, name_of(gmsh, dimension, number), tags))
    mesh = extract(gmsh, groups)
    if not mesh.groups:
        header = content.partition(b"$EndPhysicalNames")[0]
        names = re.findall(
            rb'(?m)^[%d%d] \d+ "(.*)"' % (mesh.dimension - 1, mesh.dimension), header
        )
        if names:
            mesh.warnings.append(
                f"{file} names the groups {', '.join(map(decode, names))}, but every element's tag "
                "is 0, as Mesh.SaveAll leaves it in format 2.2. Save it without Mesh.SaveAll "
                "(-save_all), or in format 4.1."
            )
    return mesh


def _with_positive_tags(gmsh: Any) -> dict[tuple[int, int], int]:
    """Each entity's new tag, in the same order. To gmsh's functions, a negative one means all."""
    entities = gmsh.model.getEntities()
    if all(tag >= 0 for _, tag in entities):
        return {entity: entity[1] for entity in entities}
    first = max(abs(tag) for _, tag in entities) + 1
    tags = {entity: first + place for place, entity in enumerate(entities)}
    for entity, tag in tags.items():
        gmsh.model.setTag(*entity, tag)
    return tags
