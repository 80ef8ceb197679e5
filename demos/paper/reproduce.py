"""Measures every result of the paper, and writes figures and pictures into docs/method/paper.md.

    mpirun -n 2 python demos/paper/reproduce.py [SECTION ...] [--seed N] [--docs DIR]

Each study's own files go to results/paper. The exit status is 1 if a measurement goes against the
paper by more than chance allows.
"""

import argparse
import re
import shutil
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
from femaxwell.analyses.studies.estimates import allowance
from femaxwell.analyses.studies.finding import with_error
from femaxwell.analyses.studies.study import StudyRequest
from femaxwell.analyses.studies.trends import GROWING
from femaxwell.api.studies import run_study
from femaxwell.report.study_page import PANEL_INCHES, draw

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
SCHEMES = {"cavity": "dG", "periodic": "Box scheme"}
NORMS = {"field": "‖u‖", "curl": "‖curl u‖", "div": "‖div u‖"}
# The share by which a step and a mesh that "show the equation" may still miss its averages.
BIAS = 0.03
# The equation's stationary mean of ‖u‖², for σ = 1.
SQUARED_NORM = 3

Json = dict[str, Any]
# Runs a study: study(name, kind, case, changes, levels=None, refine=None).
Runner = Callable[..., Json]


@dataclass
class Section:
    """What goes between a section's marks in the page."""

    table: list[list[str]]
    # Rows of panels from study.json.
    picture: list[list[Json]]
    # What goes against the paper.
    faults: list[str]


def shown(figures: Json, name: str) -> str:
    return with_error(figures[name], figures[f"{name}_stderr"])


def outside(
    what: str, value: float, stderr: float, samples: int, low: float = -np.inf, high: float = np.inf
) -> list[str]:
    """A fault, unless the value lies between the bounds or within chance of them."""
    slack = allowance(stderr, samples)
    if low - slack <= value <= high + slack:
        return []
    return [f"{what} is {with_error(value, stderr)}, outside [{low:.4g}, {high:.4g}]"]


def order_outside(what: str, summary: Json, low: float, high: float = np.inf) -> list[str]:
    order = summary["order"], summary["order_stderr"], summary["samples"]
    return outside(f"the order {what}", *order, low, high)


def titled(panels: list[Json], prefix: str) -> list[Json]:
    return [panel | {"title": f"{prefix}: {panel['title']}"} for panel in panels]


def moments(study: Runner) -> Section:
    long_run = {"time.step": 0.04, "time.end": 24, "medium.damping": 1}
    found = {
        "cavity": study("moments-dg", "regularity", "cavity", long_run, "1"),
        "periodic": study("moments-box", "regularity", "periodic", long_run, "1"),
    }
    table, faults = [["Moment", *(f"{name}, growth" for name in SCHEMES.values())]], []
    for power, exponent in ((2, "²"), (4, "⁴")):
        for name, symbol in NORMS.items():
            table.append([symbol + exponent])
            for case, summary in found.items():
                moment = summary[f"{name}_{power}"]
                table[-1].append(shown(moment, "growth"))
                # A ratio's error is in proportion to it, and that of its logarithm is not.
                faults += outside(
                    f"the logarithm of the growth of {symbol}{exponent} for {SCHEMES[case]}",
                    np.log(moment["growth"]),
                    moment["growth_stderr"] / moment["growth"],
                    summary["samples"],
                    high=0,
                )
    return Section(table, [titled(s["panels"], SCHEMES[case]) for case, s in found.items()], faults)


def ito_bounds(wave_number: float) -> tuple[float, float]:
    """On the stationary mean of ‖curl u‖² + ‖div u‖², for σ = 1 and q = √8 sin kx sin ky sin kz.

    Twice that mean is |a|² ‖∇q‖² + E ∫ |∇q|² |u|², where |a|² = 6, ‖∇q‖² = 3k², |∇q|² ≤ 8k² and
    E ‖u‖² = 3.
    """
    least = 6 * 3 * wave_number**2 / 2
    return least, least + 8 * wave_number**2 * SQUARED_NORM / 2


