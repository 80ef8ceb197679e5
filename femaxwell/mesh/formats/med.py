"""Salome's MED files. Their groups have names and no numbers."""

from typing import Any

from femaxwell.errors import CaseError
from femaxwell.mesh.formats.gmsh_model import extract, merge_content, physical_groups, with_gmsh
from femaxwell.mesh.formats.raw import RawMesh, Request, named_group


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
    mesh = extract(gmsh, physical_groups(gmsh))
    mesh.groups = [named_group(group.name.strip(), group.vertices) for group in mesh.groups]
    return mesh
