"""Under mpirun: what the ranks send each other while they start, save, resume and study.

For each task it prints the bytes of the largest plain pickled message on any rank, and of the
largest message that the last rank receives.
"""

import json
import pickle
import sys
from pathlib import Path
from unittest import mock

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
from dolfinx import mesh

import femaxwell as fm
from femaxwell.stepping.problem import set_up
from support import small_case

WORLD = MPI.COMM_WORLD
plain, received = [0], [0]


def loads(message):
    plain.append(len(message))
    received.append(len(message))
    return pickle.loads(message)


def watch(name):
    method = getattr(pkl5.Comm, name)

    def watched(*arguments, **options):
        result = method(*arguments, **options)
        received.append(len(pickle.dumps(result)))
        return result

    setattr(pkl5.Comm, name, watched)


def largest(task):
    del plain[1:], received[1:]
    task()
    own = max(plain), max(received)
    return {
        "plain": WORLD.allreduce(own[0], MPI.MAX),
        "received": WORLD.bcast(own[1], WORLD.size - 1),
    }


def rod(cubes, **changes):
    """Long and thin, so that the ranks share few faces."""
    grid = {"box": [cubes, 1, 1], "cells": [cubes, 1, 1]}
    return small_case(
        **{"mesh": grid, "time": {"step": 0.05, "end": 0.1}, "statistics": {"burn_in": 0}}
        | {"ensemble": {"samples": 2, "groups": 1}, "solver": None, "noise": None}
        # The check of a formula that the cells do not resolve sends a fixed 6 KB.
        | {"initial": {"E": [0, 0, "y"]}}
        | changes
    )


def main(folder, cubes):
    own = mesh.create_box(WORLD, [np.zeros(3), np.array([cubes, 1, 1])], [cubes, 1, 1])
    every = np.arange(own.topology.index_map(3).size_local, dtype=np.int32)
    tags = mesh.meshtags(own, 3, every, 7)
    coarse, fine = set_up(rod(cubes), WORLD), set_up(rod(cubes), WORLD, parts=2)

    def distance():
        calculus = fine.scheme.calculus
        calculus.distance_from(coarse.scheme.calculus)(coarse.initial, fine.initial)

    fm.run(rod(cubes), folder)
    tasks = {
        "start": lambda: set_up(rod(cubes, probes={"wall": [1, 0.5, 1.0001]}), WORLD),
        "own mesh": lambda: fm.Simulation(rod(cubes, mesh=None), mesh=own, cell_tags=tags),
        "resume": lambda: fm.run(rod(cubes, time={"step": 0.05, "end": 0.15}), folder, resume=True),
        "distance": distance,
    }
    sizes = {name: largest(task) for name, task in tasks.items()}
    if WORLD.rank == 0:
        print(json.dumps(sizes))


if __name__ == "__main__":
    sys.modules["femaxwell.report.run_page"] = mock.Mock()
    MPI.pickle.__init__(pickle.dumps, loads)
    for name in ("recv", "bcast", "scatter", "allgather", "alltoall"):
        watch(name)
    main(Path(sys.argv[1]), int(sys.argv[2]))
