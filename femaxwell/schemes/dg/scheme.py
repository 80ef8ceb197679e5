"""The dG scheme as a ``Discretisation``: its mesh, its operator and its groups of ranks."""

import math
from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

import numpy as np

from femaxwell.case import Case
from femaxwell.case.model import require_dimension
from femaxwell.case.time import is_midpoint
from femaxwell.mesh.keeping import Meshes
from femaxwell.mesh.periodic import join_periodic_walls
from femaxwell.mesh.quality import Quality
from femaxwell.mesh.solids import describe_solids
from femaxwell.mesh.subdivision import subdivide
from femaxwell.runtime import memory
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.layout import MAX_LANES, Layout, group_choices, widest_batch
from femaxwell.runtime.parallel import Comm, on_root, together
from femaxwell.schemes.bodies import Bodies
from femaxwell.schemes.dg import bodies, edges
from femaxwell.schemes.dg.assembled import AssembledSystem, most_cells_a_rank, require_countable
from femaxwell.schemes.dg.calculus import DGCalculus
from femaxwell.schemes.dg.choice import Choice
from femaxwell.schemes.dg.domain import Domain, make_on_root, outline
from femaxwell.schemes.dg.matrix_free_system import MatrixFreeSystem
from femaxwell.schemes.dg.physical_forms import PhysicalForms
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.dg.step_matrix import StepMatrix
from femaxwell.schemes.dg.stiffness import Stiffness, may_be_stiff
from femaxwell.schemes.dg.user_mesh import UserMesh, gather_user_mesh, has_ghosts
from femaxwell.schemes.discretisation import Discretisation
from femaxwell.schemes.footprint import Fit, Footprint, functions_per_cell
from femaxwell.solvers.options import chooses_method
from femaxwell.solvers.plan import Plan, Workload
from femaxwell.solvers.step_solver import KRYLOV_VECTORS
from femaxwell.solvers.system import System

# PETSc options that only report on a solve.
PRINTING_OPTIONS = ("ksp_monitor", "ksp_view", "ksp_converged_reason", "ksp_converged_rate")
# The copies of a batch that a Krylov method of the user's choice, or GMRES, may keep.
KRYLOV_BASIS = 40

# On so few, four vectors of samples still fit the cache, and share the cost of calls from Python.
# On a quarter as many, sixteen do.
FEW_NODES = 500


@dataclass(frozen=True)
class _Cells:
    """What is known of a mesh's cells, for the estimate of memory."""

    count: float
    dimension: int
    curved: float = 0
    # Whether the solver may correct gradients.
    may_be_stiff: bool = False


