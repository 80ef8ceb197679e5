"""Measures every result of the paper, and writes figures and pictures into docs/method/paper.md.

    mpirun -n 2 python demos/paper/reproduce.py [SECTION ...] [--seed N] [--docs DIR]

Each study's own files go to results/paper. The exit status is 1 if a measurement goes against the
paper by more than chance allows.
"""

import argparse
import logging
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from checks import Check, with_error
from page import PAGE, Json, Section, curve, log_panel, publish
from worst_start import worst_error

import femaxwell as fm

HERE = Path(__file__).resolve().parent
SCHEMES = {"cavity": "dG", "periodic": "Box scheme"}
NORMS = {"field": "‖u‖", "curl": "‖curl u‖", "div": "‖div u‖"}
# The share by which a step and a mesh that "show the equation" may still miss its averages.
BIAS = 0.03
# The equation's stationary mean of ‖u‖², for σ = 1.
SQUARED_NORM = 3
# A moment that goes like h to the power of minus this grows without bound.
GROWING = 0.3

# Runs a study, and gives its summary: study(name, kind, case, changes, levels=None, refine=None).
Runner = Callable[..., Json]


def order_check(what: str, summary: Json, low: float, high: float = np.inf) -> Check:
    """With no allowance, for an order that should lie well within its limits."""
    return Check(what, summary["order"], low, high, summary["order_stderr"])


def orders_side_by_side(found: dict[str, Json]) -> Json:
    """The first study's panel of errors, with the curves of all."""
    panels = {name: summary["panels"][0] for name, summary in found.items()}
    curves = [
        p["curves"][0] | {"label": f"{n}: {p['curves'][0]['label']}"} for n, p in panels.items()
    ]
    first = next(iter(panels.values()))
    return first | {"curves": curves + first["curves"][1:]}


def titled(panels: list[Json], prefix: str) -> list[Json]:
    return [panel | {"title": f"{prefix}: {panel['title']}"} for panel in panels]


def moments(study: Runner) -> Section:
    long_run = {"time.step": 0.04, "time.end": 24, "medium.damping": 1, "ensemble.samples": 256}
    found = {
        "dG": study("moments-dg", "regularity", "cavity", long_run, 1),
        "Box scheme": study("moments-box", "regularity", "periodic", long_run, 1),
    }
    checks = [
        Check(
            f"{label}: growth of {symbol}{exponent}",
            summary[f"{name}_{power}"]["growth"],
            high=1,
            stderr=summary[f"{name}_{power}"]["growth_stderr"],
            samples=summary["samples"],
            is_ratio=True,
        )
        for label, summary in found.items()
        for power, exponent in ((2, "²"), (4, "⁴"))
        for name, symbol in NORMS.items()
    ]
    return Section(checks, [titled(s["panels"], label) for label, s in found.items()])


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
    levels = [1, 1.5, 1.9]
    found = {
        "dG": study("regularity-dg", "regularity", "cavity", run | {"scheme.degree": 2}, levels),
        "Box scheme": study(
            "regularity-box", "regularity", "periodic", run | {"mesh.cells": [7] * 3}, levels
        ),
        "Rough noise": study("regularity-rough", "regularity", "periodic", run | rough),
    }
    bounds = {"dG": ito_bounds(np.pi), "Box scheme": ito_bounds(2 * np.pi)}
    table = [
        ["Case", "Cells", "‖u‖²", "‖curl u‖²", "‖div u‖²", "G", "G, scaled", "The equation's G"]
    ]
    checks, panels = [], []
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
        curves, count = [curve("measured", summary["h"], sums, stderrs)], summary["samples"]
        if label in bounds:
            scaled, stderr = np.multiply(SQUARED_NORM, ratios[-1])
            checks.append(Check(f"{label}: scaled G", scaled, *bounds[label], stderr, count))
            for symbol, trend in zip(NORMS.values(), trends, strict=True):
                limits = -np.inf, GROWING, trend["exponent_stderr"], count
                checks.append(Check(f"{label}: exponent of {symbol}²", trend["exponent"], *limits))
            curves += [
                curve(f"Itô's {side} bound", summary["h"], [bound] * len(sums), style="theory")
                for side, bound in zip(("lower", "upper"), bounds[label], strict=True)
            ]
        else:
            checks.append(Check(f"{label}: exponent of ‖div u‖²", div["exponent"], GROWING))
        panels.append(log_panel(label, "h", "‖curl u‖² + ‖div u‖²", curves))
    return Section(checks, [panels], table)


