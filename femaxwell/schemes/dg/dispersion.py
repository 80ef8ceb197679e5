"""What a dG mesh does to a wave, judged from the size of the cells as the field meets them."""

import math

import numpy as np

from femaxwell.runtime.parallel import total
from femaxwell.schemes.calculus import Waves, curl_and_divergence_squares
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.space import chunks

# By dimension, for the degrees 1 to 4: the flux damps a wave at this multiple of ω·(ωτ)^(2p+1),
# where τ is the time below. On a line that is ½ (p!/(2p + 1)!)² 12^(p + ½). The others and the
# shift's factor are fitted to a cavity's modes on regular, flat and gmsh's cells.
DAMPING = {
    1: (0.577, 0.0693, 0.00424, 0.000157),
    2: (0.46, 0.1, 0.012, 0.001),
    3: (0.44, 0.11, 0.02, 0.003),
}


def waves_in(space: DGSpace, sample: np.ndarray) -> Waves:
    """Judge the waves by the linear part of the field on each cell. Collective.

    Its norm over its gradient's is the cell's extent along the way in which the field varies, so
    long cells do no harm where the field is level along them. Light crosses that in the time τ.
    """
    at_vertices = space.cell.orthonormal(1, space.cell.nodes(1))[1:] / np.sqrt(space.cell.per_cube)
    speeds = space.units.speed / np.sqrt(space.material.prod(axis=1))
    norms, curls, times = np.zeros((3, 2))
    for part in chunks(space.cells, 48):
        linear = sample[part, 1 : space.cell.faces]
        gradient = space.geometry.barycentric_gradients(part).mT @ (at_vertices.T @ linear)
        gradient *= speeds[part, None, None]
        norms += (sample[part] ** 2).reshape(-1, 2, 3).sum(axis=(0, 2))
        # As two lanes, of which the first has E alone and the second H.
        apart = gradient.swapaxes(0, 1)[..., None] * np.eye(2).repeat(3, axis=0)
        curls += curl_and_divergence_squares(apart)[0].sum(axis=0)
        squares, slopes = (linear**2).sum(axis=(1, 2)), (gradient**2).sum(axis=(1, 2))
        times += squares @ (squares / np.where(slopes > 0, slopes, 1)), squares.sum()
    norms, curls, times = total(space.comm, np.array([norms, curls, times]))
    rate_E, rate_H = np.sqrt(curls / np.where(norms > 0, norms, 1))
    # A uniform field has no wave, and only round-off in its linear part.
    tau = np.sqrt(times[0] / times[1]) if times[1] > 1e-12 * norms.sum() else 0.0
    order, factor = 2 * space.degree + 2, DAMPING[space.dimension][space.degree - 1]

    # On a line this is exact.
    of_upwind = 0.3 if space.dimension == 3 else math.sqrt(12) * order / (order**2 - 1)

    def damping(omega: float) -> float:
        return float(factor * (omega * tau) ** (order - 1) * omega)

    def shift(omega: float) -> float:
        # Without the upwind flux, waves of the cells' size mix with the mode and move it more.
        return float(tau * damping(omega) * (of_upwind + 2.2 * (1 - space.upwind) ** 5))

    def by_flux(omega: float) -> float:
        return float(space.upwind**0.2 * damping(omega))

    return Waves((rate_E, rate_H), shift, False, by_flux, order)
