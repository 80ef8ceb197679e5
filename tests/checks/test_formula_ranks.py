"""The checks of formulas on a mesh that is split, and on a grid that one rank holds."""

from support import ROOT, python

ON_RANKS = """
from mpi4py import MPI
from support import warnings_of
import femaxwell as fm
from femaxwell.stepping.problem import set_up

thin = "exp(-((x - 0.1)^2 + (y - 0.2)^2) / 0.004^2)"
tables = {
    "time": {"step": 0.05, "end": 100},
    "ensemble": {"groups": 1},
    "initial": {"E": [0, 0, thin]},
    "source": {"J": [0, 0, thin + " * sin(30*t)"]},
}
slab = {"mesh": {"file": %r}, "regions": {"slab": {"conductivity": 50}}}
grid = {"mesh": {"box": [1, 1, 1], "cells": [3, 3, 1]}, "scheme": {"method": "fd"}}
for more, count in ((slab, 4), (grid, 3)):
    case = fm.Case(**tables | more)
    split, whole = (warnings_of(set_up(case, comm)) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    split = [text for text in split if "rank" not in text]
    assert split == whole and len(whole) == count, (split, whole)
"""


def test_ranks_give_the_same_warnings():
    python("-c", ON_RANKS % str(ROOT / "meshes/slab.geo"), ranks=2, seconds=60)
