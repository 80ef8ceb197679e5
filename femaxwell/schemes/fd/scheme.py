"""The box scheme as a ``Discretisation``. Its ranks share out the samples, and not the grid."""

import math
from collections.abc import Collection, Sequence
from functools import partial

from mpi4py import MPI

import numpy as np

from femaxwell.case import Case
from femaxwell.runtime import memory
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.layout import Layout, group_choices, lanes_for, widest_batch
from femaxwell.runtime.parallel import Comm
from femaxwell.schemes.bodies import Bodies, Volume
from femaxwell.schemes.discretisation import Discretisation
from femaxwell.schemes.fd.calculus import BoxCalculus
from femaxwell.schemes.fd.space import BoxSpace
from femaxwell.schemes.fd.symplectic import law_terms
from femaxwell.schemes.fd.system import BoxSystem, compiled_solver
from femaxwell.schemes.footprint import Fit, Footprint
from femaxwell.solvers.plan import Plan, Workload

# The cells of all the samples in one batch.
BATCH_CELLS = 2**14
# The frequencies are then right to 0.8%.
CELLS_PER_WAVELENGTH = 20


class BoxScheme(Discretisation):
    space: BoxSpace
    description = "the periodic box scheme"
    splits_mesh = False
    operator = "matrix-free"

    def __init__(self, case: Case, comm: Comm, is_sampled: bool) -> None:
        self.case, self._ranks, self._is_sampled = case, comm.size, is_sampled
        groups, lanes, self.need = self._fit(case, memory.available(comm))
        self.layout = Layout(comm, groups, case.ensemble.samples, lanes)
        self.space = BoxSpace(self.layout.group, case)
        self.calculus = BoxCalculus(self.space)
        self.symplectic_law = partial(law_terms, self.space)

    def _fit(self, case: Case, available: float) -> Fit:
        assert case.mesh.cells is not None
        cells, ensemble = math.prod(map(float, case.mesh.cells)), case.ensemble
        # Batches spare small grids Python's overhead, and would push large ones out of the cache.
        choices = list(range(min(self._ranks, ensemble.samples), 0, -1))
        widest = widest_batch(ensemble.samples // choices[0])
        lanes = lanes_for(max(1, int(BATCH_CELLS / cells)), widest)
        if ensemble.groups != "auto":
            choices = group_choices(ensemble.groups, ensemble.samples, self._ranks, cells, lanes)
        footprint = Footprint(case, cells, len(case.mesh.cells), "lower mesh.cells", vectors=30)
        return footprint.fit(choices, lanes, available, self._is_sampled)

    def build_system(self, tau: float, diagonal: np.ndarray) -> BoxSystem:
        if any(self.space.comm.allgather((diagonal != 1).any())):
            raise CaseError(
                'the box scheme takes no loss but the damping; use "dg"', "scheme.method"
            )
        return BoxSystem(self.space, tau, self.case.solver, self.layout.lanes)

    def plan_solver(self, work: Workload, diagonal: np.ndarray) -> Plan:
        if compiled_solver(self.space.shape, self.case.solver):
            return Plan(
                "alternating", "on the grid and in Fourier space in turn, as the grid is small"
            )
        return Plan("krylov", "matrix-free, because the box scheme takes its differences by FFT")

    def whole_space(self) -> BoxSpace:
        return BoxSpace(MPI.COMM_SELF, self.case)

    def find_bodies(self, is_lossy: np.ndarray) -> Bodies:
        assert self.case.noise.thermal is not None
        temperature, cells = self.case.noise.thermal.temperature, np.flatnonzero(is_lossy)
        if not (temperature and self.space.comm.allreduce(len(cells))):
            return Bodies()
        holds = partial(self.space.holds, cells)
        return Bodies([Volume("noise.thermal.medium", temperature, cells, holds)])

    def resolved_frequencies(self) -> np.ndarray:
        # Along an axis of one cell, nothing varies.
        space = self.space
        widths = space.spacing[np.array(space.shape) > 1] if max(space.shape) > 1 else space.spacing
        return np.full(space.cells, space.units.speed / (CELLS_PER_WAVELENGTH * widths.max()))

    def memory_for(self, case: Case, parts: int, available: float) -> float:
        return self._fit(case, available).need.total

    def finer_grid(self, factor: float, varying: Collection[str]) -> list[int]:
        """The counts stay odd, and an axis of one cell keeps it unless the data vary along it."""
        axes = zip("xyz", self.space.shape, super().finer_grid(factor, varying), strict=False)
        return [new | 1 if old > 1 or axis in varying else 1 for axis, old, new in axes]

    def nearest_grid(self, factor: float, cells: Sequence[int] = ()) -> list[int]:
        counts = cells or self.space.shape
        return [max(3, 2 * int(n * factor / 2) + 1) if n > 1 else 1 for n in counts]
