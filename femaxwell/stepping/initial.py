"""The state at t = 0."""

import numpy as np

from femaxwell.case import tables
from femaxwell.errors import blame
from femaxwell.runtime.parallel import together
from femaxwell.schemes.space import Space


def project_initial(space: Space, initial: tables.Initial) -> np.ndarray:
    """π_h u₀, as one lane of a state."""
    state = np.zeros((space.cells, space.functions, 6))
    with together(space.comm):
        for rule in space.rules(space.cells_in(None)):
            with blame("initial.E"):
                state[rule.cells, :, :3] = rule.project_vector(initial.E)
            with blame("initial.H"):
                state[rule.cells, :, 3:] = rule.project_vector(initial.H)
    state *= space.field_scale()[:, None, :]
    return state
