"""Measures femaxwell beside its peers in one run, into the tables of docs/reference/performance.md.

Nothing else should run meanwhile. Name sections to run only those, and leave the docs alone.
"""

import json
import math
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "reference" / "performance.md"
BIN = Path(sys.executable).parent
SCRATCH = tempfile.TemporaryDirectory()
REPEATS = 3
RELEASE = "1918038"
DEGREE_2 = {"scheme.degree": 2, "mesh.size": 0.12, "time": {"step": 0.03, "end": 0.72}}
ONE_SAMPLE = {"ensemble.samples": 1}
CURVED = {"mesh": {"file": str(HERE / "curved.geo")}, "time.end": 0.42}
GRADED = {"mesh": {"file": str(HERE / "graded.geo")}, "time": {"step": 0.0375, "end": 0.6}}
AVX2 = {"FEMAXWELL_CFLAGS": "-march=haswell", "OPENBLAS_CORETYPE": "Haswell"}

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")


@dataclass(frozen=True)
class Row:
    measure: str
    figures: str
    value: float
    # A format for the value.
    unit: str
    # Where the figure should lie. A miss is printed, for whoever changed the code.
    at_least: float = -math.inf
    at_most: float = math.inf

    def __str__(self) -> str:
        return f"| {self.measure} | {self.figures} | **{self.unit.format(self.value)}** |"

    def verdict(self) -> str:
        bound = min(max(self.value, self.at_least), self.at_most)
        return "" if bound == self.value else f"  <- this should reach {self.unit.format(bound)}"


