"""Sweeps against the factor on varied cases: ``solvers.py CASE METHOD``, in a process of its own.

It prints the seconds, the method that was taken, and the memory that was foretold and was needed.
"""

import json
import logging
import resource
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import femaxwell as fm
from femaxwell.analyses.spectrum.steps import plan_steps
from femaxwell.case import revise
from femaxwell.stepping.problem import set_up

HERE = Path(__file__).parent


def run(mesh: dict[str, Any], degree: int, step: float, steps: int, samples: int) -> dict[str, Any]:
    return {
        "mesh": mesh,
        "scheme": {"degree": degree},
        "time": {"step": step, "end": step * steps},
        "medium": {"damping": 0.1},
        "noise": {"additive": {"E": [1, 1, 1], "modes": 2}},
        "ensemble": {"samples": samples},
    }


def spectrum(mesh: dict[str, Any], degree: int, highest: float) -> dict[str, Any]:
    return {
        "mesh": mesh,
        "scheme": {"degree": degree},
        "time": {"step": 0.01, "end": 3},
        "medium": {"conductivity": 1},
        "noise": {"thermal": {"temperature": 1}},
        "probes": {"p": [0.13, 0.21, 0.17][: len(mesh.get("box", "xyz"))]},
        "statistics": {"frequencies": [highest / 3, highest]},
        "solver": {"tolerance": 1e-6},
    }


def box(dimension: int, size: float) -> dict[str, Any]:
    return {"box": [1] * dimension, "size": size}


BALL = {"file": HERE / "ball.geo"}
WEAK = {"multiplicative": {"strength": 0.01, "modes": 2}, "additive": {"E": [1, 1, 1], "modes": 2}}
CASES = {
    "cube, short steps": run(box(3, 0.12), 1, 0.03, 60, 16),
    "cube, long steps": run(box(3, 0.12), 1, 1, 30, 16),
    "cube, one sample": run(box(3, 0.12), 1, 0.12, 150, 1),
    "cube, few steps": run(box(3, 0.1), 1, 0.4, 3, 4),
    "cube, degree 3": run(box(3, 0.3), 3, 0.1, 60, 4),
    "cube, weak multiplicative noise": run(box(3, 0.2), 2, 1, 15, 16) | {"noise": WEAK},
    "ball": run(BALL, 2, 0.2, 50, 16),
    "square": run(box(2, 0.025), 2, 0.01, 60, 16),
    "square, degree 4": run(box(2, 0.06), 4, 0.2, 30, 2),
    "line": run(box(1, 5e-4), 3, 5e-4, 300, 16),
    "spectrum of a cube": spectrum(box(3, 0.12), 1, 1),
    "spectrum of a square": spectrum(box(2, 0.04), 2, 3),
    "spectrum of a ball": spectrum(BALL, 2, 0.3),
}


def peak() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(name: str, method: str) -> dict[str, Any]:
    case = revise(fm.Case(**CASES[name]), {"solver.method": method})
    function = partial(fm.spectrum, verify=False) if case.probes else fm.run
    # A few cells load the libraries.
    few = {"box": [1] * len(case.mesh.box or "xyz"), "size": 1}
    fm.run(revise(case, {"mesh": few, "time.end": case.time.step, "solver.method": "auto"}))
    bare, began = peak(), time.perf_counter()
    summary = function(case).summary
    found = {"seconds": time.perf_counter() - began, "bytes": peak() - bare}
    problem = set_up(case, MPI.COMM_SELF)
    plan = plan_steps(problem)[1] if case.probes else problem.plan
    return found | {"method": summary["solver"], "foretold": problem.memory + plan.memory}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(json.dumps(measure(*sys.argv[1:]) if sys.argv[1:] else list(CASES)))
