"""Numbers as people read them: in ns and GHz where the case is in SI."""

import math
from dataclasses import dataclass

_PREFIXES = dict(zip(range(-24, 25, 3), [*"yzafpnµm", "", *"kMGTPEZY"], strict=True))


@dataclass(frozen=True)
class Scale:
    """A unit, with a prefix that suits some size. The unit of a dimensionless case is empty."""

    factor: float = 1.0
    unit: str = ""

    @classmethod
    def of(cls, size: float, unit: str) -> "Scale":
        if not (unit and 0 < abs(size) < math.inf):
            return cls(1.0, unit)
        exponent = 3 * math.floor(math.log10(abs(size)) / 3 + 1e-9)
        if exponent not in _PREFIXES:
            return cls(1.0, unit)
        return cls(10.0**exponent, _PREFIXES[exponent] + unit)

    def label(self, name: str) -> str:
        return f"{name} ({self.unit})" if self.unit else name

    def number(self, value: float, digits: int = 4) -> str:
        return f"{value / self.factor:.{digits}g}"


def quantity(value: float, unit: str, stderr: float | None = None, digits: int = 4) -> str:
    """A value with its unit, and with any standard error to as many digits as that warrants."""
    scale = Scale.of(value, unit)
    text = scale.number(value, digits)
    if stderr is not None and stderr > 1e-12 * abs(value):
        value, stderr = value / scale.factor, stderr / scale.factor
        decimals = 1 - math.floor(math.log10(stderr))
        if 0 <= decimals <= 6:
            text = f"{value:.{decimals}f} ± {stderr:.{decimals}f}"
        else:
            text += f" ± {stderr:.2g}"
    return f"{text} {scale.unit}".rstrip()
