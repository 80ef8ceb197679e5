"""gmsh's scripts."""

from typing import Any

from femaxwell.mesh.formats.gmsh_model import extract, log_of, physical_groups, with_gmsh
from femaxwell.mesh.formats.meshing import generate
from femaxwell.mesh.formats.raw import RawMesh, Request
from femaxwell.mesh.sources import Sources


@with_gmsh
def read(gmsh: Any, request: Request) -> RawMesh:
    gmsh.merge(str(request.path))
    sources = Sources.of_script(request.path, log_of(gmsh))
    model = gmsh.model
    # gmsh applies this factor when it saves a mesh.
    scale = gmsh.option.getNumber("Mesh.ScalingFactor")
    # Where the script merges a mesh or an STL file, the mesh is all the geometry there is.
    if request.size and not any(
        model.getType(*face).startswith("Discrete") for face in model.getEntities(2)
    ):
        model.mesh.clear()
    if not len(model.mesh.getElementTypes(3)):
        generate(gmsh, request, scale)
    elif request.order:
        model.mesh.setOrder(request.order)
    mesh = extract(gmsh, physical_groups(gmsh), scale)
    mesh.sources = sources

    others = sum(
        sum(map(len, model.mesh.getElements(*solid)[1]))
        for solid in model.getEntities(3)
        if not len(model.getPhysicalGroupsForEntity(*solid))
    )
    if others and any(group.is_volume for group in mesh.groups):
        mesh.warnings.append(
            f"{others} cells of {request.path.name} are in no physical volume. gmsh would not save "
            "them, but here they are kept and filled with [medium]. Give their volume a "
            "physical group, or delete it if it is meant as a hole."
        )
    return mesh
