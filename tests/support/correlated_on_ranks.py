"""Run under mpirun by test_correlated.py: saves what each way of sharing out the work computes."""

import pickle
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

from femaxwell.stepping.ensemble import Ensemble
from femaxwell.stepping.initial import project_initial
from support import problem_of, small_case


def rough_case(method, **changes):
    """Both noises and the start have a correlation length, and the mesh holds them."""
    tables = {
        "mesh": {"box": [1.5, 0.6, 0.3], "cells": [5, 3, 1]},
        "scheme": {"method": method},
        "time": {"step": 0.05, "end": 0.1},
        "initial": {"E": ["x", 1, "y"], "random": {"H": [1, 2, 0], "correlation_length": 0.4}},
        "noise": {
            "multiplicative": {"correlation_length": 0.3},
            "additive": {"E": [1, 0, 2], "correlation_length": 0.3},
        },
    }
    return small_case(**tables | changes)


def outcome(method, samples, groups):
    """Every sample's last state on rank 0, and some sums over the whole mesh."""
    problem = problem_of(rough_case(method, ensemble={"samples": samples, "groups": groups}))
    ensemble, layout, space = Ensemble(problem), problem.layout, problem.space
    list(ensemble.march())
    states = np.stack([ensemble.sample(sample) for sample in layout.samples], axis=-1)
    g = project_initial(space, problem.case.initial)
    along = problem.processes["additive"].transposed(g, space.comm)
    variances = space.comm.allreduce(np.square(along).sum(axis=0))
    sums = [*variances, problem.equation.noise_power, problem.random_start.start_energy]
    return layout.gather_samples(layout.gather_cells(space.cell_ids, states)), sums


if __name__ == "__main__":
    answer = {(m, groups): outcome(m, 5, groups) for m in ("dg", "fd") for groups in (1, 2)}
    if MPI.COMM_WORLD.rank == 0:
        Path(sys.argv[1]).write_bytes(pickle.dumps(answer))
