"""Times `femaxwell spectrum` beside sampling and beside Meep, in CPU seconds of one process.

Name sections to run only those. MEEP_PYTHON names the Python that has Meep. The last line printed
has the rows as JSON, for run.py.
"""

import json
import logging
import math
import os
import runpy
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np

import femaxwell as fm
from femaxwell.case.model import revise

HERE = Path(__file__).parent
DEMOS = HERE.parent / "demos"
MEEP_PYTHON = os.environ.get("MEEP_PYTHON", "/usr/bin/python3")
LOOSE = {"solver.tolerance": 1e-3, "output.fields_every": 0}
# The bodies' spectra are taken here, and must be right to this share.
OMEGAS, ACCURACY = np.array([1.8, 2.0, 2.2]), 0.02
# As in blocks.geo.
BLOCKS = [[[-0.8, -0.6, -0.6], [0.4, 0.4, 0.2]], [[0, 0, -0.2], [0.8, 0.6, 0.8]]]
SLAB = {
    "mesh": {"file": HERE.parent / "meshes" / "slab.geo"},
    "scheme": {"degree": 2},
    "time": {"step": 0.5, "end": 220},
    "regions": {"slab": {"permittivity": 4, "conductivity": 2}},
    "boundaries": {"absorbing": ["near", "far"], "pmc": ["sides"]},
    "noise": {"thermal": {"regions": {"slab": 1}}},
    "probes": {"a": [0.15, 0.15, -1.5]},
    "ensemble": {"samples": 16},
    "statistics": {
        "burn_in": 20,
        "segment": 20,
        "frequencies": {"from": 0.1, "to": 0.5, "count": 21},
    },
    "solver": {"tolerance": 1e-3},
    "output": {"fields_every": 0},
}

# The fields of run.py's Row.
Row = tuple[str, str, float, str, float]


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.process_time()
    return work(*arguments), time.process_time() - began


def on_this_mesh(case: fm.Case) -> fm.Result:
    """Neither sampling nor Meep measures its mesh's error, so that is left out here too."""
    return fm.spectrum(case, verify=False)


def demo(name: str, function: str) -> Any:
    return runpy.run_path(str(DEMOS / f"{name}.py"))[function]


def compile_kernels(case: fm.Case) -> None:
    """Kernels are compiled on first use, which is no part of either way's time."""
    on_this_mesh(revise(case, {"time.end": case.time.step}))


def at_a_probe() -> Iterator[Row]:
    """Sampling would take hours, so a short run's scatter is scaled to 1%.

    That counts neither its burn-in nor the smearing by its segments and its step.
    """
    band = {"from": 2.6e9, "to": 4.25e9, "count": 67}
    short = {"burn_in": 0, "segment": 4e-8, "frequencies": band}
    changes = {"probes.b": None, "ensemble.samples": 16, "time.end": 4e-8, "statistics": short}
    cases = {
        "the cylinder": (fm.Case.from_file(DEMOS / "cylinder.toml", LOOSE | changes), "a.Ez", 0.5),
        "a warm slab": (fm.Case(**SLAB), "a.Ex", 1),
    }
    for name, (case, column, overlap) in cases.items():
        compile_kernels(case)
        computed, ours = timed(on_this_mesh, case)
        exact = on_this_mesh(revise(case, {"solver": None})).spectrum[column]
        if not (error := np.abs(computed.spectrum[column] / exact - 1).max()) < 0.01:
            sys.exit(f"the spectrum of {name} is off by {error:.1%}")
        sampled, seconds = timed(fm.run, case)
        times = sampled.summary["seconds"]
        stepping = seconds * times["stepping"] / (times["setup"] + times["stepping"])
        # In a long run, each further segment takes only half a segment's steps.
        stepping *= overlap * (1 - case.statistics.burn_in / case.time.end)
        scatter = np.median(sampled.spectrum_stderr[column] / sampled.spectrum[column])
        theirs = stepping * (scatter / 0.01) ** 2
        measure = f"A 1% spectrum at a probe of {name}: `spectrum` against sampling"
        yield measure, f"{ours:.2g} against {theirs:,.0f} s", theirs / ours, "{:,.0f}×", 100


def resonances() -> Iterator[Row]:
    def worst(answer: dict[str, tuple[float, ...]]) -> float:
        misses = [abs(found / exact - 1) for found, exact, *_ in answer.values()]
        return max(misses) if len(misses) == 4 else np.inf

    compile_kernels(fm.Case.from_file(DEMOS / "lines.toml"))
    answer, ours = timed(demo("lines", "resonances"), {"solver.tolerance": 1e-2})
    for end in (8e-8, 1.2e-7, 2e-7, 4e-7):
        sampled, theirs = timed(demo("cylinder", "resonances"), LOOSE | {"time.end": end})
        print(f"  sampling to t = {end:g}: {worst(sampled):.2%} in {theirs:.1f} s", flush=True)
        if worst(sampled) < 2e-3:
            break
    figures = f"{ours:.2g} s to {worst(answer):.3%} against {theirs:.2g} s to {worst(sampled):.2%}"
    measure = "The cylinder's four lowest resonances: `spectrum` against sampling"
    yield measure, figures, theirs / ours, "{:.2g}×", 10


