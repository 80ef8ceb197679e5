"""The report's charts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy.special import stdtrit

from femaxwell.case.monitors import probe_columns
from femaxwell.report.materials import describe
from femaxwell.report.page import figure_html, plain
from femaxwell.runtime.scales import Scale
from femaxwell.schemes.bodies import Band
from femaxwell.statistics.correlation import Z_95
from femaxwell.statistics.peaks import combined_density
from femaxwell.storage.saved_run import Distribution, SavedMaterial, SavedRun, Summary

BLUE, ORANGE, GREEN, INK, GREY = "#1f66b3", "#d9730d", "#2a9461", "#1c2430", "#8a94a3"
# A curve is thinned to about as many points as a chart has pixels.
POINTS = 700
# So few frequencies are drawn as points, and not as a curve.
FEW_POINTS = 12

_LABELS = {"noise_fluctuation": "noise's fluctuation", "flux": "upwind flux", "absorbed": "walls"}


def budget_label(row: str) -> str:
    return _LABELS.get(row, row.replace("_", " "))


def energy(run: SavedRun) -> Figure:
    series, average = run.series, run.summary.stationary.energy
    figure, axes, scale = _history(run, "energy", series["energy_stderr"], "energy", average, 3.4)
    if np.isfinite(series["energy_exact"]).any():
        label = "exact law" if run.summary.samples > 1 else "exact law of the mean"
        exact = series["energy_exact"] / scale.factor
        add_line(axes, _time(run)[0], exact, color=INK, linestyle="--", label=label)
    axes.set_ylim(0, axes.get_ylim()[1] * 1.03)
    add_legend(axes)
    return figure


def monitor(run: SavedRun, name: str) -> Figure:
    kind, average = run.summary.monitors[name].quantity, run.summary.stationary.monitors.get(name)
    mean = average.mean if average else None
    figure, axes, _ = _history(run, name, run.spread[f"{name}_stderr"], kind, mean, 3.0)
    add_legend(axes)
    return figure


def error(run: SavedRun) -> Figure:
    figure, axes, _ = _history(run, "error", run.spread["error_stderr"], "", None, 3.0)
    axes.set(ylabel="root-mean-square error", ylim=0)
    return figure


def _history(
    run: SavedRun, name: str, stderr: np.ndarray, kind: str, average: float | None, height: float
) -> tuple[Figure, Axes, Scale]:
    """A column's mean against time, with its interval and its time average."""
    figure, (axes,) = new_figure(height)
    (t, time), burn_in = _time(run), run.summary.stationary.burn_in
    scale = Scale.of(np.nanmax(np.abs(run.series[name]), initial=0), run.units.label(kind))
    mean, reach = run.series[name] / scale.factor, _reach(run, stderr) / scale.factor
    add_line(axes, t, mean, color=BLUE, label="mean" if run.summary.samples > 1 else "this path")
    _band(axes, t, mean, reach, color=BLUE, alpha=0.22, label="95% interval")
    if average is not None and burn_in is not None:
        span = burn_in / time.factor, t[-1]
        axes.hlines(average / scale.factor, *span, ORANGE, label="time average", zorder=3)
    axes.set(xlabel=time.label("time"), ylabel=scale.label(kind or "value"), xlim=(0, t[-1]))
    return figure, axes, scale


def distribution(run: SavedRun, bins: Distribution) -> Figure:
    figure, (axes,) = new_figure()
    scale = Scale.of(bins.edges[-1], run.units.label("energy"))
    shares, edges = 100 * np.array(bins.shares), np.array(bins.edges) / scale.factor
    axes.stairs(shares, edges, fill=True, color=BLUE, alpha=0.6)
    stationary = run.summary.stationary
    if stationary.energy is not None:
        axes.axvline(stationary.energy / scale.factor, color=ORANGE, label="time average")
    if stationary.energy_exact:
        axes.axvline(stationary.energy_exact / scale.factor, color=INK, ls="--", label="exact mean")
    axes.set(xlabel=scale.label("energy"), ylabel="share of the values (%)")
    add_legend(axes)
    return figure


