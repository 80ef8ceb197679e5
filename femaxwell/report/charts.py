"""The report's charts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy.special import stdtrit

from femaxwell.report.page import plain
from femaxwell.report.scales import Scale
from femaxwell.statistics.peaks import combined_density
from femaxwell.storage.saved_run import Distribution, SavedRun

BLUE, ORANGE, GREEN, INK, GREY = "#1f66b3", "#d9730d", "#2a9461", "#1c2430", "#8a94a3"
# A curve is thinned to about as many points as a chart has pixels.
POINTS = 700

TERM_LABELS = {
    "noise": "noise",
    "noise_fluctuation": "noise's fluctuation",
    "source": "source",
    "damping": "damping",
    "flux": "upwind flux",
    "absorbed": "absorbing walls",
    "conductivity": "conductivity",
}


def energy(run: SavedRun) -> Figure:
    figure, (axes,) = _figure()
    t, time = _time(run)
    mean, stderr, exact = (run.series[name] for name in ("energy", "energy_stderr", "energy_exact"))
    scale = Scale.of(np.nanmax(mean, initial=0), run.units.label("energy"))
    is_ensemble = run.summary.samples > 1
    _line(axes, t, mean / scale.factor, color=BLUE, label="mean" if is_ensemble else "this path")
    reach = _reach(run, stderr) / scale.factor
    _band(axes, t, mean / scale.factor, reach, color=BLUE, alpha=0.22, label="95% interval")
    if np.isfinite(exact).any():
        label = "exact law" if is_ensemble else "exact law of the mean"
        _line(axes, t, exact / scale.factor, color=INK, linestyle="--", label=label)
    stationary = run.summary.stationary
    if stationary.energy is not None and stationary.burn_in is not None:
        span = stationary.burn_in / time.factor, t[-1]
        axes.hlines(stationary.energy / scale.factor, *span, ORANGE, label="time average")
    axes.set(xlabel=time.label("time"), ylabel=scale.label("energy"), xlim=(0, t[-1]))
    axes.set_ylim(0, axes.get_ylim()[1] * 1.03)
    _legend(axes)
    return figure


def distribution(run: SavedRun, bins: Distribution) -> Figure:
    figure, (axes,) = _figure()
    scale = Scale.of(bins.edges[-1], run.units.label("energy"))
    shares, edges = 100 * np.array(bins.shares), np.array(bins.edges) / scale.factor
    axes.stairs(shares, edges, fill=True, color=BLUE, alpha=0.6)
    stationary = run.summary.stationary
    if stationary.energy is not None:
        axes.axvline(stationary.energy / scale.factor, color=ORANGE, label="time average")
    if stationary.energy_exact:
        axes.axvline(stationary.energy_exact / scale.factor, color=INK, ls="--", label="exact mean")
    axes.set(xlabel=scale.label("energy"), ylabel="share of the values (%)")
    _legend(axes)
    return figure


def budget(run: SavedRun, flows: dict[str, float]) -> Figure:
    """``flows`` has each term's power, positive where it adds energy to the field."""
    figure, (axes,) = _figure(height=0.9 + 0.36 * len(flows), left=0.27, top=0.1)
    scale = Scale.of(max(map(abs, flows.values())), run.units.label("power"))
    powers = np.array(list(flows.values())) / scale.factor
    colours = [ORANGE if power < 0 else BLUE for power in powers]
    axes.barh([TERM_LABELS[term] for term in flows], powers, color=colours, height=0.6)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.invert_yaxis()
    axes.set_xlabel(scale.label("mean power into the field"))
    axes.grid(False, axis="y")
    return figure


def probe(run: SavedRun, name: str) -> Figure:
    figure, panels = _figure(height=3.8, rows=2)
    t, time = _time(run)
    for axes, field in zip(panels, "EH", strict=True):
        columns = [f"{name}.{field}{axis}" for axis in "xyz"]
        size = max(np.nanmax(np.abs(run.series[column]), initial=0) for column in columns)
        scale = Scale.of(size, run.units.label(field))
        for column, colour in zip(columns, (ORANGE, GREEN, BLUE), strict=True):
            mean, reach = run.series[column], _reach(run, run.spread[f"{column}_stderr"])
            _line(axes, t, mean / scale.factor, color=colour, linewidth=1, label=column[-1])
            _band(axes, t, mean / scale.factor, reach / scale.factor, color=colour, alpha=0.12)
        axes.set(ylabel=scale.label(field), xlim=(0, t[-1]))
    panels[1].set_xlabel(time.label("time"))
    _legend(panels[0])
    return figure


