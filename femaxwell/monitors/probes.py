"""E and H at points."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from femaxwell.case.dimensions import ADJECTIVES, AXES
from femaxwell.case.monitors import probe_columns
from femaxwell.mesh.data import as_place
from femaxwell.monitors.monitor import Batch, Column, Monitor, Reading, Signals
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import total
from femaxwell.schemes.space import Space


class Probes(Monitor):
    """E and H at points. On a face, edge or vertex: the mean over the cells that touch it."""

    def __init__(self, space: Space, points: Mapping[str, tuple[float, ...]]) -> None:
        self._comm = space.comm
        # For each probe: this rank's cells, and their weights, of shape (cells, functions, 6).
        self.stencils: list[tuple[np.ndarray, np.ndarray]] = []
        self.diagnostics: list[Diagnostic] = []
        self.columns = [Column(name, name[-2], section="probes") for name in probe_columns(points)]
        # The values are their own signals, and the group's first rank keeps them.
        self._rows = len(points) if space.comm.rank == 0 else 0
        weights = sparse.eye_array(len(self.columns), 6 * self._rows, format="csr")
        self.signals = Signals(np.arange(self._rows), 6, weights)
        for name, given in points.items():
            point = _place(space, name, given)
            cells, basis = space.locate(point)
            if not space.comm.allreduce(len(cells)):
                cells, basis = self._locate_on_wall(space, name, point)
            touching = space.comm.allreduce(len(cells))
            weights = basis[:, :, None] / space.field_scale(cells)[:, None, :] / touching
            self.stencils.append((cells, weights))

    def _locate_on_wall(
        self, space: Space, name: str, point: tuple[float, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Cells cut across a round wall, so a point on that wall may be in none of them."""
        nearest, reach = space.nearest(point)
        distance = math.dist(nearest, point)
        cells, basis = space.locate(tuple(nearest))
        # Round-off must not show as 1e-17 or as -0.
        shown = np.where(np.abs(nearest) > 1e-9 * np.abs(nearest).max(), nearest, 0)
        place = as_place(shown[: space.dimension])
        if distance > reach or not space.comm.allreduce(len(cells)):
            raise CaseError(
                f"{list(point[: space.dimension])} is outside the mesh, {distance:.3g} from its "
                f"nearest point, {place}; move it inside",
                f"probes.{name}",
            )
        sentence = (
            f"probes.{name} lies {distance:.3g} outside the cells, which only approximate the wall "
            f"there. It is taken at the nearest point inside, {place}."
        )
        self.diagnostics.append(Diagnostic(Cause.INPUT, sentence))
        return cells, basis

    def read(self, batch: Batch) -> Reading:
        values = total(self._comm, evaluate(self.stencils, batch.field))
        return Reading(values.reshape(-1, values.shape[-1]), values[: self._rows])


def _place(space: Space, name: str, point: tuple[float, ...]) -> tuple[float, ...]:
    placed = space.place(point[: space.dimension])
    if math.dist(placed, space.place(point)) > 1e-6 * np.ptp(space.bounds(), axis=0).max():
        raise CaseError(
            f"{list(point)} is outside the mesh, which is {ADJECTIVES[space.dimension]}; give only "
            f"{AXES[space.dimension]}",
            f"probes.{name}",
        )
    return placed


def evaluate(stencils: list[tuple[np.ndarray, np.ndarray]], field: np.ndarray) -> np.ndarray:
    """This rank's part of E and H at some points, of shape (points, 6, lanes)."""
    values = np.zeros((len(stencils), 6, field.shape[-1]))
    for row, (cells, weights) in zip(values, stencils, strict=True):
        row[:] = np.einsum("cfk,cfkl->kl", weights, field[cells])
    return values
