"""Every group of a mesh, with its size and what the case assigns to it."""

import numpy as np

from femaxwell.dg.domain import Domain, Wall
from femaxwell.dg.geometry import Geometry


def describe_groups(domain: Domain, geometry: Geometry) -> list[tuple[str, str]]:
    """Collective over the domain's ranks."""
    rows = []
    ungrouped = np.ones(domain.owned, dtype=bool)
    for group in domain.volumes:
        inside = np.isin(domain.ids[: domain.owned], group.members)
        ungrouped &= ~inside
        rows.append((f"volume {group}", _describe_cells(domain, geometry, inside)))
    if domain.comm.allreduce(int(ungrouped.sum())):
        label = "other cells" if domain.volumes else "all cells"
        rows.append((label, _describe_cells(domain, geometry, ungrouped)))

    unnamed = domain.is_outer[: domain.owned].copy()
    for group in domain.surfaces:
        sides = domain.on_surface(group)[: domain.owned]
        unnamed &= ~sides
        rows.append((f"surface {group}", _describe_faces(domain, geometry, sides)))
    if domain.comm.allreduce(int(unnamed.sum())):
        label = "other outer faces" if domain.surfaces else "outer faces"
        rows.append((label, _describe_faces(domain, geometry, unnamed)))
    return rows


def _describe_cells(domain: Domain, geometry: Geometry, inside: np.ndarray) -> str:
    count = domain.comm.allreduce(int(inside.sum()))
    volume = domain.comm.allreduce(geometry.volumes[inside].sum())
    entries = np.unique(domain.material_of[: domain.owned][inside]).tolist()
    materials = [
        f"{key} (permittivity {m.permittivity:g}, permeability {m.permeability:g}, "
        f"conductivity {m.conductivity:g}, damping {m.damping.written})"
        for key, m in (domain.materials[e] for e in sorted(set(domain.comm.allreduce(entries))))
    ]
    return f"{count:,} cells, volume {volume:.6g}: {'; '.join(materials)}"


def _describe_faces(domain: Domain, geometry: Geometry, sides: np.ndarray) -> str:
    is_outer = domain.is_outer[: domain.owned]
    # A face inside the mesh has two sides.
    share = np.where(is_outer, 1.0, 0.5)
    area = 0.0
    for face in range(4):
        cells = np.flatnonzero(sides[:, face])
        area += geometry.areas(cells, face) @ share[cells, face]
    count = round(domain.comm.allreduce(share[sides].sum()))
    kinds = set(zip(domain.walls[sides].tolist(), is_outer[sides].tolist(), strict=True))
    walls = [
        "inside, no wall" if wall == Wall.NONE else Wall(wall).name.lower() + " sheet" * (not outer)
        for wall, outer in sorted(set(domain.comm.allreduce(list(kinds))))
    ]
    return f"{count:,} faces, area {domain.comm.allreduce(area):.6g}: {'; '.join(walls)}"
