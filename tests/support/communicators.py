"""Run under mpirun by test_communicators.py. MPICH has about 2,000 communicators to give."""

from contextlib import suppress

from mpi4py import MPI

import numpy as np
import pytest

import femaxwell as fm
from support import small_case

case = small_case(time={"step": 0.05, "end": 0.15}, ensemble={"groups": 1})
kept, copies = [], []
for state in fm.Simulation(case):
    kept.append([state.fields(0) for _ in range(300)])
    copies.append([field.x.array.copy() for field in state.fields(0)])
assert np.abs(copies[0][0] - copies[-1][0]).max() > 0.01
for pairs, (E, H) in zip(kept, copies, strict=True):
    pairs[0][0].x.array[:] = 7
    assert [field.name for field in pairs[-1]] == ["E", "H"]
    pairs[-1][0].x.scatter_forward()
    np.testing.assert_array_equal([field.x.array for field in pairs[-1]], [E, H])

if MPI.get_vendor()[0] == "MPICH":
    taken = []
    with suppress(MPI.Exception):
        while True:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken[-80:]:
        comm.Free()
    with pytest.raises(fm.RunError, match="keep arrays"):
        for _ in range(40):
            kept.append(next(iter(fm.Simulation(case))).fields(0))
    assert len(kept) > len(copies)
    kept.clear()
    # This leaves enough only if all that the dropped simulations held comes back.
    taken += [MPI.COMM_SELF.Dup() for _ in range(20)]
    fm.Simulation(case)