def regularity(study: Runner) -> Section:
    run = {"time.step": 0.04, "time.end": 6, "statistics.burn_in": 2, "medium.damping": 1}
    run |= {"ensemble.samples": 16}
    rough = {"mesh.cells": [15, 1, 1], "initial": {}, "noise.multiplicative": None}
    rough |= {"noise.additive": {"E": [1, 0, 0], "basis": ["0.2 < x < 0.6"]}}
    found = {
        "dG": study(
            "regularity-dg", "regularity", "cavity", run | {"scheme.degree": 2}, "1,1.5,1.9"
        ),
        "Box scheme": study(
            "regularity-box", "regularity", "periodic", run | {"mesh.cells": [7] * 3}, "1,1.5,1.9"
        ),
        "Rough noise": study("regularity-rough", "regularity", "periodic", run | rough),
    }
    bounds = {"dG": ito_bounds(np.pi), "Box scheme": ito_bounds(2 * np.pi)}
    table = [
        ["Case", "Cells", "‖u‖²", "‖curl u‖²", "‖div u‖²", "G", "G, scaled", "The equation's G"]
    ]
    faults, panels = [], []
    for label, summary in found.items():
        _, curl, div = trends = [summary[f"{name}_2"]["refinement"] for name in NORMS]
        # The sum of two errors is the most that the error of a sum can be.
        sums, stderrs = (np.add(curl[key], div[key]) for key in ("means", "means_stderr"))
        exact = "{:.0f} to {:.0f}".format(*bounds[label]) if label in bounds else "infinite"
        ratios = list(zip(summary["wave_number_2"], summary["wave_number_2_stderr"], strict=True))
        for mesh, cells in enumerate(summary["cells"]):
            means = (with_error(t["means"][mesh], t["means_stderr"][mesh]) for t in trends)
            gradient = with_error(sums[mesh], stderrs[mesh])
            scaled = with_error(*np.multiply(SQUARED_NORM, ratios[mesh])) if label in bounds else ""
            table.append([label, str(cells), *means, gradient, scaled, exact])
        curves = [
            {
                "label": "measured",
                "x": summary["h"],
                "y": sums,
                "stderr": list(stderrs),
                "style": "points",
            }
        ]
        if label in bounds:
            count = summary["samples"]
            finest = np.multiply(SQUARED_NORM, ratios[-1])
            faults += outside(f"the scaled G for {label}", *finest, count, *bounds[label])
            for symbol, trend in zip(NORMS.values(), trends, strict=True):
                exponent = trend["exponent"], trend["exponent_stderr"], count
                faults += outside(f"the exponent of {symbol}² for {label}", *exponent, high=GROWING)
            curves += [
                {
                    "label": f"Itô's {side} bound",
                    "x": summary["h"],
                    "y": [bound] * len(sums),
                    "stderr": None,
                    "style": "theory",
                }
                for side, bound in zip(("lower", "upper"), bounds[label], strict=True)
            ]
        elif div["verdict"] != "grows":
            faults.append("‖div u‖² does not grow under a rough noise")
        panels.append(
            {
                "title": label,
                "x_label": "h",
                "y_label": "‖curl u‖² + ‖div u‖²",
                "curves": curves,
                "log": "xy",
            }
        )
    return Section(table, [panels], faults)


def mixing(study: Runner) -> Section:
    run = {"time.step": 0.025, "time.end": 12, "solver.tolerance": 1e-8}
    found = {
        "dG": study("mixing-dg", "mixing", "cavity", run | {"scheme.degree": 3}),
        "Box scheme": study("mixing-box", "mixing", "periodic", run | {"medium.damping": 1}),
    }
    # No law gives the energy under a varying σ, but each path contracts, so a few show the rate.
    few = {"ensemble.samples": 4, "time.end": 5}
    varying = study("mixing-varying", "mixing", "periodic", run | few)
    faults = []
    for label, summary in found.items():
        count, exact = summary["samples"], summary["time_average_exact"]
        near = (1 - BIAS) * exact, (1 + BIAS) * exact
        averages = {
            "the time average": (summary["time_average"], summary["time_average_stderr"]),
            "the ensemble mean": (summary["ensemble_mean"], summary["ensemble_mean_stderr"]),
        }
        for start, average in summary["time_averages"].items():
            averages[f"the {start} start's average"] = (
                average,
                summary["time_averages_stderr"][start],
            )
        for what, average in averages.items():
            faults += outside(f"{what} for {label}", *average, count, *near)
    texts = {label: dict(summary["headlines"]) for label, summary in found.items()}
    texts["Box scheme, varying σ"] = dict(varying["headlines"][:3])
    for label, summary in zip(texts, (*found.values(), varying), strict=True):
        # This holds on every path, so chance has no part in it, and only the solver's error has.
        if not min(summary["rate"], summary["slowest_rate"]) > 0.999 * summary["lowest_damping"]:
            faults.append(f"{label} mixes more slowly than at the rate σ₀")
    table = [["", *texts]]
    table += [[row, *(column.get(row, "") for column in texts.values())] for row in texts["dG"]]
    return Section(table, [titled(s["panels"], label) for label, s in found.items()], faults)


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
    faults = order_outside("with both noises", found["both"], 0.5, 0.75)
    for name in ("multiplicative", "additive"):
        faults += order_outside(f"with the {name} noise", found[name], 0.9)
    return Section(table, [[panel | {"curves": curves + panel["curves"][1:]}]], faults)