class DGScheme(Discretisation):
    space: DGSpace

    def __init__(
        self,
        case: Case,
        comm: Comm,
        meshes: Meshes,
        user: UserMesh | None,
        parts: int,
        is_sampled: bool,
    ) -> None:
        self.case, self._ranks, self._is_sampled = case, comm.size, is_sampled
        self._has_user_mesh, self.operator = user is not None, case.solver.operator
        self.description = (
            f"dG of degree {case.scheme.degree}, upwind weight {case.scheme.upwind:g}"
        )
        available = memory.available(comm)

        def admit(cells: float, dimension: int) -> None:
            require_dimension(case, dimension)
            self._fit(case, _Cells(cells, dimension), available)

        if user is None:
            data, warnings = make_on_root(comm, lambda: meshes.load(case.mesh, admit))
        elif case.mesh.box or case.mesh.file:
            raise CaseError(
                "is given twice; remove box or file when you pass a DOLFINx mesh", "mesh"
            )
        else:
            data, warnings = gather_user_mesh(user, comm)
            on_root(comm, lambda: meshes.adopt(case.mesh, data, warnings))
        require_dimension(case, dimension := data.dimension)
        if parts > 1:
            admit(on_root(comm, lambda: len(data.cells)) * float(parts) ** dimension, dimension)
            data, _ = make_on_root(comm, lambda: (subdivide(data, parts), []))
            user, self._has_user_mesh = None, False
        if axes := case.boundaries.periodic:
            given = data
            with blame("boundaries.periodic"):
                data, _ = make_on_root(comm, lambda: (join_periodic_walls(given, axes), []))
            # The user's own mesh cannot serve if its nodes had to be moved to match.
            moved = on_root(comm, lambda: np.abs(data.points - given.points).max())
            user = user if moved <= 1e-15 * data.periods.max() else None

        self.mesh_warnings = warnings
        self.operator, self._why_assembled = _choose_operator(case, data.is_curved)
        self._quality = quality = on_root(comm, lambda: Quality(data))
        is_stiff = may_be_stiff(case, quality.narrowest, dimension)
        self._cells = _Cells(quality.cells, dimension, quality.curved, is_stiff)
        groups, max_lanes, self.need = self._fit(case, self._cells, available)
        self.layout = layout = Layout(comm, groups, case.ensemble.samples, max_lanes)
        fingerprint = on_root(comm, data.fingerprint)
        self._data = outline(data) if layout.group.rank > 0 else layout.to_leaders(data)
        # The user's own mesh serves where it can, so that fields can meet the user's own forms.
        serves = user and user.mesh.comm.size == layout.group.size and has_ghosts(user.mesh)
        domain = Domain(layout.group, self._data, case, user.mesh if user and serves else None)
        self.space = DGSpace(domain, case, fingerprint)
        self.calculus = DGCalculus(self.space)
        if self.operator == "assembled":
            with together(comm):
                require_countable(self.space)

    def _fit(self, case: Case, cells: _Cells, available: float) -> Fit:
        is_assembled, ensemble = self.operator == "assembled", case.ensemble
        lanes = 1 if is_assembled else MAX_LANES
        choices = group_choices(ensemble.groups, ensemble.samples, self._ranks, cells.count, lanes)
        if self._has_user_mesh and ensemble.groups == "auto":
            choices = [1]
        functions = functions_per_cell(case, cells.dimension)
        if (
            not is_assembled
            and self._is_sampled
            and (nodes := cells.count * functions) <= FEW_NODES
        ):
            vectors = 16 if 4 * nodes <= FEW_NODES else 4
            lanes = min(widest_batch(ensemble.samples // choices[0]), vectors * MAX_LANES)
        if is_assembled:
            # The partitioner may give a rank a few percent more than its share.
            ranks = 1.05 * cells.count / most_cells_a_rank(functions, cells.dimension)
            choices = [g for g in choices if self._ranks // g >= ranks] or choices[-1:]
        return _footprint(case, cells, is_assembled).fit(
            choices, lanes, available, self._is_sampled
        )

    def build_system(self, tau: float, diagonal: np.ndarray) -> System:
        A = StepMatrix(self.space.for_solve(tau), tau, diagonal)
        if self.operator == "assembled":
            return AssembledSystem(A)
        return MatrixFreeSystem(A, self.case.solver, self.layout.lanes)

    def plan_solver(self, work: Workload, diagonal: np.ndarray) -> Plan:
        if self.operator == "assembled":
            return Plan("krylov", f"assembled, because {self._why_assembled}")
        if chooses_method(settings := self.case.solver):
            return Plan("krylov", "matrix-free, by the method in solver.petsc")
        if settings.petsc:
            return Plan("sweeps", "sweeps, which solver.petsc has options for")
        A = StepMatrix(self.space.for_solve(work.tau), work.tau, diagonal)
        return Choice(A, work, settings).plan()

    def whole_space(self) -> DGSpace:
        if self.layout.group.size == 1:
            return self.space
        domain = Domain(MPI.COMM_SELF, self._data, self.case)
        return DGSpace(domain, self.case, self.space.fingerprint)

    def find_bodies(self, is_lossy: np.ndarray) -> Bodies:
        return bodies.find_bodies(self.space, self.case, is_lossy)

    def resolved_frequencies(self) -> np.ndarray:
        return bodies.resolved_frequencies(self.space)

    def least_exponent(self) -> float:
        return edges.least_exponent(self.space)

    def memory_for(self, case: Case, parts: int, available: float) -> float:
        cells, children = self._cells, parts**self._cells.dimension
        cut = replace(cells, count=cells.count * children, curved=cells.curved * children)
        return self._fit(case, cut, available).need.total

    def describe_mesh(self, plan: Plan | None) -> list[tuple[str, str]]:
        case, rows = self.case, self._quality.describe()
        is_swept = self.operator != "assembled" and plan and not plan.factorise
        if is_swept and is_midpoint(case.time):
            rows.append(("a step", Stiffness(self.space, case.time.step / 2).describe_cost(case)))
        solids = describe_solids(self._data.solids, case.mesh, self.space.dimension)
        return rows + solids + self.space.describe()

    def physical_forms(self, rates: np.ndarray) -> PhysicalForms:
        space = self.space
        return PhysicalForms(space.forms(), space.units, rates, bool(space.periods.any()))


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
    return "matrix-free", ""


def _footprint(case: Case, cells: _Cells, is_assembled: bool) -> Footprint:
    """The factors are fitted to the peak resident memory of runs, and err a little high."""
    count, dimension = cells.count, cells.dimension
    functions = functions_per_cell(case, dimension)
    block = (6.0 * functions) ** 2
    coarser = "raise mesh.size, lower mesh.cells or lower scheme.degree"
    footprint = partial(Footprint, case, count, dimension, coarser)
    if is_assembled:
        # A block for a cell and for each neighbour, in the matrix and again in its ILU factors.
        return footprint(KRYLOV_BASIS, ((dimension + 2) * block * 18 + 2000) * count)
    vectors, tables = 2.6, (4 * block + 2500) * count
    # A curved cell's matrices, in both precisions.
    tables += 12 * (functions**3 / 6 + 13 * functions**2 + 150) * cells.curved
    if cells.may_be_stiff:
        nodes = math.comb((case.scheme.degree or 0) + 1 + dimension, dimension)
        vectors, tables = vectors + nodes / (12 * functions), tables + 20 * nodes**2 * count
    if "ksp_type" in case.solver.petsc:
        return footprint(vectors + KRYLOV_BASIS, tables)
    return footprint(vectors, tables, KRYLOV_VECTORS)
