"""Derivatives and distances of the box scheme's fields, by their Fourier series."""

import numpy as np
from scipy import fft

from femaxwell.schemes.calculus import SquaredDistance, curl_and_divergence_squares
from femaxwell.schemes.fd.space import BoxSpace


class BoxCalculus:
    """Cell means stand for their trigonometric interpolant, which has the same norm.

    Read as constant on each cell, they would hide the scheme's second order behind a first.
    """

    def __init__(self, space: BoxSpace) -> None:
        self._space = space
        # An axis with one cell is one along which nothing varies.
        self.width = float(max(space.spacing[np.array(space.shape) > 1], default=max(space.box)))
        self._modes = [np.rint(count * fft.fftfreq(count)).astype(int) for count in space.shape]

    def derivative_squares(self, state: np.ndarray) -> np.ndarray:
        """With the scheme's own differences."""
        squares = np.zeros((2, state.shape[-1]))
        if self._space.cells:
            gradient = self._space.wave_vectors()[..., None, None] * self._coefficients(state)
            squares = curl_and_divergence_squares(gradient).sum(axis=(1, 2, 3))
        return self._space.comm.bcast(squares)

    def distance_from(self, coarse: "BoxCalculus") -> SquaredDistance:
        shared_modes = np.ix_(*coarse._modes)

        def distance(coarse_sample: np.ndarray, sample: np.ndarray) -> float:
            square = 0.0
            if self._space.cells:
                difference = self._coefficients(sample[..., None])
                difference[shared_modes] -= coarse._coefficients(coarse_sample[..., None])
                square = float(np.vdot(difference, difference).real)
            return self._space.comm.bcast(square)

        return distance

    def _coefficients(self, state: np.ndarray) -> np.ndarray:
        """In the box's orthonormal Fourier basis, of shape (nx, ny, nz, 6, lanes)."""
        shape = self._space.shape
        spectrum = fft.fftn(state.reshape(*shape, 6, -1), axes=(0, 1, 2), norm="ortho")
        # The first value sits half a cell from the origin.
        x, y, z = np.ix_(*(np.exp(-1j * np.pi * fft.fftfreq(count)) for count in shape))
        return spectrum * (x * y * z)[..., None, None]
