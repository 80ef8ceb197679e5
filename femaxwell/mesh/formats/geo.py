"""gmsh's scripts."""

from typing import Any

from femaxwell.mesh.formats.comparing import compare
from femaxwell.mesh.formats.geo_parts import Parts
from femaxwell.mesh.formats.geo_running import run_script
from femaxwell.mesh.formats.gmsh_model import extract, log_of, physical_groups, with_gmsh
from femaxwell.mesh.formats.meshing import generate, has_discrete_faces
from femaxwell.mesh.formats.raw import RawMesh, Request
from femaxwell.mesh.sources import Sources


@with_gmsh
def read(gmsh: Any, request: Request) -> RawMesh:
    scripts = run_script(gmsh, request)
    sources = Sources.of_script(request.path, log_of(gmsh))
    parts = Parts(request, sources.digests, scripts)
    model = gmsh.model
    # gmsh applies this factor when it saves a mesh.
    scale = parts.scale * gmsh.option.getNumber("Mesh.ScalingFactor")
    if request.size and not has_discrete_faces(gmsh):
        model.mesh.clear()
    was_untangled = False
    if not len(model.mesh.getElementTypes(3)):
        was_untangled = generate(gmsh, request, scale)
    elif request.order:
        model.mesh.setOrder(request.order)
    groups = physical_groups(gmsh)
    mesh = extract(gmsh, groups, scale)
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
    compare(gmsh, request, mesh, groups, scale, was_untangled)
    mesh.warnings += parts.warnings(gmsh, scale)
    return mesh
