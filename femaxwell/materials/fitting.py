"""Passive poles for a table or a formula, over a band: how many, and how close they come."""

import numpy as np

from femaxwell.case.materials import Poles
from femaxwell.materials.constants import OpticalConstants
from femaxwell.materials.moves import ranked, refined, with_one_less
from femaxwell.materials.poles import permittivity
from femaxwell.materials.target import Target, loss_floor, size_of
from femaxwell.materials.trial import POLE, Trial, candidates, least_background

_MOST, _MOST_IN_A_COMB = 20, 36
# Errors in a film's emissivity: close enough, not worth a comb, and rough.
_CLOSE, _FAIR, _ROUGH = 0.002, 0.04, 0.15
# The wings of strong poles fill a clear window. If a fit stays rough, higher floors give it up.
_FLOORS = (1e-4, 0.03, 0.3)
# Beyond this error, a sum of squares finds its way better than a higher power.
_FAR = 0.3


def fit(constants: OpticalConstants, band: tuple[float, float]) -> Poles:
    """The same constants and band always give the same poles."""
    if constants.exact is not None:
        return constants.exact
    grid, unit = _dense_grid(constants, band, 2000), float(np.sqrt(band[0] * band[1]))
    values, corners = constants.permittivity(grid), np.isin(grid, constants.points)
    for share in _FLOORS:
        search = _Search(Target.of(grid / unit, values, loss_floor(values, share)), corners)
        search.grow(most=_MOST, goal=_CLOSE, least_gain=0.003)
        if search.error() < _ROUGH or not values.imag.any():
            break
    # A Gaussian band beside a clear window, as in a glass, takes a comb of narrow poles.
    if search.error() > _FAIR:
        search.grow(most=_MOST_IN_A_COMB, goal=0.015, least_gain=0.01)
    elif len(search.trial.poles) == _MOST:
        search.prune()
        search.grow(most=_MOST, goal=_CLOSE, least_gain=0.01)
    search.prune()
    search.polish()
    return search.trial.in_hertz(unit)


def misfit(
    constants: OpticalConstants, poles: Poles, band: tuple[float, float]
) -> tuple[float, float]:
    """The largest relative errors of ε, and of the loss Im ε."""
    centres = np.clip([pole.frequency for pole in poles.lorentz if pole.width], *band)
    grid = np.union1d(_dense_grid(constants, band, 10**6), centres)
    true = constants.permittivity(grid)
    error = permittivity(poles, grid) - true
    loss = np.maximum(true.imag, loss_floor(true, _FLOORS[0]))
    return float(np.max(np.abs(error) / size_of(true))), float(np.max(np.abs(error.imag) / loss))


def _dense_grid(constants: OpticalConstants, band: tuple[float, float], most: int) -> np.ndarray:
    """Frequencies all over the band, with at most so many of the table's own."""
    points = constants.points[(constants.points > band[0]) & (constants.points < band[1])]
    even = np.clip(np.geomspace(*band, 2000), *band)
    return np.union1d(even, points[:: 1 + len(points) // most])


class _Search:
    """Fits at a few hundred frequencies, and judges at all of them."""

    def __init__(self, dense: Target, corners: np.ndarray) -> None:
        self.dense, self.places = dense, dense.chosen()
        # A coarse table bends at each of its points, which is where a smooth fit is worst.
        if corners.sum() < 100:
            self.places = np.union1d(self.places, np.flatnonzero(corners))
        self.target = dense.at(self.places)
        self.choices = candidates(self.target)
        real = dense.permittivity.real
        background = max(least_background(dense), float(real.max() + real.min()) / 2)
        self.trial = Trial(background, np.empty(0, POLE))

    def error(self, trial: Trial | None = None) -> float:
        return float((trial or self.trial).errors(self.dense).max())

    def _power(self) -> float:
        return 10 if self.error() < _FAR else 2

    def _norm(self, trial: Trial, power: float) -> float:
        errors = self.target.errors(trial.permittivity(self.target.frequencies))
        return float(np.linalg.norm(errors.ravel(), power))

    def grow(self, most: int, goal: float, least_gain: float) -> None:
        """Add poles, until several tries in a row lower the errors by less than that share."""
        choices, failures = self.choices, 0
        while len(self.trial.poles) < most and self.error() > goal and failures < 6:
            power = self._power()
            choices = ranked(self.trial, self.target, power, choices)
            larger = Trial(self.trial.background, np.append(self.trial.poles, choices[:1]))
            larger = refined(larger, self.target, power, 25)
            # Under 1%, a pole must do more to be worth its unknowns.
            gain = least_gain if self.error() > 0.01 else 0.05
            if self._norm(larger, power) < (1 - gain) * self._norm(self.trial, power):
                self.trial, choices, failures = larger, self.choices, 0
                self._watch_peaks()
            else:
                # Those that were ranked next are much the same pole.
                choices, failures = choices[len(choices) // 20 + 1 :], failures + 1

    def prune(self) -> None:
        """Take away the poles that later ones have made idle."""
        allowed, power = max(_CLOSE, 1.01 * self.error()), self._power()
        while len(self.trial.poles):
            smaller = refined(with_one_less(self.trial, self.target, power), self.target, power, 25)
            if self.error(smaller) > allowed:
                return
            self.trial = smaller

    def polish(self) -> None:
        """Lower the largest error, at some cost to the others."""
        for power in (20, 40, 80) if self.error() < _FAR else ():
            self._watch_peaks()
            self.trial = min(
                self.trial, refined(self.trial, self.target, power, 40), key=self.error
            )

    def _watch_peaks(self) -> None:
        """Also fit where the error peaks higher than at any frequency that is fitted."""
        errors = self.trial.errors(self.dense)
        around = np.pad(errors, 1)
        is_peak = (errors > around[:-2]) & (errors > around[2:])
        peaks = np.flatnonzero(is_peak & (errors > errors[self.places].max()))
        self.places = np.union1d(self.places, peaks[np.argsort(errors[peaks])[-10:]])
        self.target = self.dense.at(self.places)
