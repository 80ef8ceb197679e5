"""The step's system as a PETSc matrix, for any cells and any PETSc options."""

from functools import cached_property
from typing import Any

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from scipy import sparse

from femaxwell.case import Case
from femaxwell.dg.jit import compile_form
from femaxwell.dg.space import DGSpace, assign
from femaxwell.dg.verification import forms_of, relative_scale
from femaxwell.parallel import total
from femaxwell.solver import Method

# J on a state's six components.
QUARTER_TURN = np.kron([[0, -1], [1, 0]], np.eye(3))


class AssembledSystem:
    """One sample at a time. The wave part and its cell-block ILU are made once.

    The noise only changes the diagonal blocks, by a scalar mass matrix weighted with θ.
    """

    def __init__(self, space: DGSpace, case: Case) -> None:
        self.comm = space.comm
        self.solution = np.zeros((space.cells, space.functions, 6, 1))
        self._space = space
        self._forms = forms_of(space, case)
        self._step = case.time.step * space.units.speed
        self._to_nodes = space.nodal_values()
        self.matrix = self._assemble_wave_part()
        self.methods = [Method("gmres", self._use_kept_ilu, max_iterations=2000)]

        self._theta = fem.Function(self._forms.scalar_space)
        f, g = (
            ufl.TrialFunction(self._forms.scalar_space),
            ufl.TestFunction(self._forms.scalar_space),
        )
        self._noise_form = self._forms.scalar_rotation(self._theta, f, g)

    def set_rotation(self, theta: np.ndarray | None) -> None:
        if theta is None:
            return
        assign(self._theta, self._to_nodes @ theta)
        form, weighted, entries = self._noise_matrix
        weighted.data[:] = 0
        fem.assemble_matrix(weighted, form)
        product = self._to_nodes.mT @ weighted.data[entries] @ self._to_nodes
        blocks = self._diagonal.copy().reshape(*self.solution.shape[:3], self._space.functions, 6)
        for row, column in zip(*QUARTER_TURN.nonzero(), strict=True):
            blocks[:, :, row, :, column] -= QUARTER_TURN[row, column] * product
        starts = np.arange(self._space.cells + 1, dtype=PETSc.IntType)
        self.matrix.setValuesBlockedCSR(starts, self._own_blocks, blocks.reshape(-1))
        self.matrix.assemble()

    def losses(self) -> np.ndarray:
        v, forms = self._loss_forms
        assign(v, self._to_nodes @ self.solution[..., 0] / relative_scale(self._space))
        powers = np.array([[fem.assemble_scalar(form)] for form in forms])
        return self._step * total(self.comm, powers)

    @cached_property
    def _loss_forms(self) -> tuple[fem.Function, list[Any]]:
        v = fem.Function(self._forms.vector_space)
        return v, [compile_form(self.comm, form) for form in self._forms.losses(v)]

    @cached_property
    def _noise_matrix(self) -> tuple[Any, Any, np.ndarray]:
        """The form, its matrix, and where each cell's block lies among the matrix's entries."""
        form = compile_form(self.comm, self._noise_form)
        matrix = fem.create_matrix(form)
        dofs = self._forms.scalar_space.dofmap.list[: self._space.cells]
        column_ranks = dofs.argsort(axis=1).argsort(axis=1)
        return form, matrix, matrix.indptr[dofs][:, :, None] + column_ranks[:, None, :]

    def _assemble_wave_part(self) -> PETSc.Mat:
        """I − (Δt/2) M_h on a state's coefficients, in blocks of one cell."""
        forms, space = self._forms, self._space
        u, test = ufl.TrialFunction(forms.vector_space), ufl.TestFunction(forms.vector_space)
        nodal = petsc.assemble_matrix(compile_form(self.comm, forms.maxwell(u, test)))
        nodal.assemble()
        change = self._change_of_basis()
        maxwell = nodal.ptap(change)
        nodal.destroy()
        change.destroy()
        starts, columns, entries = maxwell.getValuesCSR()
        shape = (maxwell.getLocalSize()[0], maxwell.getSize()[1])
        maxwell.destroy()

        size = 6 * space.functions
        entries *= -self._step / 2
        wave = sparse.csr_array((entries, columns, starts), shape=shape).tobsr((size, size))
        wave.sort_indices()
        own = np.arange(*space.domain.cell_map.local_range, dtype=PETSc.IntType)
        is_diagonal = wave.indices == np.repeat(own, np.diff(wave.indptr))
        wave.data[is_diagonal] += np.eye(size)
        self._own_blocks, self._diagonal = own, wave.data[is_diagonal]

        rows = (shape[0], shape[1])
        matrix = PETSc.Mat().createBAIJ((rows, rows), size, nnz=(5, 4), comm=self.comm)
        first_entries = np.arange(space.cells + 1, dtype=PETSc.IntType)
        # One block of each row at a time, so that PETSc reads each block as stored.
        for place in range(5):
            has_block = np.diff(wave.indptr) > place
            first_entries[1:] = np.cumsum(has_block)
            chosen = wave.indptr[:-1][has_block] + place
            matrix.setValuesBlockedCSR(
                first_entries, wave.indices[chosen].astype(PETSc.IntType), wave.data[chosen].ravel()
            )
        matrix.assemble()
        return matrix

    def _change_of_basis(self) -> PETSc.Mat:
        """From a state's coefficients to DOLFINx's unknowns."""
        space = self._space
        dofs = self._forms.vector_space.dofmap.list[: space.cells]
        count = self.solution.size
        first = space.domain.cell_map.local_range[0] * 6 * space.functions
        rows = 6 * dofs[:, :, None, None] + np.arange(6)
        columns = first + np.arange(count).reshape(space.cells, 1, space.functions, 6)
        entries = self._to_nodes[..., None] / relative_scale(space)[:, None]
        rows, columns = (index.ravel() for index in np.broadcast_arrays(rows, columns))
        size = (count, 6 * space.functions * space.global_cells)
        local = sparse.csr_array((entries.ravel(), (rows, columns)), shape=size)
        csr = (local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data)
        return PETSc.Mat().createAIJ((size, size), csr=csr, comm=self.comm)

    def _use_kept_ilu(self, ksp: PETSc.KSP) -> None:
        ksp.setOperators(self.matrix)
        ksp.setType("gmres")
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.getPC().setType("bjacobi")
        ksp.getPC().setReusePreconditioner(True)
