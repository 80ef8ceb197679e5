"""A case put together on its mesh and checked, before anything large is allocated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from femaxwell.case import Case
from femaxwell.case.defaults import with_defaults
from femaxwell.case.model import file_of
from femaxwell.case.noise import Additive, processes
from femaxwell.mesh.keeping import Meshes
from femaxwell.monitors.building import build_monitors, check_names
from femaxwell.monitors.footprint import admit_monitors
from femaxwell.monitors.monitor import Column, Monitor
from femaxwell.monitors.observables import Observable
from femaxwell.noise.process import WienerProcess
from femaxwell.noise.wiener import wiener_processes
from femaxwell.runtime import memory
from femaxwell.runtime.errors import blame
from femaxwell.runtime.layout import Layout
from femaxwell.runtime.parallel import Comm
from femaxwell.schemes.discretise import Discretisation, discretise
from femaxwell.schemes.space import Space
from femaxwell.solvers.step_solver import StepSolver
from femaxwell.stepping import band, warnings
from femaxwell.stepping.additive import AdditiveNoise
from femaxwell.stepping.band import Band
from femaxwell.stepping.current import Current
from femaxwell.stepping.damping import Damping
from femaxwell.stepping.energy_law import EnergyLaw, Equipartition
from femaxwell.stepping.forcing import Forcing
from femaxwell.stepping.initial import RandomPart, project_initial
from femaxwell.stepping.thermal import Setting, ThermalNoise, thermal_noises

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
    # What each sample's start has on top of that.
    random_start: RandomPart | None
    damping: Damping
    # The multiplicative process, and those of the additive noises.
    noises: dict[str, WienerProcess]
    forcings: list[Forcing]
    # Where spectra are physical. Only a case with thermal noise has one.
    band: Band | None
    monitors: list[Monitor]
    # The bytes that a run needs over all ranks.
    memory: float
    # The bytes that were still free once this was set up.
    free_memory: float
    warnings: list[str]
    # Whether a warning says that the quadrature or the step misses a part of the case.
    misses_formulas: bool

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
    def current(self) -> Current | None:
        return next((each for each in self.forcings if isinstance(each, Current)), None)

    @property
    def is_thermal(self) -> bool:
        return any(isinstance(forcing, ThermalNoise) for forcing in self.forcings)

    @property
    def is_random(self) -> bool:
        """Whether the samples differ."""
        return bool(self.noises or self.is_thermal or self.case.initial.random)

    @property
    def noise_power(self) -> float:
        """Of the additive and the thermal noises. That of the latter grows with the unknowns."""
        return sum((forcing.power for forcing in self.forcings), 0.0)

    @property
    def energy_law(self) -> EnergyLaw | Equipartition | None:
        case, damping = self.case, self.damping
        # The upwind flux drains most of a white noise.
        if self.current or (self.is_thermal and case.scheme.upwind):
            return None
        if damping.lowest == damping.highest and not self.space.is_lossy:
            return EnergyLaw(self.noise_power, damping.lowest)
        has_lossy_walls = case.boundaries.absorbing or case.boundaries.resistive
        thermal = [each for each in self.forcings if isinstance(each, ThermalNoise)]
        if has_lossy_walls or thermal != self.forcings or not damping.lowest:
            return None
        warm_cells = sum(noise.rows for noise in thermal if noise.joins_damping)
        if warm_cells < self.space.global_cells or len({noise.kT for noise in thermal}) > 1:
            return None
        return Equipartition(thermal[0].kT / 2 * 6 * self.space.functions * warm_cells)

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
    is_sampled: bool = True,
) -> Problem:
    """Mesh a case and project its terms. Collective over ``comm``.

    A refined case keeps its Brownian paths: each step sums ``substeps`` steps of the noises'
    stream, or is one of them after so many ``halvings``. Each edge of the mesh is cut into
    ``parts``. Problems that share ``meshes`` get the same mesh from the same table. Unless it
    ``is_sampled``, the problem need not have room for a run's records.
    """
    meshes, dt = meshes or Meshes(case), case.time.step
    observables = {} if observables is None else check_names(observables, case)
    with blame(file=file_of(case)):
        discretisation = discretise(case, comm, meshes, user_mesh, parts, is_sampled)
        space, lanes = discretisation.space, discretisation.layout.lanes
        damping = Damping(space, dt)
        initial = project_initial(space, case.initial)
        sources = [Current(space, case.source, dt)] if case.source else []
        noises = wiener_processes(case, space, substeps, halvings)
        of_processes = comm.allreduce(sum(each.memory(lanes) for each in noises.values()))
        unresolved = [warning for each in noises.values() for warning in each.warnings]
        random_start = None
        if random := case.initial.random:
            random_start = RandomPart(random, noises.pop("initial.random"), space, initial)
        additive = [
            AdditiveNoise(name, table, noises[name], space, lanes)
            for name, table in processes(case.noise).items()
            if isinstance(table, Additive)
        ]
        bodies = discretisation.find_bodies(damping.traces > 0) if case.noise.thermal else []
        thermal = thermal_noises(Setting(case, space, lanes, substeps, halvings), bodies, damping)
        forcings: list[Forcing] = [*additive, *thermal, *sources]
        case = with_defaults(case, damping.lowest)
        monitors = build_monitors(case, discretisation, observables, initial)
        of_forcings = discretisation.layout.groups * sum(forcing.memory for forcing in forcings)
        need = discretisation.memory + of_forcings + of_processes
        if is_sampled:
            need = admit_monitors(case, discretisation, monitors, of_forcings + of_processes)
    resolved, of_band = band.judge(case, discretisation, bodies, thermal, monitors)
    of_formulas = warnings.of_formulas(case, space)
    return Problem(
        case=case,
        meshes=meshes,
        discretisation=discretisation,
        initial=initial,
        random_start=random_start,
        damping=damping,
        noises=noises,
        forcings=forcings,
        band=resolved,
        monitors=monitors,
        memory=need,
        free_memory=memory.available(comm),
        warnings=[
            *discretisation.warnings,
            *(warning for monitor in monitors for warning in monitor.warnings),
            *(warning for forcing in forcings for warning in forcing.warnings),
            *of_band,
            *unresolved,
            *warnings.of_case(case, space),
            *of_formulas,
        ],
        misses_formulas=bool(of_formulas),
    )