def launch(*command: Any, ranks: int = 1) -> dict[str, Any]:
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    words = [str(word) for word in ("timeout", 1200, *launcher, *command)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
    for line in done.stderr.splitlines():
        if line.startswith("Skipping"):
            print(f"  {line}")
    return json.loads(done.stdout.splitlines()[-1])


def probe(name: str, changes: dict[str, Any], *more: Any, ranks: int = 1) -> dict[str, Any]:
    return launch(sys.executable, HERE / "probes.py", name, json.dumps(changes), *more, ranks=ranks)


def cost(answer: dict[str, Any]) -> float:
    """Microseconds for each cell, sample and step."""
    return 1e6 * answer["seconds"] / answer["cells"]


def in_turn(*probes: tuple[str, dict[str, Any], int]) -> list[float]:
    """The median cost of each, over rounds that interleave them against the machine's drift."""
    rounds = [[cost(probe(n, c, ranks=r)) for n, c, r in probes] for _ in range(REPEATS)]
    return [statistics.median(costs) for costs in zip(*rounds, strict=True)]


def peer(script: str, changes: dict[str, Any]) -> dict[str, Any]:
    path = Path(SCRATCH.name, "given.npz")
    return probe("export", changes, path) | launch(sys.executable, HERE / script, path)


def require_agreement(what: str, ours: list[float], theirs: list[float], tolerance: float) -> None:
    difference = max(abs(a / b - 1) for a, b in zip(ours, theirs, strict=True))
    print(f"  {what} agrees with femaxwell to {difference:.1e}")
    if not difference < tolerance:
        sys.exit(f"{what} gives {theirs}, and femaxwell {ours}")


def baseline(kind: str, changes: dict[str, Any]) -> dict[str, Any]:
    theirs = peer(f"fenicsx_{kind}.py", changes)
    ours = probe("step", changes | ONE_SAMPLE)
    # The programs project the modes with different quadrature rules.
    require_agreement(f"{kind} FEniCSx", ours["energies"], theirs["energies"], 1e-6)
    return theirs


@cache
def plain_on_the_cube() -> dict[str, Any]:
    return baseline("plain", {})


def lead(measure: str, ours: float, theirs: dict[str, Any], target: float = -math.inf) -> Row:
    figures = f"{ours:.3g} against {cost(theirs):.3g} µs"
    return Row(measure, figures, cost(theirs) / ours, "{:.3g}×", target)


def against_fenicsx() -> Iterator[Row]:
    many, one, higher = in_turn(("step", {}, 1), ("step", ONE_SAMPLE, 1), ("step", DEGREE_2, 1))
    plain, tuned = plain_on_the_cube(), baseline("tuned", {})
    yield lead("16 samples, against plain FEniCSx", many, plain, 150)
    yield lead("16 samples, against tuned FEniCSx", many, tuned, 25)
    yield lead("One sample, against plain FEniCSx", one, plain, 20)
    yield lead("One sample, against tuned FEniCSx", one, tuned, 8)
    measure = "Degree 2 at size 0.12, 16 samples, against tuned FEniCSx"
    yield lead(measure, higher, baseline("tuned", DEGREE_2), 12)


def on_avx2() -> Iterator[Row]:
    if "avx2" not in Path("/proc/cpuinfo").read_text():
        print("  This processor has no AVX2, so its rows are left out")
        return
    with mock.patch.dict(os.environ, AVX2):
        plain = baseline("plain", {})
        many, one = in_turn(("step", {}, 1), ("step", ONE_SAMPLE, 1))
        tuned = baseline("tuned", {})
    yield lead("AVX2, 16 samples, against plain FEniCSx", many, plain, 150)
    yield lead("AVX2, 16 samples, against tuned FEniCSx", many, tuned, 25)
    yield lead("AVX2, one sample, against tuned FEniCSx", one, tuned, 8)


def real_meshes() -> Iterator[Row]:
    long_step = GRADED | {"time": {"step": 0.15, "end": 1.2}}
    cases = (CURVED, CURVED | {"mesh.order": 1}, GRADED, long_step)
    curved, straight, graded, long = in_turn(*(("step", changes, 1) for changes in cases))
    yield lead("The curved mesh, against tuned FEniCSx", curved, baseline("tuned", CURVED))
    measure = "The curved mesh, against itself with straight cells"
    figures = f"{curved:.3g} against {straight:.3g} µs"
    yield Row(measure, figures, curved / straight, "{:.2f}×", at_most=1.3)
    yield lead("The graded mesh, against tuned FEniCSx", graded, baseline("tuned", GRADED))
    measure = "The graded mesh at Δt = h, against tuned FEniCSx"
    yield lead(measure, long, baseline("tuned", long_step))
    cube, *others = (probe("memory", changes) for changes in ({}, CURVED, GRADED))
    for name, answer in zip(("curved", "graded"), others, strict=True):
        ours, base = (run["bytes"] / run["cells"] / 1000 for run in (answer, cube))
        measure = f"Peak memory per cell of the {name} mesh, against the cube's"
        yield Row(measure, f"{ours:.1f} against {base:.1f} KB", ours / base, "{:.2f}×", at_most=2)


def against_ngsolve() -> Iterator[Row]:
    if not find_spec("ngsolve"):
        print("  NGSolve is not installed, so its rows are left out")
        return
    for degree in (1, 2, 3):
        changes = {"scheme.degree": degree}
        ours, theirs = probe("operator", changes), peer("ngsolve_operator.py", changes)
        require_agreement(f"NGSolve at degree {degree}", [ours["square"]], [theirs["square"]], 1e-9)
        yield Row(
            f"One operator application at degree {degree}, against NGSolve {theirs['version']}",
            f"{cost(ours):.3g} against {cost(theirs):.3g} µs",
            cost(theirs) / cost(ours),
            "{:.3g}×",
            at_least=2,
        )


def two_ranks() -> Iterator[Row]:
    long = {"time.end": 0.84}
    serial, samples, mesh = in_turn(
        ("side_by_side", long, 2),
        ("step", long | {"ensemble": {"samples": 32, "groups": 2}}, 2),
        ("step", long | {"ensemble.groups": 1}, 2),
    )
    for what, ours, target in (("32 samples", samples, 0.95), ("the mesh", mesh, 0.85)):
        measure = f"Two ranks that split {what}, against two serial runs side by side"
        yield Row(measure, f"{ours:.3g} against {serial:.3g} µs", serial / ours, "{:.0%}", target)
    halo = probe("halo", {"ensemble.groups": 1}, ranks=2)
    figures = f"{halo['ghosts']} beside {halo['cells']:,} cells"
    yield Row("Ghost cells of one of two ranks", figures, halo["ghosts"] / halo["cells"], "{:.1%}")


def scaling() -> Iterator[Row]:
    variants = {
        "Ten times the cells, at the same Δt/h": (
            {"mesh.size": 0.0312, "time": {"step": 0.0078, "end": 0.1248}},
            1.3,
        ),
        "184 cells with 256 samples": ({"mesh.size": 0.4, "ensemble.samples": 256}, 1.5),
        "8³ modes in each noise": (
            {"noise.additive.modes": 8, "noise.multiplicative.modes": 8},
            1.5,
        ),
    }
    base, *others = in_turn(("step", {}, 1), *(("step", c, 1) for c, _ in variants.values()))
    for (measure, (_, limit)), ours in zip(variants.items(), others, strict=True):
        yield Row(
            measure, f"{ours:.3g} against {base:.3g} µs", ours / base, "{:.2f}×", at_most=limit
        )


def dimensions() -> Iterator[Row]:
    """Each mesh has about as many unknowns as the cube, and the same Δt/h, steps and modes."""

    def flat(dimension: int, size: float, modes: list[int]) -> dict[str, Any]:
        return {
            "mesh": {"box": [1] * dimension, "size": size},
            "time": {"step": size / 4, "end": 10 * size},
            "initial.E": [0, 0, "sin(pi*x)" + " * sin(pi*y)" * (dimension - 1)],
            **{f"noise.{name}.modes": modes for name in ("additive", "multiplicative")},
        }

    cases = {"cube": {}, "square": flat(2, 0.0105, [9, 3]), "line": flat(1, 1 / 31_500, [27])}
    periodic = [
        c | {"boundaries.periodic": list("xyz"[: 3 - n])} for n, c in enumerate(cases.values())
    ]
    costs = probe("paired", {}, json.dumps([*cases.values(), *periodic]))["nanoseconds"]
    for name, ours in zip(list(cases)[1:], costs[1:3], strict=True):
        measure = f"An unknown's step on a {name}, against the cube's"
        figures = f"{ours:.3g} against {costs[0]:.3g} ns"
        yield Row(measure, figures, ours / costs[0], "{:.2f}×", at_most=0.7)
    for name, base, ours in zip(cases, costs[:3], costs[3:], strict=True):
        measure = f"The {name} with periodic walls, against conducting ones"
        yield Row(measure, f"{ours:.3g} against {base:.3g} ns", ours / base, "{:.2f}×", at_most=1.1)


def monitors() -> Iterator[Row]:
    """The run lasts long enough to complete a segment."""
    walls = [f"{axis}{end}" for axis in "xyz" for end in ("min", "max")]
    bare = {"boundaries.absorbing": walls, "statistics": {"burn_in": 0, "segment": 1.12}}
    bare["time.end"] = 1.68
    watched = bare | {
        "monitors": {"walls": {"power_through": walls}},
        "statistics.frequencies": {"from": 0.5, "to": 3, "count": 50},
    }
    ours, base = in_turn(("step", watched, 1), ("step", bare, 1))
    measure = "A power monitor on all six walls, made absorbing, at 50 frequencies"
    yield Row(measure, f"{ours:.3g} against {base:.3g} µs", ours / base, "{:.2f}×", at_most=1.33)


def physical_noises() -> Iterator[Row]:
    """Each comes on top of the benchmark's own noises, or takes their place."""
    rough = {"correlation_length": 0.07}
    variants = {
        "Thermal noise in every cell": {"noise.thermal.temperature": 1e-3},
        "A correlation length of one cell in both noises": {
            "noise.multiplicative": rough | {"strength": 1.0},
            "noise.additive": rough | {"E": [1, 1, 1], "H": [1, 1, 1]},
        },
    }
    base, *others = in_turn(("step", {}, 1), *(("step", c, 1) for c in variants.values()))
    for measure, ours in zip(variants, others, strict=True):
        yield Row(measure, f"{ours:.3g} against {base:.3g} µs", ours / base, "{:.2f}×", at_most=1.4)
    short = {"time.end": 0.07, "statistics.burn_in": 0}
    base, *others = (probe("memory", c | short)["bytes"] / 1e6 for c in ({}, *variants.values()))
    for measure, ours in zip(variants, others, strict=True):
        figures = f"{ours:.0f} against {base:.0f} MB"
        yield Row(f"{measure}: peak memory", figures, ours / base, "{:.2f}×", at_most=1.5)


def poles() -> Iterator[Row]:
    """Each Lorentz pole has two unknowns for each of E's."""
    two = [{"strength": 1, "frequency": f, "width": 0.1} for f in (0.5, 1.5)]
    variants = [{}, {"medium.lorentz": two}]
    base, ours = probe("paired", {}, json.dumps(variants))["nanoseconds"]
    figures = f"{ours:.3g} against {base:.3g} ns"
    yield Row("Two Lorentz poles in every cell", figures, ours / base, "{:.2f}×", at_most=1.4)
    mesh = {"file": str(HERE / "ball.geo"), "size": 0.2, "order": 1}
    short = {"mesh": mesh, "time.end": 0.07, "statistics.burn_in": 0, "ensemble.samples": 64}
    variants = [{}, {"regions.ball.lorentz": two}, {"medium.lorentz": two}]
    base, some, every = (probe("memory", short | each)["bytes"] / 1e6 for each in variants)
    measure = "Their memory in a ball that has 30% of the volume, against that in every cell"
    figures = f"{some - base:.0f} against {every - base:.0f} MB"
    yield Row(measure, figures, (some - base) / (every - base), "{:.0%}")


def memory() -> Iterator[Row]:
    for samples, size in ((16, 0.07), (64, 0.07), (1, 0.0164)):
        step = size / 4
        changes = {"mesh.size": size, "ensemble.samples": samples, "statistics.burn_in": 0}
        answer = probe("memory", changes | {"time": {"step": step, "end": 3 * step}})
        # Both noises share their 27 modes, of four coefficients a cell.
        allowed = 12_000 + 250 * samples + 27 * 4 * 8
        yield Row(
            f"Peak memory per cell above the imports, {answer['cells']:,} cells, "
            f"{samples} sample(s)",
            f"{answer['bytes'] / 1e6:,.0f} MB in all, at {cost(answer):.2g} µs",
            answer["bytes"] / answer["cells"] / 1000,
            "{:.1f} KB",
            at_most=allowed / 1000,
        )


def start_up() -> Iterator[Row]:
    """Until the command reports its first step as done."""
    command = ["timeout", "600", BIN / "femaxwell", "run", HERE / "cube.toml", "--overwrite"]
    seconds = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        options = ["-o", Path(SCRATCH.name, "run"), "--set", "time.end=0.035"]
        with subprocess.Popen(
            [*command, *options], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        ) as process:
            next(line for line in process.stdout if line.startswith("step"))
            seconds.append(time.perf_counter() - began)
            process.stdout.read()
    ours, plain = statistics.median(seconds), plain_on_the_cube()["seconds"]
    measure = "From the command to the end of the first step, in plain FEniCSx steps"
    yield Row(measure, f"{ours:.2g} against {plain:.2g} s", ours / plain, "{:.2f}", at_most=2)


def kernel() -> Iterator[Row]:
    program = Path(SCRATCH.name, "bandwidth")
    subprocess.run(["cc", "-O2", "-march=native", HERE / "bandwidth.c", "-o", program], check=True)
    peak, parts = launch(program)["rate"], probe("parts", {})
    rate = parts["sweep_bytes"] / parts["sweep_seconds"]
    measure = "Bytes that a sweep reads and writes, against the core's rate of reading memory"
    yield Row(measure, f"{rate / 1e9:.3g} against {peak / 1e9:.3g} GB/s", rate / peak, "{:.0%}")
    share = parts["budget_share"]
    yield Row("Cost of the energy budget", "share of the step", share, "{:.1%}", at_most=0.1)


def box_scheme() -> Iterator[Row]:
    code = f"import json, sys; sys.path.insert(0, {str(HERE)!r}); import box_scheme"
    answer = launch(sys.executable, "-c", f"{code}; print(json.dumps(box_scheme.measure()))")
    step, fft = answer["step_seconds"], answer["fft_seconds"]
    measure = "A step of the box scheme on 63³ cells, in forward-and-back FFTs of its state"
    yield Row(
        measure, f"{1e3 * step:.0f} against {1e3 * fft:.0f} ms", step / fft, "{:.0f}", at_most=40
    )


def small_problems() -> Iterator[Row]:
    many = {"ensemble.samples": 4096, "time": {"step": 1 / 64, "end": 1}}
    line = {"mesh": {"box": [1], "cells": [31]}, "scheme": {"method": "fd"}}
    line |= {"initial.E": [0, 0, "sin(2*pi*x)"]}
    line |= {f"noise.{name}.modes": 8 for name in ("additive", "multiplicative")}
    tiny = {"mesh": {"box": [1, 1, 1], "cells": [2, 2, 2]}}
    cube, box, dg = in_turn(("step", {}, 1), ("step", many | line, 1), ("step", many | tiny, 1))
    for what, ours in (("the box scheme on 31", box / 6), ("dG on 48", dg / 24)):
        measure = f"An unknown's step for {what} cells and 4,096 samples, against the cube's"
        figures = f"{1e3 * ours:.3g} against {1e3 * cube / 24:.3g} ns"
        yield Row(measure, figures, 24 * ours / cube, "{:.2f}×", at_most=1.5)


@cache
def release_tree() -> Path | None:
    release = Path(SCRATCH.name, "release")
    archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parent, capture_output=True)
    if archive.returncode:
        print(f"  This is no clone that has commit {RELEASE}, so its rows are left out")
        return None
    release.mkdir()
    subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
    return release


