"""Run under mpirun by test_parallel.py: saves what every way of sharing out the work computes."""

import pickle
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

import femaxwell as fm
from femaxwell.stepping.ensemble import Ensemble
from support import problem_of, small_case

OPERATORS = ("matrix-free", "assembled")


def final_states(operator, samples, groups):
    """Every sample's whole state after four steps, by sample, on rank 0."""
    case = small_case(
        mesh={"box": [1, 0.8, 0.6], "size": 0.45},
        time={"step": 0.05, "end": 0.2},
        medium={"damping": "1 + x"},
        ensemble={"samples": samples, "groups": groups, "seed": 5},
        solver={"operator": operator, "tolerance": 1e-12},
    )
    ensemble = Ensemble(problem_of(case))
    for _ in range(case.time.steps):
        ensemble.advance()
    layout = ensemble.layout
    states = np.stack([ensemble.sample(sample) for sample in layout.samples], axis=-1)
    return layout.gather_samples(layout.gather_cells(ensemble.problem.space.cell_ids, states))


def all_paths(ranks):
    return {
        (operator, samples, groups): final_states(operator, samples, groups)
        for operator in OPERATORS
        for samples in (1, 3, 8, 13)
        for groups in range(1, min(ranks, samples) + 1)
        # The assembled operator takes one sample at a time, so two sizes say as much as four.
        if operator == "matrix-free" or samples <= 3
    }


def all_series(case_file, ranks):
    return {
        (operator, groups): fm.run(
            fm.Case.from_file(case_file, {"solver.operator": operator, "ensemble.groups": groups})
        ).series
        for operator in OPERATORS
        for groups in {1, ranks}
    }


if __name__ == "__main__":
    output, *case_file = sys.argv[1:]
    size = MPI.COMM_WORLD.size
    answer = all_series(case_file[0], size) if case_file else all_paths(size)
    if MPI.COMM_WORLD.rank == 0:
        Path(output).write_bytes(pickle.dumps(answer))
