"""Removes the errors that sweeps leave in small cells: gradients, which no wave carries away.

With G the gradient of the potentials, GᵀAG is a Laplacian. So the error's gradient part solves a
scalar Poisson problem, and one rough solve every few sweeps is enough.
"""

from mpi4py import MPI

import numpy as np
from scipy import sparse

from femaxwell.runtime.parallel import Comm, any_size, share, total
from femaxwell.schemes.dg.matrix_free import MatrixFreeOperator
from femaxwell.schemes.dg.multigrid import Multigrid, for_kernel, interpolations
from femaxwell.schemes.dg.potentials import (
    from_vertices,
    laplacian,
    number_potentials,
    to_all_ranks,
)
from femaxwell.schemes.dg.stiffness import Stiffness
from femaxwell.schemes.space import aligned_zeros

# A potential that touches no ground is free up to a constant. This share of the diagonal pins it.
PIN = 1e-6


class GradientCorrection:
    """One multigrid cycle for the linear potentials, and then a pass over all the nodes.

    The linear potentials are few, so every rank solves for all of them. Nodes that ranks share
    cannot join the pass. They get a Jacobi step, whose right-hand side travels with the vertices'.
    """

    def __init__(self, operator: MatrixFreeOperator, stiffness: Stiffness) -> None:
        space, comm = operator.space, operator.comm
        self._operator = operator
        # Where the diagonal outweighs the waves, sweeps damp gradients too.
        varies = stiffness.cells[:, None] > operator.A.diagonal
        potentials = number_potentials(space, operator.halo, varies, stiffness.worst)
        self._supports = potentials.supports
        matrix = laplacian(operator.A, potentials)
        vertices, linear = from_vertices(space, potentials)
        linear = linear @ to_all_ranks(comm, potentials.names[vertices])
        shared = np.flatnonzero(potentials.is_shared)
        jacobi = sparse.eye_array(len(potentials.names), format="csr")[:, shared]
        jacobi = jacobi @ to_all_ranks(comm, potentials.names[shared])

        # The row sums of the absolute values keep Jacobi from overshooting.
        row_sums = total(comm, abs(jacobi.T @ matrix @ jacobi).sum(axis=1))
        self._jacobi_weights = (1 / row_sums[:, None]).astype(np.float32)
        self._multigrid = Multigrid(operator.kernel, *_levels(comm, linear.T @ matrix @ linear))
        up = sparse.hstack([linear, jacobi], format="csr")
        self._up, self._down = for_kernel(up), for_kernel(up.T)
        self._matrix = for_kernel(matrix)
        self._weights = (~potentials.is_shared / matrix.diagonal()).astype(np.float32)
        # A last row stands for the nodes where a potential is zero.
        self._b, self._x = aligned_zeros((2, len(potentials.names) + 1, operator.lanes), np.float32)
        self._common = aligned_zeros((up.shape[1], operator.lanes), np.float32)
        self._shares = np.ones(operator.lanes, dtype=np.float32)

    def allow_for_noise(self) -> None:
        """The noise turns a correction by atan θ. Shortened so, it cannot add to the error."""
        theta, largest = self._operator.theta, np.zeros_like(self._shares)
        if theta is not None:
            # Long rows are quicker for NumPy.
            rows = theta.reshape(len(theta), theta.shape[1] * theta.shape[2])
            extremes = np.maximum(rows.max(axis=0, initial=0), -rows.min(axis=0, initial=0))
            largest = extremes.reshape(-1, len(largest)).max(axis=0)
            self._operator.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        self._shares[:] = 1 / (1 + largest**2)

    def __call__(self, r: np.ndarray, e: np.ndarray) -> None:
        """Improve the solution e of A e = r."""
        operator, multigrid, supports = self._operator, self._multigrid, self._supports
        kernel, b, x, common = operator.kernel, self._b, self._x, self._common
        b[:] = x[:] = common[:] = 0
        kernel.restrict_residual(operator.single, len(supports), supports, r, e, b)
        kernel.add_product(self._down, b, common)
        at_vertices, at_shared = np.split(total(operator.comm, common), [len(multigrid.b)])
        multigrid.b[:] = at_vertices
        multigrid.cycle()
        at_vertices[:] = multigrid.x
        at_shared *= self._jacobi_weights
        kernel.add_product(self._up, common, x)
        kernel.relax(self._matrix, self._weights, b, x, True)
        kernel.add_gradients(len(supports), supports, x, self._shares, e)
        operator.halo.update(e)


def _levels(comm: Comm, part: sparse.sparray) -> tuple[sparse.csr_array, list[sparse.csr_array]]:
    """The sum of the ranks' matrices, and its interpolations. All ranks must get the same."""
    parts, levels = any_size(comm).gather(part.tocoo()), None
    if parts is not None:
        matrix = sparse.csr_array(sum(parts[1:], parts[0]))
        matrix += PIN * sparse.diags_array(matrix.diagonal())
        levels = matrix, interpolations(matrix)
    return share(comm, levels)