def long_time(study: Runner) -> Section:
    found = study("long-time", "time", "cavity", {"time.step": 0.05, "time.end": 20}, "1,2,4,16")
    panel = found["panels"][1]
    table, faults = [["Level", "Error at t = 2/σ", "Error at t = 20/σ", "Ratio"]], []
    for curve in panel["curves"]:
        places = [int(np.abs(np.subtract(curve["x"], t)).argmin()) for t in (2, 20)]
        errors, stderrs = (np.take(curve[key], places) for key in ("y", "stderr"))
        # So far apart, the two are independent.
        ratio, spread = errors[1] / errors[0], np.hypot(*stderrs / errors)
        table.append(
            [curve["label"], *map(with_error, errors, stderrs), with_error(ratio, ratio * spread)]
        )
        # At t = 2/σ the error is still a little short of its limit.
        what = f"the logarithm of the ratio at {curve['label']}"
        faults += outside(what, np.log(ratio), spread, found["samples"], high=0.1)
    return Section(table, [[panel]], faults)


def space(study: Runner) -> Section:
    changes = {"time.step": 0.0125, "time.end": 0.5, "ensemble.samples": 16}
    found = study("space", "space", "cavity", changes, "1,1.5,2,3,6")
    table = [["Refined", "Order"], ["h", shown(found, "order")]]
    return Section(table, [found["panels"]], order_outside("in h", found, 0.5))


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
    faults = [fault for name, s in found.items() for fault in order_outside(f"in {name}", s, 0.5)]
    return Section(table, [[summary["panels"][0] for summary in found.values()]], faults)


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
    faults = [
        f"{SCHEMES[case]} has a residual of {s['residual']:.2g}"
        for case, s in found.items()
        if not s["residual"] < 1e-10
    ]
    return Section(table, [panels], faults)


SECTIONS = {
    section.__name__.replace("_", "-"): section
    for section in (moments, regularity, mixing, time, long_time, space, measure, structure)
}


def publish(name: str, section: Section, docs: Path) -> str:
    """Replace the section's picture, and its table in the page. Returns the table."""
    rows, columns = len(section.picture), len(section.picture[0])
    figure = Figure((columns * PANEL_INCHES[0], rows * PANEL_INCHES[1]), layout="constrained")
    for place, panel in enumerate(panel for row in section.picture for panel in row):
        draw(figure.add_subplot(rows, columns, place + 1), panel)
    image = f"images/paper-{name}.png"
    (docs / "images").mkdir(parents=True, exist_ok=True)
    figure.savefig(docs / image, dpi=100)
    # A palette makes the file a third of the size.
    Image.open(docs / image).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
        docs / image
    )

    header, *body = section.table
    table = "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body))
    titles = "; ".join(panel["title"] for row in section.picture for panel in row)
    page = docs / "paper.md"
    if not page.exists():
        shutil.copy(ROOT / "docs" / "method" / page.name, page)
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
    parser.add_argument("--seed", type=int, default=0, help="of every study")
    parser.add_argument(
        "--results", type=Path, default=ROOT / "results" / "paper", help="where the studies go"
    )
    parser.add_argument(
        "--docs",
        type=Path,
        default=ROOT / "docs" / "method",
        help="where paper.md and its pictures go",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}; use {', '.join(SECTIONS)}")
    if not 0 <= arguments.seed < 2**63:
        parser.error("--seed must be from 0 to 2⁶³ − 1")
    comm = MPI.COMM_WORLD

    def study(name: str, kind: str, case: str, changes: Json, *options: str) -> Json:
        changes = changes | {"ensemble.seed": arguments.seed}
        request = StudyRequest(
            Case.from_file(HERE / f"{case}.toml", changes), comm, *options, fixed=changes.keys()
        )
        summary, _ = run_study(kind, request, arguments.results / name, overwrite=True)
        if comm.rank == 0:
            print(f"{name}: {summary['seconds']:.0f} s", *summary["warnings"], sep="\n", flush=True)
        return summary

    failed = []
    for name in arguments.sections or SECTIONS:
        section = SECTIONS[name](study)
        failed += [f"Against the paper, in {name}: {fault}." for fault in section.faults]
        if comm.rank == 0:
            print(f"\n{publish(name, section, arguments.docs)}\n", flush=True)
    if comm.rank == 0:
        print("\n".join(failed) or "All agree with the paper.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
