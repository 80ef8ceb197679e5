"""The three ways to change a trial: move its poles, choose one more, or take one away.

Each lowers the sum of the errors to some power. A high power stands for the largest error.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from femaxwell.materials.target import Target
from femaxwell.materials.trial import REACH, Trial, edges, is_resonant, least_background, shapes


def _stiffness(poles: np.ndarray) -> np.ndarray:
    """An amplitude over this is about what a distant pole adds to ε, wherever the pole is."""
    return poles["centre"] ** 2 + poles["inertia"] + poles["width"]


class _Unknowns:
    """A trial as a vector: ε∞, the poles' effects, and the logarithms of centres and widths."""

    def __init__(self, trial: Trial, target: Target) -> None:
        self.poles, self.target = trial.poles, target
        self.moves, self.widens = is_resonant(self.poles), self.poles["width"] > 0
        effects = self.poles["amplitude"] / _stiffness(self.poles)
        self.vector = self._joined(
            trial.background, effects, self.poles["centre"], self.poles["width"]
        )

    def _joined(
        self, background: float, effects: np.ndarray, centres: np.ndarray, widths: np.ndarray
    ) -> np.ndarray:
        logs = np.log(np.concatenate([centres[self.moves], widths[self.widens]]))
        return np.concatenate([[background], effects, logs])

    def trial(self, vector: np.ndarray) -> Trial:
        poles = self.poles.copy()
        effects, centres, widths = np.split(vector[1:], [len(poles), len(poles) + self.moves.sum()])
        poles["centre"][self.moves], poles["width"][self.widens] = np.exp(centres), np.exp(widths)
        poles["amplitude"] = effects * _stiffness(poles)
        return Trial(float(vector[0]), poles)

    def slopes(self, trial: Trial) -> np.ndarray:
        """Of the errors, by each unknown."""
        poles, f = trial.poles, self.target.frequencies[:, None]
        shape = shapes(poles, self.target.frequencies)
        parts, stiffness = poles["amplitude"] * shape, _stiffness(poles)
        by_centre = 2 * poles["centre"] ** 2 * parts * (1 / stiffness - shape)
        by_width = poles["width"] * parts * (1 / stiffness + 1j * f * shape)
        changes = [f**0, stiffness * shape, by_centre[:, self.moves], by_width[:, self.widens]]
        return self.target.slopes(trial.background + parts.sum(axis=1), np.hstack(changes))

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        poles, target = self.poles, self.target
        centres, (low, high) = poles["centre"], edges(target)
        visible = 2 * target.spacing_at(centres) * centres
        negligible = 1e-3 * low * (target.floor / target.size).min()
        # A narrow pole stays beyond the band. A wide one may go anywhere, and stays wide.
        is_narrow = self.moves & (poles["width"] < 4 * visible)
        is_below = is_narrow & (centres < low * (1 + 1e-9))
        is_above = is_narrow & (centres > high * (1 - 1e-9))
        least = np.where(self.moves & ~is_below & ~is_above, visible, negligible)
        least = np.minimum(least, poles["width"])
        lower = self._joined(
            least_background(target),
            np.zeros(len(poles)),
            np.where(is_above, high, low / REACH),
            np.where(poles["inertia"], least, 1 / (high * REACH)),
        )
        upper = self._joined(
            np.inf,
            np.full(len(poles), np.inf),
            np.where(is_below, low, high * REACH),
            np.where(poles["inertia"], high * REACH, REACH / low),
        )
        return lower, upper

    def scales(self) -> np.ndarray:
        """Steps over which ε is roughly linear in each unknown."""
        poles, grid = self.poles[self.moves], self.target.frequencies
        gaps = np.abs(np.log(poles["centre"] / np.clip(poles["centre"], grid[0], grid[-1])))
        shifts = np.minimum(gaps + poles["width"] / poles["centre"], 1) / 2
        linear = self.vector[: 1 + len(self.poles)]
        return np.concatenate([linear, shifts, np.ones(self.widens.sum())])


def refined(trial: Trial, target: Target, power: float, steps: int) -> Trial:
    unknowns = _Unknowns(trial, target)
    typical = trial.errors(target).max() + 1e-9
    (lower, upper), scales = unknowns.bounds(), unknowns.scales()
    # SciPy's first step is as long as the vector that it starts from.
    start = np.full(len(scales), 0.2)
    origin = np.clip(unknowns.vector, lower, upper) - scales * start

    def trial_at(x: np.ndarray) -> Trial:
        return unknowns.trial(np.clip(origin + scales * x, lower, upper))

    def penalty(squares: np.ndarray) -> np.ndarray:
        """With its first two derivatives."""
        half, z = power / 2, np.clip(squares, 1e-9, 1e6)
        return z ** (half - 2) * np.array([z**2, half * z, np.full_like(z, half * (half - 1))])

    bounds = (lower - origin) / scales, (upper - origin) / scales
    best = least_squares(
        lambda x: target.errors(trial_at(x).permittivity(target.frequencies)).ravel() / typical,
        np.clip(start, *bounds),
        lambda x: unknowns.slopes(trial_at(x)) * (scales / typical),
        bounds,
        loss=penalty,
        ftol=5e-4 * power,
        max_nfev=steps,
    )
    moved = trial_at(best.x)
    return Trial(moved.background, moved.poles[moved.poles["amplitude"] > 0])


def _linearised(
    trial: Trial, target: Target, power: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The weights that make the sum one of squares, the weighted errors, and Q and R of their
    slopes. R is damped, as the poles can move only so far before the slopes change."""
    errors = target.errors(trial.permittivity(target.frequencies)).ravel()
    weights = (np.abs(errors) / (np.abs(errors).max() or 1)) ** (power / 2 - 1)
    unknowns, errors = _Unknowns(trial, target), errors * weights
    slopes = weights[:, None] * unknowns.slopes(trial) * unknowns.scales()
    damping = (np.linalg.norm(errors) + 1e-12) * np.eye(slopes.shape[1])
    basis, factor = np.linalg.qr(np.vstack([slopes, damping]))
    return weights, errors, basis[: len(errors)], factor


def ranked(trial: Trial, target: Target, power: float, choices: np.ndarray) -> np.ndarray:
    """With amplitudes to start from. First comes the pole that would help most, once the others
    have made room for it."""
    weights, errors, basis, _ = _linearised(trial, target, power)
    fitted = trial.permittivity(target.frequencies)
    columns = weights[:, None] * target.slopes(fitted, shapes(choices, target.frequencies))
    shared, whole = basis.T @ columns, (columns**2).sum(axis=0)
    own = whole * (1 + 1e-9) - (shared**2).sum(axis=0)
    gains = (errors @ basis @ shared - errors @ columns) / np.sqrt(own)
    poles = choices.copy()
    poles["amplitude"] = (np.abs(gains) + 1e-12) / np.sqrt(whole)
    # A resonance has twice the unknowns of the other kinds.
    return poles[np.argsort(-gains * np.where(is_resonant(poles), 0.9, 1), kind="stable")]


def with_one_less(trial: Trial, target: Target, power: float) -> Trial:
    """Without the pole whose work the others can best take over."""
    factor = _linearised(trial, target, power)[3]
    freedom = solve_triangular(factor, np.eye(len(factor)))[1 : 1 + len(trial.poles)]
    return Trial(trial.background, np.delete(trial.poles, (freedom**2).sum(axis=1).argmax()))
