"""The step's system as a PETSc matrix, for any cells and any PETSc options."""

from functools import cached_property
from typing import Any

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem

from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import total
from femaxwell.schemes.dg.cell_blocks import CellBlocks
from femaxwell.schemes.dg.halo import Halo
from femaxwell.schemes.dg.jit import compile_form
from femaxwell.schemes.dg.seams import Seams
from femaxwell.schemes.dg.space import DGSpace, assign
from femaxwell.schemes.dg.step_matrix import StepMatrix
from femaxwell.schemes.space import chunks
from femaxwell.solvers.system import Method

# PETSc counts the entries of a rank's rows with its own integers, which usually have 32 bits.
MAX_ENTRIES = int(np.iinfo(PETSc.IntType).max)


def most_cells_a_rank(functions: int, dimension: int) -> int:
    """The most whose entries PETSc can count. A cell has a block, and one for each neighbour."""
    return MAX_ENTRIES // ((dimension + 2) * (6 * functions) ** 2)


def require_countable(space: DGSpace) -> None:
    """Refuse a matrix that has too many entries on this rank."""
    blocks = space.cells + int(_has_neighbour(space).sum())
    if blocks * (6 * space.functions) ** 2 > MAX_ENTRIES:
        raise CaseError(
            f"PETSc's integers can count an assembled matrix of about "
            f"{most_cells_a_rank(space.functions, space.dimension):,} cells a rank at degree "
            f'{space.degree}, and one rank has {space.cells:,}; use "matrix-free", or more ranks '
            "in each group",
            "solver.operator",
        )


def _has_neighbour(space: DGSpace) -> np.ndarray:
    return space.domain.neighbours != np.arange(space.cells)[:, None]


class AssembledSystem:
    """One sample at a time. The wave part and its cell-block ILU are made once.

    The noise only changes the diagonal blocks, by a scalar mass matrix weighted with θ.
    """

    def __init__(self, A: StepMatrix) -> None:
        space = A.space
        self.comm = space.comm
        self.solution = np.zeros((space.cells, space.functions, 6, 1))
        self.angles = np.zeros_like(self.solution[:, :, 0])
        self.methods = [Method("gmres", self._use_kept_ilu, patience=300)]
        self._space = space
        self._forms = space.forms()
        self._to_nodes = space.nodal_values()
        self._theta = fem.Function(self._forms.scalar_space)
        self._numbers = space.domain.numbers.astype(PETSc.IntType)
        self._seams = Seams(space) if space.periods.any() else None

        rows = (self.solution.size, PETSc.DETERMINE)
        # Room for a cell's own block, and for those of its neighbours here and on other ranks.
        is_remote = space.domain.neighbours >= space.cells
        here = np.minimum(1 + (_has_neighbour(space) & ~is_remote).sum(1), space.cells)
        there = np.minimum(is_remote.sum(1), space.global_cells - space.cells)
        room = [count.astype(PETSc.IntType) for count in (here, there)]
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
        values = self._to_nodes @ self.solution[..., 0] / self._space.relative_scale()
        assign(v, values)
        powers = np.array([[fem.assemble_scalar(form)] for form in forms])
        if self._seams:
            powers[0] += self._seams.loss(values)
        return self._space.units.speed * total(self.comm, powers)

    @cached_property
    def _loss_forms(self) -> tuple[fem.Function, list[Any]]:
        v = fem.Function(self._forms.vector_space)
        return v, [compile_form(self.comm, form) for form in self._forms.face_losses(v)]

    @cached_property
    def _weighted_mass(self) -> CellBlocks:
        scalars = self._forms.scalar_space
        f, g = ufl.TrialFunction(scalars), ufl.TestFunction(scalars)
        return CellBlocks(self.comm, self._forms.scalar_rotation(self._theta, f, g))

    def _assemble_wave_part(self, A: StepMatrix) -> None:
        """D − τ M_h, taken from DOLFINx's nodal values to a state's coefficients."""
        space, domain, vectors = self._space, self._space.domain, self._forms.vector_space
        maxwell = CellBlocks(
            self.comm, self._forms.maxwell(ufl.TrialFunction(vectors), ufl.TestFunction(vectors))
        )
        maxwell.assemble()
        to_nodes = np.empty((len(domain.ids), 6, space.functions, space.functions))
        to_nodes[: space.cells] = self._to_nodes[:, None] / space.relative_scale().mT[..., None]
        Halo(domain).update(to_nodes)

        def add_wave(rows: np.ndarray, columns: np.ndarray, blocks: np.ndarray) -> None:
            blocks = to_nodes[rows, :, None].mT @ blocks @ to_nodes[columns, None]
            blocks = -A.travel * blocks.transpose(0, 3, 1, 4, 2)
            # Across periodic walls a cell may meet itself, or one neighbour several times.
            is_own = rows == columns
            np.add.at(self._diagonal, rows[is_own], blocks[is_own])
            self._insert(rows[~is_own], columns[~is_own], blocks[~is_own], adds=True)

        identity = np.eye(6 * space.functions).reshape(self._diagonal.shape[1:])
        for cells in self._pieces():
            factors = A.diagonal[cells].repeat(3, axis=1)[:, None, :, None, None]
            self._diagonal[cells] = factors * identity
            add_wave(cells, cells, maxwell[cells, cells])
            places, faces = np.nonzero(~domain.is_outer[cells])
            rows, columns = cells[places], domain.neighbours[cells[places], faces]
            add_wave(rows, columns, maxwell[rows, columns])
        if self._seams:
            for columns, blocks in zip(self._seams.pairs, self._seams.blocks(), strict=True):
                if len(columns):
                    add_wave(self._seams.pairs[0], columns, blocks)
        for cells in self._pieces():
            self._insert(cells, cells, self._diagonal[cells], adds=True)
        self.matrix.assemble()

    def _pieces(self) -> list[np.ndarray]:
        size = (6 * self._space.functions) ** 2
        return [np.arange(part.start, part.stop) for part in chunks(self._space.cells, size)]

    def _insert(
        self, rows: np.ndarray, columns: np.ndarray, blocks: np.ndarray, adds: bool = False
    ) -> None:
        self.matrix.setValuesBlockedRCV(
            self._numbers[rows, None],
            self._numbers[columns, None],
            blocks.reshape(len(rows), (6 * self._space.functions) ** 2),
            addv=adds,
        )

    def _use_kept_ilu(self, ksp: PETSc.KSP) -> None:
        ksp.setOperators(self.matrix)
        ksp.setType("gmres")
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.getPC().setType("bjacobi")
        ksp.getPC().setReusePreconditioner(True)
