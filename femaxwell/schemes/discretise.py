"""Chooses the scheme, its operator and the layout of ranks. Nothing else asks which it has."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from femaxwell.case import Case
from femaxwell.mesh.keeping import Meshes
from femaxwell.runtime import memory
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.layout import MAX_LANES, Layout, group_choices, lanes_for
from femaxwell.runtime.parallel import Comm, on_root, together
from femaxwell.schemes import footprint
from femaxwell.schemes.bodies import Body, Volume
from femaxwell.schemes.calculus import Calculus
from femaxwell.schemes.space import Space
from femaxwell.solvers.system import Factors, System

if TYPE_CHECKING:
    from femaxwell.schemes.dg.domain import UserMesh

# The cells of all the samples in one batch of the box scheme.
BOX_BATCH_CELLS = 2**14
# The box scheme's frequencies are then right to 0.8%.
BOX_CELLS_PER_WAVELENGTH = 20
# PETSc options that only report on a solve.
PRINTING_OPTIONS = ("ksp_monitor", "ksp_view", "ksp_converged_reason", "ksp_converged_rate")

# The groups, the most lanes, and the memory that they need.
_Fit = tuple[int, int, footprint.Need]


@dataclass(frozen=True)
class Discretisation:
    layout: Layout
    space: Space
    operator: str
    # Why this operator.
    reason: str
    # Bytes over all ranks.
    memory: float
    warnings: list[str]
    # Allocates the solver's arrays. It may be given the case with another step.
    build_system: Callable[..., System]
    calculus: Calculus
    # The same space on one rank alone. Only a group's first rank may ask for it.
    whole_space: Callable[[], Space]
    # The warm bodies of a case with ``[noise.thermal]``, given which cells are damped. Collective.
    find_bodies: Callable[[np.ndarray], list[Body]]
    # Up to this frequency the mesh resolves waves, so that spectra are right. Collective.
    highest_frequency: Callable[[], float]
    # The bytes that this mesh would need for another case, with each edge cut into so many parts.
    # Raises a CaseError if they are more than the bytes that are given last.
    memory_for: Callable[[Case, int, float], float]
    # The bytes that come on top if the solver falls back on a Krylov method.
    fallback_memory: float = 0.0
    # Labelled facts on the cells' quality and its cost, for ``femaxwell check``. Collective.
    judge_mesh: Callable[[], list[tuple[str, str]]] = list
    # Given the case with a step, a direct solver for it if one fits in memory. Collective.
    plan_factors: Callable[[Case], Callable[[], Factors] | None] = lambda _: None


def discretise(
    case: Case,
    comm: Comm,
    meshes: Meshes,
    user_mesh: "UserMesh | None",
    parts: int,
    is_sampled: bool,
) -> Discretisation:
    """Each edge of the case's tetrahedra is cut into ``parts``."""
    if case.scheme.method == "dg":
        return _discretise_dg(case, comm, meshes, user_mesh, parts, is_sampled)
    if user_mesh is not None:
        raise CaseError('the box scheme takes no DOLFINx mesh; use "dg"', "scheme.method")
    return _discretise_fd(case, comm, is_sampled)


