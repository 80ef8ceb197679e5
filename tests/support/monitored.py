"""A case with every kind of monitor. Under mpirun, it is run in every way of sharing out work."""

import logging
import sys
from pathlib import Path
from unittest import mock

from mpi4py import MPI

import numpy as np
import ufl

import femaxwell as fm
from support.devices import GLASS, device
from support.interruptions import assert_close, assert_same_run

MONITORS = {
    "inlet": {"power_through": "inlet"},
    "sheet": {"power_through": "sheet", "direction": [1, 0, 0.2]},
    "glass": {"power_out_of": GLASS},
    "stored": {"energy_in": GLASS},
}


def largest(E, H):
    assert E.function_space.mesh.comm.size == 1
    return np.abs(E.x.array).max()


OBSERVABLES = {
    "on walls": lambda E, H: H[0] * ufl.ds(1) + ufl.avg(E[1]) * ufl.dS(4) + E[0] * ufl.dx(2),
    "largest": largest,
}


def monitored(path, **changes):
    tables = {
        "time": {"step": 0.1, "end": 2.5},
        "monitors": MONITORS,
        "statistics": {"burn_in": 0.2, "segment": 0.9, "frequencies": [0, 0.4, 1.3]},
        "ensemble": {"samples": 3},
        "output": {"paths": True, "fields_every": 0},
    }
    return device(path, **(tables | changes))


def run(path, folder, end=2.5, groups=1, operator="matrix-free", noise=None, **options):
    changes = {
        "time": {"step": 0.1, "end": end},
        "ensemble": {"samples": 3, "groups": groups},
        "solver": {"operator": operator, "tolerance": 1e-13},
    }
    case = monitored(path, **changes, **({"noise": noise} if noise else {}))
    return fm.run(case, folder, observables=OBSERVABLES, **options)


def compare(path, world):
    """Each run is stopped within a segment, and resumed on other ranks or another operator."""
    folder = path.parent / f"ranks-{world.size}"
    for name, noise in {"noisy": None, "pulse": {"multiplicative": {"modes": 2}}}.items():
        if world.rank == 0:
            run(path, folder / name, noise=noise, comm=MPI.COMM_SELF)
        parts = folder / f"{name}-in-parts"
        run(path, parts, end=0.1, noise=noise)
        run(path, parts, end=1.3, groups=world.size, noise=noise, resume=True)
        run(path, parts, end=1.8, operator="assembled", noise=noise, resume=True)
        result = run(path, parts, noise=noise, resume=True)
        assert all(result.spectrum[name].all() for name in MONITORS)
        if world.rank == 0:
            assert_same_run(parts, folder / name)
            assert_close(result.paths, dict(np.load(parts / "paths.npz")), "paths")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    sys.modules["femaxwell.report.run_page"] = mock.Mock()
    compare(Path(sys.argv[1]), MPI.COMM_WORLD)