def once(tree: Path, command: str, case: str, *settings: str) -> dict[str, Any]:
    words = [command, HERE / case, *(word for each in settings for word in ("--set", each))]
    began = time.perf_counter()
    with mock.patch.dict(os.environ, PYTHONPATH=str(tree)):
        answer = launch(sys.executable, HERE / "either_release.py", *words)
    return answer | {"command": time.perf_counter() - began}


def open_space() -> Iterator[Row]:
    """The release has only an absorbing wall, which must stand far off. Set-up counts."""
    if not (release := release_tree()):
        return
    # Mie's series, at these ω.
    exact = {1.8: 8.8529, 2.0: 12.1671, 2.2: 14.2049}
    both = f"statistics.frequencies={[w / math.tau for w in exact]}", "solver.tolerance=2e-3"
    seconds, figures = [], []
    for tree, case, *settings in [
        (
            HERE.parent,
            "ball.toml",
            'boundaries={open=["sky"]}',
            "mesh.parameters={sky=1.3,far=0.7,near=0.47}",
        ),
        (release, "../demos/ball.toml"),
    ]:
        # Compiling is no part of either's time.
        once(tree, "spectrum", case, *both, *settings, "time={step=1e-3,end=1e-3}")
        answer = once(tree, "spectrum", case, *both, *settings)
        off = max(abs(a / b - 1) for (_, a), b in zip(answer["rows"], exact.values(), strict=True))
        seconds.append(sum(answer["seconds"].values()))
        figures.append(f"{seconds[-1]:.3g} s to {off:.1%}")
    measure = "A ball's emission into open space, against the release"
    yield Row(measure, " against ".join(figures), seconds[1] / seconds[0], "{:.3g}×", 10)