def _discretise_fd(case: Case, comm: Comm, is_sampled: bool) -> Discretisation:
    from femaxwell.schemes.fd.calculus import BoxCalculus
    from femaxwell.schemes.fd.space import BoxSpace, aliasing_warnings
    from femaxwell.schemes.fd.system import BoxSystem

    def fit(case: Case, available: float) -> _Fit:
        assert case.mesh.cells is not None
        cells = footprint.Cells(math.prod(map(float, case.mesh.cells)))
        # Batches spare small grids Python's overhead, and would push large ones out of the cache.
        lanes = lanes_for(max(1, int(BOX_BATCH_CELLS / cells.count)), MAX_LANES)
        choices = list(range(min(comm.size, case.ensemble.samples), 0, -1))
        if case.ensemble.groups != "auto":
            choices = group_choices(case.ensemble, comm.size, cells.count, lanes)
        return _fit_in_memory(case, cells, "matrix-free", choices, lanes, available, is_sampled)

    groups, lanes, need = fit(case, memory.available(comm))
    layout = Layout(comm, groups, case.ensemble.samples, lanes)
    space = BoxSpace(layout.group, case)
    warnings = list(aliasing_warnings(case))
    if groups < comm.size:
        warnings.append(
            f"The box scheme shares out samples and does not split its grid, so only {groups} of "
            f"the {comm.size} ranks can work. Use fewer ranks, or more samples."
        )

    def build_system(case: Case = case) -> System:
        return BoxSystem(space, case, layout.lanes)

    def find_bodies(is_damped: np.ndarray) -> list[Body]:
        assert case.noise.thermal is not None
        temperature, damped = case.noise.thermal.temperature, np.flatnonzero(is_damped)
        if not (temperature and space.comm.allreduce(len(damped))):
            return []
        return [Volume("noise.thermal.medium", temperature, damped, np.zeros(len(damped)))]

    def highest_frequency() -> float:
        # Along an axis of one cell, nothing varies.
        widths = space.spacing[np.array(space.shape) > 1] if max(space.shape) > 1 else space.spacing
        return space.units.speed / (BOX_CELLS_PER_WAVELENGTH * float(widths.max()))

    reason = "the box scheme takes its differences by FFT"
    return Discretisation(
        layout,
        space,
        "matrix-free",
        reason,
        need.total,
        warnings,
        build_system,
        BoxCalculus(space),
        lambda: BoxSpace(MPI.COMM_SELF, case),
        find_bodies,
        highest_frequency,
        lambda case, _, available: fit(case, available)[2].total,
    )


