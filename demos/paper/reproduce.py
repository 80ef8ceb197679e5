"""Measures every result of the paper, and writes the figures and pictures into docs/paper.md.

    mpirun -n 2 python demos/paper/reproduce.py [SECTION ...]

Each study's own files go to results/paper. The exit status is 1 if a measurement goes against the
paper.
"""

import argparse
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from femaxwell import Case
from femaxwell.report.study_page import PANEL_INCHES, draw
from femaxwell.storage.folder import Folder
from femaxwell.studies.finding import with_error
from femaxwell.studies.runner import run_study
from femaxwell.studies.study import Request

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
SCHEMES = {"cavity": "dG", "periodic": "Box scheme"}

Json = dict[str, Any]
# Runs a study: study(name, kind, case, changes, levels=None, refine=None).
Runner = Callable[..., Json]


@dataclass
class Section:
    """What goes between a section's marks in the page."""

    table: list[list[str]]
    # Rows of panels from study.json.
    picture: list[list[Json]]
    agrees: bool


def shown(figures: Json, name: str) -> str:
    return with_error(figures[name], figures[f"{name}_stderr"])


def titled(panels: list[Json], prefix: str) -> list[Json]:
    return [panel | {"title": f"{prefix}: {panel['title']}"} for panel in panels]


def moments(study: Runner) -> Section:
    long_run = {"time.step": 0.04, "time.end": 24, "medium.damping": 1}
    found = {
        "cavity": study("moments-dg", "regularity", "cavity", long_run | {"mesh.cells": [4] * 3}),
        "periodic": study("moments-box", "regularity", "periodic", long_run),
    }
    norms = {"field": "‖u‖", "curl": "‖curl u‖", "div": "‖div u‖"}
    table = [
        ["Moment", *(f"{name}, {what}" for name in SCHEMES.values() for what in ("mean", "growth"))]
    ]
    agrees = True
    for power, exponent in ((2, "²"), (4, "⁴")):
        for name, symbol in norms.items():
            both = [summary[f"{name}_{power}"] for summary in found.values()]
            table.append(
                [symbol + exponent, *(shown(m, key) for m in both for key in ("mean", "growth"))]
            )
            agrees &= all(m["growth"] < 1 + 4 * m["growth_stderr"] for m in both)
    return Section(table, [titled(s["panels"], SCHEMES[case]) for case, s in found.items()], agrees)


def mixing(study: Runner) -> Section:
    long_run = {"time.step": 0.1, "time.end": 24, "ensemble.samples": 96}
    found = {
        "cavity": study("mixing-dg", "mixing", "cavity", long_run),
        "periodic": study("mixing-box", "mixing", "periodic", long_run | {"mesh.cells": [5] * 3}),
    }
    columns = [["", *(label for label, _ in found["cavity"]["headlines"])]]
    columns += [[SCHEMES[case], *(text for _, text in s["headlines"])] for case, s in found.items()]
    agrees = all(
        min(s["rate"], s["slowest_rate"]) >= s["lowest_damping"]
        and all(
            abs(average - s["ensemble_mean"])
            < 4 * np.hypot(s["time_averages_stderr"][start], s["ensemble_mean_stderr"])
            for start, average in s["time_averages"].items()
        )
        for s in found.values()
    )
    picture = [titled(s["panels"], SCHEMES[case]) for case, s in found.items()]
    return Section([list(row) for row in zip(*columns, strict=True)], picture, agrees)


def time(study: Runner) -> Section:
    noises = {
        "both": {},
        "multiplicative": {"noise.additive": {}},
        "additive": {"noise.multiplicative": None},
    }
    found = {
        name: study(
            f"time-{name}", "time", "cavity", off | {"ensemble.samples": 64}, "1,2,4,8,16,32,256"
        )
        for name, off in noises.items()
    }
    table = [["Noise", "Order"], *([name, shown(s, "order")] for name, s in found.items())]
    panel = found["both"]["panels"][0]
    curves = [
        s["panels"][0]["curves"][0] | {"label": f"{name}: order {shown(s, 'order')}"}
        for name, s in found.items()
    ]
    orders = {name: summary["order"] for name, summary in found.items()}
    agrees = 0.5 <= orders.pop("both") < 0.8 < min(orders.values())
    return Section(table, [[panel | {"curves": curves + panel["curves"][1:]}]], agrees)


