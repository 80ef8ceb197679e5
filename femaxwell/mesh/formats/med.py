"""Salome's MED files. Their groups have names and no numbers."""

from pathlib import Path
from typing import Any

from femaxwell.mesh.formats.faults import dimension_of
from femaxwell.mesh.formats.gmsh_model import extract, merge_content, physical_groups, with_gmsh
from femaxwell.mesh.formats.raw import RawMesh, Request, named_group
from femaxwell.runtime.errors import CaseError

# MED's names for the kinds of element: those that gmsh reads or no case needs, and other solids.
KNOWN = {"PO1", "SE2", "SE3", "SE4", "TR3", "TR6", "QU4", "QU8", "QU9", "TE4", "T10"}
SOLIDS = {
    **dict.fromkeys(("HE8", "H20", "H27"), "hexahedron"),
    **dict.fromkeys(("PE6", "P15", "P18", "O12"), "prism"),
    **dict.fromkeys(("PY5", "P13"), "pyramid"),
    "POE": "polyhedron",
}


@with_gmsh
def read(gmsh: Any, request: Request) -> RawMesh:
    content = request.path.read_bytes()
    if not content.startswith(b"\x89HDF"):
        raise CaseError("is not an HDF5 file, as every MED file is; export it again")
    if "Med" not in gmsh.option.getString("General.BuildOptions").split():
        raise CaseError(
            "is a MED file, and this gmsh was built without MED, as Debian's is; export the mesh "
            "as .unv, or use the gmsh of `pip install gmsh`"
        )
    merge_content(gmsh, content, ".med")
    # gmsh makes a model of each mesh, beside the one that it starts with.
    if (count := len(gmsh.model.list()) - 1) > 1:
        raise CaseError(f"holds {count} meshes; export the one that you want to its own file")
    warnings = _check_contents(request.path)
    mesh = extract(gmsh, physical_groups(gmsh))
    mesh.warnings += warnings
    mesh.groups = [named_group(group.name.strip(), group.vertices) for group in mesh.groups]
    return mesh


def _check_contents(path: Path) -> list[str]:
    """gmsh passes over the elements that it does not know, and takes any axes for Cartesian."""
    import h5py

    names: list[str] = []
    with h5py.File(path, "r", locking=False) as file:
        if any(mesh.attrs.get("REP", 0) in (1, 2) for mesh in file["ENS_MAA"].values()):
            raise CaseError("has cylindrical or spherical coordinates; export Cartesian ones")
        file["ENS_MAA"].visit(names.append)
    kinds = {name.rpartition("/")[2] for name in names if name.split("/")[-2:-1] == ["MAI"]}
    dimension_of({"tetrahedron", *(SOLIDS[kind] for kind in kinds & SOLIDS.keys())})
    return [
        f"{path.name} has elements of the type {kind}, which are ignored. Mesh a surface with "
        "triangles of 3 or 6 nodes if the case needs it."
        for kind in sorted(kinds - KNOWN)
    ]
