"""A direct solver on the faces, for the upwind flux.

A cell meets its neighbours only through the tangential field λ on each inner face. With C its map
to the outgoing waves, K its own block between conducting faces, and S the reversal of time:

    K v = b + 2τ S Cᵀ λ   in each cell,        Σ (λ/Z − 2 C v) = 0   over the two sides of a face

Eliminating v leaves Σ (1/Z − 4τ C K⁻¹ S Cᵀ) for λ. That is symmetric, as S K is, and positive
definite, as a cell makes no energy. A film of the sheet resistance R adds λ/R.
"""

from collections.abc import Iterator

import numpy as np

from femaxwell.schemes.dg.kernel.blocks import lone_cells
from femaxwell.schemes.dg.matrix_free import MatrixFreeOperator
from femaxwell.schemes.dg.traces import Traces
from femaxwell.schemes.space import aligned_zeros, chunks
from femaxwell.solvers.direct.cholesky import Cholesky, Dissection, Element
from femaxwell.solvers.direct.panels import Arithmetic, Panels
from femaxwell.solvers.vectors import TIME_REVERSAL


class FaceFactors:
    """The inverse of the step's matrix without the multiplicative noise. Calls are collective."""

    def __init__(
        self,
        operator: MatrixFreeOperator,
        traces: Traces,
        dissection: Dissection,
        arithmetic: Arithmetic,
    ) -> None:
        self._operator = operator
        space, tree = operator.space, dissection.tree
        self._reversal = np.tile(TIME_REVERSAL, space.functions)
        self._factors: np.ndarray = self._reversal.astype(arithmetic.real)
        size = len(self._reversal)
        cells = np.array([cell for front in tree.fronts for cell in front.elements], dtype=np.int64)
        numbers = traces.numbers[cells]
        self._sizes = np.r_[traces.sizes, 0][numbers]
        rows = np.split(tree.rows(numbers[numbers >= 0]), np.cumsum(self._sizes.sum(axis=1)))[:-1]
        # K⁻¹ and 2 C K⁻¹, for the cells in the order of the tree.
        self._panels = Panels(size * cells, np.full(len(cells), size), rows, arithmetic)
        self._cholesky = Cholesky(dissection, self._eliminate(traces, cells), arithmetic)
        self._products = arithmetic.products
        self._x = aligned_zeros((tree.unknowns, arithmetic.lanes), arithmetic.real)

    def _eliminate(self, traces: Traces, in_order: np.ndarray) -> Iterator[Element]:
        operator = self._operator
        space, tau, size = operator.space, operator.A.tau, len(self._reversal)
        for part in chunks(space.cells, size * size // 4):
            cells, sizes = in_order[part], self._sizes[part]
            blocks, to_values = lone_cells(
                operator.A, operator.kernel, cells, operator.cells["curved"], operator.curved
            )
            by_node = blocks.mT.reshape(len(cells), space.functions, -1)
            K = (to_values.mT @ by_node).reshape(blocks.shape).mT
            C = np.zeros((*sizes.shape, traces.longest, size))
            places, faces = np.nonzero(sizes)
            C[places, faces] = traces.outgoing(cells[places], faces)
            # Each cell's unknowns move to the top.
            is_kept = (np.arange(traces.longest) < sizes[..., None]).reshape(len(cells), -1)
            order = np.argsort(~is_kept, axis=1, kind="stable")[:, : sizes.sum(axis=1).max()]
            at = np.arange(len(cells))[:, None], order
            # With √τ in C, the numbers are the same in any units.
            C = np.sqrt(tau) * C.reshape(len(cells), -1, size)[at] * is_kept[at][..., None]
            incoming = self._reversal[:, None] * C.mT

            # The blocks have the neighbours' impedances, which reflect less than a conductor does.
            Z_in, Z_out = space.domain.impedances(cells)
            missing = (4 * Z_in * Z_out / (Z_in + Z_out)).repeat(traces.longest, axis=1)[at]
            # Each side of a film has half of its conductance.
            sheets = np.where(space.domain.is_film[cells], space.domain.resistance[cells], np.inf)
            admittances = (1 / Z_in + 1 / (2 * sheets)).repeat(traces.longest, axis=1)[at]
            inverse = np.linalg.inv(K + incoming * missing[:, None] @ C)
            condensing = 2 * C @ inverse
            # One triangle alone would spread the inverse's round-off to the static fields.
            halves = np.eye(C.shape[1]) * admittances[:, None] / 2 - condensing @ incoming
            matrices = halves + halves.mT
            for place, count in enumerate(sizes.sum(axis=1).tolist()):
                panel = self._panels[part.start + place]
                panel[:size], panel[size:] = inverse[place], condensing[place, :count]
                matrix = np.ascontiguousarray(matrices[place, :count, :count])
                yield self._panels.rows(part.start + place), matrix

    def __call__(self, b: np.ndarray, sizes: np.ndarray, v: np.ndarray) -> None:
        x, given, work = self._x, (*self._panels.arguments, sizes, b), self._panels.work
        x[:] = 0
        self._products.condense(*given, x, work)
        self._cholesky.solve(x)
        self._products.recover(*given, self._factors, x, v, work)
