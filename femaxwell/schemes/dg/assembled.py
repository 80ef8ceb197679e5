"""The step's system as a PETSc matrix, for any cells and any PETSc options."""

from functools import cached_property
from typing import Any

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem

from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import total
from femaxwell.schemes.dg.halo import Halo
from femaxwell.schemes.dg.jit import compile_form
from femaxwell.schemes.dg.space import DGSpace, assign
from femaxwell.schemes.dg.step_matrix import StepMatrix
from femaxwell.schemes.space import chunks
from femaxwell.solvers.system import Method

# PETSc counts the entries of a rank's rows with its own integers, which usually have 32 bits.
MAX_ENTRIES = int(np.iinfo(PETSc.IntType).max)


def most_cells_a_rank(functions: int) -> int:
    """The most whose entries PETSc can count. A cell has a block, and one for each neighbour."""
    return MAX_ENTRIES // (5 * (6 * functions) ** 2)


def require_countable(space: DGSpace) -> None:
    """Refuse a matrix that has too many entries on this rank."""
    blocks = space.cells + int((~space.domain.is_outer[: space.cells]).sum())
    if blocks * (6 * space.functions) ** 2 > MAX_ENTRIES:
        raise CaseError(
            f"PETSc's integers can count an assembled matrix of about "
            f"{most_cells_a_rank(space.functions):,} cells a rank at degree {space.degree}, and "
            f'one rank has {space.cells:,}; use "matrix-free", or more ranks in each group',
            "solver.operator",
        )


class CellBlocks:
    """A bilinear form on a dG space, assembled by DOLFINx and read by pairs of cells."""

    def __init__(self, space: DGSpace, form: ufl.Form) -> None:
        self._form = compile_form(space.comm, form)
        self._matrix = fem.create_matrix(self._form)
        dofmap = form.arguments()[0].ufl_function_space().dofmap
        self._dofs, self._components = dofmap.list.astype(np.int64), dofmap.bs
        starts = self._matrix.indptr
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        # The entries are stored in the order of this key.
        self._keys = rows << 32 | self._matrix.indices

    def assemble(self) -> None:
        """Collective."""
        self._matrix.data[:] = 0
        fem.assemble_matrix(self._matrix, self._form)
        self._matrix.scatter_reverse()

    def __getitem__(self, pairs: tuple[Any, Any]) -> np.ndarray:
        """Owned cells' rows, any cells' columns: (pairs, components, components, nodes, nodes)."""
        rows, columns = (self._dofs[cells] for cells in pairs)
        places = np.searchsorted(self._keys, rows[:, :, None] << 32 | columns[:, None, :])
        entries = self._matrix.data.reshape(-1, self._components, self._components)
        return np.ascontiguousarray(entries[places].transpose(0, 3, 4, 1, 2))