def beside_release() -> Iterator[Row]:
    """Whole commands of this tree and of the last release, in turn."""
    if not (release := release_tree()):
        return

    def both(rounds: int, *words: str) -> list[list[dict[str, Any]]]:
        trees = HERE.parent, release
        for tree in trees:
            # Compiling is no part of either's time.
            once(tree, *words, "time={step=1e-3,end=1e-3}")
        return list(zip(*([once(t, *words) for t in trees] for _ in range(rounds)), strict=True))

    def row(measure: str, figures: list[float], unit: str, target: float) -> Row:
        ours, theirs = figures
        text = f"{ours:.3g} against {theirs:.3g} {unit}"
        return Row(f"{measure}, against the release", text, theirs / ours, "{:.3g}×", target)

    for omega, rounds, targets in ((2, 2, (3, 5)), (0.05, 1, (30, 5))):
        band = f"{{from={omega / 4 / math.tau},to={omega / math.tau},count=31}}"
        # The release takes no longer a step than the case's, so that is as long as the band allows.
        steps = f"time={{step={2 / omega},end={400 / omega}}}"
        runs = both(rounds, "spectrum", "ball.toml", f"statistics.frequencies={band}", steps)
        solves = [min(1e6 * r["solve"] / 16 / r["cells"] for r in each) for each in runs]
        yield row(f"A solve on the ball, up to ω = {omega}", solves, "µs", targets[0])
        commands = [min(run["command"] for run in each) for each in runs]
        yield row(f"`spectrum` of the ball, up to ω = {omega}", commands, "s", targets[1])

    many = "ensemble.samples=4096", "time={step=0.015625,end=0.25}"
    line = "mesh={box=[1,1,1],cells=[31,1,1]}", 'scheme.method="fd"', "initial.E=[0,0,0]"
    modes = (f"noise.{name}.modes=[8,1,1]" for name in ("additive", "multiplicative"))
    for what, settings, target in (
        ("the cube", (), 1.15),
        ("48 tetrahedra", (*many, "mesh={box=[1,1,1],cells=[2,2,2]}"), 1.4),
        ("31 cells of the box scheme", (*many, *line, *modes), 20),
    ):
        steps = [
            statistics.median(1e6 * r["seconds"]["stepping"] / r["steps"] / r["samples"] for r in e)
            for e in both(REPEATS, "run", "cube.toml", *settings)
        ]
        scale, unit = (1, "µs") if settings else (1e-3, "ms")
        yield row(f"A sample's step on {what}", [scale * each for each in steps], unit, target)


