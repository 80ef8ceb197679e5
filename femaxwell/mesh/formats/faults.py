"""The refusals and warnings that several readers share."""

import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from femaxwell.mesh.data import SHAPES
from femaxwell.runtime.errors import CaseError

# The cure for a fault that can be mended by hand.
MEND = "correct it, or export the mesh again"
TRUNCATED = "is truncated; copy or export it again"
SEVERAL_MESHES = "holds several meshes; write the one that you want to its own file"
UNLISTED_NODES = "has elements whose nodes it does not list; export it again"

PLURALS = ("points", "lines", "triangles", "tetrahedra")


def dimension_of(shapes: Collection[str]) -> int:
    """That of a mesh with these element shapes, whose cells must all be simplices.

    A link is an element of mechanics, such as a spring or a mass, and is never used.
    """
    if others := {*shapes} - {*SHAPES, "quadrilateral", "link"}:
        raise CaseError(
            f"has {' and '.join(sorted(others))} cells; mesh it with tetrahedra alone (in gmsh, "
            "without Recombine)"
        )
    if "quadrilateral" in shapes and "tetrahedron" not in shapes:
        raise CaseError(
            "holds only a surface, with quadrilateral cells. Mesh the volume too or, if it is "
            "meant as two-dimensional, mesh it with triangles alone (in gmsh, without Recombine)"
        )
    if not (found := [dimension for dimension in (3, 2, 1) if SHAPES[dimension] in shapes]):
        raise CaseError("has no cells; femaxwell needs tetrahedra, triangles or lines")
    return found[0]


def require_one_order(node_counts: Iterable[int], dimension: int, highest: int = 2) -> int:
    """Refuse cells of mixed or unknown orders. Returns the number of nodes in a cell."""
    counts = sorted(set(node_counts))
    if len(counts) > 1 or counts[0] not in node_counts_of(dimension)[:highest]:
        raise CaseError(
            f"has {PLURALS[dimension]} of {' and '.join(map(str, counts))} nodes; mesh it again, "
            "all at order 1 or all at order 2"
        )
    return counts[0]


def node_counts_of(dimension: int) -> list[int]:
    """Those of cells of the orders 1 to 4."""
    return [math.comb(order + dimension, order) for order in range(1, 5)]


def warn_of_quadrilaterals(shapes: Collection[str], file: str) -> list[str]:
    warning = (
        f"{file} has quadrilaterals or polygons, which are not faces of tetrahedra and are left "
        "out of its surfaces. Mesh a surface with triangles if the case needs it."
    )
    return [warning] if "quadrilateral" in shapes else []


def refuse_axisymmetric(dimension: int, kind: str) -> None:
    """Among tetrahedra such triangles only mark faces."""
    if dimension < 3:
        raise CaseError(
            f"has axisymmetric elements ({kind}), but femaxwell takes a flat mesh to go on "
            "unchanged along z. Mesh the solid of revolution, or use plane elements"
        )


@contextmanager
def needing(file: Path | str) -> Iterator[None]:
    """Refuse the mesh if the block cannot read this file."""
    try:
        yield
    except OSError as error:
        raise CaseError(f"needs {file} ({error.strerror}); make that readable") from None
