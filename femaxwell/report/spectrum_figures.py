"""What the console and the report both say of spectra that were computed without sampling."""

from dataclasses import dataclass

import numpy as np

from femaxwell.case.monitors import probe_columns
from femaxwell.runtime.scales import quantity
from femaxwell.statistics.peaks import combined_density
from femaxwell.storage.saved_run import Columns
from femaxwell.storage.saved_spectra import Resonance, SavedSpectra

# A density is judged against no less than this share of the curve's greatest, as it may cross zero.
FLOOR = 1e-6


@dataclass(frozen=True)
class Spectrum:
    """A monitor's spectrum, or a probe's of |E|² + |Z₀H|², in the order of the frequencies."""

    name: str
    description: str
    unit: str
    is_probe: bool
    frequency: np.ndarray
    density: np.ndarray
    error: np.ndarray
    shares: dict[str, np.ndarray]

    @property
    def worst_error(self) -> float:
        """Over the sum of the shares' sizes, as those of a power may cancel."""
        sizes = sum(np.abs(share) for share in self.shares.values())
        return float(np.max(self.error / np.maximum(sizes, FLOOR * np.max(sizes) + 1e-300)))

    @property
    def fractions(self) -> dict[str, float]:
        """Each source's share of the sum over the frequencies."""
        sums = {name: float(share.sum()) for name, share in self.shares.items()}
        return {name: part / (sum(map(abs, sums.values())) or 1) for name, part in sums.items()}


def curves(spectra: SavedSpectra) -> list[Spectrum]:
    summary, units, frequency = spectra.summary, spectra.units, spectra.spectrum["frequency"]
    exists = np.isfinite(list(spectra.spectrum.values())).all(axis=0)
    rows = np.flatnonzero(exists)[np.argsort(frequency[exists])]

    def curve(name: str, description: str, unit: str, is_probe: bool = False) -> Spectrum:
        def pick(table: Columns) -> np.ndarray:
            if not is_probe:
                return table[name][rows]
            return combined_density(
                np.array([table[c][rows] for c in probe_columns([name])]).T, units
            )

        shares = {source: pick(table) for source, table in spectra.shares.items()}
        values = frequency[rows], pick(spectra.spectrum), pick(spectra.errors), shares
        return Spectrum(name, description, f"{unit}/Hz" * bool(units.name), is_probe, *values)

    of_field = f"|E|² + |{'Z₀' * bool(units.name)}H|²"
    return [
        *(curve(name, of_field, "V²/m²", is_probe=True) for name in summary.probes),
        *(curve(n, m.description, units.label(m.quantity)) for n, m in summary.monitors.items()),
    ]


def describe_error(share: float) -> str:
    if share < 1e-4:
        return f"{share:.1g}"
    return f"{100 * share:.2g}%" if share < 0.995 else "100% or more"


def describe_line(line: Resonance, hertz: str) -> tuple[str, str]:
    """Its frequency and its Q, with their errors where those reach the digits that are shown."""

    def show(value: float, error: float, unit: str, digits: int) -> str:
        return quantity(value, unit, error if error > value / 10**digits else None, digits)

    q = "too high to tell" if line.q is None else show(line.q, line.q_stderr or 0, "", 4)
    return show(line.frequency, line.frequency_stderr, hertz, 6), q