def solver_choice() -> Iterator[Row]:
    """The shorter of two rounds counts, as the first may compile."""
    script, losses, shares = (sys.executable, HERE / "solvers.py"), {}, {}
    for name in launch(*script):
        first = launch(*script, name, "auto")
        other = "sweeps" if first["method"] == "direct" else "direct"
        runs = first, *(launch(*script, name, method) for method in (other, "auto", other))
        ours, theirs = (min(run["seconds"] for run in runs[start::2]) for start in (0, 1))
        losses[name] = ours / theirs, f"{name}: {ours:.2g} against {theirs:.2g} s"
        print(f"  {first['method']} for {losses[name][1]}")
        # A spectrum's bases come on top of what is foretold, and take what room there is.
        if not name.startswith("spectrum"):
            told, needed = (runs[2][key] / 1e6 for key in ("foretold", "bytes"))
            shares[name] = told / needed, f"{name}: {told:.0f} against {needed:.0f} MB"
            print(f"    {shares[name][1]}")
    loss, figures = max(losses.values())
    measure = f"The solver that is chosen against the other, in the worst of {len(losses)} cases"
    yield Row(measure, figures, loss, "{:.2f}×", at_most=1.5)
    for word, (share, figures) in (("least", min(shares.values())), ("most", max(shares.values()))):
        measure = (
            f"The memory that `check` foretells over the peak: the {word} of {len(shares)} runs"
        )
        yield Row(measure, figures, share, "{:.2f}×", 0.5, 1.5)


