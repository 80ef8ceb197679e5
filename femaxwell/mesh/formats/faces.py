"""Faces that a file may hold beside its tetrahedra, and that no surface can use."""

from collections.abc import Collection


def warn_of_quadrilaterals(shapes: Collection[str], file: str) -> list[str]:
    warning = (
        f"{file} has quadrilaterals or polygons, which are not faces of tetrahedra and are left "
        "out of its surfaces. Mesh a surface with triangles if the case needs it."
    )
    return [warning] if "quadrilateral" in shapes else []
