"""STEP, IGES and BREP files. They have no groups, so each solid and face stands for itself.

Faces in a plane of constant z are the solids of a two-dimensional model, and their edges its faces.
"""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from femaxwell.mesh.formats.cad_units import importable, scale_for, units_of
from femaxwell.mesh.formats.comparing import compare
from femaxwell.mesh.formats.faults import TRUNCATED
from femaxwell.mesh.formats.gmsh_model import Groups, extract, with_gmsh
from femaxwell.mesh.formats.meshing import generate, is_flat
from femaxwell.mesh.formats.raw import RawMesh, Request
from femaxwell.runtime.errors import CaseError

# gmsh's name for the format of each suffix.
FORMATS = {".step": "step", ".stp": "step", ".iges": "iges", ".igs": "iges", ".brep": "brep"}
# Edges closer than this share of the model's size are sewn together.
GAP = 1e-5

Shapes = list[tuple[int, int]]


@with_gmsh
def read(gmsh: Any, request: Request) -> RawMesh:
    path, model = request.path, gmsh.model
    kind = FORMATS[path.suffix.lower()]
    # gmsh would mesh whatever comes before the cut.
    if kind == "iges" and not re.search(rb"(?m)^.{72}T", path.read_bytes()[-400:]):
        raise CaseError(f"lacks the last line of an IGES file, so it {TRUNCATED}")
    scale, warnings = 1.0, list[str]()
    if kind != "brep":
        scale, warnings = scale_for(units_of(path), request.unit, path.name)
    shapes = _import(gmsh, importable(path), kind)
    if shapes and not model.getEntities(3) and not is_flat(gmsh):
        shapes, of_filling = _fill(gmsh, path.name)
        warnings += of_filling
        # Drop gmsh's log so far: it is about the faces, not the solids that replace them.
        gmsh.logger.stop()
        gmsh.logger.start()
    dimension = model.getDimension()
    solids = [
        (_label_of(gmsh, *s), abs(model.occ.getMass(*s))) for s in shapes if s[0] == dimension
    ]
    # Solids that touch must share their faces, or a wall would stand between them.
    pieces = model.occ.fragment(shapes, [])[1] if len(shapes) > 1 else [shapes]
    model.occ.synchronize()
    was_untangled = generate(gmsh, request, scale)

    # Where solids overlap, the smallest takes the part that they share.
    largest_first = sorted(range(len(solids)), key=lambda place: -solids[place][1])
    owners = {tag: place for place in largest_first for _, tag in pieces[place]}
    groups: Groups = [
        (dimension, place + 1, label, [tag for tag, owner in owners.items() if owner == place])
        for place, (label, _) in enumerate(solids)
    ]
    groups += [(own, tag, "", [tag]) for own, tag in model.getEntities(dimension - 1)]
    mesh = extract(gmsh, groups, scale)
    mesh.warnings += warnings
    compare(gmsh, request, mesh, groups, scale, was_untangled)
    return mesh


def _import(gmsh: Any, path: Path, kind: str) -> Shapes:
    """The file's solids, and then the faces that bound none."""
    imported = gmsh.model.occ.importShapes(str(path), highestDimOnly=False, format=kind)
    gmsh.model.occ.synchronize()
    free = {s for s in imported if s[0] > 1 and not len(gmsh.model.getAdjacencies(*s)[0])}
    return sorted(free, key=lambda shape: (-shape[0], shape[1]))


def _fill(gmsh: Any, file: str) -> tuple[Shapes, list[str]]:
    """Make a solid of each space that loose faces enclose. Most IGES files have only such faces."""
    occ = gmsh.model.occ
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    size = np.linalg.norm(high - low)
    occ.healShapes(
        tolerance=GAP * size,
        fixDegenerated=False,
        fixSmallEdges=False,
        fixSmallFaces=False,
        makeSolids=False,
    )
    # gmsh's own solids fail where parts touch or nest. Cutting a block with the faces does not.
    faces = occ.getEntities(2)
    block = occ.addBox(*(low - size), *(high - low + 2 * size))
    solids, *pieces = occ.fragment([(3, block)], faces)[1]
    outside = min(solids, key=lambda solid: occ.getBoundingBox(*solid)[0])
    occ.remove([outside], recursive=True)
    occ.synchronize()
    if len(solids) == 1:
        raise CaseError(
            "has no solid: it holds only a surface, which gmsh finds open. Close it, and export "
            "it as a solid in STEP"
        )
    warnings = []
    if len(solids) > 2:
        warnings.append(
            f"{file} has only faces, and each of the {len(solids) - 1} spaces that they enclose is "
            "meshed as a volume. If one is meant as a hole, make its faces pec or export solids."
        )
    kept = set(gmsh.model.getBoundary(occ.getEntities(3), combined=False, oriented=False))
    if lost := sum(not kept.issuperset(piece) for piece in pieces):
        warnings.append(
            f"{lost} face(s) of {file} enclose nothing, and are left out in whole or in part. To "
            "keep them, export the model in STEP, with solids."
        )
    # Sewing drops the edges at the poles of spheres and cones, which reading STEP puts back.
    copy = Path(tempfile.gettempdir(), "solids.step")
    gmsh.write(str(copy))
    gmsh.clear()
    return [shape for shape in _import(gmsh, copy, "step") if shape[0] == 3], warnings


def _label_of(gmsh: Any, dimension: int, tag: int) -> str:
    """The name of a part in a STEP file, unless the exporter made it up."""
    try:
        label = gmsh.model.getEntityName(dimension, tag).rpartition("/")[2].strip()
    except UnicodeDecodeError:
        return ""
    return "" if label.startswith(("Open CASCADE", "=>", "Shapes", "SOLID", "COMPOUND")) else label
