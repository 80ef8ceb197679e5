"""The units of the STEP and IGES files that a script imports. gmsh gives them in millimetres."""

import math
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from femaxwell.case.tables import CAD_SUFFIXES
from femaxwell.mesh.formats.cad_units import MILLIMETRE, importable, scale_for, units_of
from femaxwell.mesh.formats.raw import Request
from femaxwell.mesh.formats.trials import on_trial
from femaxwell.mesh.scripts import tokens_of

SECONDS = 600
# With these a script brings in lengths of its own, whose unit nobody can tell.
_OWN_LENGTHS = {
    *b"Point Circle Ellipse Rectangle Disk Box Sphere Cylinder Cone Torus Wedge Extrude".split(),
    *b"Translate Rotate Symmetry Dilate Affine Fillet Chamfer ThickSolid BoundingBox".split(),
    *b"Mesh.ScalingFactor Geometry.OCCScaling Geometry.OCCTargetUnit".split(),
}


class Parts:
    """The CAD files among the ``files`` that the ``scripts`` have read, and their scale."""

    def __init__(self, request: Request, files: Iterable[Path], scripts: list[Path]) -> None:
        self._request = request
        others = [file for file in files if file.suffix.lower() in CAD_SUFFIXES]
        self._units = {file: units_of(file) for file in others if file.suffix.lower() != ".brep"}
        outcomes = [scale_for(units, request.unit, f.name) for f, units in self._units.items()]
        scales = {scale for scale, _ in outcomes}
        self._is_plain = (
            len(scales) == 1
            and len(others) == len(self._units)
            and all(_OWN_LENGTHS.isdisjoint(tokens_of(script)) for script in scripts)
        )
        # A script that only imports is scaled as its files would be on their own.
        self.scale = scales.pop() if self._is_plain else 1.0
        self._plain_warnings = [warning for _, warnings in outcomes for warning in warnings]

    def warnings(self, gmsh: Any, scale: float) -> list[str]:
        """A warning for each part that does not have its declared size."""
        if self._is_plain or not self._units:
            return self._plain_warnings
        unit, warnings = self._request.unit, []
        is_converted = gmsh.option.getString("Geometry.OCCTargetUnit") not in ("", "MM")
        if unit is None:
            return [] if is_converted or scale != 1 else self._plain_warnings
        areas = scale**2 * np.array(_areas(gmsh))
        for file, units in self._units.items():
            right = MILLIMETRE[unit] * units.correction
            is_right_as_read = math.isclose(scale, right)
            if is_right_as_read and not is_converted:
                continue
            # The script may have scaled the part in any way, which the areas of its faces show.
            own = np.array(on_trial(partial(_areas_in, gmsh, file), SECONDS) or [])
            unscaled = 0 if is_right_as_read else _count_among(scale**2 * own, areas)
            if _count_among(right**2 * own, areas) <= unscaled:
                factor = f"set `Geometry.OCCScaling = {right / scale:g};` before importing it, and "
                warnings.append(
                    f"{file.name} does not have the size that it declares, as the script leaves it "
                    f'in another unit than mesh.unit = "{unit}". In the script, '
                    f"{'' if is_right_as_read else factor}leave Geometry.OCCTargetUnit unset. Give "
                    "the script's own lengths in the same unit, and do not scale the part."
                )
        return warnings


def _areas(gmsh: Any) -> list[float]:
    return [gmsh.model.occ.getMass(*face) for face in gmsh.model.occ.getEntities(2)]


def _areas_in(gmsh: Any, file: Path) -> list[float]:
    gmsh.model.add(file.name)
    gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
    gmsh.option.setNumber("Geometry.OCCScaling", 1)
    gmsh.model.occ.importShapes(str(importable(file)))
    return _areas(gmsh)


def _count_among(values: np.ndarray, others: np.ndarray) -> int:
    return sum(bool(np.isclose(others, value, rtol=1e-4, atol=0).any()) for value in values)
