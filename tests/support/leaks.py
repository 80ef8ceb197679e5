"""Run under mpirun by test_parallel.py: neither steps nor finished runs may leave memory behind."""

import gc
import tracemalloc

from femaxwell.stepping.ensemble import Ensemble
from support import problem_of, small_case


def growth(action, repeats):
    def held():
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    action(), action()
    before = held()
    for _ in range(repeats):
        action()
        gc.collect()
    return held() - before


tracemalloc.start()
case = small_case(
    mesh={"box": [1, 1, 1], "cells": [4, 4, 4]},
    ensemble={"samples": 16, "groups": 1},
    solver={"petsc": {"ksp_type": "fgmres"}},
)
ensemble = Ensemble(problem_of(case))
batch = ensemble.states[0].nbytes
assert growth(ensemble.advance, 5) < batch
# The solver of the latest run is freed only when the next one starts.
assert growth(lambda: Ensemble(problem_of(case)).advance(), 5) < 6 * batch
