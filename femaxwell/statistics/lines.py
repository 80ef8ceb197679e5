"""A damped oscillator's line, fitted to a Welch spectrum. Places and widths are in bins.

A mode adds e^(−γ|k|)·(A cos θk + B sin θ|k|) to a signal's autocovariance at a lag of k steps.
The model is the mean Hann periodogram of some such modes, on a smooth background. The fit maximises
Whittle's likelihood, under which each bin is its mean times a χ² variable.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaincinv

# Removing each segment's mean dents the bins below this one.
FIRST_BIN = 2
# A fit reaches this many widths to each side of its line, and at least so many bins.
REACH, LEAST_REACH = 4.0, 7.0
# The formula of a narrower line loses digits, and its shape is the window's own.
LEAST_WIDTH = 0.003
# Loose priors keep a fit to few bins in hand: on log height, place, log width and skew B/A.
# That of the place is in widths.
LEEWAY = (5.0, 2.0, 2.0, 0.35)
LITTLE_SKEW = 0.03
# A fit adds at most so many lines that were not listed, each for this gain in χ².
HIDDEN_LINES, LEAST_GAIN = 2, 12.0
# Hann's window cannot part lines that are fewer bins apart than this.
LEAST_GAP = 2.0


@dataclass(frozen=True)
class Line:
    """A line's centre and its full width at half height, without the window's share."""

    place: float
    width: float


@dataclass(frozen=True)
class FittedLine(Line):
    """A line with the covariance of its place and width, of shape (2, 2)."""

    covariance: np.ndarray
    # The density at its centre, without the window's flattening, and the variance of that.
    height: float
    height_variance: float


@dataclass(frozen=True)
class Periodogram:
    """The mean Hann periodogram of half-overlapping segments, each ``length`` steps long."""

    density: np.ndarray
    length: int
    samples: int
    segments: int

    def covariances(self) -> np.ndarray:
        """Covariances of relative errors 0 to 3 bins apart, if all channels see one mode."""
        window = np.sin(np.pi * np.arange(64) / 64) ** 2
        products = [window**2, window[:32] * window[32:]]
        same, overlapping = (abs(np.fft.fft(p, 64)[:4] / (window @ window)) ** 2 for p in products)
        return (same + 2 * (1 - 1 / self.segments) * overlapping) / (self.samples * self.segments)


def line_shape(
    bins: np.ndarray, places: np.ndarray, widths: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Lines and their mirror images through Hann's window, and the derivative by s = π·width.

    Both have shape (lines, bins). The real part is the line of A, and the imaginary part that of B.
    Each is the Laplace transform of the window's autocorrelation, with its aliases.
    """
    offsets = np.array([bins, -bins])[:, None] - places[:, None]
    s = np.pi * (widths[:, None] + 2j * ((offsets + length / 2) % length - length / 2))
    poles = 1 / (2 * length * np.tanh(np.add.outer([0, 2j * np.pi, -2j * np.pi], s) / (2 * length)))
    weights = np.array([4, 1, 1])[:, None, None, None] / 6
    square, decayed = s**2 + 4 * np.pi**2, np.exp(-s)
    ends = -32 / 3 * np.pi**4 / (s * square) ** 2
    value = (weights * poles).sum(axis=0) + ends * (1 - decayed)
    slope = 1 / (2 * length) ** 2 - (weights * poles**2).sum(axis=0)
    slope += ends * (decayed - (1 - decayed) * (2 / s + 4 * s / square))
    return value.sum(axis=0), slope.sum(axis=0)


def fit_line(spectrum: Periodogram, line: Line, others: list[Line]) -> FittedLine | None:
    """Fit a roughly known line together with those of the others near it. None if that fails."""
    with np.errstate(all="ignore"):
        try:
            found = _best_fit(spectrum, line, others)
        except (ValueError, np.linalg.LinAlgError):
            return None
    is_near = abs(found.place - line.place) < max(line.width, found.width, 2) / 2
    is_inside = 1 < found.place < len(spectrum.density) - 1
    is_known = np.isfinite(found.covariance).all() and (found.covariance.diagonal() > 0).all()
    return found if is_near and is_inside and is_known else None


