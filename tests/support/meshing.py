"""Mesh files as other people's programs write them."""

from contextlib import contextmanager

import gmsh
import numpy as np

import femaxwell as fm
from femaxwell.mesh.data import find_group, sides_of
from femaxwell.mesh.loading import load_mesh

TIME = {"step": 0.1, "end": 0.2}

# Unit cubes side by side along x, and the face between them. The number 1 names a volume and a
# surface, and two groups overlap others.
TWO_CUBES = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Box(2) = {1, 0, 0, 1, 1, 1};
BooleanFragments{ Volume{1, 2}; Delete; }{}
e = 1e-3;
Physical Volume("air", 1) = {1};
Physical Volume("verre trempé", 2) = {2};
Physical Volume(9) = {1, 2};
Physical Surface("inlet", 1) = Surface In BoundingBox{-e, -e, -e, e, 2, 2};
Physical Surface("sheet", 4) = Surface In BoundingBox{1 - e, -e, -e, 1 + e, 2, 2};
Physical Surface("floor", 5) = Surface In BoundingBox{-e, -e, -e, 3, 2, e};
Physical Surface(7) = CombinedBoundary{ Volume{1, 2}; };
Physical Curve("edge", 1) = {1};
Physical Point("corner", 1) = {1};
MeshSize{ PointsOf{ Volume{:}; } } = 1;
"""

# A unit ball of a few dozen curved cells.
BALL = """
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
Physical Volume("ball") = {1};
Physical Surface("shell") = {1};
Mesh.MeshSizeMin = 1;
Mesh.MeshSizeMax = 1;
"""

# At size 0.8 and order 2 it has folded cells, which gmsh untangles differently each time.
RING = """
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 1, 1};
Cylinder(2) = {0.1, 0, 0, 0, 0, 1, 0.3};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
"""


@contextmanager
def session(**options):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh
    finally:
        gmsh.finalize()


def write_geo(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def write_msh(path, geo=TWO_CUBES, edit=None, dimension=3, **options):
    """Mesh a script with these ``Mesh.`` options, and let ``edit`` change the result."""
    with session(**options):
        gmsh.merge(str(write_geo(path.with_suffix(".geo"), geo)))
        gmsh.model.mesh.generate(dimension)
        if edit:
            edit(gmsh)
        gmsh.write(str(path))
    return path


def write_by_hand(path, points, cells, triangles=()):
    """Format 2.2 as converters write it, all in one entity. A row is a group's tag and nodes."""
    rows = [(2, row) for row in triangles] + [(4, row) for row in cells]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
    lines += [f"{n} {x} {y} {z}" for n, (x, y, z) in enumerate(points, 1)]
    lines += ["$EndNodes", "$Elements", len(rows)]
    for n, (kind, (tag, *nodes)) in enumerate(rows, 1):
        lines.append(f"{n} {kind} 2 {tag} 0 {' '.join(map(str, nodes))}")
    path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])))
    return path


def invert_every_other_cell(gmsh):
    gmsh.model.mesh.reverseElements(gmsh.model.mesh.getElements(3)[1][0][::2])


def leave_gaps_in_node_numbers(gmsh):
    tags = gmsh.model.mesh.getNodes()[0]
    gmsh.model.mesh.renumberNodes(tags, 1000 + 7 * np.random.default_rng(0).permutation(len(tags)))


def load(path, **keys):
    return load_mesh(fm.Case(mesh={"file": path, **keys}, time=TIME).mesh, lambda *size: None)


def volume(data, name=None):
    cells = data.cells if name is None else data.cells[find_group(data.volumes, name, "").members]
    return np.abs(np.linalg.det(data.points[cells[:, 1:4]] - data.points[cells[:, :1]])).sum() / 6


def area(data, name):
    """A surface inside the mesh counts twice, once for each side."""
    sides = sides_of(data.cells, 3)[find_group(data.surfaces, name, "").members]
    a, b, c = data.points[sides].transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
