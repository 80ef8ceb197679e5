"""Every group of a mesh, with its size and what the case assigns to it."""

from pathlib import Path

import numpy as np

from femaxwell.case.dimensions import MEASURES
from femaxwell.case.model import as_tables
from femaxwell.case.tables import Medium
from femaxwell.materials.poles import KINDS, describe_poles
from femaxwell.runtime.wording import cleaned, counted
from femaxwell.schemes.dg.domain import Domain, Wall
from femaxwell.schemes.dg.geometry import Geometry


def describe_groups(domain: Domain, geometry: Geometry) -> list[tuple[str, str]]:
    """Collective over the domain's ranks."""
    rows = []
    ungrouped = np.ones(domain.owned, dtype=bool)
    for group in domain.volumes:
        inside = np.isin(domain.ids[: domain.owned], group.members)
        ungrouped &= ~inside
        rows.append((f"{domain.volume_kind} {group}", _describe_cells(domain, geometry, inside)))
    if domain.comm.allreduce(int(ungrouped.sum())):
        label = "other cells" if domain.volumes else "all cells"
        rows.append((label, _describe_cells(domain, geometry, ungrouped)))

    unnamed = domain.is_outer.copy()
    for group in domain.surfaces:
        sides = domain.on_surface(group)
        unnamed &= ~sides
        rows.append((f"{domain.surface_kind} {group}", _describe_faces(domain, geometry, sides)))
    if domain.comm.allreduce(int(unnamed.sum())):
        label = "other outer faces" if domain.surfaces else "outer faces"
        rows.append((label, _describe_faces(domain, geometry, unnamed)))
    return rows


def _describe_cells(domain: Domain, geometry: Geometry, inside: np.ndarray) -> str:
    count = domain.comm.allreduce(int(inside.sum()))
    volume = domain.comm.allreduce(geometry.volumes[inside].sum())
    entries = np.unique(domain.material_of[: domain.owned][inside]).tolist()
    materials = [
        _describe_material(*domain.materials[entry])
        for entry in sorted(set(domain.comm.allreduce(entries)))
    ]
    extent = _extent(domain, domain.coordinates(np.flatnonzero(inside)))
    size = f"{counted(count, 'cell')}, {MEASURES[domain.dimension]} {volume:.6g}"
    return f"{'; '.join(materials)}: {size}, in {extent}"


def _describe_material(key: str, medium: Medium) -> str:
    """What differs from vacuum."""
    values = {name: as_tables(value) for name, value in medium.beyond_vacuum().items()}
    if isinstance(medium.material, Path):
        values["material"] = medium.material.name
    values = {name: value for name, value in values.items() if name not in KINDS}
    values |= {} if medium.damping.is_zero else {"damping": medium.damping.written}
    parts = [f"{name} {v:{'g' * isinstance(v, int | float)}}" for name, v in values.items()]
    parts += filter(None, [describe_poles(medium)])
    table, dot, name = key.partition(".")
    # A dot in a name, as Abaqus has after an instance, would read as a further table.
    quote = '"' * ("." in name)
    return f"{', '.join(parts) or 'vacuum'} from [{table}{dot}{quote}{name}{quote}]"


def _describe_faces(domain: Domain, geometry: Geometry, sides: np.ndarray) -> str:
    is_outer = domain.is_outer
    # A face inside the mesh has two sides.
    share = np.where(is_outer, 1.0, 0.5)
    area = 0.0
    for face in range(domain.cell.faces):
        cells = np.flatnonzero(sides[:, face])
        area += geometry.areas(cells, face) @ share[cells, face]
    count = round(domain.comm.allreduce(share[sides].sum()))
    arrays = domain.walls, is_outer, domain.has_term
    kinds = set(zip(*(array[sides].tolist() for array in arrays), strict=True))
    walls = [_describe_kind(*kind) for kind in sorted(set(domain.comm.allreduce(list(kinds))))]
    if not count:
        return "ignored, as it is no cell's face"
    corners, size = domain.face_corners(*np.nonzero(sides)), counted(count, "face")
    if measure := MEASURES.get(domain.dimension - 1):
        size += f", {measure} {domain.comm.allreduce(area):.6g}"
    return f"{'; '.join(walls)}: {size}, in {_extent(domain, corners)}"


def _describe_kind(wall: int, is_outer: bool, has_term: bool) -> str:
    if wall == Wall.NONE:
        return "film" if has_term else "periodic" if is_outer else "no wall (inside the mesh)"
    with_term = "metal" if wall == Wall.RESISTIVE else "open"
    return (with_term if has_term else Wall(wall).name.lower()) + " sheet" * (not is_outer)


def _extent(domain: Domain, points: np.ndarray) -> str:
    """The bounding box, by which a user can tell groups that have only numbers."""
    box = cleaned(domain.bounding_box(points)[:, : domain.dimension])
    ends = [(f"{low:.5g}", f"{high:.5g}") for low, high in box.T]
    return " × ".join(f"{{{low}}}" if low == high else f"[{low}, {high}]" for low, high in ends)