def spectra() -> Iterator[Row]:
    for row in launch(sys.executable, HERE / "spectrum.py"):
        yield Row(*row)


def integrators() -> Iterator[Row]:
    cubic = {"drift.E": [0, 0, "-Ez^3"]}
    variants = [{"time.integrator": name} for name in ("midpoint", "euler", "own", "exponential")]
    answer = probe("paired", {"time.end": 0.21}, json.dumps([*variants, cubic]))
    midpoint, euler, own, exponential, drifting = answer["nanoseconds"]
    for measure, ours, theirs, most in (
        ("A step of `euler`, against the midpoint rule's", euler, midpoint, math.inf),
        ("A user's copy of `euler`, against the built-in one", own, euler, 1.2),
        ("A step of `exponential`, against the midpoint rule's", exponential, midpoint, math.inf),
        ("The midpoint rule with a cubic drift, against without", drifting, midpoint, math.inf),
    ):
        figures = f"{ours:.3g} against {theirs:.3g} ns an unknown"
        yield Row(measure, figures, ours / theirs, "{:.2f}×", at_most=most)
    weak = probe("weak", {}, ranks=2)
    figures = f"order {weak['order']:.2f} ± {weak['order_stderr']:.2f}"
    yield Row(
        "A weak study of 10⁵ samples, on two ranks",
        figures,
        weak["seconds"],
        "{:.0f} s",
        at_most=300,
    )


