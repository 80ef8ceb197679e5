"""A measurement against a limit, with the threshold that is really applied."""

import math
from dataclasses import dataclass

from scipy import stats

# How often chance alone may take a measurement beyond its threshold, on one side.
FALSE_ALARMS = 1e-4
# A study's standard errors come from at most so many blocks of samples.
BLOCKS = 32
HEADER = ["Check", "Measured", "Limit", "Threshold, with the allowance"]


def with_error(value: float, stderr: float | None = None) -> str:
    if not stderr or stderr < 1e-6 * abs(value):
        return f"{value:.4g}" if abs(value) > 1e-4 else f"{value:.2g}"
    places = max(1 - math.floor(math.log10(stderr)), 0)
    return f"{value:.{places}f} ± {stderr:.{places}f}"


@dataclass
class Check:
    what: str
    value: float
    low: float = -math.inf
    high: float = math.inf
    stderr: float | None = None
    # Without these there is no allowance, and the limit itself is the threshold.
    samples: int = 0
    # A ratio's error is in proportion to it, so its allowance is a factor.
    is_ratio: bool = False

    @property
    def threshold(self) -> tuple[float, float]:
        if not (self.stderr and self.samples):
            return self.low, self.high
        allowance = self.stderr * stats.t.isf(FALSE_ALARMS, min(self.samples, BLOCKS) - 1)
        if self.is_ratio:
            factor = math.exp(allowance / self.value)
            return self.low / factor, self.high * factor
        return self.low - allowance, self.high + allowance

    @property
    def passes(self) -> bool:
        low, high = self.threshold
        return low <= self.value <= high

    def row(self) -> list[str]:
        measured = with_error(self.value, self.stderr)
        return [self.what, measured, _between(self.low, self.high), _between(*self.threshold)]


def _between(low: float, high: float) -> str:
    if math.isinf(low):
        return f"≤ {high:.4g}"
    return f"≥ {low:.4g}" if math.isinf(high) else f"{low:.4g} to {high:.4g}"