def _best_fit(spectrum: Periodogram, line: Line, others: list[Line]) -> FittedLine:
    # The first fit only tells how far the others must reach.
    own = _Fit(spectrum, [line], others).lines()[:1]
    fit, ambiguity = _Fit(spectrum, own, others), np.zeros((2, 2))
    while len(own) <= HIDDEN_LINES and (hidden := fit.excess()):
        try:
            richer = _Fit(spectrum, [*own, hidden], others)
        except ValueError:
            break
        gain = fit.chi_square - richer.chi_square
        gaps = np.diff(sorted(each.place for each in richer.lines()[: len(own) + 1]))
        if gain < LEAST_GAIN or gaps.min() < LEAST_GAP:
            # A line that is likely but not proved leaves a doubt as large as its effect.
            change = _change(fit.line_at(line.place), richer.line_at(line.place))
            ambiguity = np.clip(gain / LEAST_GAIN, 0, 1) ** 4 * np.outer(change, change)
            break
        fit, own = richer, [*own, hidden]

    # A skew is hard to tell from a shift, and only modes that share their noise have much of one.
    # So weigh a fit with skew against one with little, each by its evidence.
    even = _Fit(spectrum, own, others, LITTLE_SKEW)
    first, second = fit.line_at(line.place), even.line_at(line.place)
    weight, change = expit(even.evidence() - fit.evidence()), _change(first, second)
    covariance = (1 - weight) * first.covariance + weight * second.covariance
    covariance += ambiguity + weight * (1 - weight) * np.outer(change, change)
    place, width = np.array([first.place, first.width]) + weight * change
    height = first.height + weight * (second.height - first.height)
    return FittedLine(place, width, covariance, height, first.height_variance)


def _change(old: Line, new: Line) -> np.ndarray:
    return np.array([new.place - old.place, new.width - old.width])


def _reach(line: Line) -> float:
    return max(REACH * line.width, LEAST_REACH)