def mixing(study: Runner) -> Section:
    run = {"time.step": 0.025, "time.end": 12, "solver.tolerance": 1e-8, "ensemble.samples": 96}
    found = {
        "dG": study("mixing-dg", "mixing", "cavity", run | {"scheme.degree": 3}),
        "Box scheme": study("mixing-box", "mixing", "periodic", run | {"medium.damping": 1}),
    }
    # No law gives the energy under a varying σ, but each path contracts, so a few show the rate.
    few = {"ensemble.samples": 4, "time.end": 5}
    varying = study("mixing-varying", "mixing", "periodic", run | few)
    checks = []
    for label, summary in found.items():
        count, exact = summary["samples"], summary["time_average_exact"]
        near = (1 - BIAS) * exact, (1 + BIAS) * exact
        averages = {
            f"time average, {start} start": (average, summary["time_averages_stderr"][start])
            for start, average in summary["time_averages"].items()
        }
        averages["time average, all starts"] = (
            summary["time_average"],
            summary["time_average_stderr"],
        )
        averages["ensemble mean"] = summary["ensemble_mean"], summary["ensemble_mean_stderr"]
        for what, (average, stderr) in averages.items():
            checks.append(Check(f"{label}: {what}", average, *near, stderr, count))
    for label, summary in (found | {"Varying σ": varying}).items():
        # This holds on every path, so chance has no part in it, and only the solver's error has.
        for what, key in (("mixing rate", "rate"), ("slowest rate on any path", "slowest_rate")):
            checks.append(
                Check(f"{label}: {what}", summary[key], 0.999 * summary["lowest_damping"])
            )
    return Section(checks, [titled(s["panels"], label) for label, s in found.items()])


def time(study: Runner) -> Section:
    noises = {
        "both": {},
        "multiplicative": {"noise.additive": {}},
        "additive": {"noise.multiplicative": None},
    }
    levels, many = [1, 2, 4, 8, 16, 32, 256], {"ensemble.samples": 64}
    found = {
        n: study(f"time-{n}", "time", "cavity", off | many, levels) for n, off in noises.items()
    }
    both = order_check("Order with both noises", found["both"], 0.5, 0.75)
    checks = [
        both,
        *(order_check(f"Order with the {n} noise", found[n], 0.9) for n in [*noises][1:]),
    ]
    # These orders lie near their limits.
    checks = [replace(check, samples=many["ensemble.samples"]) for check in checks]
    return Section(checks, [[orders_side_by_side(found)]])


def long_time(study: Runner) -> Section:
    changes = {"time.step": 0.05, "time.end": 20, "ensemble.samples": 128}
    found = study("long-time", "time", "cavity", changes, [1, 2, 4, 16])
    panel, checks = found["panels"][1], []
    for each in panel["curves"]:
        places = [int(np.abs(np.subtract(each["x"], t)).argmin()) for t in (2, 20)]
        errors, stderrs = (np.take(each[key], places) for key in ("y", "stderr"))
        # So far apart, the two are independent.
        ratio, spread = errors[1] / errors[0], np.hypot(*stderrs / errors)
        # At t = 2/σ the error is still a little short of its limit.
        limits = -np.inf, 1.1, ratio * spread, found["samples"]
        checks.append(Check(f"Error ratio at {each['label']}", ratio, *limits, is_ratio=True))
    return Section(checks, [[panel]])


def space(study: Runner) -> Section:
    def with_a_cusp(bump: str) -> Json:
        """It has a derivative in L², and not 1.1 of them."""
        cusp = f"abs({bump})^0.6"
        noise = {"E": [1, 1, 1], "H": [1, 1, 1], "basis": [cusp]}
        return {"initial.E": [0, 0, cusp], "noise.additive": noise}

    run = {"time.step": 0.0125, "time.end": 0.5, "ensemble.samples": 16}
    rough, levels = with_a_cusp("sin(pi*x) * sin(pi*y) * sin(pi*z)"), [1, 1.5, 2, 3, 6]
    cube = {
        "smooth": study("space", "space", "cavity", run, levels),
        "only H¹": study("space-rough", "space", "cavity", run | rough, levels),
    }
    run |= {"mesh": {"box": [1], "cells": [8]}, "time.step": 1 / 1024} | with_a_cusp("sin(pi*x)")
    line = {"only H¹": study("space-line", "space", "cavity", run, [1, 2, 4, 8, 128])}
    checks = [order_check(f"Order on the cube, {data}", found, 0.5) for data, found in cube.items()]
    checks.append(order_check("Order on a line, only H¹", line["only H¹"], 0.5, 1))
    panels = [orders_side_by_side(cube) | {"title": "On the cube"}]
    return Section(checks, [[*panels, orders_side_by_side(line) | {"title": "On a line"}]])