def _discretise_dg(
    case: Case, comm: Comm, meshes: Meshes, user: "UserMesh | None", parts: int, is_sampled: bool
) -> Discretisation:
    from femaxwell.mesh.quality import Quality
    from femaxwell.mesh.solids import describe_solids
    from femaxwell.mesh.subdivision import subdivide
    from femaxwell.schemes.dg import bodies
    from femaxwell.schemes.dg.assembled import AssembledSystem, most_cells_a_rank, require_countable
    from femaxwell.schemes.dg.calculus import DGCalculus
    from femaxwell.schemes.dg.domain import (
        Domain,
        gather_user_mesh,
        has_ghosts,
        make_on_root,
        outline,
    )
    from femaxwell.schemes.dg.factors import plan_factors
    from femaxwell.schemes.dg.matrix_free_system import MatrixFreeSystem
    from femaxwell.schemes.dg.space import DGSpace
    from femaxwell.schemes.dg.stiffness import Stiffness, may_be_stiff

    available = memory.available(comm)

    def fit(case: Case, cells: footprint.Cells, operator: str, available: float) -> _Fit:
        lanes = 1 if operator == "assembled" else MAX_LANES
        choices = group_choices(case.ensemble, comm.size, cells.count, lanes)
        if user is not None and case.ensemble.groups == "auto":
            choices = [1]
        if operator == "assembled":
            # The partitioner may give a rank a few percent more than its share.
            ranks = 1.05 * cells.count / most_cells_a_rank(footprint.functions_per_cell(case))
            choices = [groups for groups in choices if comm.size // groups >= ranks] or choices[-1:]
        return _fit_in_memory(case, cells, operator, choices, lanes, available, is_sampled)

    def admit(cells: float) -> None:
        fit(case, footprint.Cells(cells), case.solver.operator, available)

    if user is None:
        data, warnings = make_on_root(comm, lambda: meshes.load(case.mesh, admit))
    elif case.mesh.box or case.mesh.file:
        raise CaseError("is given twice; remove box or file when you pass a DOLFINx mesh", "mesh")
    else:
        data, warnings = gather_user_mesh(user, comm)
        on_root(comm, lambda: meshes.adopt(case.mesh, data, warnings))
    if parts > 1:
        admit(on_root(comm, lambda: len(data.cells)) * float(parts) ** 3)
        data, _ = make_on_root(comm, lambda: (subdivide(data, parts), []))
        user = None

    operator, reason = _choose_operator(case, data.is_curved)
    quality = on_root(comm, lambda: Quality(data))
    cells = footprint.Cells(quality.cells, quality.curved, may_be_stiff(case, quality.narrowest))
    groups, max_lanes, need = fit(case, cells, operator, available)
    layout = Layout(comm, groups, case.ensemble.samples, max_lanes)
    fingerprint = on_root(comm, data.fingerprint)
    data = outline(data) if layout.group.rank > 0 else layout.to_leaders(data)
    # The user's own mesh serves where it can, so that fields can meet the user's own forms.
    serves = user is not None and user.mesh.comm.size == layout.group.size and has_ghosts(user.mesh)
    domain = Domain(layout.group, data, case, user.mesh if user and serves else None)
    space = DGSpace(domain, case, fingerprint)
    if operator == "assembled":
        with together(comm):
            require_countable(space)

    def build_system(case: Case = case) -> System:
        if operator == "assembled":
            return AssembledSystem(space.with_step(case.time.step), case)
        return MatrixFreeSystem(space.with_step(case.time.step), case, layout.lanes)

    def whole_space() -> Space:
        if layout.group.size == 1:
            return space
        return DGSpace(Domain(MPI.COMM_SELF, data, case), case, fingerprint)

    def judge_mesh() -> list[tuple[str, str]]:
        rows = quality.describe()
        if operator != "assembled":
            rows.append(("a step", Stiffness(space).describe_cost(case)))
        return rows + describe_solids(data.solids, case.mesh)

    return Discretisation(
        layout,
        space,
        operator,
        reason,
        need.total,
        warnings,
        build_system,
        DGCalculus(space, case.scheme.upwind or 0),
        whole_space,
        lambda is_damped: bodies.find_bodies(space, case, is_damped),
        lambda: bodies.highest_frequency(space),
        lambda case, parts, available: fit(case, cells.cut(parts), operator, available)[2].total,
        need.fallback,
        judge_mesh,
        lambda case: plan_factors(space.with_step(case.time.step), case),
    )


def _choose_operator(case: Case, is_curved: bool) -> tuple[str, str]:
    options = [name for name in case.solver.petsc if not name.startswith(PRINTING_OPTIONS)]
    if case.solver.operator != "auto":
        return case.solver.operator, "solver.operator asks for it"
    if "pc_type" in options:
        return "assembled", "the pc_type in solver.petsc may need a matrix"
    if is_curved and options:
        # Cases that tune the assembled operator's solver for a curved mesh need not name it.
        return "assembled", (
            f"on curved cells {options[0]} in solver.petsc is taken to be for a matrix; "
            'solver.operator = "matrix-free" is faster'
        )
    return "matrix-free", "it is the fastest"


def _fit_in_memory(
    case: Case,
    cells: footprint.Cells,
    operator: str,
    choices: list[int],
    max_lanes: int,
    available: float,
    is_sampled: bool,
) -> _Fit:
    """The first number of groups, and the widest batch, that fit; and what they need."""
    unknowns = 6 * footprint.functions_per_cell(case) * cells.count
    for lanes in (max_lanes >> halvings for halvings in range(max_lanes.bit_length())):
        for groups in choices:
            need = footprint.estimate(case, cells, operator, groups, lanes, is_sampled)
            batch = lanes_for(math.ceil(case.ensemble.samples / groups), lanes)
            if need.total <= available and unknowns * batch <= footprint.MAX_UNKNOWNS:
                return groups, lanes, need
    need.require(available)
    raise CaseError(
        f"gives {unknowns:.3g} unknowns a sample, and the limit is {footprint.MAX_UNKNOWNS:.3g}; "
        "use fewer cells or a lower degree",
        "mesh",
    )