def long_time(study: Runner) -> Section:
    changes = {"time.step": 0.05, "time.end": 20, "ensemble.samples": 64}
    panel = study("long-time", "time", "cavity", changes, "1,2,4,16")["panels"][1]
    table = [["Level", "Error at t = 2/σ", "Error at t = 20/σ", "Ratio"]]
    ratios = []
    for curve in panel["curves"]:
        early, late = (int(np.abs(np.subtract(curve["x"], t)).argmin()) for t in (2, 20))
        ratios.append(curve["y"][late] / curve["y"][early])
        errors = (with_error(curve["y"][place], curve["stderr"][place]) for place in (early, late))
        table.append([curve["label"], *errors, f"{ratios[-1]:.2f}"])
    return Section(table, [[panel]], max(ratios) < 2)


def space(study: Runner) -> Section:
    changes = {"time.step": 0.0125, "time.end": 0.5, "ensemble.samples": 16}
    found = study("space", "space", "cavity", changes, "1,1.5,2,3,6")
    table = [["Refined", "Order"], ["h", shown(found, "order")]]
    return Section(table, [found["panels"]], found["order"] >= 0.5)


def measure(study: Runner) -> Section:
    changes = {"time.step": 0.0625, "time.end": 8}
    found = {
        "Δt": study("measure-time", "measure", "cavity", changes, "1,2,4,8,32", "time"),
        "h": study(
            "measure-space",
            "measure",
            "cavity",
            changes | {"ensemble.samples": 16},
            "1,1.5,2,4",
            "space",
        ),
    }
    table = [["Refined", "Order of the upper bound"]]
    table += [[name, shown(summary, "order")] for name, summary in found.items()]
    agrees = all(s["order"] >= 0.5 - 2 * s["order_stderr"] for s in found.values())
    return Section(table, [[summary["panels"][0] for summary in found.values()]], agrees)


def structure(study: Runner) -> Section:
    changes = {
        "time.step": 0.04,
        "time.end": 4,
        "ensemble.samples": 4,
        "medium.damping": "1 + sin(pi*x)^2",
    }
    found = {
        case: study(f"structure-{name}", "structure", case, changes)
        for case, name in (("cavity", "dg"), ("periodic", "box"))
    }
    table = [["Scheme", "Law", "Largest relative residual"]]
    table += [[SCHEMES[case], *law] for case, s in found.items() for law in s["headlines"]]
    panels = [titled(s["panels"], SCHEMES[case])[0] for case, s in found.items()]
    return Section(table, [panels], all(s["residual"] < 1e-10 for s in found.values()))


SECTIONS = {
    section.__name__.replace("_", "-"): section
    for section in (moments, mixing, time, long_time, space, measure, structure)
}


def publish(name: str, section: Section, docs: Path) -> str:
    """Replace the section's picture, and its table in the page. Returns the table."""
    rows, columns = len(section.picture), len(section.picture[0])
    figure = Figure((columns * PANEL_INCHES[0], rows * PANEL_INCHES[1]), layout="constrained")
    for place, panel in enumerate(panel for row in section.picture for panel in row):
        draw(figure.add_subplot(rows, columns, place + 1), panel)
    image = f"images/paper-{name}.png"
    (docs / "images").mkdir(exist_ok=True)
    figure.savefig(docs / image, dpi=100)
    # A palette makes the file a third of the size.
    Image.open(docs / image).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
        docs / image
    )

    header, *body = section.table
    table = "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body))
    titles = "; ".join(panel["title"] for row in section.picture for panel in row)
    page = docs / "paper.md"
    text, count = re.subn(
        rf"(?s)(<!-- {name}: written by make paper -->\n).*?(<!-- end -->)",
        lambda marks: f"{marks[1]}{table}\n\n![{titles}]({image})\n{marks[2]}",
        page.read_text("utf-8"),
    )
    if count != 1:
        raise ValueError(f"{page} must have one pair of marks for {name}, and has {count}")
    page.write_text(text, "utf-8")
    return table


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--results", type=Path, default=ROOT / "results" / "paper")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="the folder of paper.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}; use {', '.join(SECTIONS)}")
    comm = MPI.COMM_WORLD

    def study(name: str, kind: str, case: str, changes: Json, *options: str) -> Json:
        request = Request(Case.from_file(HERE / f"{case}.toml", changes), comm, *options)
        summary, _ = run_study(kind, request, Folder(arguments.results / name), overwrite=True)
        if comm.rank == 0:
            print(f"{name}: {summary['seconds']:.0f} s", *summary["warnings"], sep="\n", flush=True)
        return summary

    failed = []
    for name in arguments.sections or SECTIONS:
        section = SECTIONS[name](study)
        failed += [name] * (not section.agrees)
        if comm.rank == 0:
            print(f"\n{publish(name, section, arguments.docs)}\n", flush=True)
    if comm.rank == 0:
        print(f"Against the paper: {', '.join(failed)}" if failed else "All agree with the paper.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
