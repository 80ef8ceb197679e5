"""From a case's tables to its Q-Wiener processes."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from femaxwell.case import Case
from femaxwell.case.model import process_tables
from femaxwell.case.noise import Multiplicative, Process, RandomStartTable
from femaxwell.noise.bases import basis_of, eigenvalues_of
from femaxwell.noise.lattice import Bumps, LatticeProcess
from femaxwell.noise.modal import ModalProcess, project_modes
from femaxwell.noise.normals import (
    FieldNormals,
    KeyedNormals,
    Normals,
    Paths,
    ReplayedNormals,
    clipping_bound,
)
from femaxwell.noise.periodic import PeriodicBumps, PeriodicProcess
from femaxwell.noise.process import BrownianSteps, WienerProcess
from femaxwell.runtime.errors import blame
from femaxwell.runtime.parallel import together
from femaxwell.schemes.space import Space


def wiener_processes(case: Case, space: Space, paths: Paths) -> dict[str, WienerProcess]:
    """The case's processes by the name that keys their normals. Collective.

    The random start's is among them, as "initial.random". Its one step is of length 1, whatever
    the ``paths`` are.
    """
    builder = _Builder(case, space, paths)
    return {
        _name(key): (builder.correlated if table.correlation_length else builder.modal)(key, table)
        for key, table in process_tables(case).items()
    }


def _name(key: str) -> str:
    return key.removeprefix("noise.")


class _Builder:
    """Processes with the same shapes share their projections."""

    def __init__(self, case: Case, space: Space, paths: Paths) -> None:
        self._case, self._space, self._paths = case, space, paths
        self._modes = cache(partial(project_modes, space))
        self._bumps: dict[tuple[float, str | int | None], Bumps] = {}

    def modal(self, key: str, table: Process) -> WienerProcess:
        case, space = self._case, self._space
        with blame(f"{key}.region"):
            basis = basis_of(table, space.bounds(table.region), space.dimension)
        with blame(f"{key}.eigenvalues"):
            eigenvalues = eigenvalues_of(table, basis)
        with blame(f"{key}.basis"):
            modes = self._modes(basis, table.region)

        def stream(level: int) -> Normals:
            if level or not table.normals:
                return KeyedNormals(case.ensemble.seed, _name(key), basis.places, level)
            steps = self._paths.covered(case.time.steps)
            steps = 1 if isinstance(table, RandomStartTable) else steps
            with blame(f"{key}.normals"), together(space.comm):
                return ReplayedNormals(
                    table.normals, case.ensemble.samples, steps, len(eigenvalues)
                )

        return ModalProcess(key, modes, eigenvalues, self._steps(table, stream))

    def correlated(self, key: str, table: Process) -> WienerProcess:
        case, space, length = self._case, self._space, table.correlation_length
        assert length is not None

        def steps(ids: np.ndarray) -> BrownianSteps:
            return self._steps(table, partial(FieldNormals, case.ensemble.seed, _name(key), ids))

        if space.is_collocated:
            assert case.mesh.box is not None and case.mesh.cells is not None
            with blame(f"{key}.correlation_length"):
                periodic = PeriodicBumps(length, case.mesh.box, case.mesh.cells)
            # A rank without cells draws nothing.
            ids = periodic.ids if space.cells else periodic.ids[:0]
            return PeriodicProcess(key, periodic, steps(ids), space)
        if is_new := (length, table.region) not in self._bumps:
            with blame(f"{key}.region"):
                cells = space.cells_in(table.region)
            with blame(f"{key}.correlation_length"):
                self._bumps[length, table.region] = Bumps(space, length, cells, space.degree)
        bumps = self._bumps[length, table.region]
        return LatticeProcess(key, bumps, steps(bumps.ids), owns_bumps=is_new)

    def _steps(self, table: Process, stream: Callable[[int], Normals]) -> BrownianSteps:
        if isinstance(table, RandomStartTable):
            return BrownianSteps(stream(0), dt=1.0)
        dt, units, bound = self._case.time.step, self._space.units, math.inf
        if isinstance(table, Multiplicative) and table.truncation:
            crossing = np.ptp(self._space.bounds(), axis=0).max() / units.speed
            bound = clipping_bound(table.truncation, dt / (crossing if units.name else 1.0))
        return BrownianSteps(self._paths.normals(stream), dt, bound)
