"""A bilinear form on a dG space, assembled by DOLFINx and read by pairs of cells."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from femaxwell.runtime.parallel import Comm
from femaxwell.schemes.dg.jit import compile_form


class CellBlocks:
    def __init__(self, comm: Comm, form: ufl.Form) -> None:
        self._form = compile_form(comm, form)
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
