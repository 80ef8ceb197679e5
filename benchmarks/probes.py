"""femaxwell's side of each measurement: ``probes.py NAME JSON``, each in a process of its own.

The JSON holds changes to the benchmark case. The answer is printed as JSON.
"""

import json
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.mesh.loading import load_mesh
from femaxwell.noise.normals import KeyedNormals
from femaxwell.schemes.dg.matrix_free import MatrixFreeOperator
from femaxwell.schemes.dg.matrix_free_system import MatrixFreeSystem
from femaxwell.schemes.dg.reference import Simplex, match
from femaxwell.schemes.dg.step_matrix import StepMatrix
from femaxwell.statistics.budget import AUDITED_SHARE
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.initial import project_initial
from femaxwell.stepping.problem import set_up

CASE = Path(__file__).with_name("cube.toml")
BASELINE_STEPS = 5


def median_seconds(action: Callable[[], Any], repeats: int = 15) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def step(case: fm.Case, alone: bool = False) -> dict[str, Any]:
    """The whole time loop of a run. ``alone`` makes every rank a serial run of its own."""
    result = fm.run(case, comm=MPI.COMM_SELF if alone else MPI.COMM_WORLD)
    summary = result.summary
    seconds = summary["seconds"]["stepping"] / (summary["steps"] * summary["samples"])
    if alone:
        seconds = 1 / MPI.COMM_WORLD.allreduce(1 / seconds)
    energies = result.series["energy"][1 : BASELINE_STEPS + 1].tolist()
    return {"seconds": seconds, "energies": energies} | {
        name: summary[name] for name in ("cells", "iterations")
    }


def side_by_side(case: fm.Case) -> dict[str, Any]:
    return step(case, alone=True)


def own_euler(equation: Any, u: np.ndarray) -> np.ndarray:
    return equation.solve(u + equation.dt * equation.drift(u) + equation.noise(u), equation.dt)


def weak(_: fm.Case) -> dict[str, Any]:
    return fm.study("weak", fm.Case.from_file(CASE.with_name("weak.toml"))).summary


def paired(case: fm.Case, variants: str) -> dict[str, Any]:
    """For an unknown of each variant: the median time of a step, with their steps taken in turn."""
    own = {"time.integrator": own_euler}
    changed = (
        own if each.get("time.integrator") == "own" else each for each in json.loads(variants)
    )
    cases = [revise(case, changes) for changes in changed]
    ensembles = [Ensemble(set_up(each, MPI.COMM_SELF)) for each in cases]

    def cost(ensemble: Ensemble) -> float:
        # The first step of each turn brings the arrays back into the cache.
        ensemble.advance()
        seconds = median_seconds(lambda: (ensemble.advance(), ensemble.energies()), 1)
        return 1e9 * seconds / (ensemble.problem.space.unknowns * case.ensemble.samples)

    rounds = [[cost(ensemble) for ensemble in ensembles] for _ in range(case.time.steps // 2)]
    return {"nanoseconds": np.median(rounds, axis=0).tolist()}


def export(case: fm.Case, path: str) -> dict[str, Any]:
    """The mesh and the first sample's normals, for the programs that are compared."""
    mesh, _ = load_mesh(case.mesh, admit=lambda *size: None)
    places = np.indices((3, 3, 3)).reshape(3, -1)
    streams = [KeyedNormals(0, name, places) for name in ("multiplicative", "additive")]
    normals = [[stream(n, range(1))[:, 0] for stream in streams] for n in range(BASELINE_STEPS)]
    np.savez(
        path,
        points=mesh.points,
        cells=mesh.cells[:, match(Simplex(3).nodes(mesh.order), mesh.nodes)],
        order=mesh.order,
        degree=case.scheme.degree,
        step=case.time.step,
        normals=normals,
        factors=np.cos(np.arange(len(mesh.cells))),
    )
    return {"cells": len(mesh.cells)}


def operator(case: fm.Case) -> dict[str, Any]:
    """One application in double precision, and ‖M_h u‖² for the field of ngsolve_operator.py."""
    polynomials = [f"({term})^{case.scheme.degree}" for term in ("x + 2*y", "y - z", "z + 3*x")]
    case = revise(case, {"initial": {"E": polynomials, "H": polynomials}, "scheme.upwind": 0})
    space = set_up(case, MPI.COMM_SELF).space
    lanes = case.ensemble.samples
    kernel = MatrixFreeOperator(
        StepMatrix(space, case.time.step / 2, np.ones((space.cells, 2))), lanes
    )
    u = project_initial(space, case.initial) * np.cos(space.cell_ids)[:, None, None]
    values, result = kernel.new_values(), kernel.new_values()
    values[:] = u[..., None]
    kernel.to_values(values, values)
    seconds = median_seconds(lambda: kernel.apply(values, result))
    square = (((u - result[..., 0]) * 2 / case.time.step) ** 2).sum()
    return {"seconds": seconds / lanes, "square": square, "cells": space.cells}


def parts(case: fm.Case) -> dict[str, Any]:
    """What a sweep costs and moves, and what the energy budget adds to a step."""
    ensemble = Ensemble(set_up(case, MPI.COMM_SELF))
    system = ensemble.stepper.solver.system
    assert isinstance(system, MatrixFreeSystem)
    plain, audited = [], []
    for _ in range(12):
        plain.append(median_seconds(ensemble.advance, 1))
        audited.append(median_seconds(lambda: ensemble.advance(audit=True), 1))
    sweeps = system.sweeps
    arrays = (sweeps.blocks, system.operator.theta, sweeps.r, sweeps.e, sweeps.e)
    return {
        "sweep_seconds": median_seconds(lambda: (sweeps(0), sweeps(1))) / 2,
        "sweep_bytes": sum(array.nbytes for array in arrays),
        "budget_share": AUDITED_SHARE * (statistics.median(audited) / statistics.median(plain) - 1),
    }


def halo(case: fm.Case) -> dict[str, Any]:
    space = set_up(case, MPI.COMM_WORLD).space
    return {"cells": space.cells, "ghosts": space.domain.cell_map.num_ghosts}


def memory(case: fm.Case) -> dict[str, Any]:
    """The peak of a run that writes its files, above that of the imports."""
    import femaxwell.report.run_page  # noqa: F401

    def peak() -> int:
        return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    run, bare = fm.run, peak()
    with tempfile.TemporaryDirectory() as folder:
        summary = run(case, folder).summary
    seconds = summary["seconds"]["stepping"] / (summary["steps"] * summary["samples"])
    return {"bytes": peak() - bare, "cells": summary["cells"], "seconds": seconds}


if __name__ == "__main__":
    name, changes, *arguments = sys.argv[1:]
    answer = globals()[name](fm.Case.from_file(CASE, json.loads(changes)), *arguments)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(answer))
