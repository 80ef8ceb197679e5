"""A graded mesh with every kind of wall. Run under mpirun, it compares all ranks with one alone."""

import logging
import sys

from mpi4py import MPI

import femaxwell as fm
from support import meshing
from support.devices import GLASS, assert_same_series, device

# The cells shrink fiftyfold towards a corner of the sheet.
GEO = meshing.TWO_CUBES + "MeshSize{ Point In BoundingBox{1 - e, -e, -e, 1 + e, e, e} } = 0.02;\n"
WALLS = {
    "no sheet": {"absorbing": ["inlet"], "pmc": ["floor"]},
    "pec sheet": {"absorbing": ["inlet"], "pmc": ["floor"], "pec": ["sheet"]},
    "pmc sheet": {"pmc": ["sheet"]},
}


def graded(path, walls="no sheet", **changes):
    tables = {
        "boundaries": WALLS[walls],
        "regions": {GLASS: {"permittivity": 11, "permeability": 1.5, "conductivity": 0.3}},
        "time": {"step": 0.25, "end": 0.5},
        "ensemble": {"samples": 4, "groups": 1},
        "solver": {"tolerance": 1e-12, "method": "sweeps"},
        "probes": {"left": [0.4, 0.3, 0.6], "right": [1.7, 0.6, 0.2]},
    }
    return device(path, **(tables | changes))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for walls in WALLS:
        case = graded(sys.argv[1], walls)
        split, alone = fm.run(case), fm.run(case, comm=MPI.COMM_SELF)
        assert_same_series(split.series, alone.series)
        sweeps = [result.summary["iterations"] for result in (split, alone)]
        assert 0.9 < sweeps[0] / sweeps[1] < 1.5, sweeps
    print("all agree")
