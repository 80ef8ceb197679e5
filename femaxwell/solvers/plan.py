"""Whether a system is solved by iteration or by a factor, and why."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femaxwell.solvers.system import System

# Given b and the size of each of its lanes, it writes about A⁻¹ b into its last argument. That is
# the matrix without the multiplicative noise. Collective.
Inverse = Callable[[np.ndarray, np.ndarray, np.ndarray], None]


@dataclass(frozen=True)
class Workload:
    """What a solver will be asked to do."""

    tau: float
    solves: float
    lanes: int
    tolerance: float
    # The bytes that a factor may take, over the ranks of one group.
    room: float
    # A typical largest angle θ of the multiplicative noise.
    turn: float = 0.0


@dataclass(frozen=True)
class Plan:
    # As summary.json has it.
    method: str
    # A phrase for the console, with the reason.
    description: str
    # Makes the factor, if the solves are direct. It takes so many bytes over a group.
    factorise: Callable[[System], Inverse] | None = None
    memory: float = 0.0
    # Otherwise: the iterations that a solve should take, and the plan if it is seen to take more.
    iterations: float = 0.0
    revise: Callable[[float], "Plan"] | None = None
    # Where a factor would be faster but does not fit: what it needs, as a phrase.
    lacks_room: str = ""
