"""What the console and the report both say of spectra that were computed without sampling."""

from dataclasses import dataclass

import numpy as np

from femaxwell.case.monitors import probe_columns
from femaxwell.runtime.scales import quantity
from femaxwell.runtime.wording import listed, percent
from femaxwell.statistics.peaks import combined_density
from femaxwell.statistics.yardsticks import yardsticks
from femaxwell.storage.saved_run import Columns
from femaxwell.storage.saved_spectra import SavedSpectra, SpectrumSummary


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
    # By column: the largest error, as a share. Those that have not converged are left out.
    worst_errors: dict[str, float]
    not_converged: list[str]

    @property
    def verdict(self) -> str:
        """How far to trust it. A probe's E and H are told apart where they differ much."""
        errors, bad = (
            self.worst_errors,
            [name.removeprefix(f"{self.name}.") for name in self.not_converged],
        )
        if not errors:
            return "not converged"
        worst = max(errors.values())
        text = f"computed to {percent(worst)}"
        if bad:
            return f"{listed(bad)} not converged, and the rest {text}"
        if self.is_probe:
            E, H = (max(errors[f"{self.name}.{field}{a}"] for a in "xyz") for field in "EH")
            if worst > max(10 * min(E, H), 0.01) and min(E, H):
                return f"E computed to {percent(E)}, and H to {percent(H)}"
        return text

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
        columns = probe_columns([name]) if is_probe else [name]
        # A power's shares may cancel, so errors are set beside the sum of their sizes.
        sizes = np.zeros((len(columns), len(rows)))
        for table in spectra.shares.values():
            sizes += [abs(table[column][rows]) for column in columns]
        scales = yardsticks(sizes, len(columns) * is_probe)
        bad = [column for column in columns if column in summary.not_converged]
        errors = {
            column: float((np.minimum(spectra.errors[column][rows], scale) / scale).max())
            for column, scale in zip(columns, scales, strict=True)
            if column not in bad
        }
        unit = f"{unit}/Hz" * bool(units.name)
        return Spectrum(name, description, unit, is_probe, *values, errors, bad)

    of_field = f"|E|² + |{'Z₀' * bool(units.name)}H|²"
    return [
        *(curve(name, of_field, "V²/m²", is_probe=True) for name in summary.probes),
        *(curve(n, m.description, units.label(m.quantity)) for n, m in summary.monitors.items()),
    ]


def describe_peaks(spectra: SavedSpectra) -> list[tuple[str, str]]:
    """Each one's frequency and Q, with their errors where those reach the digits that are shown."""
    hertz, lines = spectra.units.label("frequency"), []
    for place, peak in enumerate(spectra.summary.peaks):
        frequency = quantity(peak.frequency, hertz, digits=2) + ", not converged"
        if f"peaks.{place}.frequency" not in spectra.summary.not_converged:
            frequency = _with_error(peak.frequency, peak.frequency_stderr, hertz, 6)
        q = _with_error(peak.q, peak.q_stderr or 0, "", 4) if peak.q else "too high to tell"
        lines.append(
            (
                frequency,
                "not converged" if f"peaks.{place}.q" in spectra.summary.not_converged else q,
            )
        )
    return lines


def _with_error(value: float, error: float, unit: str, digits: int) -> str:
    return quantity(value, unit, error if error > value / 10**digits else None, digits)


def describe_mesh_error(summary: SpectrumSummary) -> str:
    if summary.verification:
        return f"counted in each error, from the same spectra {listed(summary.verification.reruns)}"
    return "not measured, so the errors leave it out"
