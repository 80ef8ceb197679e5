"""A case put together on its mesh, before anything large is allocated."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from femaxwell.case import Case
from femaxwell.case.defaults import with_defaults
from femaxwell.case.model import file_of, is_linear, require_time
from femaxwell.case.time import is_midpoint
from femaxwell.equation.context import Context
from femaxwell.equation.energy_law import EnergyLaw, Equipartition, energy_law
from femaxwell.equation.equation import Equation
from femaxwell.equation.exponential import MOST_VECTORS
from femaxwell.equation.integrators import usual_solves
from femaxwell.materials.fits import with_fits
from femaxwell.mesh.keeping import Meshes
from femaxwell.monitors.building import Monitors, check_names
from femaxwell.monitors.footprint import memory_of_run
from femaxwell.monitors.monitor import Block, Column
from femaxwell.monitors.observables import Observable
from femaxwell.noise.normals import Paths
from femaxwell.noise.process import WienerProcess
from femaxwell.runtime import memory
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.layout import Layout
from femaxwell.runtime.parallel import Comm, together
from femaxwell.runtime.wording import command
from femaxwell.schemes.bodies import Band
from femaxwell.schemes.discretisation import Discretisation
from femaxwell.schemes.discretise import discretise
from femaxwell.schemes.space import Space
from femaxwell.solvers.plan import Plan, Workload
from femaxwell.solvers.step_solver import StepSolver
from femaxwell.solvers.system import System
from femaxwell.stepping.initial import RandomStart, project_initial

if TYPE_CHECKING:
    from femaxwell.schemes.dg.user_mesh import UserMesh

# A factor may take this share of the memory that a problem leaves. Spectra need some for bases.
FACTORS_SHARE = 0.7


@dataclass(frozen=True)
class Problem:
    """An equation, its start and what is measured, on one group's ranks. ``set_up`` makes it."""

    # With every default filled in.
    case: Case
    meshes: Meshes
    scheme: Discretisation
    equation: Equation
    # The Q-Wiener processes by name. The random start's is "initial.random".
    processes: dict[str, WienerProcess]
    # π_h u₀, of shape (cells, functions, 6), and what each sample's start has on top of that.
    initial: np.ndarray
    random_start: RandomStart | None
    monitors: Monitors
    energy_law: EnergyLaw | Equipartition | None
    # Only a case with thermal noise has one.
    band: Band | None
    # The bytes that a run needs over all ranks, and those that were free once this was set up.
    memory: float
    free_memory: float

    @property
    def space(self) -> Space:
        return self.scheme.space

    @property
    def layout(self) -> Layout:
        return self.scheme.layout

    @property
    def columns(self) -> list[Column]:
        return [column for monitor in self.monitors for column in monitor.columns]

    @property
    def is_random(self) -> bool:
        """Whether the samples differ."""
        return bool(self.equation.noises or self.processes)

    @property
    def is_plain(self) -> bool:
        """Whether it is a linear equation under the midpoint rule, of which most is known."""
        return is_midpoint(self.case.time) and is_linear(self.case)

    def build_system(self, tau: float) -> System:
        """The field's part of I − τ (M_h + the terms)."""
        with blame(file=file_of(self.case)):
            return self.scheme.build_system(tau, 1 + self.equation.diagonal(tau))

    def plan_solver(
        self, tau: float, solves: float, lanes: int, tolerance: float, comm: Comm | None = None
    ) -> Plan:
        """Collective over all groups, or over ``comm``."""
        layout, process, table = self.layout, self.equation.rotation, self.case.noise.multiplicative
        comm = comm or layout.world
        room = FACTORS_SHARE * max(memory.available(comm) - self.memory, 0) / layout.groups
        turn = 0.0
        if process and table and is_midpoint(self.case.time):
            # Three standard deviations, where the noise has the mean of its variance.
            variance = self.case.time.step * process.trace / self.space.volume
            turn = 3 * tau / self.case.time.step * abs(table.strength) * math.sqrt(variance)
        work = Workload(tau, solves, lanes, tolerance, room, turn)
        with blame(file=file_of(self.case)), together(comm):
            return self.scheme.plan_solver(work, 1 + self.equation.diagonal(tau))

    @cached_property
    def plan(self) -> Plan:
        """That of a run, at its integrator's usual τ."""
        return self._plan_of_run(usual_solves(self.case.time)[0], self.layout.world)

    def _plan_of_run(self, tau: float, comm: Comm) -> Plan:
        case, layout = self.case, self.layout
        solves = case.time.steps * usual_solves(case.time)[1] * len(layout.batches)
        return self.plan_solver(tau, solves, layout.lanes, case.solver.tolerance, comm)

    def build_solver(self, tau: float) -> StepSolver:
        """A group may ask for an unusual τ within a step, where the others cannot join in."""
        is_usual = tau == usual_solves(self.case.time)[0]
        plan = self.plan if is_usual else self._plan_of_run(tau, self.layout.group)
        with blame(file=file_of(self.case)):
            solver = StepSolver(self.build_system(tau), self.case.solver, plan)
        solver.close(self.equation.loops(tau))
        return solver


