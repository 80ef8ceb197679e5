"""Writes a section's tables and picture into the page."""

import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from checks import HEADER, Check
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from PIL import Image

PAGE = Path(__file__).resolve().parents[2] / "docs" / "method" / "paper.md"
RULED = {"theory": "k--", "guide": "k:"}

Json = dict[str, Any]


@dataclass
class Section:
    """What goes between a section's marks in the page."""

    checks: list[Check]
    # Rows of panels, as study.json has them.
    picture: list[list[Json]]
    table: list[list[str]] = field(default_factory=list)


def curve(label: str, x: Any, y: Any, stderr: Any = None, style: str = "points") -> Json:
    return {"label": label, "x": x, "y": y, "stderr": stderr, "style": style}


def log_panel(title: str, x_label: str, y_label: str, curves: list[Json]) -> Json:
    return {"title": title, "x_label": x_label, "y_label": y_label, "curves": curves, "log": "xy"}


def draw(axes: Axes, panel: Json) -> None:
    """Every panel here has a logarithmic y."""
    heights = []
    for each in panel["curves"]:
        x, y, stderr = (np.array(each[name], dtype=float) for name in ("x", "y", "stderr"))
        y[y <= 0] = np.nan
        heights += list(y[np.isfinite(y)])
        style = RULED.get(each["style"], "o-" if each["style"] == "points" else "-")
        (line,) = axes.semilogy(x, y, style, ms=4, lw=1.4, label=each["label"])
        if stderr.ndim:
            axes.fill_between(
                x, y / (1 + stderr / y), y + stderr, color=line.get_color(), alpha=0.2, lw=0
            )
    # Round-off at the start of a curve must not flatten the rest.
    low = min(y for y in heights if y >= 1e-3 * np.quantile(heights, 0.05))
    axes.set(ylim=(low / 1.6, max(heights) * 1.6), title=panel["title"])
    axes.set(xlabel=panel["x_label"], ylabel=panel["y_label"])
    if max(heights) < 30 * low:
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    if panel["log"] == "xy":
        axes.set_xscale("log")
        axes.set_xticks(sizes := panel["curves"][0]["x"], [f"{size:.3g}" for size in sizes])
        axes.set_xticks([], minor=True)
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small", ncols=2, frameon=False, loc=9, bbox_to_anchor=(0.5, -0.16))


def markdown(table: list[list[str]]) -> str:
    header, *body = table
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body))


def publish(name: str, section: Section, docs: Path) -> str:
    """Replace the section's picture, and its tables in the page. Returns the tables."""
    rows, columns = len(section.picture), len(section.picture[0])
    figure = Figure((5.4 * columns, 4.2 * rows), layout="constrained")
    panels = [panel for row in section.picture for panel in row]
    for place, panel in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, place), panel)
    image = docs / "images" / f"paper-{name}.png"
    image.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(image, dpi=100)
    # A palette makes the file a third of the size.
    Image.open(image).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(image)

    checks = [HEADER, *(check.row() for check in section.checks)]
    tables = "\n\n".join(markdown(table) for table in (section.table, checks) if table)
    titles = "; ".join(dict.fromkeys(panel["title"] for panel in panels))
    if not (page := docs / PAGE.name).exists():
        shutil.copy(PAGE, page)
    text, count = re.subn(
        rf"(?s)(<!-- {name}: written by make paper -->\n).*?(<!-- end -->)",
        lambda marks: f"{marks[1]}{tables}\n\n![{titles}](images/{image.name})\n{marks[2]}",
        page.read_text("utf-8"),
    )
    if count != 1:
        raise ValueError(f"{page} must have one pair of marks for {name}, and has {count}")
    page.write_text(text, "utf-8")
    return tables
