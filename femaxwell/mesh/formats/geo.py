"""gmsh's scripts, which are run with the case's parameters and then meshed."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from femaxwell.case.dimensions import GROUP_KINDS
from femaxwell.mesh import scripts
from femaxwell.mesh.formats.cad_units import importable
from femaxwell.mesh.formats.comparing import compare
from femaxwell.mesh.formats.geo_parameters import Parameters
from femaxwell.mesh.formats.geo_parts import Parts
from femaxwell.mesh.formats.gmsh_model import extract, log_of, physical_groups, with_gmsh
from femaxwell.mesh.formats.meshing import generate, has_discrete_faces
from femaxwell.mesh.formats.mirror import Mirror
from femaxwell.mesh.formats.raw import RawMesh, Request
from femaxwell.mesh.sources import Sources
from femaxwell.runtime.errors import CaseError


class MoreScripts(CaseError):
    """Scripts that need a change, and whose names showed only as gmsh ran.

    gmsh's parser cannot be reset, so the request has to be made again, with these ``scripts``.
    """

    scripts: tuple[Path, ...] = ()


@with_gmsh
def read(gmsh: Any, request: Request) -> RawMesh:
    executed = _run_script(gmsh, request)
    sources = Sources.of_script(request.path, log_of(gmsh))
    parts = Parts(request, sources.digests, executed)
    model = gmsh.model
    # gmsh applies this factor when it saves a mesh.
    scale = parts.scale * gmsh.option.getNumber("Mesh.ScalingFactor")
    if (request.size or request.periodic or request.sizes) and not has_discrete_faces(gmsh):
        model.mesh.clear()
    was_untangled, dimension = False, model.getDimension()
    if dimension < 1 or not len(model.mesh.getElementTypes(dimension)):
        was_untangled = generate(gmsh, request, scale)
    elif request.order:
        model.mesh.setOrder(request.order)
    groups = physical_groups(gmsh)
    mesh = extract(gmsh, groups, scale)
    mesh.sources = sources

    others = sum(
        sum(map(len, model.mesh.getElements(*solid)[1]))
        for solid in model.getEntities(dimension)
        if not len(model.getPhysicalGroupsForEntity(*solid))
    )
    if others and mesh.groups_of(dimension):
        kind = GROUP_KINDS[dimension]
        mesh.warnings.append(
            f"{others} cells of {request.path.name} are in no physical {kind}. gmsh would not save "
            f"them, but here they are kept and filled with [medium]. Give their {kind} a "
            "physical group, or delete it if it is meant as a hole."
        )
    compare(gmsh, request, mesh, groups, scale, was_untangled)
    mesh.warnings += parts.warnings(gmsh, scale)
    return mesh


def _run_script(gmsh: Any, request: Request) -> list[Path]:
    """Run the script without changing the user's files. Returns all scripts that have run."""
    path = _place(request.path)
    parameters, texts = _prepare(request, request.scripts)
    changed = _changed(texts)
    mirror = Mirror(texts) if changed else None
    parameters.define(gmsh)
    failure = None
    try:
        gmsh.merge(str(mirror.image(path) if mirror else request.path))
    except Exception as error:  # it may come of a fault that is found below
        failure = error
    opened = [_place(file) for file in _opened(gmsh)]
    read = [mirror.original(file) for file in opened] if mirror else opened
    if mirror:
        mirror.hand_over()

    _, needed = _prepare(request, (*request.scripts, *read))
    if (new := needed.keys() - texts.keys() - {*request.scripts}) and _changed(needed) != changed:
        more = MoreScripts("includes other files each time that it runs; give them fixed names")
        more.scripts = (*request.scripts, *new)
        raise more
    if missed := [file for file in opened if file in changed]:
        raise CaseError(
            f"includes {missed[0]} by a computed absolute path, so gmsh would not read it as "
            "meant; include it by a relative path"
        )
    if not failure:
        parameters.require_used(request.path, read)
        parameters.require_kept(gmsh, request.path)
        return scripts.scripts_from(path, read)
    # A misspelt parameter leaves the true one undefined.
    if not any(scripts.computes_a_name(scripts.tokens_of(script)) for script in texts):
        parameters.require_used(request.path, texts)
    raise failure


def _prepare(request: Request, read: Sequence[Path]) -> tuple[Parameters, dict[Path, bytes]]:
    """The parameters, and the text that gmsh is to see of each script and of any odd CAD file."""
    found = {
        _place(file): scripts.text_of(file) for file in scripts.scripts_from(request.path, read)
    }
    # A binary file of an unknown suffix is no script.
    parameters = Parameters(request.parameters, {f: t for f, t in found.items() if b"\0" not in t})
    texts = {script: scripts.with_line_ends(text) for script, text in parameters.texts.items()}
    for file in {*read, *(file for script in texts for _, file in scripts.named_files(script))}:
        if (copy := importable(file)) != file:
            texts[_place(file)] = copy.read_bytes()
    return parameters, texts


def _changed(texts: dict[Path, bytes]) -> dict[Path, bytes]:
    return {script: text for script, text in texts.items() if text != script.read_bytes()}


def _place(file: Path) -> Path:
    """Resolve only a file's folder, as gmsh takes relative paths from beside a symbolic link."""
    return file.parent.resolve() / file.name


def _opened(gmsh: Any) -> list[Path]:
    """The files that gmsh has merged or included. Unlike the log, a script cannot turn this off."""
    name = "Gmsh/}Input files"
    if name not in gmsh.onelab.getNames():
        return []
    return [Path(file) for file in json.loads(gmsh.onelab.get(name), strict=False)["choices"]]
