"""A user's jobs with the pieces that the page on extending adds. Run in a package that has them.

Its argument is a folder with box.msh and cubes.msh. It writes results-RANKS.pickle there.
"""

import math
import pickle
import sys
from pathlib import Path

from mpi4py import MPI

import femaxwell as fm

BOX = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 0.5};
Physical Volume(1) = {1};
Physical Surface("sides") = {1, 2, 3, 4};
MeshSize{ PointsOf{ Volume{1}; } } = 2;
"""
GLASS = "verre trempé"
# The plasma's ε, Ω and γ, and the current. With these walls, a uniform Ez has no curl.
EPSILON, OMEGA, GAMMA, J = 2.0, 3.0, 1.5, 0.7
FREQUENCIES = [0.1, 0.3, 0.48, 0.7]
PLASMA = {"plasma_frequency": OMEGA * EPSILON**0.5 / math.tau, "collision_rate": GAMMA}


def uniform(folder):
    return fm.Case(
        mesh={"file": folder / "box.msh"},
        time={"step": 0.1, "end": 30},
        medium={"permittivity": EPSILON, **PLASMA},
        boundaries={"pmc": "sides"},
        noise={"current": {"J": [0, 0, J]}},
        probes={"p": [0.3, 0.4, 0.2]},
        monitors={"electric": {"electric_in": 1}, "parallel": {"parallel_in": 1}},
        ensemble={"samples": 16},
        statistics={"burn_in": 6, "frequencies": FREQUENCIES},
    )


def warm(folder):
    return fm.Case(
        mesh={"file": folder / "box.msh"},
        scheme={"upwind": 0},
        time={"step": 0.25, "end": 20},
        medium={"damping": 1, **PLASMA},
        noise={"thermal": {"temperature": 2}},
        monitors={"electric": {"electric_in": 1}, "parallel": {"parallel_in": 1}},
        ensemble={"samples": 16},
        statistics={"burn_in": 8},
    )


def device(folder, end):
    """Each piece is in one cube only, so a rank may have none of it."""
    return fm.Case(
        mesh={"file": folder / "cubes.msh"},
        time={"step": 0.1, "end": end},
        medium={"damping": 0.2},
        regions={GLASS: PLASMA},
        initial={"E": ["y", "z * x", 1], "H": [0, "x", "y^2"]},
        noise={"current": {"J": [1, 2, 0], "region": "air"}, "thermal": {"regions": {GLASS: 0.01}}},
        probes={"p": [1.7, 0.6, 0.2]},
        monitors={"electric": {"electric_in": "air"}, "parallel": {"parallel_in": GLASS}},
        ensemble={"samples": 3, "groups": 1},
        solver={"tolerance": 1e-12},
        statistics={"frequencies": [0.1, 0.2]},
    )


def on_one_rank(folder):
    fm.run(device(folder, 0.4), folder / "stopped")
    return {
        "run": fm.run(uniform(folder), verify=True),
        "spectrum": fm.spectrum(uniform(folder)),
        "warm": fm.run(warm(folder)),
        "device": fm.run(device(folder, 0.8)),
    }


def on_two_ranks(folder):
    return {
        "spectrum": fm.spectrum(uniform(folder)),
        "device": fm.run(device(folder, 0.8), folder / "stopped", resume=True),
    }


if __name__ == "__main__":
    folder, comm = Path(sys.argv[1]), MPI.COMM_WORLD
    results = (on_one_rank if comm.size == 1 else on_two_ranks)(folder)
    if comm.rank == 0:
        (folder / f"results-{comm.size}.pickle").write_bytes(pickle.dumps(results))
