"""‖curl u‖² and ‖div u‖² in a form that is fit to compare between meshes.

The schemes' own derivatives are not. dG's miss a jump that lies on faces of the mesh. The box
scheme's overstate the shortest waves without bound, so that a mere kink keeps them from settling.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from femaxwell.schemes.calculus import curl_and_divergence_squares
from femaxwell.schemes.fd.space import BoxSpace
from femaxwell.stepping.problem import Problem

# From a batch's state to both squares of each lane, of shape (2, lanes). Collective.
Derivatives = Callable[[np.ndarray], np.ndarray]


def full_derivatives(problem: Problem) -> Derivatives:
    space = problem.space
    if isinstance(space, BoxSpace):
        return _of_fourier_series(space)
    from femaxwell.schemes.dg.jumps import Jumps
    from femaxwell.schemes.dg.space import DGSpace

    assert isinstance(space, DGSpace)
    within_cells, jumps = problem.discretisation.calculus.derivative_squares, Jumps(space)
    return lambda state: within_cells(state) + jumps.squares(state)


def _of_fourier_series(space: BoxSpace) -> Derivatives:
    axes = (2 * np.pi * k for k in map(fft.fftfreq, space.shape, space.spacing))
    k = np.array(np.meshgrid(*axes, indexing="ij"))[..., None, None]

    def derivatives(state: np.ndarray) -> np.ndarray:
        squares = np.zeros((2, state.shape[-1]))
        if space.cells:
            series = fft.fftn(state.reshape(*space.shape, 6, -1), axes=(0, 1, 2), norm="ortho")
            squares = curl_and_divergence_squares(k * series).sum(axis=(1, 2, 3))
        return space.comm.bcast(squares)

    return derivatives
