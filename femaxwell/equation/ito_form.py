"""The equation as an integrator of a few lines sees it. Its methods and attributes are public."""

import math
import traceback
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from femaxwell.equation.cellwise import multiply
from femaxwell.equation.step import Step
from femaxwell.runtime.errors import RunError
from femaxwell.runtime.parallel import together
from femaxwell.solvers.vectors import squared_norms


class ItoForm:
    """du = [maxwell(u) + drift(u)] dt + noise(u), in Itô's sense, over one step of one batch.

    Each method returns a new array, and leaves its argument alone. All ranks of a group must make
    the same calls.
    """

    def __init__(self, step: Step, shape: tuple[int, ...]) -> None:
        self._step, self._equation, self._shape = step, step.equation, shape
        #: The step's start and its length.
        self.t, self.dt = step.t, step.dt

    def maxwell(self, u: np.ndarray) -> np.ndarray:
        """M_h u, with the materials and the walls."""
        solvers = self._step.solvers
        return self._equation.apply(self._state(u, "maxwell"), solvers.latest_tau, solvers.latest)

    def solve(self, b: np.ndarray, tau: float) -> np.ndarray:
        """(I − τ M_h)⁻¹ b"""
        b = self._state(b, "solve")
        if not (tau := _duration(tau, "solve")):
            return b.copy()
        solver = self._step.solvers(tau)
        return self._equation.solve(b, tau, lambda rhs: solver.solve(rhs, None)).copy()

    def propagate(self, u: np.ndarray, t: float) -> np.ndarray:
        """e^(t M_h) u"""
        u = self._state(u, "propagate")
        moved = self._step.exponential(u, _duration(t, "propagate"))
        return u.copy() if moved is u else moved

    def drift(self, u: np.ndarray, t: float | None = None) -> np.ndarray:
        """−σu − J/ε + F(u) and Itô's correction, at the step's start or at the time ``t``."""
        step, field, u = self._step, self._equation.space.field, self._state(u, "drift")
        t, rates = self.t if t is None else _duration(t, "drift"), np.zeros(self._shape)
        multiply(self._equation.explicit_rates, field(u), out=field(rates))
        for forcing, drawn in step.increments.items():
            if not forcing.is_random:
                forcing.at(t, drawn).add_to(rates, 1 / self.dt)
        step.add_drift(rates, u, t)
        return rates

    def noise(self, u: np.ndarray) -> np.ndarray:
        """The sum of all noises at this field, with the step's increments."""
        step, u, change = self._step, self._state(u, "noise"), np.zeros(self._shape)
        for forcing, increment in step.increments.items():
            if forcing.is_random:
                increment.add_to(change)
        step.add_rotation(change, u)
        step.add_ito_noise(change, u)
        return change

    def norm(self, u: np.ndarray) -> np.ndarray:
        """Each sample's energy norm over the whole mesh. It broadcasts against a state."""
        return np.sqrt(squared_norms(self._equation.space.comm, self._state(u, "norm")))

    def _state(self, u: Any, method: str) -> np.ndarray:
        """Every method starts here, where a rank hears that the function has failed on another."""
        with together(self._equation.space.comm):
            return _as_state(u, self._shape, f"equation.{method} was given")


WholeStep = Callable[[ItoForm, np.ndarray], np.ndarray]


def take_step(function: WholeStep, step: Step, u: np.ndarray) -> np.ndarray:
    """The state after the step. Whatever the function raises is raised on the whole group."""
    failure = None
    try:
        new = function(ItoForm(step, u.shape), u.copy())
    except (RunError, MemoryError):
        raise
    except Exception as error:  # every rank must hear of it, whatever it is
        failure = error
    with together(step.equation.space.comm):
        if failure:
            place = traceback.extract_tb(failure.__traceback__)[:2][-1]
            where = f"{Path(place.filename).name}, line {place.lineno}"
            raise RunError(f"time.integrator: raised {failure!r} in {where}") from failure
        return _as_state(new, u.shape, "the function returned")


def _as_state(u: Any, shape: tuple[int, ...], how: str) -> np.ndarray:
    if isinstance(u, np.ndarray) and u.shape == shape and u.dtype.kind in "fiu":
        return np.ascontiguousarray(u, dtype=float)
    what = f"an array of {u.dtype} and shape {u.shape}" if isinstance(u, np.ndarray) else repr(u)
    raise RunError(
        f"time.integrator: {how} {what[:60]}; it must be a real array of u's own shape {shape}"
    )


def _duration(value: Any, method: str) -> float:
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise RunError(
            f"time.integrator: equation.{method} was given the time {value!r:.60}; it must be a "
            "number from 0 up"
        )
    return float(value)
