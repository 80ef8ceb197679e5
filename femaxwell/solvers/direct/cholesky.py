"""A multifrontal Cholesky factor: METIS orders it, LAPACK makes it, and products.c applies it.

MUMPS would do the same, but takes several times as long for a solve on a batch of lanes.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from femaxwell.runtime.errors import RunError
from femaxwell.runtime.parallel import Comm, any_size, together
from femaxwell.solvers.direct.panels import Arithmetic, Panels
from femaxwell.solvers.direct.tree import Tree

# An element's rows, and the symmetric matrix that it adds on them.
Element = tuple[np.ndarray, np.ndarray]


class NotPositive(RunError):
    """Round-off has left the matrix without a Cholesky factor."""


class Factor:
    """Of one rank's tree. ``elements`` come in the order in which its fronts list them."""

    def __init__(self, tree: Tree, elements: Iterator[Element], arithmetic: Arithmetic) -> None:
        self._products = arithmetic.products
        widths = np.array([front.width for front in tree.fronts], dtype=np.int64)
        firsts, rows = (
            np.cumsum(widths) - widths,
            [tree.rows(tree.border_of(f)) for f in tree.fronts],
        )
        self._panels = panels = Panels(firsts, widths, rows, arithmetic)
        # What the fronts leave to their parents, of which only the lower triangles are set.
        self.left: list[Element] = []
        places = np.empty(tree.unknowns, dtype=np.int32)
        for number, (front, first) in enumerate(zip(tree.fronts, firsts.tolist(), strict=True)):
            width, height, own = front.width, front.height, panels.rows(number)
            places[first : first + width], places[own] = range(width), range(width, width + height)
            panel, rest = np.zeros((width + height, width)), np.zeros((height, height))
            parts = [(*self.left.pop(), True) for _ in front.children]
            for at, matrix, ascend in [*parts, *((*next(elements), False) for _ in front.elements)]:
                add = self._products.add_to_front
                add(len(at), matrix, places[at], ascend, width, height, panel, rest)
            if width:
                _eliminate(panel, rest)
            panels[number][:] = panel
            self.left.append((own, rest))

    def forward(self, x: np.ndarray) -> None:
        self._products.forward(*self._panels.arguments, x, self._panels.work)

    def backward(self, x: np.ndarray) -> None:
        self._products.backward(*self._panels.arguments, x, self._panels.work)


def _eliminate(panel: np.ndarray, rest: np.ndarray) -> None:
    """In place. To LAPACK, which stores columns, our lower triangles are upper ones."""
    square, below = panel[: panel.shape[1]].T, panel[panel.shape[1] :].T
    if lapack.dpotrf(square, overwrite_a=True)[1]:
        raise NotPositive("round-off has spoilt the matrix of the faces")
    if rest.size:
        blas.dtrsm(1.0, square, below, trans_a=True, overwrite_b=True)
        blas.dsyrk(-1.0, below, 1.0, rest.T, trans=True, overwrite_c=True)
    lapack.dtrtri(square, overwrite_c=True)


class Dissection:
    """Each rank eliminates its own faces, and the first rank then those between ranks.

    ``names`` are numbers that both ranks have for each face that ``tree`` keeps. Collective.
    """

    def __init__(self, comm: Comm, tree: Tree, names: np.ndarray) -> None:
        self.comm, self.tree = comm, tree
        borders = [tree.border_of(root) for root in tree.roots]
        pieces = any_size(comm).gather([(names[faces], tree.sizes[faces]) for faces in borders])
        # On the first rank: the tree whose elements are the ranks' roots, and their rows in it.
        self.top, self.rows = Tree(np.empty((0, 2), int), np.empty(0, int), 0), list[np.ndarray]()
        if pieces is not None and comm.size > 1:
            roots = [root for piece in pieces for root in piece]
            every, sizes = map(np.concatenate, zip(*roots, strict=True))
            _, first, faces = np.unique(every, return_index=True, return_inverse=True)
            counts = [len(own) for own, _ in roots]
            pairs = np.arange(len(roots)).repeat(counts)[np.argsort(faces)].reshape(-1, 2)
            self.top = Tree(pairs, sizes[first], len(roots))
            self.rows = [self.top.rows(own) for own in np.split(faces, np.cumsum(counts)[:-1])]


class Cholesky:
    """Calls are collective."""

    def __init__(
        self,
        dissection: Dissection,
        elements: Iterator[Element],
        arithmetic: Arithmetic,
    ) -> None:
        self._comm, top = dissection.comm, dissection.top
        with together(self._comm):
            self._own = Factor(dissection.tree, elements, arithmetic)
        if self._comm.size == 1:
            return
        self._kept = np.concatenate([np.empty(0, int), *(rows for rows, _ in self._own.left)])
        self._counts = self._comm.gather(arithmetic.lanes * len(self._kept))
        pieces = any_size(self._comm).gather([matrix for _, matrix in self._own.left])
        self._own.left.clear()
        with together(self._comm):
            lower = [matrix for piece in pieces or () for matrix in piece]
            order = [element for front in top.fronts for element in front.elements]
            whole = ((dissection.rows[n], lower[n] + np.tril(lower[n], -1).T) for n in order)
            self._top = Factor(top, whole, arithmetic)
        # Each unknown between two ranks comes from both.
        self._rows = np.concatenate([np.empty(0, int), *dissection.rows])
        self._both = np.argsort(self._rows).reshape(-1, 2).T

    def solve(self, x: np.ndarray) -> None:
        """In place, for x of shape (unknowns, lanes). The ranks' parts of a shared face add up."""
        self._own.forward(x)
        if self._comm.size > 1:
            own, parts = x[self._kept], np.empty((len(self._rows), x.shape[1]), x.dtype)
            self._comm.Gatherv(own, self._counts and (parts, self._counts))
            between = parts[self._both[0]] + parts[self._both[1]]
            self._top.forward(between)
            self._top.backward(between)
            self._comm.Scatterv(self._counts and (between[self._rows], self._counts), own)
            x[self._kept] = own
        self._own.backward(x)
