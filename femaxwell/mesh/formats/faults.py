"""The refusals and warnings that several readers share."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from femaxwell.runtime.errors import CaseError

# The cure for a fault that can be mended by hand.
MEND = "correct it, or export the mesh again"
TRUNCATED = "is truncated; copy or export it again"
SEVERAL_MESHES = "holds several meshes; write the one that you want to its own file"
UNLISTED_NODES = "has elements whose nodes it does not list; export it again"

_FACES, _LINES = {"triangle", "quadrilateral"}, {"line", "point"}


def require_tetrahedra(shapes: Collection[str]) -> None:
    """Refuse a mesh with these element shapes unless it has tetrahedra and no other solids."""
    if others := {*shapes} - {"tetrahedron"} - _FACES - _LINES:
        raise CaseError(
            f"has {' and '.join(sorted(others))} cells; mesh it with tetrahedra alone (in gmsh, "
            "without Recombine)"
        )
    if "tetrahedron" in shapes:
        return
    if _FACES & {*shapes}:
        raise CaseError(
            "is two-dimensional: it holds only a surface, and femaxwell needs tetrahedra. Mesh "
            "the volume too and save it with its group (in gmsh, with -3 and a physical volume), "
            "or name the file that has the cells"
        )
    raise CaseError("has no cells; femaxwell needs a 3D mesh of tetrahedra")


def require_one_order(node_counts: Iterable[int], known: Collection[int] = (4, 10)) -> int:
    """Refuse cells of mixed or unknown orders. Returns the number of nodes in a cell."""
    counts = sorted(set(node_counts))
    if len(counts) > 1 or counts[0] not in known:
        raise CaseError(
            f"has tetrahedra of {' and '.join(map(str, counts))} nodes; mesh it again, all at "
            "order 1 or all at order 2"
        )
    return counts[0]


def warn_of_quadrilaterals(shapes: Collection[str], file: str) -> list[str]:
    warning = (
        f"{file} has quadrilaterals or polygons, which are not faces of tetrahedra and are left "
        "out of its surfaces. Mesh a surface with triangles if the case needs it."
    )
    return [warning] if "quadrilateral" in shapes else []


@contextmanager
def needing(file: Path | str) -> Iterator[None]:
    """Refuse the mesh if the block cannot read this file."""
    try:
        yield
    except OSError as error:
        raise CaseError(f"needs {file} ({error.strerror}); make that readable") from None