def step_lengths() -> str:
    lines = ["| Δt/h | Iterations | µs per step | µs for a time of h |", "|---|---|---|---|"]
    for ratio, steps in ((1 / 16, 16), (1 / 4, 16), (1, 8), (4, 4), (16, 2)):
        answer = probe("step", {"time": {"step": 0.07 * ratio, "end": 0.07 * ratio * steps}})
        figures = f"{answer['iterations']:.0f} | {cost(answer):.2g} | {cost(answer) / ratio:.2g}"
        lines.append(f"| {ratio:g} | {figures} |")
    return "\n".join(lines)


def hardware() -> str:
    info = Path("/proc/cpuinfo").read_text()
    name = re.search(r"model name\s*: (.*)", info)
    family = re.search(r"cpu family\s*: (\d+)\nmodel\s*: (\d+)", info)
    vectors = next((v for v in ("avx512f", "avx2") if v in info), platform.machine())
    code = "from mpi4py import MPI; import dolfinx; print(f'\"{dolfinx.__version__}\"')"
    compiler = subprocess.run(
        ["cc", "-dumpfullversion"], capture_output=True, text=True, check=True
    )
    return (
        f"Measured by `make bench` on {os.cpu_count()} cores of an {name[1] if name else 'unknown'}"
        f"{f' (family {family[1]}, model {family[2]})' if family else ''} with {vectors}, "
        f"GCC {compiler.stdout.strip()} and DOLFINx {launch(sys.executable, '-c', code)}."
    )


SECTIONS = [
    against_fenicsx, on_avx2, real_meshes, against_ngsolve, two_ranks, scaling, dimensions,
    monitors, physical_noises, poles, memory, start_up, kernel, box_scheme, small_problems,
    beside_release, open_space, solver_choice, spectra, integrators,
]  # fmt: skip


def main(names: list[str]) -> None:
    table = ["| Measure | Figures | Result |", "|---|---|---|"]
    for section in SECTIONS:
        for row in section() if section.__name__ in names or not names else ():
            print(f"{row}{row.verdict()}", flush=True)
            table.append(str(row))
    if names:
        return
    page = PAGE.read_text(encoding="utf-8")
    blocks = {"table": f"{hardware()}\n\n" + "\n".join(table), "steps": step_lengths()}
    for name, text in blocks.items():
        before, _, rest = page.partition(f"<!-- {name} -->\n")
        page = f"{before}<!-- {name} -->\n{text}\n{rest[rest.index('<!-- end -->') :]}"
    PAGE.write_text(page, encoding="utf-8")
    print(f"{blocks['steps']}\n\nWrote {PAGE}")


if __name__ == "__main__":
    main(sys.argv[1:])
