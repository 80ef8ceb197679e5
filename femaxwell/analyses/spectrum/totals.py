"""Integrals over the band, narrow lines included, and the share of Planck's curve outside it."""

import math

import numpy as np

from femaxwell.case.units import BOLTZMANN, PLANCK

# A panel has so many Gauss points, and is halved until no pole is within so many half-widths of its
# middle. That leaves an error of about 1e-5.
POINTS, CLEARANCE = 6, 1.6
# A line without loss has no integral, and would be split for ever.
MOST_HALVINGS, MOST_PANELS = 36, 3000


def rule(band: tuple[float, float], poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and weights, for a function that has these complex frequencies as its poles."""
    lowest, highest = band
    # Planck's law has no pole, but may fall by many decades.
    octaves = highest / 2.0 ** np.arange(12)
    edges = np.r_[lowest, octaves[octaves > lowest][::-1]]
    for _ in range(MOST_HALVINGS):
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        is_near = abs(middles[:, None] - poles).min(axis=1, initial=np.inf) < CLEARANCE * halves
        if not is_near.any() or len(edges) > MOST_PANELS:
            break
        edges = np.union1d(edges, middles[is_near])
    places, weights = np.polynomial.legendre.leggauss(POINTS)
    return (middles[:, None] + np.outer(halves, places)).ravel(), np.outer(halves, weights).ravel()


def outside_share(band: tuple[float, float], temperature: float, dimension: int) -> float:
    """Of a black body's power, with waves in so many dimensions. One mode is one dimension."""
    from scipy.integrate import quad
    from scipy.special import exprel, zeta

    low, high = (min(PLANCK * f / (BOLTZMANN * temperature), 60) for f in band)
    within = quad(lambda x: x ** (dimension - 1) / exprel(x), low, high)[0]
    return max(1 - within / (math.factorial(dimension) * float(zeta(dimension + 1))), 0.0)
