"""The peaks of the probes' spectra, from the poles of the responses."""

import math
from dataclasses import dataclass
from itertools import compress, repeat

import numpy as np

from femaxwell.analyses.spectrum.densities import QuadraticForm
from femaxwell.analyses.spectrum.response import Response
from femaxwell.case.units import Units
from femaxwell.statistics.peaks import LEAST_CONTRAST, MAX_PEAKS, combined_density

# A pole counts once its error is this share of its line's half-width, or of its frequency.
SETTLED, SETTLED_FREQUENCY = 0.1, 3e-3
# In some column, a line makes up this share of the density at its own frequency.
OWN_SHARE = 0.25
# Lines that are lower than this share of the highest are left out.
FAINT = 1e-4
# In a match, this share of a line's frequency counts as much as a factor e in its strength.
NEARBY = 0.01

Responses = list[tuple[Response, list[QuadraticForm]]]


@dataclass(frozen=True)
class Line:
    """A pole λ = −γ + iω, as one response has it, or as they all do."""

    value: complex
    error: float
    # Its line alone is these over (ω′ − ω)² + γ², in these columns.
    strengths: np.ndarray
    columns: np.ndarray

    @property
    def width(self) -> float:
        return max(-self.value.real, self.error)

    @property
    def frequency(self) -> float:
        return float(self.value.imag / (2 * math.pi))


@dataclass(frozen=True)
class Peak:
    line: Line
    # Of |E|² + |Z₀H|² at its top, summed over the probes.
    density: float

    def describe(self, of_omega: float = 0.0, of_decay: float = 0.0) -> dict[str, float | None]:
        """As summary.json has it, given the mesh's errors of ω and of γ."""
        line = self.line
        omega, decay = float(line.value.imag), float(-line.value.real)
        q = omega / (2 * decay) if decay > line.error else None
        # Q rises by more than γ falls.
        share = (line.error + of_decay) / max(decay - of_decay, decay / 2, line.error)
        return {
            "frequency": line.frequency,
            "frequency_stderr": float((line.error + of_omega) / (2 * math.pi)),
            "q": q,
            "q_stderr": q and float(q * share),
            "density": self.density,
        }


def find_lines(
    responses: Responses, lowest: float, highest: float, columns: int, units: Units
) -> list[Line]:
    """Those between two frequencies. Poles within a half-width of each other are one line."""
    reach = 2 * math.pi * lowest, 2 * math.pi * highest
    return _merge([pole for each in responses for pole in _poles(*each, reach)], columns, units)


def find_peaks(responses: Responses, lines: list[Line], units: Units) -> list[Peak]:
    """The lines that stand out, in rising order."""
    if not lines:
        return []
    omegas, widths = np.array([(line.value.imag, line.width) for line in lines]).T
    around = np.abs(omegas + 2 * widths * np.array([[-1], [0], [1]])) / (2 * math.pi)
    below, top, above = np.split(_density(responses, around.ravel(), len(lines[0].columns)).T, 3)
    own = np.array([line.strengths / line.width**2 for line in lines])
    stands_out = (own > OWN_SHARE * top) & (top > LEAST_CONTRAST * (below + above) / 2)
    heights = combined_density(own * stands_out, units)
    strongest = np.argsort(-heights)[:MAX_PEAKS]
    shown = [n for n in strongest if heights[n] > FAINT * heights.max()]
    densities = combined_density(top, units)
    return [Peak(lines[n], float(densities[n])) for n in sorted(shown, key=omegas.__getitem__)]


def same_line(line: Line, others: list[Line], units: Units) -> complex:
    """Its pole in another space, or 0. A like line is a better match than a faint one nearby."""
    strength = combined_density(line.strengths, units)

    def distance(other: Line) -> float:
        ratio = combined_density(other.strengths, units) / strength
        apart = abs(other.value - line.value) / max(line.width, NEARBY * line.value.imag)
        return float(apart + abs(math.log(ratio)))

    return min(others, key=distance).value if others else 0j


def _poles(
    response: Response, forms: list[QuadraticForm], reach: tuple[float, float]
) -> list[Line]:
    values, residues, errors = response.poles()
    is_settled = errors < np.maximum(-SETTLED * values.real, SETTLED_FREQUENCY * values.imag)
    # With Q below 1, nothing rings.
    kept = is_settled & (values.imag >= np.maximum(reach[0], -2 * values.real))
    kept &= values.imag <= reach[1]
    frequencies = values[kept].imag / 2 / math.pi
    # The forms of one response are for the same columns, which may be one of thousands.
    strengths = np.sum([form.density(residues[:, kept], frequencies) for form in forms], axis=0)
    return list(
        map(Line, values[kept], errors[kept], strengths.T, repeat(np.array(forms[0].columns)))
    )


def _merge(poles: list[Line], columns: int, units: Units) -> list[Line]:
    """Each response finds the same poles again, and a mesh splits those of symmetric modes."""
    values, errors = np.array([p.value for p in poles]), np.array([p.error for p in poles])
    of_columns, everywhere = (
        np.tile(combined_density(np.eye(6), units), columns // 6),
        np.arange(columns),
    )
    weights, lines = np.array([p.strengths @ of_columns[p.columns] for p in poles]), []
    is_free = weights > 0
    for first in np.argsort(-weights):
        if is_free[first]:
            near = is_free & (np.abs(values - values[first]) <= poles[first].width + errors)
            is_free &= ~near
            value, error = (np.average(x[near], weights=weights[near]) for x in (values, errors))
            spread = np.average(np.abs(values[near] - value) ** 2, weights=weights[near])
            strengths = np.zeros(columns)
            for pole in compress(poles, near):
                strengths[pole.columns] += pole.strengths
            lines.append(Line(value, error + math.sqrt(spread), strengths, everywhere))
    return lines


def _density(responses: Responses, frequencies: np.ndarray, columns: int) -> np.ndarray:
    density = np.zeros((columns, len(frequencies)))
    for response, forms in responses:
        y = response.at(frequencies)[0]
        for form in forms:
            density[form.columns] += form.density(y, frequencies)
    return density
