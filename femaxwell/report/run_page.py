"""Builds ``report.html`` from a run's files."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, colors

from femaxwell.case.monitors import probe_columns
from femaxwell.report import accuracy, charts, maps, pictures
from femaxwell.report.accuracy import ON_MESH
from femaxwell.report.page import figure_html, image_html, per_unit_note, render
from femaxwell.runtime.scales import quantity
from femaxwell.statistics.budget import GAINS
from femaxwell.storage.files import write_text
from femaxwell.storage.folder import Folder
from femaxwell.storage.paraview import read_index
from femaxwell.storage.saved_run import SavedRun, read_run

# Only the first few are drawn, which keeps the page quick and short.
DRAWN_PROBES, DRAWN_MONITORS = 4, 8


@dataclass(frozen=True)
class _View:
    """An array of a field file that is worth a picture."""

    file: Path
    array: str
    unit: str
    caption: str

    @property
    def name(self) -> str:
        return self.array if len(self.array) == 1 else "energy density"


def write_report(folder: Folder) -> None:
    run = read_run(folder, DRAWN_PROBES, DRAWN_MONITORS)
    with ThreadPoolExecutor(1) as pool:
        # Slices come from another process, and can be drawn meanwhile.
        slices = pool.submit(_fields, folder, run) if run.summary.dimension == 3 else None
        sections = _energy(run) | _budget(run) | _probes(run) | _monitors(run)
        sections |= slices.result() if slices else _fields(folder, run)
    page = render(
        "run.html",
        name=folder.destination.resolve().name,
        run=run,
        summary=run.summary,
        warnings=run.summary.warnings,
        cards=_cards(run),
        case=run.case,
        materials=charts.materials(run.summary),
        accuracy=accuracy,
        per_unit=per_unit_note(run.units, bool(run.summary.band)),
        band=run.summary.band and run.summary.band.describe(run.units),
        show=lambda value, kind, **options: quantity(value, run.units.label(kind), **options),
        **sections,
    )
    write_text(folder.report, page)


def _cards(run: SavedRun) -> list[tuple[str, str, str]]:
    summary, stationary, budget = run.summary, run.summary.stationary, run.summary.budget
    joules = run.units.label("energy")

    def law(exact: float | None) -> str:
        return "" if exact is None or np.isnan(exact) else f"exact law: {quantity(exact, joules)}"

    energy, stderr, exact = (run.series[n][-1] for n in ("energy", "energy_stderr", "energy_exact"))
    cards = [("Final energy", quantity(energy, joules, stderr), law(exact))]
    if stationary.energy is not None and run.summary.is_fed:
        average = quantity(stationary.energy, joules, stationary.energy_stderr)
        remark = law(stationary.energy_exact)
        if not stationary.has_settled:
            average, remark = "none", "the energy is still drifting"
        cards.append(("Stationary energy", average, remark))
    if band := summary.band:
        cards = [
            (title, value, f"{ON_MESH}. {law}".strip(". ")) for title, value, law in cards[-1:]
        ]
        highest = run.units.show(band.highest, "frequency")
        cards.insert(0, ("Resolved band", f"up to {highest}", "read the spectra there"))
    elif budget.flux_share > 1e-9:
        cards.append(("Upwind flux", f"{budget.flux_share:.1%}", "of the energy loss"))
    if run.has_error:
        error = quantity(run.series["error"][-1], "", run.spread["error_stderr"][-1])
        cards.append(("Final error", error, "from the exact solution"))
    if summary.peaks:
        peak, hertz = summary.peaks[0], run.units.label("frequency")
        q = "" if peak.q is None else f"Q = {quantity(peak.q, '', peak.q_stderr)}"
        cards.append(("Lowest peak", quantity(peak.frequency, hertz, peak.error), q))
    return cards


def _energy(run: SavedRun) -> dict[str, Any]:
    bins, distribution = run.summary.stationary.energy_distribution, None
    if bins and run.summary.is_fed:
        distribution = figure_html(charts.distribution(run, bins), "The energy's distribution")
    energy = figure_html(charts.energy(run), "The energy against time")
    error = figure_html(charts.error(run), "The error against time") if run.has_error else None
    return {"energy": energy, "distribution": distribution, "error": error}


def _budget(run: SavedRun) -> dict[str, Any]:
    power = run.summary.budget.power
    # Less than this is round-off.
    floor = 1e-9 * run.series["energy"].max() / run.series["t"][-1]
    flows = {
        term: power[term] if term in GAINS else -power[term]
        for term in power
        if term != "stored" and abs(power[term]) > floor
    }
    # The fluctuation has the mean zero. Its bar would show only the luck of the audited steps.
    bars = {term: flow for term, flow in flows.items() if term != "noise_fluctuation"}
    return {
        "budget": figure_html(charts.budget(run, bars), "The energy budget") if bars else None,
        "flows": [(charts.budget_label(term), flow) for term, flow in flows.items()],
    }


def _probes(run: SavedRun) -> dict[str, Any]:
    drawn, spectrum = run.probes[:DRAWN_PROBES], None
    if run.spectrum and any(run.spectrum[name].any() for name in probe_columns(run.probes)):
        spectrum = figure_html(charts.spectrum(run, drawn), "The spectrum at the probes")
    probes = {name: figure_html(charts.probe(run, name), f"E and H at {name}") for name in drawn}
    return {"probes": probes, "spectrum": spectrum}


def _monitors(run: SavedRun) -> dict[str, Any]:
    drawn = {}
    for name in list(run.summary.monitors)[:DRAWN_MONITORS]:
        drawn[name] = [figure_html(charts.monitor(run, name), f"{name} against time")]
        if name in run.spectrum:
            spectrum = charts.monitor_spectrum(run, name)
            drawn[name].append(figure_html(spectrum, f"The spectrum of {name}"))
    return {"monitors": drawn}


def _fields(folder: Folder, run: SavedRun) -> dict[str, Any]:
    try:
        views = _views(folder, run)
        return _slices(views) if run.summary.dimension == 3 else _maps(views, run)
    except pictures.NoPictures as reason:
        return {"pictures": [], "why_no_pictures": str(reason)}


def _maps(views: list[_View], run: SavedRun) -> dict[str, Any]:
    drawn = []
    for view in views:
        labels = maps.Labels(view.name, view.unit, run.units.name or "")
        image = figure_html(maps.draw(view.file, view.array, labels), view.caption)
        drawn.append({"image": image, "caption": view.caption})
    return {"ramp": None, "pictures": drawn}


def _slices(views: list[_View]) -> dict[str, Any]:
    drawn = pictures.draw([(view.file, view.array) for view in views])
    ramp = colormaps[pictures.COLOURS](np.linspace(0, 1, 17))
    return {
        "ramp": ", ".join(map(colors.to_hex, ramp)),
        "pictures": [
            {
                "image": image_html(picture.png, view.caption),
                "caption": view.caption,
                "highest": quantity(picture.highest, view.unit, digits=3),
            }
            for view, picture in zip(views, drawn, strict=True)
        ],
    }


def _views(folder: Folder, run: SavedRun) -> list[_View]:
    try:
        files = read_index(folder.index)
    except FileNotFoundError:
        raise pictures.NoPictures("this run has no field files (see output.fields_every)") from None
    except (OSError, ValueError):
        raise pictures.NoPictures(f"{folder.index.name} is damaged") from None
    # A pulse may have left by the end. Unless noise sustains the field, show it at its strongest.
    t, energy = run.series["t"], run.series["energy"]
    energies = np.interp(list(files.values()), t, energy)
    is_strong = energies >= (0 if run.summary.budget.is_noise_driven else energies.max() / 2)
    file, time = list(files.items())[np.flatnonzero(is_strong)[-1]]
    if not file.exists():
        raise pictures.NoPictures(f"{file.name} is missing")

    units, is_ensemble = run.units, run.summary.samples > 1
    when = f"at t = {quantity(time, units.label('time'))}"
    whose = " of the first sample" * is_ensemble
    density = "J/m³" if units.name else ""
    # A line has room for each component.
    E, H = ("E", "H") if run.summary.dimension == 1 else ("|E|", "|H|")
    views = [_View(file, "E", units.label("E"), f"{E}{whose} {when}")]
    if folder.stationary.exists() and run.summary.budget.period == "stationary":
        caption = "Energy density, averaged over time" + " and samples" * is_ensemble
        return [*views, _View(folder.stationary, "energy_density_mean", density, caption)]
    if is_ensemble:
        return [*views, _View(file, "energy_density_mean", density, f"Mean energy density {when}")]
    return [*views, _View(file, "H", units.label("H"), f"{H} {when}")]
