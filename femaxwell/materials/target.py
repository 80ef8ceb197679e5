"""What a fit aims at: a material's permittivity at some frequencies, and how errors in it count.

An error has two parts: that of Re ε, relative to |ε|, and that of the loss, relative to itself. A
film's emissivity changes by a weighted sum of the two. In a metal they can cancel or add, and in
a clear film the first counts many times over. So the weights are taken from films.
"""

from dataclasses import dataclass

import numpy as np

# An error of ε is relative to at least this, as ε may pass through zero.
LEAST_SIZE = 0.1
# The films' thicknesses, in radians of the wave within them. They fall on all parts of a fringe.
_THICKNESSES = np.concatenate([np.geomspace(0.003, 1, 8), np.arange(1.4, 25, 0.7)])
# An opaque body is the commonest case, so its error counts more.
_OPAQUE = 1.8
# The fringes of a thick, clear film would ask more of Re ε than tables know.
_MOST_WEIGHT = 12
_CHOSEN = 240


def size_of(permittivity: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(permittivity), LEAST_SIZE)


def loss_floor(permittivity: np.ndarray, share: float) -> np.ndarray:
    """The loss below which errors count less: a share of the band's mean Im ε/|ε|."""
    size = size_of(permittivity)
    return share * ((permittivity.imag / size).mean() or 1) * size


@dataclass(frozen=True)
class Target:
    frequencies: np.ndarray
    permittivity: np.ndarray
    size: np.ndarray
    floor: np.ndarray
    # The weights of the two parts, in the shape (2, sums, frequencies).
    weights: np.ndarray
    # The distance in log f between the frequencies that `chosen` gives.
    spacing: np.ndarray

    @classmethod
    def of(cls, frequencies: np.ndarray, permittivity: np.ndarray, floor: np.ndarray) -> "Target":
        size = size_of(permittivity)
        spacing = _spacing(frequencies, permittivity, floor)
        return cls(frequencies, permittivity, size, floor, _weights(permittivity, size), spacing)

    def at(self, places: np.ndarray) -> "Target":
        return Target(*(values[..., places] for values in vars(self).values()))

    def chosen(self) -> np.ndarray:
        """The places of enough frequencies to fit at."""
        way = np.append(0, np.cumsum(np.diff(np.log(self.frequencies)) / self.spacing[1:]))
        return np.unique(np.searchsorted(way, np.linspace(0, way[-1], int(way[-1]) + 3)))

    def spacing_at(self, frequencies: np.ndarray) -> np.ndarray:
        return np.interp(frequencies, self.frequencies, self.spacing)

    def errors(self, fitted: np.ndarray) -> np.ndarray:
        """The weighted sums, in the shape (sums, frequencies)."""
        real = (fitted.real - self.permittivity.real) / self.size
        loss = np.log((fitted.imag + self.floor) / (self.permittivity.imag + self.floor))
        return self.weights[0] * real + self.weights[1] * loss

    def slopes(self, fitted: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """How the flattened errors move with each column of changes in the fitted ε."""
        real, loss = self.weights[0] / self.size, self.weights[1] / (fitted.imag + self.floor)
        slopes = real[..., None] * changes.real + loss[..., None] * changes.imag
        return slopes.reshape(-1, changes.shape[1])


def _spacing(frequencies: np.ndarray, permittivity: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Closer where ε changes fast."""
    if len(frequencies) == 1:
        return np.array([0.1])
    steps = np.diff(np.log(frequencies))
    change = np.abs(np.diff(np.log(permittivity.imag + floor)))
    change += np.abs(np.diff(permittivity)) / size_of(permittivity)[1:]
    way = np.append(0, np.cumsum(steps / steps.sum() + change / max(change.sum(), 10)))
    grid = np.interp(np.linspace(0, way[-1], _CHOSEN), way, np.log(frequencies))
    return np.interp(np.log(frequencies), grid, np.maximum(np.gradient(grid), 1e-5))


def _weights(permittivity: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Those of each part alone, of an opaque body, and of the two films that mix them most."""
    # A clear film's weights do not depend on its loss, and round-off would hide a smaller one.
    loss = np.maximum(permittivity.imag, 1e-3 * size)
    middle, step = permittivity.real + 1j * loss, 1e-5
    depths = _THICKNESSES[:, None] / np.sqrt(size)
    changed = [_emissivities(middle + step * part, depths) for part in (size, 1j * loss)]
    films = np.log(changed / _emissivities(middle, depths)) / step
    films = np.clip(films, -_MOST_WEIGHT, _MOST_WEIGHT)
    worst = [np.abs(films[1] + sign * films[0]).argmax(axis=0) for sign in (1, -1)]
    alone = np.broadcast_to(np.eye(2)[..., None], (2, 2, len(size)))
    mixed = films[:, worst, np.arange(len(size))]
    return np.concatenate([alone, _OPAQUE * films[:, :1], mixed], axis=1)


def _emissivities(permittivity: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Of an opaque body, free films and films on a mirror. Depths are in radians of free space."""
    index = np.sqrt(permittivity)
    face, trip = (1 - index) / (1 + index), np.exp(2j * index * depths)
    escaping = np.abs(face * (1 - trip)) ** 2 + np.abs((1 - face**2) ** 2 * trip)
    free = escaping / np.abs(1 - face**2 * trip) ** 2
    return 1 - np.vstack([np.abs(face) ** 2, free, np.abs((face - trip) / (1 - face * trip)) ** 2])