def materials(summary: Summary) -> list[tuple[str, str, str]]:
    """Each one's key, its description, and a chart of its poles beside its data."""
    return [
        (key, describe(each), figure_html(_material(each), f"n and k of {each.name}"))
        for key, each in summary.materials.items()
    ]


def _material(material: SavedMaterial) -> Figure:
    figure, (axes,) = new_figure(3.0)
    x, is_lossy = material.wavelengths, any(material.k)
    pairs = [("n", material.n, material.fitted_n, BLUE)]
    pairs += [("k", material.k, material.fitted_k, ORANGE)] * is_lossy
    for name, given, fitted, colour in pairs:
        if not material.is_exact:
            axes.plot(x, given, "o", color=colour, ms=3, alpha=0.45, mew=0, label=f"{name}, data")
        label = name + ", poles" * (not material.is_exact)
        axes.plot(x, fitted, color=colour, lw=1.2, marker="_" * (len(x) == 1), label=label)
    values = np.array([each for _, given, _, _ in pairs for each in given if each > 0])
    axes.set(xlabel="wavelength (µm)", ylabel="refractive index")
    axes.set_yscale("log" if values.max() > 100 * values.min() else "linear")
    axes.set_xscale("log" if x[-1] > 30 * x[0] else "linear")
    add_legend(axes)
    return figure


def budget(run: SavedRun, flows: dict[str, float]) -> Figure:
    """``flows`` has each term's power, positive where it adds energy to the field."""
    figure, (axes,) = new_figure(height=0.9 + 0.36 * len(flows), left=0.27, top=0.1)
    scale = Scale.of(max(map(abs, flows.values())), run.units.label("power"))
    powers = np.array(list(flows.values())) / scale.factor
    colours = [ORANGE if power < 0 else BLUE for power in powers]
    axes.barh(list(map(budget_label, flows)), powers, color=colours, height=0.6)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.invert_yaxis()
    axes.set_xlabel(scale.label("mean power into the field"))
    axes.grid(False, axis="y")
    return figure


def probe(run: SavedRun, name: str) -> Figure:
    figure, panels = new_figure(height=3.8, rows=2)
    t, time = _time(run)
    for axes, field in zip(panels, "EH", strict=True):
        columns = [f"{name}.{field}{axis}" for axis in "xyz"]
        size = max(np.nanmax(np.abs(run.series[column]), initial=0) for column in columns)
        scale = Scale.of(size, run.units.label(field))
        for column, colour in zip(columns, (ORANGE, GREEN, BLUE), strict=True):
            mean, reach = run.series[column], _reach(run, run.spread[f"{column}_stderr"])
            add_line(axes, t, mean / scale.factor, color=colour, linewidth=1, label=column[-1])
            _band(axes, t, mean / scale.factor, reach / scale.factor, color=colour, alpha=0.12)
        axes.set(ylabel=scale.label(field), xlim=(0, t[-1]))
    panels[1].set_xlabel(time.label("time"))
    add_legend(panels[0])
    return figure


def monitor_spectrum(run: SavedRun, name: str) -> Figure:
    """The scale is linear, as a power can have either sign."""
    figure, (axes,) = new_figure(height=3.0)
    order = np.argsort(run.spectrum["frequency"])
    frequency, density = run.spectrum["frequency"][order], run.spectrum[name][order]
    hertz = Scale.of(frequency[-1], run.units.label("frequency"))
    unit = run.units.label(run.summary.monitors[name].quantity)
    scale = Scale.of(np.abs(density).max(), unit and f"{unit}/Hz")
    f, values = frequency / hertz.factor, density / scale.factor
    reach = Z_95 * run.spectrum_stderr.get(name, 0 * density)[order] / scale.factor
    if len(f) > FEW_POINTS:
        add_line(axes, f, values, color=BLUE, label="density")
        _band(axes, f, values, reach, color=BLUE, alpha=0.22, label="95% interval")
    else:
        label = "density, with its 95% interval" if (reach > 0).any() else "density"
        axes.errorbar(f, values, reach, fmt="o", markersize=4, color=BLUE, label=label)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel=hertz.label("frequency"), ylabel=scale.label("spectral density"))
    shade_unresolved(axes, run.summary.band, hertz)
    add_legend(axes)
    return figure