def spectrum(run: SavedRun, probes: list[str]) -> Figure:
    """The sum over all probes with its peaks numbered, over the spectra of the given ones."""
    figure, (axes,) = _figure(height=3.8)
    frequency, peaks = run.spectrum["frequency"], run.summary.peaks
    components = np.column_stack(list(run.spectrum.values())[1:])
    total = combined_density(components, run.units)
    # The axis runs to infinity with hardly any power, so stop where that has fallen away.
    reach = frequency[np.flatnonzero(total >= 1e-3 * total.max())[-1]]
    if peaks:
        reach = np.clip(reach, 1.25 * peaks[-1].frequency, 2.5 * peaks[-1].frequency)
    # Each segment's mean is removed, so the bin at zero says nothing.
    shown = slice(1, max(4, np.searchsorted(frequency, reach) + 1))
    scale = Scale.of(reach, run.units.label("frequency"))
    f = frequency[shown] / scale.factor
    for place, name in enumerate(probes if len(run.probes) > 1 else ()):
        own = combined_density(components[shown, 6 * place : 6 * place + 6], run.units)
        # Matplotlib leaves a label that starts with an underscore out of the legend.
        label = " " + plain(name if len(name) <= 12 else name[:11] + "…")
        _line(axes, f, own, linewidth=0.9, alpha=0.8, label=label)
    _line(axes, f, total[shown], color=INK, label="sum" if len(run.probes) > 1 else None)
    for number, peak in enumerate(peaks, start=1):
        at = peak.frequency / scale.factor, peak.density
        axes.annotate(str(number), at, (0, 7), textcoords="offset points", ha="center", color=BLUE)
    unit = " (V²/m²/Hz)" if run.units.name else ""
    axes.set(xlabel=scale.label("frequency"), ylabel=f"spectral density{unit}", yscale="log")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    lowest = max(min(total[shown].min() / len(run.probes), total.max() / 100), 1e-8 * total.max())
    axes.set(xlim=(0, f[-1]), ylim=(lowest, total.max() * (total.max() / lowest) ** 0.1))
    _legend(axes)
    return figure


def _figure(
    height: float = 3.4, rows: int = 1, left: float = 0.145, top: float = 0.45
) -> tuple[Figure, list[Axes]]:
    """Margins are fixed, as a layout engine would draw everything twice."""
    figure = Figure(figsize=(5.6, height))
    figure.subplots_adjust(left, 0.52 / height, 0.97, 1 - top / height, hspace=0.22)
    panels = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color=GREY, alpha=0.2)
        axes.set_axisbelow(True)
        axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)
    return figure, panels


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        style = {"frameon": False, "fontsize": 9, "handlelength": 1.3, "columnspacing": 0.9}
        axes.legend(loc="lower right", bbox_to_anchor=(1.03, 1.03), ncols=5, **style)


def _time(run: SavedRun) -> tuple[np.ndarray, Scale]:
    scale = Scale.of(run.series["t"][-1], run.units.label("time"))
    return run.series["t"] / scale.factor, scale


def _line(axes: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> None:
    """A long curve is drawn through the extremes of its stretches, which looks the same."""
    if len(x) > 4 * POINTS:
        x, lows, highs = _envelope(x, y, y)
        x, y = x.repeat(2), np.c_[lows, highs].ravel()
    axes.plot(x, y, **style)


def _reach(run: SavedRun, stderr: np.ndarray) -> np.ndarray:
    """Half the width of Student's 95% interval for an ensemble mean."""
    return stderr * stdtrit(max(1, run.summary.samples - 1), 0.975)


def _band(axes: Axes, x: np.ndarray, mean: np.ndarray, reach: np.ndarray, **style: Any) -> None:
    if (reach > 0).any():
        x, low, high = _envelope(x, mean - reach, mean + reach)
        axes.fill_between(x, low, high, linewidth=0, **style)


def _envelope(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
    starts = np.unique(np.linspace(0, len(x) - 1, POINTS).astype(int))
    return x[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