def verifying() -> Iterator[Row]:
    """The cases are well resolved, so that the degree below is the only rerun of the space."""
    slab = fm.Case(**SLAB | {"solver": None, "scheme": {"degree": 3}})
    watched = {"probes": None, "monitors.far.power_through": "far"}
    lines = {"statistics.frequencies": [2.8e9, 3e9], "mesh.size": 1.5, "scheme.degree": 4}
    cases = {
        "a slab's probe": slab,
        "a slab's monitor": revise(slab, watched),
        "a curved cylinder": fm.Case.from_file(DEMOS / "lines.toml", lines),
    }
    for name, case in cases.items():
        # The first round may compile.
        rounds = [[timed(way, case) for way in (fm.spectrum, on_this_mesh)] for _ in range(2)]
        (measured, ours), (plain, base) = rounds[-1]
        np.testing.assert_equal(measured.spectrum, plain.spectrum)
        print(f"  reruns {measured.summary['verification']['reruns']}", flush=True)
        measure = f"`spectrum` of {name}: without the mesh's error, over the time with it"
        yield measure, f"{base:.2g} against {ours:.2g} s", base / ours, "{:.0%}", 2 / 3


def meep(**given: Any) -> tuple[np.ndarray, float]:
    body = {"omegas": OMEGAS.tolist(), "permittivity": 4, "conductivity": 2}
    words = [MEEP_PYTHON, HERE / "spectrum_meep.py", json.dumps(body | given)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=900, check=True)
    answer = json.loads(done.stdout.split("answer ")[1].splitlines()[0])
    print(f"  Meep {answer['version']} at {given['resolution']}: {answer['emitted']}", flush=True)
    return np.array(answer["emitted"]), answer["seconds"]


def in_open_space(mesh: str, **walls: list[str]) -> np.ndarray:
    changes = {"mesh.file": HERE / mesh, "boundaries": {"open": ["sky"], **walls}}
    changes |= {"statistics.frequencies": list(OMEGAS / (2 * np.pi))}
    case = fm.Case.from_file(HERE / "ball.toml", changes | {"solver.tolerance": ACCURACY / 10})
    return on_this_mesh(case).spectrum["sky"]


def by_eighths() -> np.ndarray:
    """Of the eight choices of three walls, only four differ for a ball."""
    return sum(
        math.comb(3, n) * in_open_space("eighth.geo", pec=list("xyz"[:n]), pmc=list("xyz"[n:]))
        for n in range(4)
    )


def beside_meep(
    body: str,
    work: Callable[[], np.ndarray],
    ladder: list[tuple[np.ndarray, float]],
    exact: np.ndarray,
    target: float = 0,
) -> Row:
    """Meep is timed at its coarsest grid that is accurate enough. Our first round may compile."""
    power, ours = [timed(work) for _ in range(2)][-1]
    print(f"  femaxwell: {power}, for {exact}", flush=True)
    rungs = [(np.abs(emitted / exact - 1).max(), seconds) for emitted, seconds in ladder]
    theirs_off, theirs = next((rung for rung in rungs if rung[0] < ACCURACY), rungs[-1])
    off = np.abs(power / exact - 1).max()
    figures = f"{ours:.2g} s to {off:.1%} against {theirs:.2g} s to {theirs_off:.1%}"
    measure = f"The emission of {body}: `spectrum` against Meep"
    return measure, figures, theirs / ours, "{:.2g}×", target


def ball() -> Iterator[Row]:
    ladder = [meep(resolution=n, pml=1, ringing=6, radius=16) for n in (5, 10, 20)]
    exact = demo("ball", "mie")(OMEGAS, 4, 2, 1e5)
    yield beside_meep("a ball", partial(in_open_space, "ball.geo"), ladder, exact)
    yield beside_meep("a ball, from an eighth of it", by_eighths, ladder, exact)


def no_symmetry() -> Iterator[Row]:
    """The answer is taken from Meep's two grids as if its error fell like h², which favours it."""
    ladder = [meep(blocks=BLOCKS, resolution=n, pml=0.5, ringing=6) for n in (10, 15)]
    (coarse, _), (fine, _) = ladder
    exact, work = fine + (fine - coarse) / (1.5**2 - 1), partial(in_open_space, "blocks.geo")
    yield beside_meep("a body with no symmetry", work, ladder, exact, 5)


def has_meep() -> bool:
    try:
        subprocess.run([MEEP_PYTHON, "-c", "import meep"], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        cure = "install python3-meep and python3-matplotlib, or set MEEP_PYTHON"
        print(f"Skipping Meep, as {MEEP_PYTHON} cannot import it; {cure}.", file=sys.stderr)
        return False
    return True


def main(names: list[str]) -> None:
    logging.disable(logging.WARNING)
    rows = []
    with_meep = (ball, no_symmetry) if has_meep() else ()
    for section in (at_a_probe, resonances, verifying, *with_meep):
        for row in section() if section.__name__ in names or not names else ():
            print(f"{row[0]}: {row[1]}, {row[3].format(row[2])}", flush=True)
            rows.append(row)
    print(json.dumps(rows))


if __name__ == "__main__":
    main(sys.argv[1:])