def spectrum(run: SavedRun, probes: list[str]) -> Figure:
    """The sum over all probes with its peaks numbered, over the spectra of the given ones."""
    figure, (axes,) = new_figure(height=3.8)
    order = np.argsort(run.spectrum["frequency"])
    frequency, columns = run.spectrum["frequency"][order], probe_columns(run.probes)
    components = np.column_stack([run.spectrum[name][order] for name in columns])
    total = combined_density(components, run.units)
    shown, reach = _worth_showing(frequency, total, run)
    scale = Scale.of(reach, run.units.label("frequency"))
    f = frequency[shown] / scale.factor
    for place, name in enumerate(probes if len(run.probes) > 1 else ()):
        own = combined_density(components[shown, 6 * place : 6 * place + 6], run.units)
        # Matplotlib leaves a label that starts with an underscore out of the legend.
        label = " " + plain(name if len(name) <= 12 else name[:11] + "…")
        add_line(axes, f, own, linewidth=0.9, alpha=0.8, label=label)
    style = {"color": INK, "marker": "." if len(f) <= FEW_POINTS else None}
    add_line(axes, f, total[shown], label="sum" if len(run.probes) > 1 else None, **style)
    if run.spectrum_stderr:
        # Components may scatter together, so their errors are added as they stand.
        stderrs = np.column_stack([run.spectrum_stderr[name][order] for name in columns])
        half_width = Z_95 * combined_density(stderrs[shown], run.units)
        _band(axes, f, total[shown], half_width, color=INK, alpha=0.15, label="95% interval")
    for number, peak in enumerate(run.summary.peaks, start=1):
        at = peak.frequency / scale.factor, peak.density
        axes.annotate(str(number), at, (0, 7), textcoords="offset points", ha="center", color=BLUE)
    unit = " (V²/m²/Hz)" if run.units.name else ""
    axes.set(xlabel=scale.label("frequency"), ylabel=f"spectral density{unit}", yscale="log")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    lowest = max(min(total[shown].min() / len(run.probes), total.max() / 100), 1e-8 * total.max())
    axes.set_xlim(0 if frequency[0] == 0 else None, f[-1] if len(f) > FEW_POINTS else None)
    axes.set(ylim=(lowest, total.max() * (total.max() / lowest) ** 0.1))
    shade_unresolved(axes, run.summary.band, scale)
    add_legend(axes)
    return figure


def shade_unresolved(axes: Axes, band: Band | None, hertz: Scale) -> None:
    left, right = axes.get_xlim()
    if band and (edge := band.highest / hertz.factor) < right:
        axes.axvspan(edge, right, color=GREY, alpha=0.2, linewidth=0, label="not resolved")
        axes.set_xlim(left, right)


def _worth_showing(frequency: np.ndarray, total: np.ndarray, run: SavedRun) -> tuple[slice, float]:
    """Some rows of the probes' spectrum, and about the highest of their frequencies."""
    if run.summary.spectrum_kind != "bins":
        return slice(None), frequency[-1]
    # The axis runs to infinity with hardly any power, so stop where that has fallen away.
    reach = frequency[np.flatnonzero(total >= 1e-3 * total.max())[-1]]
    if peaks := run.summary.peaks:
        reach = np.clip(reach, 1.25 * peaks[-1].frequency, 2.5 * peaks[-1].frequency)
    if run.summary.band:
        reach = min(reach, 2 * run.summary.band.highest)
    # Each segment's mean is removed, so the bin at zero says nothing.
    return slice(1, max(4, np.searchsorted(frequency, reach) + 1)), reach


def new_figure(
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


def add_legend(axes: Axes, columns: int = 6) -> None:
    if axes.get_legend_handles_labels()[0]:
        style = {"frameon": False, "fontsize": 9, "handlelength": 1.3, "columnspacing": 0.9}
        axes.legend(loc="lower right", bbox_to_anchor=(1.03, 1.03), ncols=columns, **style)


def _time(run: SavedRun) -> tuple[np.ndarray, Scale]:
    scale = Scale.of(run.series["t"][-1], run.units.label("time"))
    return run.series["t"] / scale.factor, scale


def add_line(axes: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> None:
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
