"""e^(tM) u, by Arnoldi's method on the solve (I − τM)⁻¹, with a basis for each lane.

The solve shrinks the mesh's fastest waves, so the number of steps hardly depends on the mesh. See
van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27 (2006), 1438.
"""

import math

import numpy as np
from scipy.linalg import expm

from femaxwell.equation.equation import Equation
from femaxwell.equation.solvers import Solvers
from femaxwell.runtime.errors import RunError
from femaxwell.runtime.parallel import total
from femaxwell.solvers.feedback import to_tolerance

# One basis takes a state through so many times τ, in at most so many steps.
REACH, MOST_VECTORS = 16, 32
# Where that fails, the time is cut in half, up to this many parts of a step.
MOST_PARTS = 1024
# Round-off keeps solves and their sum from being finer.
FINEST = 1e-13


class Exponential:
    """Calls are collective over the group."""

    def __init__(self, equation: Equation, solvers: Solvers) -> None:
        self._equation, self._solvers, self._parts = equation, solvers, 1
        self._tolerance = equation.case.solver.tolerance

    def __call__(self, u: np.ndarray, t: float) -> np.ndarray:
        dt = self._equation.case.time.step
        while t > 1e-14 * dt:
            part = t / max(math.ceil(t / dt * self._parts - 1e-9), 1)
            if (moved := self._in_one_basis(u, part, dt / (REACH * self._parts))) is not None:
                u, t = moved, t - part
            elif (parts := 2 * self._parts) <= MOST_PARTS:
                self._parts = parts
            else:
                raise RunError(
                    f"the exponential did not converge in {MOST_PARTS} parts of a step; shorten "
                    "time.step or raise solver.tolerance"
                )
        return u

    def _in_one_basis(self, u: np.ndarray, t: float, tau: float) -> np.ndarray | None:
        """None if the basis is too small."""
        equation, solver, lanes = self._equation, self._solvers(tau), u.shape[-1]
        # With the vectors as rows, BLAS takes each lane. Rows that are never written cost nothing.
        basis = np.empty((lanes, MOST_VECTORS + 1, len(u)))
        hessenberg = np.zeros((lanes, MOST_VECTORS + 1, MOST_VECTORS))
        sizes = self._extend(basis, 0, u, 0.0)[:, 0]
        # One lane is watched, and all are looked at once it has settled.
        watched, goal = int(sizes.argmax()), max(self._tolerance, FINEST)
        history: list[np.ndarray] = []
        for count in range(1, MOST_VECTORS + 1):
            newest = np.ascontiguousarray(basis[:, count - 1].T)
            with to_tolerance(solver, max(self._tolerance / REACH, min(self._tolerance, FINEST))):
                solved = equation.solve(newest, tau, lambda b: solver.solve(b, None))
            hessenberg[:, : count + 1, count - 1] = self._extend(basis, count, solved, FINEST)
            history.append(_weights(hessenberg[watched, None], count, t / tau))
            if count < 3 or np.linalg.norm(history[-1] - history[-3]) > goal:
                continue
            weights, before = (_weights(hessenberg, n, t / tau) for n in (count, count - 2))
            changes = np.linalg.norm(weights - before, axis=1)
            if changes.max() <= goal:
                rows = (sizes[:, None] * weights)[:, None, :count] @ basis[:, :count]
                return np.ascontiguousarray(rows[:, 0].T)
            watched = int(changes.argmax())
            history[-2:] = _weights(hessenberg[watched, None], count - 1, t / tau), weights[watched]
        return None

    def _extend(self, basis: np.ndarray, count: int, state: np.ndarray, floor: float) -> np.ndarray:
        """Gram–Schmidt. Returns each lane's overlaps, and then the norm that is left.

        A lane with no more than ``floor`` left has found all that it needs, and gets zeros.
        """
        comm, old, new = self._equation.space.comm, basis[:, :count], basis[:, count, None]
        new[:, 0], column = state.T, np.zeros((len(basis), count + 1))
        # The last two vectors cancel most of it, so they get a pass of their own.
        for first in (max(count - 2, 0), 0) if count else ():
            overlaps = total(comm, new @ old[:, first:].mT)
            new -= overlaps @ old[:, first:]
            column[:, first:count] += overlaps[:, 0]
        left = np.sqrt(total(comm, new @ new.mT))
        column[:, count] = np.where(left > floor, left, 0)[:, 0, 0]
        new *= 1 / np.where(left > floor, left, np.inf)
        return column


def _weights(hessenberg: np.ndarray, count: int, reach: float) -> np.ndarray:
    """The first column of e^(tM) within so many vectors, where τM = I − H⁻¹."""
    H, identity = hessenberg[:, :count, :count], np.eye(count)
    H = H + identity * ~H.any(axis=1, keepdims=True)
    weights = np.zeros((len(H), MOST_VECTORS))
    weights[:, :count] = expm(reach * (identity - np.linalg.inv(H)))[:, :, 0]
    return weights
