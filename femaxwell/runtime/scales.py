"""Numbers as people read them: in ns and GHz where the case is in SI."""

import math
from dataclasses import dataclass
from decimal import Decimal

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
        """330 to two digits is not written 3.3e+02."""
        return f"{float(f'{value / self.factor:.{digits}g}'):.{max(digits, 3)}g}"


def quantity(value: float, unit: str, stderr: float | None = None, digits: int = 4) -> str:
    """A value with its unit, to so many digits, or to as many as its standard error warrants.

    An error that is not finite, or is mere round-off, is left out.
    """
    if stderr is not None and 1e-12 * abs(value) < stderr < math.inf:
        scale = Scale.of(max(abs(value), stderr), unit)
        text = _with_error(value / scale.factor, stderr / scale.factor)
    else:
        scale = Scale.of(value, unit)
        text = scale.number(value, digits)
    return f"{text} {scale.unit}".rstrip()


def _with_error(value: float, stderr: float) -> str:
    """Two digits of the error, and the value to the same place: 2.190 ± 0.037, (1.2 ± 3.4)e-09."""
    error = Decimal(f"{stderr:.1e}")
    # The plus turns −0 into 0.
    rounded = +Decimal(value).quantize(error)
    exponent = max(abs(rounded), error).adjusted()
    if -4 <= exponent <= 5:
        return f"{rounded:f} ± {error:f}"
    return f"({rounded.scaleb(-exponent):f} ± {error.scaleb(-exponent):f})e{exponent:+03d}"


def duration(seconds: float) -> str:
    """A rough time on the clock, as in "40 s", "3 minutes" or "1.5 days"."""
    for name, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{float(f'{seconds / length:.2g}'):,g} {name}"
    return f"{max(seconds, 1):.0f} s"
