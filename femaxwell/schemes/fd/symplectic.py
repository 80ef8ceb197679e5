"""The discrete conformal multi-symplectic law (the paper's Theorem 4.10), cell by cell:

(ωⁿ⁺¹ − e^(−2σΔt) ωⁿ)/Δt + δ_x κ₁ + δ_y κ₂ + δ_z κ₃ = 0,   ω = ½ du ∧ F du,   κ_s = ½ dv ∧ K_s dv

Here u is a cell's mean, and v = (uⁿ⁺¹ + e^(−σΔt) uⁿ)/2 is taken on its faces.
"""

import numpy as np

from femaxwell.schemes.fd.space import BoxSpace


def face_means(cell_means: np.ndarray, axis: int) -> np.ndarray:
    """The values f on the low faces with (f_i + f_(i+1))/2 = u_i, on an odd periodic axis.

    They are the alternating sums f_i = u_i − u_(i+1) + u_(i+2) − … once around.
    """
    u = np.moveaxis(cell_means, axis, -1)
    signs = (-1.0) ** np.arange(u.shape[-1])
    sums = np.cumsum(signs * u, axis=-1)
    return np.moveaxis(signs * (sums[..., -1:] - 2 * (sums - signs * u)), -1, axis)


def law_terms(space: BoxSpace, damped: np.ndarray, after: np.ndarray, dt: float) -> np.ndarray:
    """Δt times the law's terms, which add up to zero in each cell: shape (2 + dimension, *shape).

    ``damped`` is e^(−σΔt) duⁿ and ``after`` is duⁿ⁺¹, each for two tangent vectors.
    """
    damped, after = (vectors.reshape(2, *space.shape, 6) for vectors in (damped, after))
    courant = space.units.speed * dt / space.spacing

    def omega(xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return (xi[..., :3] * eta[..., 3:] - xi[..., 3:] * eta[..., :3]).sum(axis=-1)

    terms = [omega(*after), -omega(*damped)]
    for axis in range(space.dimension):
        xi, eta = face_means((after + damped) / 2, axis + 1)
        # ξ·K_s η, where K_s takes the cross product of the axis with E and with H.
        kappa = np.cross(eta[..., :3], xi[..., :3]) + np.cross(eta[..., 3:], xi[..., 3:])
        terms.append(courant[axis] * (np.roll(kappa[..., axis], -1, axis) - kappa[..., axis]))
    return np.array(terms)
