"""A dG field's charges: its products with the gradients of the continuous potentials."""

from mpi4py import MPI

import numpy as np
from scipy import sparse

from femaxwell.runtime.parallel import total
from femaxwell.schemes.calculus import Charges
from femaxwell.schemes.dg.halo import Halo
from femaxwell.schemes.dg.kernel.constants import reference_matrices
from femaxwell.schemes.dg.potentials import Potentials, number_potentials, to_all_ranks
from femaxwell.schemes.dg.space import DGSpace

# With this stiffness, every wall that takes energy counts as a ground.
ALL_GROUNDED = 1e300


def find_charges(space: DGSpace, is_free: np.ndarray) -> Charges | None:
    """On a curved cell a gradient is not in the space, so the potentials are zero there."""
    comm, varies = space.comm, is_free & ~space.geometry.is_curved[: space.cells, None]
    potentials = number_potentials(space, Halo(space.domain), varies, ALL_GROUNDED)
    if not comm.allreduce(len(potentials.names)):
        return None
    gradients, is_shared = _gradients(space, potentials), potentials.is_shared
    pick = to_all_ranks(comm, potentials.names[is_shared])

    def over_ranks(parts: np.ndarray) -> np.ndarray:
        parts[is_shared] = pick @ total(comm, pick.T @ parts[is_shared])
        return parts

    norms = np.sqrt(over_ranks(gradients.power(2).sum(axis=1).reshape(-1, 1)))

    def largest(field: np.ndarray) -> np.ndarray:
        products = over_ranks(gradients @ field.reshape(-1, field.shape[-1]))
        found = (np.abs(products) / norms).max(axis=0, initial=0)
        comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
        return found

    return largest


def _gradients(space: DGSpace, potentials: Potentials) -> sparse.csr_array:
    """A row for each unknown: this rank's part of its gradient, as a field."""
    cells, unknowns = potentials.supports["cell"].astype(np.int64), potentials.supports["unknown"]
    slopes = space.geometry.slopes(cells, space.cell.nodes(space.degree))
    at_nodes = reference_matrices(space.cell, space.degree)["GRADIENT"] @ slopes
    coefficients = np.einsum("cfn,cnpk->cpfk", np.linalg.inv(space.nodal_values(cells)), at_nodes)
    # By cell, E or H, potential, function and axis.
    entries = np.sqrt(space.material[cells])[..., None, None, None] * coefficients[:, None]
    of_field = np.arange(space.cells * space.functions * 6).reshape(-1, space.functions, 2, 3)
    columns = of_field[cells].transpose(0, 2, 1, 3)[:, :, None]
    places = (a.ravel() for a in np.broadcast_arrays(unknowns[..., None, None], columns))
    shape = len(potentials.names) + 1, of_field.size
    return sparse.csr_array((entries.ravel(), tuple(places)), shape=shape)[:-1]
