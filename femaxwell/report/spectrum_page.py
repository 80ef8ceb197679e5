"""Builds ``report.html`` from the files of ``femaxwell spectrum``."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from femaxwell.report import port_charts, ports
from femaxwell.report import spectrum_figures as figures
from femaxwell.report.charts import (
    BLUE,
    FEW_POINTS,
    GREY,
    INK,
    add_legend,
    materials,
    new_figure,
    shade_unresolved,
)
from femaxwell.report.page import figure_html, per_unit_note, plain, render
from femaxwell.report.spectrum_figures import Spectrum
from femaxwell.runtime.scales import Scale, quantity
from femaxwell.runtime.wording import counted, listed, percent
from femaxwell.storage.files import write_text
from femaxwell.storage.folder import Folder
from femaxwell.storage.saved_spectra import Resonance, SavedSpectra, read_spectra

# Only so many are drawn, which keeps the page quick and short.
DRAWN_CURVES, DRAWN_SHARES = 8, 6


def write_report(folder: Folder) -> None:
    spectra, case = read_spectra(folder)
    summary, curves = spectra.summary, figures.curves(spectra)
    hertz = spectra.units.label("frequency")
    probes, monitors = ([c for c in curves if c.is_probe == is_probe] for is_probe in (True, False))
    of_probes = None
    if any(curve.density.any() for curve in probes):
        of_probes = figure_html(
            _chart(_sum(probes), spectra, summary.peaks), "The probes' spectrum"
        )
    # One probe's chart has been drawn already.
    drawn = [*monitors[:DRAWN_CURVES], *(probes[:DRAWN_CURVES] if len(probes) > 1 else ())]
    band = spectra.spectrum["frequency"]
    edges = dict.fromkeys(quantity(edge, hertz) for edge in (band.min(), band.max()))
    rows = counted(len(spectra.spectrum["frequency"]), "row")
    errors = [error for curve in curves for error in curve.worst_errors.values()]
    errors += [np.max(summary.scattering.stderr)] if summary.scattering else []
    error = percent(max(errors, default=1))
    caveat = "with the mesh's" if summary.verification else "not counting the mesh's"
    if not summary.has_settled:
        caveat = "roughly, as the spectra have not settled"
    if bad := [name for curve in curves for name in curve.not_converged]:
        error, caveat = "not converged", listed(bad, 3)
    peaks = figures.describe_peaks(spectra)
    page = render(
        "spectrum.html",
        per_unit=per_unit_note(spectra.units, bool(spectra.summary.band)),
        name=folder.destination.resolve().name,
        summary=summary,
        case=case,
        materials=materials(summary),
        warnings=summary.warnings,
        cards=[
            ("Frequencies", " to ".join(edges), f"{rows} of spectrum.csv"),
            ("Largest error", error, caveat),
            *(("Lowest peak", frequency, f"Q: {q}") for frequency, q in peaks[:1]),
        ],
        band=summary.band and summary.band.describe(spectra.units),
        curves=curves,
        percent=percent,
        mesh_error=figures.describe_mesh_error(summary),
        of_probes=of_probes,
        totals=ports.describe_totals(summary, spectra.units, band),
        **_ports(spectra),
        peaks=peaks,
        charts=[
            (c, figure_html(_chart(c, spectra, []), f"The spectrum of {c.name}")) for c in drawn
        ],
    )
    write_text(folder.report, page)


def _ports(spectra: SavedSpectra) -> dict[str, Any]:
    summary, units, charts = spectra.summary, spectra.units, {}
    if summary.scattering:
        charts["S-parameters"] = port_charts.scattering(summary, units)
    if any(any(port.temperature) for port in summary.ports.values()):
        charts["The noise that leaves each port"] = port_charts.temperatures(summary, units)
    pattern = summary.pattern
    return {
        "ports": ports.describe_ports(summary, units),
        "port_charts": {title: figure_html(chart, title) for title, chart in charts.items()},
        "pattern": pattern and figure_html(port_charts.far_field(pattern), "The far field"),
        "pattern_at": pattern and units.show(pattern.frequency, "frequency"),
    }


def _sum(curves: list[Spectrum]) -> Spectrum:
    return replace(
        curves[0],
        density=np.sum([curve.density for curve in curves], axis=0),
        error=np.sum([curve.error for curve in curves], axis=0),
        shares={s: np.sum([c.shares[s] for c in curves], axis=0) for s in curves[0].shares},
    )


def _chart(curve: Spectrum, spectra: SavedSpectra, peaks: list[Resonance]) -> Figure:
    """A power can have either sign, so only a probe's scale may be logarithmic."""
    fractions = curve.fractions
    largest = sorted(fractions, key=lambda name: -abs(fractions[name]))[:DRAWN_SHARES]
    shown = largest if len(largest) > 1 else []
    is_doubtful = (curve.error > 2e-3 * np.abs(curve.density)).any()
    # Room for a legend of three columns, with the total, the error and the band.
    top = 0.1 + 0.22 * math.ceil((len(shown) + 3) / 3)
    figure, (axes,) = new_figure(height=3.0 + top, top=top)
    hertz = Scale.of(curve.frequency[-1], spectra.units.label("frequency"))
    is_log = curve.is_probe and (bool(peaks) or curve.density.max() > 20 * curve.density.min())
    # A prefix would be squared with the volts.
    scale = (
        Scale(1, curve.unit)
        if curve.is_probe
        else Scale.of(float(abs(curve.density).max()), curve.unit)
    )
    f, density = curve.frequency / hertz.factor, curve.density / scale.factor
    marker = "o" if len(f) <= FEW_POINTS else ""
    axes.plot(f, density, color=INK, marker=marker, markersize=4, label=" total" if shown else None)
    for name in shown:
        colour = f"C{list(curve.shares).index(name)}"
        # Matplotlib leaves a label that starts with an underscore out of the legend.
        label = " " + plain(name.removeprefix("noise.").removeprefix("thermal.")[:22])
        share = curve.shares[name] / scale.factor
        axes.plot(f, share, color=colour, linewidth=1, marker=marker, markersize=3, label=label)
    if is_log:
        highest = max([density.max(), *(peak.density for peak in peaks)])
        lowest = max(density.min() / (30 if shown else 2), 1e-9 * highest)
        axes.set(yscale="log", ylim=(lowest, highest * (highest / lowest) ** 0.1))
    else:
        axes.axhline(0, color=GREY, linewidth=0.8)
    if is_doubtful:
        axes.set_ylim(axes.get_ylim())
        low, high = (density + sign * curve.error / scale.factor for sign in (-1, 1))
        axes.fill_between(f, low, high, color=INK, alpha=0.15, linewidth=0, label=" possible error")
    gaps = np.diff([peak.frequency for peak in peaks], append=np.inf)
    for number, (peak, gap) in enumerate(zip(peaks, gaps, strict=True), start=1):
        at = peak.frequency / hertz.factor, peak.density
        axes.plot(*at, ".", color=BLUE)
        offset = (-7, 2) if gap < 0.03 * np.ptp(curve.frequency) else (0, 5)
        axes.annotate(str(number), at, offset, textcoords="offset points", ha="center", color=BLUE)
    if (band := spectra.summary.band) and band.highest < curve.frequency[-1]:
        shade_unresolved(axes, band, hertz)
    axes.set(xlabel=hertz.label("frequency"), ylabel=scale.label("spectral density"))
    add_legend(axes, columns=3)
    return figure