def worst_start(_: Runner) -> Section:
    """It has no noise. The ranks share out the levels."""
    levels = {
        ("Lemma 3.6(2), on a line", "Δt"): {
            1 / n: ([32], 4, n, 32, "3.6") for n in (16, 32, 64, 128)
        },
        ("Lemma 4.4(3), on a line", "h"): {
            1 / n: ([n], 1, 256, 48, "4.4") for n in (16, 32, 64, 128)
        },
        ("Lemma 4.4(3), on the cube", "h"): {
            1 / n: ([n] * 3, 1, 16, 5, "4.4") for n in (2, 3, 4, 6)
        },
    }
    comm, checks, panels = MPI.COMM_WORLD, [], []
    # The coarse meshes are meant to miss the highest modes.
    logging.disable(logging.WARNING)
    for (title, label), by_size in levels.items():
        sizes = np.array(list(by_size))
        mine = [
            worst_error(*each) if place % comm.size == comm.rank else 0.0
            for place, each in enumerate(by_size.values())
        ]
        errors = comm.allreduce(np.array(mine))
        rate = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
        checks.append(Check(f"Rate of {title}", rate, 0.5))
        bound = curve(
            "theory: rate at least ½", sizes, errors[0] * np.sqrt(sizes / sizes[0]), style="theory"
        )
        panels.append(
            log_panel(
                title, label, "worst error", [curve(f"rate {rate:.2f}", sizes, errors), bound]
            )
        )
    logging.disable(logging.NOTSET)
    return Section(checks, [panels])


def measure(study: Runner) -> Section:
    run, fewer = {"time.step": 0.0625, "time.end": 8}, {"ensemble.samples": 16}
    found = {
        "Δt": study("measure-time", "measure", "cavity", run, [1, 2, 4, 8, 32], "time"),
        "h": study("measure-space", "measure", "cavity", run | fewer, [1, 1.5, 2, 4], "space"),
    }
    checks = [order_check(f"Order of the upper bound in {n}", s, 0.5) for n, s in found.items()]
    return Section(checks, [[summary["panels"][0] for summary in found.values()]])


def structure(study: Runner) -> Section:
    changes = {
        "time.step": 0.04,
        "time.end": 4,
        "ensemble.samples": 4,
        "medium.damping": "1 + sin(pi*x)^2",
    }
    found = {
        SCHEMES[case]: study(f"structure-{name}", "structure", case, changes)
        for case, name in (("cavity", "dg"), ("periodic", "box"))
    }
    laws = {
        "energy": "energy identity",
        "symplectic": "multi-symplectic law",
        "divergence": "divergence law",
    }
    checks = [
        Check(f"{label}: residual of the {law}", summary[f"{key}_residual"], high=1e-10)
        for label, summary in found.items()
        for key, law in laws.items()
        if (label, key) != ("dG", "symplectic")
    ]
    return Section(checks, [[titled(s["panels"], label)[0] for label, s in found.items()]])


SECTIONS = {
    section.__name__.replace("_", "-"): section
    for section in (
        moments,
        regularity,
        mixing,
        time,
        long_time,
        space,
        worst_start,
        measure,
        structure,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--seed", type=int, default=0, help="of every study")
    parser.add_argument(
        "--results",
        type=Path,
        default=HERE.parents[1] / "results" / "paper",
        help="where the studies go",
    )
    parser.add_argument(
        "--docs",
        type=Path,
        default=PAGE.parent,
        help="where paper.md and its pictures go",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}; use {', '.join(SECTIONS)}")
    if not 0 <= arguments.seed < 2**63:
        parser.error("--seed must be from 0 to 2⁶³ − 1")
    comm = MPI.COMM_WORLD

    def study(
        name: str,
        kind: str,
        case: str,
        changes: Json,
        levels: Any = None,
        refine: str | None = None,
    ) -> Json:
        changed = fm.Case.from_file(
            HERE / f"{case}.toml", changes | {"ensemble.seed": arguments.seed}
        )
        folder = arguments.results / name
        summary = fm.study(
            kind, changed, folder, levels=levels, refine=refine, overwrite=True
        ).summary
        if comm.rank == 0:
            print(f"{name}: {summary['seconds']:.0f} s", flush=True)
        return summary

    failed = []
    for name in arguments.sections or SECTIONS:
        section = SECTIONS[name](study)
        faults = (check.row() for check in section.checks if not check.passes)
        failed += [
            f"Against the paper, in {name}: {w} is {m}, and must be {t}." for w, m, _, t in faults
        ]
        if comm.rank == 0:
            print(f"\n{publish(name, section, arguments.docs)}\n", flush=True)
    if comm.rank == 0:
        print("\n".join(failed) or "All agree with the paper.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
