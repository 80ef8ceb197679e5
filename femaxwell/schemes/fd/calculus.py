"""Derivatives and distances of the box scheme's fields, by their Fourier series."""

from functools import reduce

import numpy as np
from scipy import fft

from femaxwell.schemes.calculus import Charges, SquaredDistance, Waves, curl_and_divergence_squares
from femaxwell.schemes.fd.space import BoxSpace

# A value at a point is interpolated from the cells up to so many places away on each axis.
REACH = 3
# Modes within about this share of a frequency count as waves of that frequency.
BAND = 0.02


class BoxCalculus:
    """Cell means stand for their trigonometric interpolant, which has the same norm.

    Read as constant on each cell, they would hide the scheme's second order behind a first.
    """

    # The errors have the same shape on every grid, so a near reference would hide more of them.
    reference_factor = 3

    def __init__(self, space: BoxSpace) -> None:
        self._space, self.dimension = space, sum(count > 1 for count in space.shape)
        self.fewest_cells = {1: 15, 2: 45, 3: 90}[space.dimension]
        # An axis with one cell is one along which nothing varies.
        self.width = float(max(space.spacing[np.array(space.shape) > 1], default=max(space.box)))
        self._modes = [np.rint(count * fft.fftfreq(count)).astype(int) for count in space.shape]

    def waves(self, sample: np.ndarray) -> Waves:
        """Each Fourier mode has the frequency c|k| in the equation, and a known one on the grid."""
        space = self._space
        k = space.units.speed * space.wave_vectors().reshape(3, -1).T
        fields = np.zeros((len(k), 2, 3), dtype=complex)
        if space.cells:
            fields = self._coefficients(sample[..., None]).reshape(-1, 2, 3)
        curls = (np.abs(np.cross(k[:, None], fields)) ** 2).sum(axis=2)
        norms = (np.abs(fields) ** 2).sum(axis=(0, 2))
        rate_E, rate_H = np.sqrt(curls.sum(axis=0) / np.where(norms > 0, norms, 1))

        # The first mode is uniform, and no wave.
        on_grid = np.linalg.norm(k, axis=1)[1:]
        exact = space.units.speed * np.linalg.norm(self._exact_wave_vectors(), axis=0).ravel()[1:]
        energies = curls.sum(axis=1)[1:] / on_grid**2

        def shift(omega: float) -> float:
            if not (omega > 0 and energies.sum() > 1e-12 * norms.sum()):
                return 0.0
            nearness = 1 / ((on_grid / omega - 1) ** 2 + BAND**2) ** 2
            return float(np.average(on_grid / exact - 1, weights=energies * nearness))

        return Waves((rate_E, rate_H), shift, True, lambda omega: 0.0, order=2)

    def misfit(self, point: tuple[float, ...], cells: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """An interpolation leaves nothing over."""
        return np.zeros(2)

    def recover(self, point: tuple[float, ...], cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lagrange's interpolation between the centres of the cells."""
        space = self._space
        if not space.cells:
            return cells, np.empty((0, 1))
        places, factors = [], []
        for x in np.array(point[: space.dimension]) / space.spacing - 0.5:
            nodes = round(x) + np.arange(-REACH, REACH + 1)
            others = np.array([np.delete(nodes, n) for n in range(len(nodes))])
            places.append(nodes)
            factors.append(((x - others) / (nodes[:, None] - others)).prod(axis=1))
        around = np.ravel_multi_index(np.ix_(*places), space.shape, mode="wrap").ravel()
        cells, which = np.unique(around, return_inverse=True)
        weights = np.bincount(which, reduce(np.multiply.outer, factors).ravel())
        return cells, weights[:, None] / np.sqrt(space.cell_volumes[0])

    def derivative_squares(self, state: np.ndarray) -> np.ndarray:
        """The derivatives are the scheme's own differences."""
        return self._derivative_squares(self._space.wave_vectors(), state)

    def full_derivative_squares(self, state: np.ndarray) -> np.ndarray:
        """Differentiate the Fourier series, as the differences overstate the shortest waves."""
        return self._derivative_squares(self._exact_wave_vectors(), state)

    def _exact_wave_vectors(self) -> np.ndarray:
        axes = (2 * np.pi * m / L for m, L in zip(self._modes, self._space.box, strict=True))
        return self._space.vectors_on(axes)

    def _derivative_squares(self, k: np.ndarray, state: np.ndarray) -> np.ndarray:
        squares = np.zeros((2, state.shape[-1]))
        if self._space.cells:
            gradient = k[..., None, None] * self._coefficients(state)
            squares = curl_and_divergence_squares(gradient).reshape(2, -1, state.shape[-1]).sum(1)
        return self._space.comm.bcast(squares)

    def charges(self, is_free: np.ndarray) -> Charges:
        """The potentials are the Fourier modes. The box scheme has no terms."""
        space, k = self._space, self._space.wave_vectors().reshape(3, -1)
        directions = k / np.maximum(np.linalg.norm(k, axis=0), np.finfo(float).tiny)

        def largest(field: np.ndarray) -> np.ndarray:
            found = np.zeros(field.shape[-1])
            if space.cells:
                modes = self._coefficients(field).reshape(space.cells, 2, 3, -1)
                found = np.abs(np.einsum("km,mfkl->mfl", directions, modes)).max(axis=(0, 1))
            return space.comm.bcast(found)

        return largest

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
        """The field in the box's orthonormal Fourier basis, of shape (*shape, 6, lanes)."""
        shape = self._space.shape
        spectrum = fft.fftn(state.reshape(*shape, 6, -1), axes=range(len(shape)), norm="ortho")
        # The first value sits half a cell from the origin.
        phases = (np.exp(-1j * np.pi * fft.fftfreq(count)) for count in shape)
        return spectrum * reduce(np.multiply.outer, phases)[..., None, None]