class _Fit:
    """The best model of the bins around the first line. Raises ValueError if there is none.

    It holds all of ``own``, and those ``others`` that are near. ``skew`` is the first's leeway.
    The parameters are three of the background, then the four of ``LEEWAY`` for each line.
    """

    def __init__(
        self, spectrum: Periodogram, own: list[Line], others: list[Line], skew: float = LEEWAY[3]
    ) -> None:
        from scipy.linalg import toeplitz
        from scipy.optimize import leastsq

        self._length, line = spectrum.length, own[0]
        near = [o for o in others if abs(o.place - line.place) < _reach(line) + _reach(o) / 2]
        spans = [(line.place, _reach(line)), *((o.place, _reach(o) / 3) for o in near)]
        low = max(min(place - reach for place, reach in spans), FIRST_BIN)
        high = min(max(place + reach for place, reach in spans), len(spectrum.density) - 1)
        self._bins = bins = np.arange(round(low), round(high) + 1)
        self._data = data = spectrum.density[bins]
        if len(bins) < 6 or not data.min() > 0:
            raise ValueError("too few bins with power")
        lags = spectrum.covariances()
        self._covariance = toeplitz(np.r_[lags, np.zeros(len(bins) - len(lags))])
        # With this weight, the squares of the residuals add up to a χ² for smooth changes.
        self._weight = (2 * lags.sum() - lags[0]) ** -0.5

        # Fields without curl do not turn, so the background has a line at zero beside its slope.
        edge, rise = max(len(bins) // 8, 2), np.linspace(0, 1, len(bins))
        static = 1 / (bins**2 + line.width**2 / 4)
        left, right = data[:edge].mean(), data[-edge:].mean()
        self._background = np.array([left * (1 - rise), right * rise, left * static / static[0]])

        lines, self._own = own + near, range(len(own))
        self._centre = np.concatenate([np.zeros(3), *map(self._guess, lines)])
        leeways = [np.multiply(LEEWAY, [1, max(each.width, 1), 1, 1]) for each in lines]
        # The mirror image skews even a lone line.
        leeways[0][3] = np.hypot(skew, min(line.width / line.place / 2, 0.5))
        self._leeway = np.concatenate([np.ones(3), *leeways])
        start = self._centre + np.r_[0.2, 0.2, np.zeros(len(self._centre) - 2)]
        self._latest = (np.full_like(start, np.nan), np.empty(0), np.empty(0))
        self._best, _, report, _, status = leastsq(
            lambda x: self._misfit(x)[0],
            start,
            Dfun=lambda x: self._misfit(x)[1],
            full_output=True,
            ftol=1e-6,
            maxfev=100,
            factor=1.0,
            diag=1 / self._leeway,
        )
        if status not in (1, 2, 3, 4):
            raise ValueError("the fit does not converge")
        self.chi_square = report["fvec"] @ report["fvec"]

    def lines(self) -> list[Line]:
        return [Line(p, LEAST_WIDTH + np.exp(w)) for _, p, w, _ in self._best[3:].reshape(-1, 4)]

    def evidence(self) -> float:
        """The log of the data's probability under this model, by Laplace's approximation."""
        jacobian = self._misfit(self._best)[1] * self._leeway
        return -(self.chi_square + np.linalg.slogdet(jacobian.T @ jacobian)[1]) / 2

    def excess(self) -> Line | None:
        """A guess at one more line, where the data most exceed the model, if they do at all."""
        from scipy.ndimage import gaussian_filter1d

        width = max(self.lines()[0].width, 1)
        residuals = self._weight * (self._data / self._model(self._best)[0] - 1)
        # This is in standard deviations.
        excess = (
            gaussian_filter1d(residuals, width / 2, mode="constant") * (np.pi * width**2) ** 0.25
        )
        return Line(self._bins[excess.argmax()], width) if excess.max() > 1 else None

    def line_at(self, place: float) -> FittedLine:
        """The line that is highest at a place, with errors for correlated bins and misfit."""
        model, jacobian = self._model(self._best)
        shares = jacobian[3::4] / model
        index = max(self._own, key=lambda i: np.interp(place, self._bins, jacobian[3 + 4 * i]))
        line, scores = self.lines()[index], jacobian / model
        prior = np.diag((self._weight * self._leeway) ** -2.0)
        inverse = np.linalg.inv(scores @ scores.T + prior)
        response = inverse @ scores
        spread = response @ self._covariance
        sampling = spread @ response.T
        left_over = self._covariance[0, 0] + (scores * (sampling @ scores - 2 * spread)).sum(axis=0)
        scatter = _scatter(self._data / model - 1, left_over, shares[index].clip(0, 1), line.width)
        covariance = scatter * sampling + inverse @ prior @ inverse / self._weight**2
        own, scale = slice(4 + 4 * index, 6 + 4 * index), np.array([1, line.width])
        # A line's top is its area over its width, and stands on all the rest.
        top = np.exp(self._best[3 + 4 * index]) / (np.pi * line.width)
        rest = np.interp(line.place, self._bins, model - jacobian[3 + 4 * index])
        of_line, gradient = slice(3 + 4 * index, 6 + 4 * index), top * np.array([1, 0, -1])
        return FittedLine(
            line.place,
            line.width,
            covariance[own, own] * np.outer(scale, scale),
            float(top + max(rest, 0)),
            float(gradient @ covariance[of_line, of_line] @ gradient),
        )

    def _guess(self, line: Line) -> np.ndarray:
        top = abs(self._bins - line.place) <= max(line.width / 2, 1)
        place, width = np.array([[line.place], [line.width]])
        shape, _ = line_shape(self._bins[top], place, width, self._length)
        height = self._data[top].sum() / shape.real.sum()
        return np.array([np.log(height), line.place, np.log(line.width), 0])

    def _model(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each bin, and its derivatives, of shape (parameters, bins)."""
        heights, places, widths, skews = x[3:].reshape(-1, 4).T
        heights, widths = np.exp(heights)[:, None], np.exp(widths)
        shape, slope = line_shape(self._bins, places, LEAST_WIDTH + widths, self._length)
        factors = heights * (1 + 1j * skews[:, None])
        lines, slope = (factors * shape).real, np.pi * factors * slope
        parts = [lines, 2 * slope.imag, widths[:, None] * slope.real, -heights * shape.imag]
        jacobian = np.vstack([self._background, np.hstack(parts).reshape(-1, len(self._bins))])
        return x[:3] @ self._background + lines.sum(axis=0), jacobian

    def _misfit(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Residuals whose squares add up to the deviance and the priors, and their Jacobian."""
        if not np.array_equal(x, self._latest[0]):
            model, jacobian = self._model(x)
            # A trial step to a mean that is not positive is refused for its huge misfit.
            model = np.fmax(model, 1e-9 * self._data)
            log = np.log(self._data / model)
            excess = np.expm1(log)
            # Near zero the deviance cancels, and its series is more exact.
            ratio = np.where(
                abs(log) < 1e-3, 1 + log / 6 + log**2 / 36, np.sqrt(2 * (excess - log)) / abs(log)
            )
            slope = np.where(log == 0, 1, excess / log) / ratio
            self._latest = (
                x.copy(),
                np.concatenate([self._weight * log * ratio, (x - self._centre) / self._leeway]),
                np.vstack(
                    [(-self._weight * slope / model * jacobian).T, np.diag(1 / self._leeway)]
                ),
            )
        return self._latest[1:]


def _scatter(residuals: np.ndarray, expected: np.ndarray, share: np.ndarray, width: float) -> float:
    """The factor on the variances that the residuals under a line call for.

    Misfit raises it. Independent modes of one frequency lower it, but only as far as the residuals
    show, and not for a line so narrow that its bins rise and fall together.
    """
    found = float(share @ residuals**2 / (share @ expected))
    # About every second bin is independent, and the line's own parameters use some up.
    freedom = max(share.sum() ** 2 / (share @ share) / 2 - 2, 1)
    low, high = gammaincinv(freedom / 2, [0.15, 0.85]) * 2 / freedom
    if found > high:
        return found
    return min(found / low, 1) if width > 1 and freedom > 1 else 1
