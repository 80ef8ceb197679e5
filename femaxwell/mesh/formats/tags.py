"""Groups from arrays that hold one value for each cell, as in XDMF and VTK files."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from femaxwell.case.dimensions import GROUP_KINDS
from femaxwell.mesh.formats.raw import RawGroup

# gmsh's own arrays, in which a value below 1 means no group.
PHYSICAL = ("gmsh:physical", "CellEntityIds")
# Beyond this many values, an array that repeats none is a numbering of the cells.
FEW_GROUPS = 16


class Tags(NamedTuple):
    """An array's name, and the vertices of the cells or faces that it gives values to."""

    name: str
    vertices: np.ndarray
    values: np.ndarray


def tagged_groups(
    arrays: list[Tags], names: Mapping[tuple[int, int], str], file: str, highest: int
) -> tuple[list[RawGroup], list[str]]:
    """The groups of a mesh whose dimension is ``highest``, and any warnings.

    ``names`` maps a dimension and a number to a group's name.
    """
    groups, warnings = [], []
    for dimension in (highest, highest - 1):
        kind = GROUP_KINDS[dimension]
        chosen = _candidates([tags for tags in arrays if tags.vertices.shape[1] == dimension + 1])
        chosen, of_sets = _name_by_sets(chosen)
        spelt = []
        for name, vertices, values in chosen:
            for number in map(int, np.unique(values)):
                members = vertices[values == number]
                if name in PHYSICAL and number < 1:
                    continue
                if len(chosen) == 1:
                    label = names.get((dimension, number), of_sets.get(number, ""))
                    groups.append(RawGroup(number, label, members))
                else:
                    spelt.append(f"{name}={number}")
                    groups.append(RawGroup(None, spelt[-1], members))
        if spelt:
            warnings.append(
                f"{file} has several arrays that could mark its {kind}s "
                f"({', '.join(tags.name for tags in chosen)}), so a number alone names none. Give "
                f'the array too, as in "{spelt[0]}".'
            )
    return groups, warnings


def is_bookkeeping(name: str) -> bool:
    return name.startswith("vtk") or ("gmsh:" in name and name not in PHYSICAL)


def _candidates(arrays: list[Tags]) -> list[Tags]:
    """The arrays that could hold groups, each once."""
    found: list[Tags] = []
    for name, vertices, values in arrays:
        if (
            is_bookkeeping(name)
            or values.dtype.kind not in "iufb"
            or not 0 < len(vertices) == values.size
        ):
            continue
        values = values.ravel()
        is_whole = np.isfinite(values).all() and (values == np.rint(values)).all()
        is_copy = any(
            np.array_equal(values, other.values) and np.array_equal(vertices, other.vertices)
            for other in found
        )
        if is_whole and not is_copy and len(np.unique(values)) <= max(FEW_GROUPS, len(values) - 1):
            found.append(Tags(name, vertices, values))
    # In a grid of cells and faces, an array for the one kind is filled up for the other.
    return [tags for tags in found if not np.isin(tags.values, (0, -1)).all()] or found[:1]


def _name_by_sets(arrays: list[Tags]) -> tuple[list[Tags], dict[int, str]]:
    """Beside gmsh's numbers, meshio saves their names as an array called NAME0-NAME1-…."""
    if len(arrays) == 2 and arrays[0].name in PHYSICAL:
        physical, sets = arrays
        names = sets.name.split("-")
        if len(names) > 1 and np.array_equal(physical.vertices, sets.vertices):
            pairs = np.unique(np.c_[physical.values, sets.values].astype(int), axis=0).tolist()
            if len(dict(pairs)) == len(pairs) and all(n < len(names) for _, n in pairs):
                return [physical], {number: names[n] for number, n in pairs if n >= 0}
    return arrays, {}
