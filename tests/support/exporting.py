"""One mesh of two materials, saved by gmsh, meshio, PyVista and DOLFINx."""

from functools import partial

from mpi4py import MPI

import basix.ufl
import dolfinx
import meshio
import numpy as np
import pyvista

from femaxwell.schemes.dg import compat
from support.meshing import write_msh

VOLUMES, SURFACES = {"air": 3, "glass": 7}, {"inlet": 11, "sheet": 12}
# No group has the number of its gmsh entity.
_GROUPS = """
BooleanFragments{ Volume{1, 2}; Delete; }{}
e = 1e-3;
Physical Volume("air", 3) = {1};
Physical Volume("glass", 7) = {2};
Physical Surface("inlet", 11) = Surface In BoundingBox{-e, -2, -2, e, 2, 2};
Physical Surface("sheet", 12) = Surface In BoundingBox{1 - e, -2, -2, 1 + e, 2, 2};
Physical Curve("rim", 20) = Curve In BoundingBox{-e, -2, -2, e, 2, 2};
Physical Point("corner", 21) = Point In BoundingBox{-e, -2, -2, e, 2, 2};
MeshSize{ PointsOf{ Volume{:}; } } = 1;
"""
_OCC = 'SetFactory("OpenCASCADE");'
BLOCKS = _OCC + "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 0.5, 1, 1};" + _GROUPS
RODS = _OCC + "Cylinder(1) = {0,0,0, 1,0,0, 1}; Cylinder(2) = {1,0,0, 0.5,0,0, 1};" + _GROUPS
# The same in two dimensions, with a round far end, and in one.
PLATES = """
Point(1) = {0, 0, 2, 0.5}; Point(2) = {1, 0, 2, 0.5}; Point(3) = {1, 1, 2, 0.5};
Point(4) = {0, 1, 2, 0.5}; Point(5) = {0.5, 0.5, 2, 0.5};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Circle(5) = {2, 5, 3};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Curve Loop(2) = {2, -5}; Plane Surface(2) = {2};
Physical Surface("air", 3) = {1}; Physical Surface("glass", 7) = {2};
Physical Curve("inlet", 11) = {4}; Physical Curve("sheet", 12) = {2};
Physical Point("corner", 21) = {1};
"""
LAYERS = """
Point(11) = {0, 0, 0, 0.3}; Point(12) = {1, 0, 0, 0.3}; Point(13) = {1.5, 0, 0, 0.3};
Line(1) = {11, 12}; Line(2) = {13, 12};
Physical Curve("air", 3) = {1}; Physical Curve("glass", 7) = {2};
Physical Point("inlet", 11) = {11}; Physical Point("sheet", 12) = {12};
"""
# How meshio's names for the simplices start.
KINDS = ("vertex", "line", "triangle", "tetra")


def dimension_of(geo):
    return 1 + ("Surface" in geo) + ("Volume" in geo)


def by_gmsh(path, geo, order, **options):
    write_msh(path, geo, ElementOrder=order, SaveElementTagType=2, **options)


def converted(path, geo, order):
    source = write_msh(path.with_name("source.msh"), geo, ElementOrder=order, MshFileVersion=2.2)
    return meshio.gmsh.read(source)


def of_type(mesh, start):
    """The cells of one type, and their groups."""
    kind = next(kind for kind in mesh.cells_dict if kind.startswith(start))
    return kind, mesh.cells_dict[kind], mesh.cell_data_dict["gmsh:physical"][kind]


def by_meshio(path, geo, order, **options):
    meshio.write(path, converted(path, geo, order), **options)


def with_sets(path, geo, order):
    """From format 4.1, meshio also takes the groups as named sets."""
    mesh = meshio.gmsh.read(write_msh(path.with_name("source.msh"), geo, ElementOrder=order))
    del mesh.cell_sets["gmsh:bounding_entities"]
    meshio.write(path, mesh)


def write_part(path, mesh, start):
    """One type of cell alone, as the FEniCS tutorials convert a mesh."""
    kind, cells, tags = of_type(mesh, start)
    meshio.write(path, meshio.Mesh(mesh.points, {kind: cells}, cell_data={"name_to_read": [tags]}))


def in_two_files(path, geo, order):
    mesh = converted(path, geo, order)
    write_part(path, mesh, KINDS[dimension_of(geo)])
    write_part(path.with_name("facet_mesh.xdmf"), mesh, KINDS[dimension_of(geo) - 1])


def by_pyvista(path, geo, order, **options):
    grid = pyvista.from_meshio(converted(path, geo, order))
    grid.cell_data["material"] = grid.cell_data.pop("gmsh:physical")
    grid.cell_data["quality"] = np.linspace(0.1, 0.9, grid.n_cells)
    grid.field_data["author"] = ["nobody"]
    grid.save(path, **options)


def by_dolfinx(path, geo, order, encoding="HDF5", apart=False):
    source = converted(path, geo, order)
    highest = dimension_of(geo)
    _, cells, _ = of_type(source, KINDS[highest])
    shape = ("interval", "triangle", "tetrahedron")[highest - 1]
    from_vtk = dolfinx.cpp.io.perm_vtk(dolfinx.mesh.to_type(shape), cells.shape[1])
    element = basix.ufl.element("Lagrange", shape, order, shape=(3,))
    cells = np.ascontiguousarray(cells[:, from_vtk], dtype=np.int64)
    mesh = compat.create_mesh(MPI.COMM_SELF, cells, source.points, element)
    mesh.topology.create_connectivity(highest - 1, highest)

    def tags(dimension):
        _, rows, values = of_type(source, KINDS[dimension])
        known = {frozenset(row[: dimension + 1]): n for row, n in zip(rows, values, strict=True)}
        entities = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
        mesh.topology.create_entity_permutations()
        nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension, entities)[:, : dimension + 1]
        numbers = np.asarray(mesh.geometry.input_global_indices)[nodes]
        found = np.array([known.get(frozenset(row), 0) for row in numbers], dtype=np.int32)
        made = dolfinx.mesh.meshtags(mesh, dimension, entities[found > 0], found[found > 0])
        made.name = f"{KINDS[dimension]}_tags"
        return made

    encoding = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
    with dolfinx.io.XDMFFile(mesh.comm, path, "w", encoding) as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags(highest), mesh.geometry)
        if not apart:
            file.write_meshtags(tags(highest - 1), mesh.geometry)
    if apart:
        with dolfinx.io.XDMFFile(mesh.comm, path.with_name("walls.xdmf"), "w", encoding) as file:
            file.write_meshtags(tags(highest - 1), mesh.geometry)


# Each file's writer, and whether it keeps the groups' names or only their numbers.
WRITERS = {
    "gmsh.msh": (by_gmsh, True),
    "gmsh.unv": (by_gmsh, True),
    "gmsh.med": (by_gmsh, True),
    "gmsh.inp": (by_gmsh, True),
    "gmsh.mesh": (by_gmsh, False),
    "gmsh.vtk": (by_gmsh, False),
    "small.bdf": (by_gmsh, False),
    "free.nas": (partial(by_gmsh, BdfFieldFormat=0), False),
    "large.bdf": (partial(by_gmsh, BdfFieldFormat=2), False),
    "meshio.vtu": (with_sets, True),
    "meshio.vtk": (by_meshio, False),
    "pyvista.vtk": (by_pyvista, False),
    "mixed.xdmf": (by_meshio, False),
    "legacy.xdmf": (in_two_files, False),
    "dolfinx.xdmf": (by_dolfinx, False),
    "text.xdmf": (partial(by_dolfinx, encoding="ASCII", apart=True), False),
}
