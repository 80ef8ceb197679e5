"""Builds a study's ``report.html`` from its files, and its table and figures for a paper."""

import json
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from femaxwell.analyses.studies.finding import excerpt
from femaxwell.report.latex import as_latex
from femaxwell.report.page import figure_html, figure_pdf, plain, render
from femaxwell.runtime.errors import CaseError
from femaxwell.storage.csv_files import read_table
from femaxwell.storage.files import atomically, write_text
from femaxwell.storage.folder import Folder

PANEL_INCHES = (5.4, 4.2)
# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_RULED = {"theory": {"color": "black", "ls": "--"}, "guide": {"color": "0.35", "ls": ":"}}


def draw(axes: Axes, panel: dict[str, Any]) -> None:
    """One panel of study.json. Bars and bands span one standard error each way."""
    colours = cycle(COLOURS)
    is_log = bool(panel["log"]) and any(y and y > 0 for c in panel["curves"] for y in c["y"])
    handles, heights = [], []
    for curve in panel["curves"]:
        x, y = (np.array(curve[name], dtype=float) for name in "xy")
        stderr = np.nan_to_num(np.array(curve["stderr"] or 0, dtype=float))
        if is_log:
            y[y <= 0] = np.nan
        heights.append(y[np.isfinite(y)])
        style: dict[str, Any] = _RULED.get(curve["style"]) or {"color": next(colours)}
        handles += axes.plot(x, y, lw=1.4, label=curve["label"], **style)
        if curve["style"] == "points":
            axes.errorbar(x, y, stderr + np.zeros_like(y), fmt="o", ms=4, capsize=3, **style)
        elif curve["style"] == "line":
            # On a log axis the band reaches equally far up and down, and never to zero.
            low = y / (1 + stderr / y) if is_log else y - stderr
            axes.fill_between(x, low, y + stderr, alpha=0.2, lw=0, **style)
    if is_log:
        shown = np.concatenate(heights)
        # Round-off at the start of a curve must not flatten the rest.
        low = shown[shown >= 1e-3 * np.quantile(shown, 0.05)].min()
        axes.set(yscale="log", ylim=(low / 1.6, shown.max() * 1.6))
        if shown.max() < 30 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    if panel["log"] == "xy":
        axes.set_xscale("log")
        sizes = panel["curves"][0]["x"]
        axes.set_xticks(sizes, [f"{size:.3g}" for size in sizes])
        axes.set_xticks([], minor=True)
    axes.set(title=plain(panel["title"]), xlabel=panel["x_label"], ylabel=panel["y_label"])
    axes.grid(alpha=0.25)
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
    axes.legend(handles=handles, fontsize="small", ncols=2, frameon=False, **below)


def write_report(folder: Folder) -> None:
    try:
        summary = json.loads(folder.study_summary.read_text("utf-8"))
        table = read_table(folder.table("study"))
        pictures, for_paper = [], {folder.latex: as_latex(summary, table).encode()}
        for number, panel in enumerate(summary["panels"], 1):
            figure = Figure(PANEL_INCHES, layout="constrained")
            draw(figure.subplots(), panel)
            pictures.append(figure_html(figure, f"{panel['y_label']} against {panel['x_label']}"))
            for_paper[folder.figure(number)] = figure_pdf(figure)
        header, *rows = excerpt(table, most=21)
        page = render(
            "study.html",
            name=summary["title"],
            warnings=summary["warnings"],
            cards=[(*headline, "") for headline in summary["headlines"]],
            study=summary,
            pictures=pictures,
            header=header,
            rows=rows,
            is_excerpt=len(rows) < len(table[header[0]]),
            case=folder.case.read_text("utf-8"),
        )
    except Exception as error:  # a damaged file fails in many ways
        raise CaseError(
            f"{folder.path} holds a study whose files are missing or damaged ({error}); run the "
            "study again with --overwrite"
        ) from error
    write_text(folder.report, page)
    # Those that are there may have been edited.
    for path in (path for path in for_paper if not path.exists()):
        with atomically(path) as partial:
            partial.write_bytes(for_paper[path])