# ``set_up``, with all that is not in the case already given.
Build = Callable[..., Problem]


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

    ``Paths`` says what ``substeps`` and ``halvings`` are. Each edge of the mesh is cut into
    ``parts``. Problems that share ``meshes`` get the same mesh from the same table. Unless it
    ``is_sampled``, the problem need not have room for a run's records.
    """
    require_time(case)
    if is_sampled:
        _refuse_heat(case)
    case, meshes = with_fits(case, comm), meshes or Meshes(case)
    observables = {} if observables is None else check_names(observables, case)
    with blame(file=file_of(case)):
        scheme = discretise(case, comm, meshes, user_mesh, parts, is_sampled)
        space = scheme.space
        context = Context(case, space, scheme.layout.lanes, Paths.of(case.time, substeps, halvings))
        equation, initial = Equation(context, scheme), project_initial(space, case.initial)
        random_start = None
        if random := case.initial.random:
            random_start = RandomStart(random, context.processes["initial.random"], space, initial)
        case = with_defaults(case, equation.damping.lowest, space.dimension)
        blocks = [Block(term.cells, term.shape[0]) for term in equation.memories]
        monitors = Monitors(case, scheme, observables, initial, blocks, context.processes)
        of_equation, free = _memory_of(equation, context, scheme.layout), memory.available(comm)
        need = scheme.need.total + of_equation
        if is_sampled:
            need = memory_of_run(case, scheme, monitors, of_equation, free)
    return Problem(
        case=case,
        meshes=meshes,
        scheme=scheme,
        equation=equation,
        processes=context.processes,
        initial=initial,
        random_start=random_start,
        monitors=monitors,
        energy_law=energy_law(equation),
        band=_band(equation),
        memory=need,
        free_memory=free,
    )


def _refuse_heat(case: Case) -> None:
    for name in (name for name, monitor in case.monitors.items() if monitor.heat_between):
        raise CaseError(
            f"only {command('spectrum')} gives it; use that, or power_through a surface",
            f"monitors.{name}.heat_between",
            file_of(case),
        )


def _memory_of(equation: Equation, context: Context, layout: Layout) -> float:
    """The bytes of the processes, the forcings and the terms' blocks, over all ranks."""
    own = sum(process.memory(layout.lanes) for process in context.processes.values())
    if equation.has_memory:
        # A solve keeps one whole state.
        blocks = sum(term.size for term in equation.memories)
        own += 8.0 * layout.lanes * (blocks * len(layout.batches) + equation.size)
    time = context.case.time
    if equation.formulas or not is_midpoint(time):
        # A step's temporary states. A user's function may take the exponential too.
        vectors = 8 + MOST_VECTORS * (time.integrator not in ("midpoint", "euler"))
        own += 8.0 * layout.lanes * vectors * equation.size
    shared = sum(f.memory for f in equation.forcings) + sum(t.memory for t in equation.terms)
    shared += sum(formulas.memory for formulas in equation.formulas)
    return layout.world.allreduce(own) + layout.groups * shared


def _band(equation: Equation) -> Band | None:
    if not equation.is_thermal:
        return None
    highest = equation.highest_frequency
    gaps = [body.gap.frequency for body in equation.bodies.volumes if body.gap]
    return Band(min(max(gaps, default=0.0), highest), highest)
