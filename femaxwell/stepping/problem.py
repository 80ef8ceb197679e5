"""A case put together on its mesh and checked, before anything large is allocated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from femaxwell.case import Case
from femaxwell.case.defaults import with_defaults
from femaxwell.case.model import file_of
from femaxwell.case.noise import Additive, processes
from femaxwell.errors import blame
from femaxwell.mesh.keeping import Meshes
from femaxwell.monitors.building import build_monitors, check_names
from femaxwell.monitors.footprint import admit_monitors
from femaxwell.monitors.monitor import Column, Monitor
from femaxwell.monitors.observables import Observable
from femaxwell.noise.wiener import WienerProcess, wiener_processes
from femaxwell.runtime.layout import Layout
from femaxwell.runtime.parallel import Comm
from femaxwell.schemes.discretise import Discretisation, discretise
from femaxwell.schemes.space import Space
from femaxwell.solvers.step_solver import StepSolver
from femaxwell.stepping import warnings
from femaxwell.stepping.current import Current
from femaxwell.stepping.damping import Damping
from femaxwell.stepping.energy_law import EnergyLaw, noise_power
from femaxwell.stepping.initial import project_initial

if TYPE_CHECKING:
    from femaxwell.schemes.dg.domain import UserMesh


@dataclass(frozen=True)
class Problem:
    """The terms of the equation on one group's ranks. ``set_up`` makes it."""

    # With every default filled in.
    case: Case
    meshes: Meshes
    discretisation: Discretisation
    # π_h u₀, of shape (cells, functions, 6).
    initial: np.ndarray
    damping: Damping
    current: Current | None
    noises: dict[str, WienerProcess]
    # a_E and a_H of each additive process, by its name among the noises.
    amplitudes: dict[str, np.ndarray]
    monitors: list[Monitor]
    # The bytes that a run needs over all ranks.
    memory: float
    warnings: list[str]

    @property
    def space(self) -> Space:
        return self.discretisation.space

    @property
    def layout(self) -> Layout:
        return self.discretisation.layout

    @property
    def columns(self) -> list[Column]:
        return [column for monitor in self.monitors for column in monitor.columns]

    @property
    def noise_power(self) -> float:
        return noise_power(self.noises, self.amplitudes, self.space.units)

    @property
    def energy_law(self) -> EnergyLaw | None:
        if self.damping.lowest < self.damping.highest or self.space.is_lossy or self.current:
            return None
        return EnergyLaw(self.noise_power, self.damping.lowest)

    def build_solver(self) -> StepSolver:
        with blame(file=file_of(self.case)):
            return StepSolver(self.discretisation.build_system(), self.case.solver)


def set_up(
    case: Case,
    comm: Comm,
    user_mesh: "UserMesh | None" = None,
    substeps: int = 1,
    parts: int = 1,
    meshes: Meshes | None = None,
    observables: Mapping[str, Observable] | None = None,
    halvings: int = 0,
) -> Problem:
    """Mesh a case and project its terms. Collective over ``comm``.

    A refined case keeps its Brownian paths: each step sums ``substeps`` steps of the noises'
    stream, or is one of them after so many ``halvings``. Each edge of the mesh is cut into
    ``parts``. Problems that share ``meshes`` get the same mesh from the same table.
    """
    meshes, dt = meshes or Meshes(case), case.time.step
    observables = {} if observables is None else check_names(observables, case)
    with blame(file=file_of(case)):
        discretisation = discretise(case, comm, meshes, user_mesh, parts)
        space = discretisation.space
        damping = Damping(space, dt)
        initial = project_initial(space, case.initial)
        current = Current(space, case.source, dt) if case.source else None
        noises = wiener_processes(case, space, substeps, halvings)
        case = with_defaults(case, damping.lowest)
        monitors = build_monitors(case, discretisation, observables, initial)
        memory = admit_monitors(case, discretisation, monitors)
    amplitudes = {
        name: np.array([*table.E, *table.H])
        for name, table in processes(case.noise).items()
        if isinstance(table, Additive)
    }
    return Problem(
        case=case,
        meshes=meshes,
        discretisation=discretisation,
        initial=initial,
        damping=damping,
        current=current,
        noises=noises,
        amplitudes=amplitudes,
        monitors=monitors,
        memory=memory,
        warnings=[
            *discretisation.warnings,
            *(warning for monitor in monitors for warning in monitor.warnings),
            *warnings.of_unresolved_noise(noises, space),
            *warnings.of_case(case, space),
        ],
    )