class AssembledSystem:
    """One sample at a time. The wave part and its cell-block ILU are made once.

    The noise only changes the diagonal blocks, by a scalar mass matrix weighted with θ.
    """

    def __init__(self, A: StepMatrix) -> None:
        space = A.space
        self.comm = space.comm
        self.solution = np.zeros((space.cells, space.functions, 6, 1))
        self.methods = [Method("gmres", self._use_kept_ilu, patience=300)]
        self._space = space
        self._forms = space.forms()
        self._to_nodes = space.nodal_values()
        self._theta = fem.Function(self._forms.scalar_space)
        local_cells = np.arange(len(space.domain.ids), dtype=np.int32)
        self._numbers = space.domain.cell_map.local_to_global(local_cells).astype(PETSc.IntType)

        rows = (self.solution.size, PETSc.DETERMINE)
        # Room for a cell's own block, and for those of its neighbours here and on other ranks.
        is_remote = space.domain.neighbours[: space.cells] >= space.cells
        is_local = ~is_remote & ~space.domain.is_outer[: space.cells]
        room = [count.astype(PETSc.IntType) for count in (1 + is_local.sum(1), is_remote.sum(1))]
        self.matrix = PETSc.Mat().createBAIJ(
            (rows, rows), 6 * space.functions, nnz=room if space.cells else 0, comm=self.comm
        )
        # Unless all ranks agree on this, one with no cells makes other collective calls.
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        self._diagonal = np.empty((space.cells, space.functions, 6, space.functions, 6))
        self._assemble_wave_part(A)

    def set_rotation(self, theta: np.ndarray | None) -> None:
        if theta is None:
            return
        assign(self._theta, self._to_nodes @ theta)
        self._weighted_mass.assemble()
        for cells in self._pieces():
            to_nodes = self._to_nodes[cells]
            product = to_nodes.mT @ self._weighted_mass[cells, cells][:, 0, 0] @ to_nodes
            blocks = self._diagonal[cells]
            # −θR, where R takes the state's (E, H) to (−H, E).
            for axis in range(3):
                blocks[:, :, axis, :, axis + 3] += product
                blocks[:, :, axis + 3, :, axis] -= product
            self._insert(cells, cells, blocks)
        self.matrix.assemble()

    def face_losses(self) -> np.ndarray:
        v, forms = self._loss_forms
        assign(v, self._to_nodes @ self.solution[..., 0] / self._space.relative_scale())
        powers = np.array([[fem.assemble_scalar(form)] for form in forms])
        return self._space.units.speed * total(self.comm, powers)

    @cached_property
    def _loss_forms(self) -> tuple[fem.Function, list[Any]]:
        v = fem.Function(self._forms.vector_space)
        return v, [compile_form(self.comm, form) for form in self._forms.face_losses(v)]

    @cached_property
    def _weighted_mass(self) -> CellBlocks:
        scalars = self._forms.scalar_space
        f, g = ufl.TrialFunction(scalars), ufl.TestFunction(scalars)
        return CellBlocks(self._space, self._forms.scalar_rotation(self._theta, f, g))

    def _assemble_wave_part(self, A: StepMatrix) -> None:
        """D − τ M_h, taken from DOLFINx's nodal values to a state's coefficients."""
        space, domain, vectors = self._space, self._space.domain, self._forms.vector_space
        maxwell = CellBlocks(
            space, self._forms.maxwell(ufl.TrialFunction(vectors), ufl.TestFunction(vectors))
        )
        maxwell.assemble()
        to_nodes = np.empty((len(domain.ids), 6, space.functions, space.functions))
        to_nodes[: space.cells] = self._to_nodes[:, None] / space.relative_scale().mT[..., None]
        Halo(domain).update(to_nodes)

        def wave(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            blocks = to_nodes[rows, :, None].mT @ maxwell[rows, columns] @ to_nodes[columns, None]
            return -A.travel * blocks.transpose(0, 3, 1, 4, 2)

        identity = np.eye(6 * space.functions).reshape(self._diagonal.shape[1:])
        for cells in self._pieces():
            factors = A.diagonal[cells].repeat(3, axis=1)[:, None, :, None, None]
            self._diagonal[cells] = factors * identity + wave(cells, cells)
            self._insert(cells, cells, self._diagonal[cells])
            places, faces = np.nonzero(~domain.is_outer[cells])
            rows, columns = cells[places], domain.neighbours[cells[places], faces]
            self._insert(rows, columns, wave(rows, columns))
        self.matrix.assemble()

    def _pieces(self) -> list[np.ndarray]:
        size = (6 * self._space.functions) ** 2
        return [np.arange(part.start, part.stop) for part in chunks(self._space.cells, size)]

    def _insert(self, rows: np.ndarray, columns: np.ndarray, blocks: np.ndarray) -> None:
        self.matrix.setValuesBlockedRCV(
            self._numbers[rows, None],
            self._numbers[columns, None],
            blocks.reshape(len(rows), (6 * self._space.functions) ** 2),
        )

    def _use_kept_ilu(self, ksp: PETSc.KSP) -> None:
        ksp.setOperators(self.matrix)
        ksp.setType("gmres")
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.getPC().setType("bjacobi")
        ksp.getPC().setReusePreconditioner(True)
