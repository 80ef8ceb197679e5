"""The volume of each solid in a mesh, beside that of the geometry which was meshed."""

from collections.abc import Sequence
from dataclasses import dataclass

from femaxwell.case import tables
from femaxwell.case.dimensions import GROUP_KINDS

# A solid's volume may be off by this share without a warning.
TOLERANCE = 0.01
MOST_NAMED = 4
_MISSES = "The mesh misses the shape of"


@dataclass(frozen=True)
class Solid:
    """A solid of a script or CAD file. Its volumes are in mesh units; subdivision keeps both."""

    # As messages call it, such as "volume glass (2)".
    name: str
    # The physical volumes that hold it.
    groups: list[str]
    meshed: float
    # None if the geometry cannot be measured.
    exact: float | None

    @property
    def error(self) -> float:
        return abs(self.meshed / self.exact - 1) if self.exact else 0.0


def misshapen(solids: Sequence[Solid]) -> list[Solid]:
    """The solids whose meshed volume is off by more than the tolerance, the worst first."""
    return sorted((s for s in solids if s.error > TOLERANCE), key=lambda solid: -solid.error)


def shape_warning(file: str, solids: Sequence[Solid], advice: str) -> str:
    wrong = misshapen(solids)
    parts = [f"{solid.name} measures {_volumes([solid])}" for solid in wrong[:MOST_NAMED]]
    if more := len(wrong[MOST_NAMED:]):
        parts.append(f"{more} more differ by over {TOLERANCE:.0%}")
    return f"{_MISSES} {file}: {'; '.join(parts)}. {advice}"


def is_shape_warning(sentence: str) -> bool:
    """A kept mesh has its warnings only as text."""
    return sentence.startswith(_MISSES)


def describe_solids(
    solids: Sequence[Solid], table: tables.Mesh, dimension: int
) -> list[tuple[str, str]]:
    """A row for each physical volume, for each solid that is in none, and for the whole."""
    kind = GROUP_KINDS[dimension]
    if dimension == 1:
        return []
    if not solids and table.file and table.file.suffix.lower() not in tables.MESH_SUFFIXES:
        return [("geometry", "not compared, as the kept mesh does not record it")]
    rows: dict[str, list[Solid]] = {}
    for solid in solids:
        for name in [f"{kind} {group}" for group in solid.groups] or [solid.name]:
            rows.setdefault(name, []).append(solid)
    texts = [f"{name}: {_describe(members)}" for name, members in rows.items()]
    if solids and all(len(members) < len(solids) for members in rows.values()):
        texts.append(f"all {kind}s: {_volumes(list(solids))}")
    return [("geometry", text) for text in texts]


def _describe(solids: list[Solid]) -> str:
    text = _volumes(solids)
    worst = max(solids, key=lambda solid: solid.error)
    if len(solids) > 1 and worst.error > TOLERANCE / 100:
        text += f"; furthest off is {worst.name}, with {_volumes([worst])}"
    return text


def _volumes(solids: list[Solid]) -> str:
    meshed = sum(solid.meshed for solid in solids)
    if not all(solid.exact for solid in solids):
        return f"{meshed:.6g} in the mesh; not compared, as gmsh cannot measure its geometry"
    exact = sum(solid.exact or 0 for solid in solids)
    return f"{meshed:.6g} in the mesh and {exact:.6g} in the geometry ({meshed / exact - 1:+z.2%})"
