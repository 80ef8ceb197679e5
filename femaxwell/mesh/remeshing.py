"""Meshes a geometry again: with smaller cells, or with cells that follow it more closely."""

from dataclasses import dataclass, replace

from femaxwell.case import Case, tables
from femaxwell.mesh.archive import MadeMesh
from femaxwell.mesh.data import MeshData
from femaxwell.mesh.loading import load_mesh
from femaxwell.mesh.sizes import SizeField


@dataclass(frozen=True)
class Geometry:
    """What gmsh can mesh: a box, a script or a CAD file."""

    table: tables.Mesh
    periodic: tuple[str, ...]
    sizes: SizeField | None = None

    @classmethod
    def of(cls, case: Case, mesh: MeshData) -> "Geometry | None":
        """None for a mesh file or a line, and where the files have changed since the meshing."""
        table = case.mesh
        is_drawn = table.box or (
            table.file and table.file.suffix.lower() not in tables.MESH_SUFFIXES
        )
        if (
            is_drawn
            and mesh.dimension > 1
            and not (mesh.sources.changed() or mesh.sources.missing())
        ):
            return cls(table, case.boundaries.periodic or ())
        return None

    def within(self, sizes: SizeField) -> "Geometry":
        return replace(self, sizes=self.sizes | sizes if self.sizes else sizes)

    def mesh(self, order: int) -> MadeMesh:
        made = load_mesh(self.table, lambda *_: None, self.periodic, self.sizes, order)
        return MadeMesh(self.table, *made)
