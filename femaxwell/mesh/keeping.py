"""Makes each mesh once, as gmsh need not give the same one twice."""

import logging
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from femaxwell.case import Case, tables
from femaxwell.case.model import as_tables, file_of
from femaxwell.mesh.archive import MadeMesh, read_meshes
from femaxwell.mesh.data import MeshData
from femaxwell.mesh.loading import load_mesh
from femaxwell.mesh.worker import Admit
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import listed

log = logging.getLogger("femaxwell")

# The meshes of NAME.toml are kept in NAME.mesh.npz.
SUFFIX = ".mesh.npz"


class Meshes:
    """The meshes of one run or study. Only rank 0 calls its methods.

    The case file in a result's folder stands for the meshes that are kept beside it. Any other
    case gets those in the file ``resumed``, provided that its geometry is still the same.
    """

    def __init__(self, case: Case, resumed: Path | None = None) -> None:
        self.used: list[MadeMesh] = []
        case_file = file_of(case)
        self._beside = case_file and case_file.with_suffix(SUFFIX)
        self._resumed, self._periodic = resumed, case.boundaries.periodic or ()
        self._files: dict[Path, list[MadeMesh]] = {}

    def load(self, table: tables.Mesh, admit: Admit) -> tuple[MeshData, list[str]]:
        """As ``load_mesh``, but a mesh that was made or kept before is reused."""
        mesh = self.made(table, admit)
        return mesh.data, mesh.warnings

    def made(self, table: tables.Mesh, admit: Admit = lambda *_: None) -> MadeMesh:
        mesh = _find(self.used, table, as_tables)
        if mesh is None and table.cells:
            # A regular grid is the same everywhere.
            return MadeMesh(table, *load_mesh(table, admit))
        if mesh is None:
            mesh = self._choose(table, admit)
            self.used.append(mesh)
        return mesh

    def adopt(self, table: tables.Mesh, data: MeshData, warnings: list[str]) -> None:
        """Keep a mesh that the user has passed in."""
        self.used.append(MadeMesh(table, data, warnings))

    def has_read(self, path: Path) -> bool:
        return path.resolve() in self._files

    def _choose(self, table: tables.Mesh, admit: Admit) -> MadeMesh:
        beside = _find(self._read(self._beside), table, as_tables)
        earlier = _find(self._read(self._resumed), table, _but_for_its_path)
        if earlier and not (beside and _is_same(beside, earlier)):
            return self._continue(earlier, table, admit)
        if beside is None:
            # A study must not compare meshes of two geometries.
            if self.used and (changed := self.used[0].data.sources.changed()):
                raise CaseError(
                    f"there are changes in {listed(changed)} since its first mesh was made, so "
                    "another size would have another geometry; use your own case file",
                    "mesh.file",
                )
            return MadeMesh(table, *load_mesh(table, admit, self._periodic))
        if changed := beside.data.sources.changed():
            log.warning(
                f"There are changes in {listed(changed)}, which play no part: this case file "
                f"stands for the mesh in {self._beside}. For a new mesh, run your own case file."
            )
        return beside

    def _continue(self, earlier: MadeMesh, table: tables.Mesh, admit: Admit) -> MadeMesh:
        if table.file is None or earlier.table.file is None:
            return earlier
        sources = earlier.data.sources.moved_to(table.file)
        changed, missing = sources.changed(), sources.missing()
        # A missing file of another name may be meant as another geometry.
        is_gone = table.file in missing and table.file.name == earlier.table.file.name
        is_intact = table.file not in missing and sources.is_complete
        if not changed and (is_gone or is_intact):
            if missing:
                log.warning(
                    f"Without {listed(missing)}, a change of the geometry would not show. The "
                    f"mesh is the one kept in {self._resumed}."
                )
            return MadeMesh(table, replace(earlier.data, sources=sources), earlier.warnings)
        # Other files may yet give the same mesh.
        try:
            mesh = MadeMesh(table, *load_mesh(table, admit, self._periodic))
            if _is_same(mesh, earlier):
                return mesh
        except CaseError:
            if not changed:
                raise
        assert self._resumed is not None
        cause = f"{table.file} gives another one now"
        if changed:
            cause = f"there are changes in {listed(changed)}"
        raise CaseError(
            f"cannot resume, because the mesh changed: {cause}. Undo that, or start anew in "
            f"another folder. To go on with the old mesh, resume with "
            f"{self._resumed.with_name('case.toml')} as the case",
            "mesh.file",
        )

    def _read(self, path: Path | None) -> list[MadeMesh]:
        if path is None or not os.path.exists(path):  # noqa: PTH110  (never raises)
            return []
        if not self.has_read(path):
            self._files[path.resolve()] = read_meshes(path)
        return self._files[path.resolve()]


def _find(
    meshes: list[MadeMesh], table: tables.Mesh, key: Callable[[tables.Mesh], Any]
) -> MadeMesh | None:
    return next((mesh for mesh in meshes if key(mesh.table) == key(table)), None)


def _but_for_its_path(table: tables.Mesh) -> dict[str, Any]:
    return as_tables(table) | {"file": table.file is not None}


def _is_same(first: MadeMesh, second: MadeMesh) -> bool:
    return first.data.fingerprint() == second.data.fingerprint()
