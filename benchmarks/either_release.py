"""Runs a command of the femaxwell on the path, and prints its summary with a solve's time."""

import json
import os
import sys
import tempfile
import time
from contextlib import suppress
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

if not hasattr(os, "memfd_create"):
    # The release needs it, and conda-forge's Python lacks it.
    os.memfd_create = lambda name: os.open(tempfile.gettempdir(), os.O_TMPFILE | os.O_RDWR)

from femaxwell import cli
from femaxwell.solvers.step_solver import StepSolver

seconds, solve = [], StepSolver.solve


def timed(*arguments: Any) -> Any:
    began = time.perf_counter()
    solution = solve(*arguments)
    seconds.append(time.perf_counter() - began)
    return solution


StepSolver.solve = timed
if sys.argv[1] == "spectrum" and "verify" in signature(cli.spectrum).parameters:
    # The release does not measure the mesh's error.
    sys.argv.append("--no-verify")
with tempfile.TemporaryDirectory() as folder:
    sys.argv += ["-o", folder, "--overwrite", "--quiet"]
    with suppress(SystemExit):
        cli.main()
    summary = json.loads(Path(folder, "summary.json").read_text())
    if sys.argv[1] == "spectrum":
        summary["rows"] = np.loadtxt(
            Path(folder, "spectrum.csv"), delimiter=",", skiprows=1
        ).tolist()
print(json.dumps(summary | {"solve": sum(seconds) / len(seconds)}))
