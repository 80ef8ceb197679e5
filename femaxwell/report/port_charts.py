"""The charts of S-parameters, of the ports' noise and of a far field."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from femaxwell.case.units import Units
from femaxwell.report.charts import BLUE, FEW_POINTS, add_legend, new_figure
from femaxwell.report.page import plain
from femaxwell.runtime.scales import Scale
from femaxwell.storage.saved_spectra import Pattern, SpectrumSummary, scattering_names

# Only the S-parameters from the first so many ports are drawn, and nothing below so many decibels.
DRAWN_PORTS, FAINTEST = 3, -80


def scattering(summary: SpectrumSummary, units: Units) -> Figure:
    """S is symmetric, so its lower triangle says all."""
    assert summary.scattering is not None
    sizes = np.hypot(summary.scattering.real, summary.scattering.imaginary)
    names = np.reshape(scattering_names(len(summary.ports)), sizes.shape[1:])
    decibels = np.maximum(20 * np.log10(np.where(sizes > 0, sizes, np.nan)), FAINTEST)
    pairs = zip(*np.tril_indices(len(names), m=min(len(names), DRAWN_PORTS)), strict=True)
    curves = {names[a, b]: decibels[:, a, b] for a, b in list(pairs)[:8]}
    return _against_frequency(summary, units, curves, "|S| (dB)")


def temperatures(summary: SpectrumSummary, units: Units) -> Figure:
    curves = {" " + plain(name): np.array(port.temperature) for name, port in summary.ports.items()}
    return _against_frequency(
        summary, units, curves, "noise temperature (K)" if units.name else "kT"
    )


def _against_frequency(
    summary: SpectrumSummary, units: Units, curves: dict[str, np.ndarray], label: str
) -> Figure:
    assert summary.scattering is not None
    figure, (axes,) = new_figure(3.2, top=0.1 + 0.22 * ((len(curves) + 3) // 4))
    order = np.argsort(f := np.array(summary.scattering.frequency))
    hertz = Scale.of(f.max(), units.label("frequency"))
    for place, (name, values) in enumerate(curves.items()):
        marker, style = "o" * (len(f) <= FEW_POINTS), "--" if place % 4 > 1 else "-"
        axes.plot(f[order] / hertz.factor, values[order], label=name, marker=marker, ms=4, ls=style)
    axes.set(xlabel=hertz.label("frequency"), ylabel=label)
    add_legend(axes, columns=4)
    return figure


def far_field(pattern: Pattern) -> Figure:
    """Each plane in a polar chart of its own, as a share of the strongest intensity."""
    figure = Figure((7.5, 2.9), layout=ConstrainedLayoutEngine(wspace=0.12))
    strongest = max(map(max, pattern.planes.values())) or 1
    for place, (plane, values) in enumerate(pattern.planes.items(), 1):
        axes = figure.add_subplot(1, len(pattern.planes), place, projection="polar")
        angles, shares = np.linspace(0, 2 * np.pi, len(values)), np.array(values) / strongest
        axes.plot(angles, shares, color=BLUE)
        axes.fill(angles, shares, color=BLUE, alpha=0.15)
        axes.set_xticks(np.arange(4) * np.pi / 2, [*plane, *(f"−{axis}" for axis in plane)])
        axes.set(ylim=(0, 1.08), yticks=[0.5, 1])
    return figure
